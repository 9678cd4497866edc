"""States and their half-widths from a pose, a twist and their covariances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.rigid import euler_angles
from nfl_safety_monitor.monitor.transforms import seconds
from nfl_safety_monitor.scenario.topics import (
    ODOMETRY,
    POSE_FIELDS,
    TWIST_FIELDS,
    VELOCITY_FIELDS,
    Pose,
    StateTopic,
)
from nfl_safety_monitor.space.poses import IDENTITY, compose

_MEASURED = POSE_FIELDS + TWIST_FIELDS


def deviations(confidence: float, count: int) -> float:
    """How many standard deviations hold `count` Gaussian errors at once, with this probability.

    By Šidák's inequality, however they are correlated, the probability of a centred box is at
    least the product of its sides' probabilities.
    """
    outside = -math.expm1(math.log(confidence) / count)
    return -NormalDist().inv_cdf(outside / 2)


class PoseReader:
    """Reads Odometry and PoseWithCovarianceStamped into the states' frame."""

    def __init__(self, topic: StateTopic, names: Sequence[str], frames: Frames) -> None:
        self._topic, self._names, self._frames = topic, names, frames
        used = set(topic.fields.values())
        # A model in the plane is taken to be level, so it needs no variance out of the plane.
        self._is_spatial = bool(used & {"z", "vz", "roll", "pitch"})
        self._angles = ("roll", "pitch", "yaw") if self._is_spatial else ("yaw",)
        self._speeds = TWIST_FIELDS[: 3 if self._is_spatial else 2]
        self._needs = {
            name: self._angles + self._speeds if name in VELOCITY_FIELDS else (name,)
            for name in used
        }
        self._sources = {source for needs in self._needs.values() for source in needs}
        self._has_velocity = not used.isdisjoint(VELOCITY_FIELDS)
        self._scale = deviations(topic.confidence, len(self._sources)) if topic.confidence else 0.0

    def read(self, message: Any) -> tuple[list[float], list[float]]:
        """The centres and half-widths of the topic's fields, in their order."""
        frame = self._frame(message)
        values = self._values(message, frame)
        if not all(math.isfinite(values[name]) for name in self._sources):
            raise InputError("it holds NaN or infinity; give finite numbers")
        radii = self._radii(message, frame[2])
        if self._has_velocity:
            self._add_velocity(values, radii)
        fields = self._topic.fields.values()
        return [values[name] for name in fields], [radii[name] for name in fields]

    def _frame(self, message: Any) -> Pose:
        frames, name, stamp = self._frames, message.header.frame_id, seconds(message.header.stamp)
        if self._topic.type == ODOMETRY:
            child = message.child_frame_id
            if not child or max(map(abs, frames.lookup(frames.robot, child, stamp))) > 1e-6:
                raise InputError(
                    f"its child_frame_id is {child[:80]!r}, not {frames.robot!r}; name the same "
                    "frame there and in topics.robot_frame"
                )
        frame = frames.lookup(frames.world, name, stamp)
        if frame is not IDENTITY and "z" in self._sources:
            raise InputError(
                f"it is in frame {name[:80]!r}, and heights are not carried into "
                f"{frames.world!r}; set topics.frame to the message's frame"
            )
        return frame

    def _values(self, message: Any, frame: Pose) -> dict[str, float]:
        position = message.pose.pose.position
        roll, pitch, yaw = euler_angles(message.pose.pose.orientation)
        x, y, yaw = compose(frame, (position.x, position.y, yaw))
        values = [x, y, position.z, roll, pitch, math.remainder(yaw, math.tau)]
        if self._topic.type == ODOMETRY:
            linear, angular = message.twist.twist.linear, message.twist.twist.angular
            values += [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]
        return dict(zip(_MEASURED, values, strict=False))

    def _radii(self, message: Any, turn: float) -> dict[str, float]:
        if self._topic.confidence is None:
            return dict.fromkeys(self._sources, 0.0)
        diagonal = _turned_diagonal(message.pose.covariance, turn)
        if self._topic.type == ODOMETRY:
            diagonal += map(float, message.twist.covariance[::7])
        variances = dict(zip(_MEASURED, diagonal, strict=False))
        for index, name in self._topic.fields.items():
            for source in self._needs[name]:
                self._check(variances[source], source, index)
        return {name: self._scale * math.sqrt(max(variances[name], 0)) for name in self._sources}

    def _check(self, variance: float, source: str, index: int) -> None:
        """Drivers write 0 or -1 for "not known", which is far from exact."""
        if not math.isfinite(variance):
            raise InputError(f"its covariance of {source} is not finite; check its publisher")
        if variance <= 0 and index not in self._topic.radius:
            raise InputError(
                f"its covariance of {source} is {variance:g}, which says nothing of the error; "
                f"fill it in, or give {self._names[index]} a half-width in topics.state.radius"
            )

    def _add_velocity(self, values: dict[str, float], radii: dict[str, float]) -> None:
        """R·v, for the twist v in the robot's frame.

        The true value R'·v' differs from it by R·(v' - v) + (R' - R)·v'. The first term is at
        most |R|·radius, and the second |v'| times the angle between the rotations, which is at
        most the sum of the errors of roll, pitch and yaw.
        """
        speeds = [values[name] for name in self._speeds]
        errors = [radii[name] for name in self._speeds]
        angle = min(sum(radii[name] for name in self._angles), 2.0)
        swing = angle * (math.hypot(*speeds) + math.hypot(*errors))
        lean = (values["roll"], values["pitch"]) if self._is_spatial else (0.0, 0.0)
        for name, row in zip(VELOCITY_FIELDS, _rotation(*lean, values["yaw"]), strict=True):
            values[name] = sum(a * b for a, b in zip(row, speeds, strict=False))
            radii[name] = swing + sum(abs(a) * b for a, b in zip(row, errors, strict=False))


def _turned_diagonal(covariance: Any, turn: float) -> list[float]:
    """The variances of a pose in a frame that is turned about z."""
    diagonal = list(map(float, covariance[::7]))
    xx, yy = diagonal[:2]
    if turn and min(xx, yy) <= 0:
        diagonal[:2] = min(xx, yy), min(xx, yy)  # What is not known spreads to both axes.
    elif turn:
        cos, sin = math.cos(turn), math.sin(turn)
        cross = cos * sin * float(covariance[1] + covariance[6])
        diagonal[:2] = cos**2 * xx + sin**2 * yy - cross, sin**2 * xx + cos**2 * yy + cross
    return diagonal


def _rotation(roll: float, pitch: float, yaw: float) -> list[tuple[float, float, float]]:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a), math.sin(a)) for a in (roll, pitch, yaw))
    return [
        (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        (sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        (-sp, cp * sr, cp * cr),
    ]
