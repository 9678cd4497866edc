"""Poses in the plane, and what this package needs to know of frames and of the robot's past."""

from __future__ import annotations

from collections.abc import Sequence
from math import cos, sin
from typing import NamedTuple, Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.topics import Pose

#: A rigid motion in three dimensions: the rows of its rotation, each with its shift at the end.
Rows = tuple[tuple[float, ...], ...]
IDENTITY: Pose = (0.0, 0.0, 0.0)
UNMOVED: Rows = ((1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0))
#: Metres. Over 60 units in the last place of `fields.LARGEST`; a distance takes far fewer
#: roundings.
ROUNDING = 1e-6


class TransformLagsError(InputError):
    """A transform does not reach to a stamp yet. A later one may."""


class PoseError(NamedTuple):
    """A pose is wrong by up to `shift` metres and `turn` radians. A point at a distance r from it
    is then misplaced by at most shift + turn·r."""

    shift: float = 0.0
    turn: float = 0.0


class Mount(NamedTuple):
    """A sensor's pose. One that hangs upside down counts its angles the other way round."""

    pose: Pose
    is_upside_down: bool = False


class Located(NamedTuple):
    """Where the robot was during some stretches of time, relative to one fix of the track."""

    fix: Floats
    #: One for each stretch, in the odometry's frame, and the error of any of them.
    poses: list[Pose]
    error: PoseError


class Localised(NamedTuple):
    """A level frame's pose, from transforms that may not be of the time that was asked for."""

    pose: Pose
    rows: Rows
    #: The earliest and the latest time that they are of. None if they are all static.
    times: tuple[float, float] | None = None

    def lag_at(self, time: float) -> float:
        """The seconds between `time` and the farthest of the transforms' times."""
        return 0.0 if self.times is None else max(time - self.times[0], self.times[1] - time)

    def lag_behind(self, now: float) -> float:
        """By how many seconds the transforms lag behind `now`. One that is dated ahead does not
        lag.
        """
        return 0.0 if self.times is None else max(now - self.times[0], 0.0)


class FrameTree(Protocol):
    """Says where one frame lies in another. `monitor.frames.Frames` implements and describes it."""

    world: str
    robot: str

    def lookup(self, target: str, source: str, stamp: int | None = None) -> Pose: ...

    def mount(self, target: str, source: str, stamp: int | None = None) -> Mount: ...

    def matrix(self, target: str, source: str, stamp: int | None = None) -> Floats: ...

    def localised(self, target: str, source: str, stamp: int | None = None) -> Localised: ...

    def drift(self, seconds: float) -> PoseError: ...

    def is_fixed_to(self, frame: str, other: str) -> bool: ...

    def moves_with_robot(self, frame: str) -> bool: ...

    def is_above(self, frame: str, other: str) -> bool: ...


class Locator(Protocol):
    """Says where the robot was at a past time. The gate's `Tracker` implements it."""

    #: The frame in which the robot moves without jumps, and in which all obstacles are placed.
    frame: str
    #: Where the robot's own frame lay in it at the last estimate, if one has come.
    position: tuple[float, float, float] | None

    def locate(self, times: Sequence[float], stamp_error: float) -> Located:
        """Give a pose for the stretch from each of the `times`, less `stamp_error`, to the next.
        Raise `InputError` where no estimate tells.
        """


def compose(outer: Pose, inner: Pose) -> Pose:
    """The pose `inner`, which is given in the frame at `outer`, in that frame's parent."""
    x, y, yaw = outer
    c, s = cos(yaw), sin(yaw)
    return x + c * inner[0] - s * inner[1], y + s * inner[0] + c * inner[1], yaw + inner[2]


def inverse(pose: Pose) -> Pose:
    return compose((0.0, 0.0, -pose[2]), (-pose[0], -pose[1], 0.0))


def transform(pose: Pose, points: Floats) -> Floats:
    """Move `points` (..., 2) out of the frame that lies at `pose`, into its parent."""
    c, s = cos(pose[2]), sin(pose[2])
    moved: Floats = points @ np.array([[c, s], [-s, c]]) + pose[:2]
    return moved
