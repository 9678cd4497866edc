"""What every kind of obstacle offers once it is placed, and the polygon that two kinds share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.distances import RUN, chain_gap
from nfl_safety_monitor.space.placement import ROUNDING


@dataclass(frozen=True, eq=False)
class Outline:
    """The edge of what is occupied, in the frame of the position states. Only a picture."""

    name: str
    #: (count, 2, 2): the x and y of both ends of each line. The footprint is not added.
    segments: Floats


class Shape(Protocol):
    #: Names a part of a source, or is empty.
    name: str

    def gap(self, boxes: Floats, ages: Floats, margins: Floats, least: float) -> tuple[float, int]:
        """As in `distances`. `ages` (periods + 1) are the periods' ends, from the stamp."""

    def segments(self, age: float) -> Floats: ...


class Reading(Protocol):
    """A checked message, still in its own frame."""

    #: Seconds from the stamp to the last measurement.
    duration: float

    def place(self, pose: Pose) -> list[Shape]: ...


def furthest_ages(ages: Floats) -> Floats:
    """The longest time between each period and the stamp, which may come after it."""
    furthest: Floats = np.maximum(-ages[:-1], ages[1:])
    return furthest


class Polygon:
    def __init__(self, vertices: Floats, *, is_free_inside: bool, name: str = "") -> None:
        self.name, self._is_free_inside = name, is_free_inside
        self._chain = chain = np.concatenate([vertices, vertices[:1]])
        starts = np.arange(0, len(vertices), RUN)
        lower = np.minimum.reduceat(np.minimum(chain[:-1], chain[1:]), starts)
        upper = np.maximum.reduceat(np.maximum(chain[:-1], chain[1:]), starts)
        self._runs = np.hstack([(lower + upper) / 2, (upper - lower) / 2 + ROUNDING])

    def gap(self, boxes: Floats, ages: Floats, margins: Floats, least: float) -> tuple[float, int]:
        return chain_gap(self._chain, self._runs, self._is_free_inside, boxes, margins, least)

    def segments(self, age: float) -> Floats:
        return np.stack([self._chain[:-1], self._chain[1:]], axis=1)
