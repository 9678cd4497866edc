"""Where a message's frame lay in the world, and how wrong that may be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, hypot, sin

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.monitor.frames import compose
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.fields import LARGEST

#: Metres. Over 60 units in the last place of `LARGEST`, and a distance takes far fewer roundings.
ROUNDING = 1e-6


def transform(pose: Pose, points: Floats) -> Floats:
    """`points` (..., 2), given in the frame that lies at `pose`."""
    c, s = cos(pose[2]), sin(pose[2])
    moved: Floats = points @ np.array([[c, s], [-s, c]]) + pose[:2]
    return moved


@dataclass(frozen=True, slots=True)
class Placement:
    """The true pose is `pose`, turned about `pivot` by up to `turn` and moved by up to `shift`."""

    pose: Pose
    pivot: tuple[float, float] = (0.0, 0.0)
    shift: float = 0.0
    turn: float = 0.0

    def __post_init__(self) -> None:
        if not all(abs(value) <= LARGEST for value in (*self.pose, self.shift, self.turn)):
            raise InputError("its pose is not finite, or is huge; check the state and the frames")

    def errors(self, boxes: Floats) -> Floats:
        """How much nearer than at `pose` an obstacle may be to each box.

        Moving the obstacles is the same as moving the box the other way, and a turn moves a
        point by at most the angle times its distance from the pivot.
        """
        if not self.turn:
            return np.full(len(boxes), self.shift + ROUNDING)
        furthest = np.abs(boxes[:, :2] - self.pivot) + boxes[:, 2:]
        errors: Floats = self.shift + ROUNDING + min(self.turn, 2.0) * np.hypot(*furthest.T)
        return errors


def place_on_robot(
    obstacles: Obstacles, estimates: Sequence[Estimate], mount: Pose, times: tuple[float, float]
) -> Placement:
    """A frame that sits at `mount` on the robot, at any moment between the two `times`."""
    if missing := obstacles.missing_for_placing():
        raise InputError(f"its frame moves with the robot; add {', '.join(missing)} to `obstacles`")
    middle = sum(times) / 2
    # Of two with one stamp, the later is a correction.
    estimate = min(reversed(estimates), key=lambda each: abs(each.stamp - middle), default=None)
    if estimate is None:
        raise InputError("no state says where the robot was; publish the state")
    apart = max(abs(time - estimate.stamp) for time in times)
    center = estimate.center.tolist()
    half = np.maximum(estimate.box.upper - center, center - estimate.box.lower).tolist()
    x, y = obstacles.position
    if obstacles.heading is None:
        yaw, yaw_error = obstacles.fixed_heading or 0.0, 0.0
    else:
        yaw, yaw_error = center[obstacles.heading], half[obstacles.heading]
    return Placement(
        pose=compose((center[x], center[y], yaw), mount),
        pivot=(center[x], center[y]),
        shift=hypot(half[x], half[y]) + (obstacles.max_speed or 0.0) * apart,
        turn=yaw_error + (obstacles.max_turn_rate or 0.0) * apart,
    )
