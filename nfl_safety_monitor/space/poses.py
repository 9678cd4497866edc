"""Poses in the plane, and what this package needs to know of frames and of the robot's past."""

from __future__ import annotations

from math import cos, sin
from typing import NamedTuple, Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import Pose

IDENTITY: Pose = (0.0, 0.0, 0.0)
#: Metres. Over 60 units in the last place of `fields.LARGEST`; a distance takes far fewer
#: roundings.
ROUNDING = 1e-6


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
    #: (stretches, 3), in the frame of the states, and the error of any of them.
    poses: Floats
    error: PoseError


class FrameTree(Protocol):
    """Each lookup raises `InputError` where a frame is not known."""

    world: str
    robot: str

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose: ...

    def mount(self, target: str, source: str, stamp: float | None = None) -> Mount: ...

    def rides(self, frame: str) -> bool: ...


class Locator(Protocol):
    def locate(self, times: Floats, stamp_error: float) -> Located:
        """A pose for the stretch from each of `times`, less `stamp_error`, to the next. Raises
        `InputError` where no estimate tells."""


def compose(outer: Pose, inner: Pose) -> Pose:
    """`inner` is given in a frame whose pose is `outer`."""
    x, y, yaw = outer
    c, s = cos(yaw), sin(yaw)
    return x + c * inner[0] - s * inner[1], y + s * inner[0] + c * inner[1], yaw + inner[2]


def inverse(pose: Pose) -> Pose:
    return compose((0.0, 0.0, -pose[2]), (-pose[0], -pose[1], 0.0))


def transform(pose: Pose, points: Floats) -> Floats:
    """`points` (..., 2), given in the frame that lies at `pose`."""
    c, s = cos(pose[2]), sin(pose[2])
    moved: Floats = points @ np.array([[c, s], [-s, c]]) + pose[:2]
    return moved
