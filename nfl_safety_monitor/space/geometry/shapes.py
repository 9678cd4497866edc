"""The interface of grids and moving sets once they are placed, and the polygon that both use."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.chains import closed_chain
from nfl_safety_monitor.space.geometry.distances import Nearest, chain_gap
from nfl_safety_monitor.space.geometry.sweep import BEGINS, ENDS
from nfl_safety_monitor.space.hazards import hazards_at, points_along


class Shape(Protocol):
    """An obstacle in the odometry's frame."""

    #: Names a part of a source, or is empty.
    name: str

    def gap(
        self, patches: Floats, directions: Floats, age: float, margins: Floats, least: float
    ) -> Nearest:
        """Bound the gap to the patches, as `distances.py` describes. The patches' times count from
        `age` seconds after the stamp.
        """

    def segments(self, age: float) -> Floats: ...

    def hazards(self, centre: Floats, reach: float, age: float, seconds: float) -> Floats:
        """Sample the part of its edge that may come within `reach` of the centre in so many
        seconds.
        """


class UnplacedShapes(Protocol):
    """A checked message, still in its own frame."""

    def place(self, pose: Pose) -> list[Shape]: ...


def furthest_ages(patches: Floats, age: float) -> Floats:
    """The longest time between each patch and the stamp, which may come after it."""
    furthest: Floats = np.maximum(-age - patches[:, BEGINS], age + patches[:, ENDS])
    return furthest


class PolygonShape:
    """A polygon as an obstacle, or all outside it if it `is_free_inside`."""

    def __init__(self, vertices: Floats, *, is_free_inside: bool, name: str = "") -> None:
        self.name, self._is_free_inside = name, is_free_inside
        self._chain, self._runs = closed_chain(vertices)

    def gap(
        self, patches: Floats, directions: Floats, age: float, margins: Floats, least: float
    ) -> Nearest:
        is_free = self._is_free_inside
        return chain_gap(self._chain, self._runs, is_free, patches, directions, margins, least)

    def segments(self, age: float) -> Floats:
        return np.stack([self._chain[:-1], self._chain[1:]], axis=1)

    def hazards(self, centre: Floats, reach: float, age: float, seconds: float) -> Floats:
        return hazards_at(points_along(self.segments(age), centre, reach), 0.0, 0.0)
