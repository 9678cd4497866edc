"""The interface of the sources that add obstacles: grids, moving sets, clouds and range sensors."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.space.geometry.shapes import furthest_ages
from nfl_safety_monitor.space.geometry.sweep import BEGINS, SweptPath
from nfl_safety_monitor.space.sources.source import Source

_Content = TypeVar("_Content")
USUAL_CURE = "slow down, steer or back away, or see footprint and standoff"


class Clearance(NamedTuple):
    """A lower bound on the gap between a path and all that is not free; 0 if it may touch."""

    distance: float
    #: A point that is about that near, and the name of what added it, if a source did.
    point: Floats | None = None
    shape: str | None = None
    #: Whether it is that near only by moving at a scan's `obstacle_speed`.
    approaches: bool = False
    cure: str = USUAL_CURE


@dataclass(frozen=True, eq=False)
class Outline:
    """Line segments (count, 2, 2) in the plane. Only a picture."""

    kind: Literal["obstacle", "free", "swept"]
    name: str
    segments: Floats


class AddingSource(Source[_Content]):
    """A source of obstacles. Call its methods only while it has no fault."""

    @abstractmethod
    def nearest(self, path: SweptPath, so_far: Clearance) -> Clearance:
        """The path's clearance from this source's obstacles, or `so_far` if that is less."""

    @abstractmethod
    def hazards(self, fix: Floats, age: float, reach: float, seconds: float) -> Floats:
        """As `Shape.hazards`, about the robot at `fix`."""

    @abstractmethod
    def outlines(self, age: float) -> list[Outline]: ...

    def _distance_moved(self, path: SweptPath) -> Floats:
        """For each patch, how far an obstacle may have come at `obstacle_speed` since the message.
        It is 0 for the patches after the robot has come to rest.
        """
        assert self.message is not None
        speed, patches = self.config.settings.obstacle_speed, path.patches
        if not speed:
            return np.zeros(len(patches))
        ages = furthest_ages(patches, path.time - self.message.time)
        return np.asarray(speed * ages * (patches[:, BEGINS] < path.rests_after))
