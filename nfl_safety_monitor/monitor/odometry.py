"""States and their half-widths from a pose, a twist and their covariances."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.localisation import Localisation
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.localiser import is_spatial
from nfl_safety_monitor.monitor.rigid import euler_angles
from nfl_safety_monitor.scenario.topics import (
    ODOMETRY,
    POSE_FIELDS,
    TWIST_FIELDS,
    VELOCITY_FIELDS,
    StateTopic,
)
from nfl_safety_monitor.space.sources.fields import nanoseconds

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
        # A model in the plane needs no variance out of the plane.
        self._is_spatial = is_spatial(topic)
        self._angles = ("roll", "pitch", "yaw") if self._is_spatial else ("yaw",)
        self._speeds = TWIST_FIELDS[: 3 if self._is_spatial else 2]
        self._needs = {
            name: self._angles + self._speeds if name in VELOCITY_FIELDS else (name,)
            for name in used
        }
        self._sources = {source for needs in self._needs.values() for source in needs}
        #: Each of those with a state that needs it.
        self._checked = [(x, i) for i, name in topic.fields.items() for x in self._needs[name]]
        self._has_velocity = not used.isdisjoint(VELOCITY_FIELDS)
        self._scale = deviations(topic.confidence, len(self._sources)) if topic.confidence else 0.0

    def read(self, message: Any, frame: Localisation) -> tuple[array[float], array[float]]:
        """The centres and half-widths of the topic's fields, in their order."""
        self._check_child(message)
        values = self._values(message, frame)
        if not all(map(math.isfinite, map(values.__getitem__, self._sources))):
            raise InputError("it holds NaN or infinity; give finite numbers")
        radii = self._radii(message, frame.pose[2])
        if frame.frame:
            _widen(radii, frame)
        if self._has_velocity:
            self._add_velocity(values, radii)
        if frame.frame:
            self._turn_stated(radii, frame)
        fields = self._topic.fields.values()
        return array("d", [values[x] for x in fields]), array("d", [radii[x] for x in fields])

    def _check_child(self, message: Any) -> None:
        """Refuse odometry whose twist is in another frame than the robot's."""
        if self._topic.type != ODOMETRY:
            return
        frames, child, stamp = self._frames, message.child_frame_id, message.header.stamp
        if child != frames.robot and (
            not child
            or max(map(abs, frames.lookup(frames.robot, child, nanoseconds(stamp)))) > 1e-6
        ):
            raise InputError(
                f"its child_frame_id is {child[:80]!r}, not {frames.robot!r}; name the same "
                "frame there and in topics.robot_frame"
            )

    def _values(self, message: Any, frame: Localisation) -> dict[str, float]:
        position, angles = frame.position, euler_angles(message.pose.pose.orientation)
        values = [*position, *angles]
        if frame.frame:
            columns = list(zip(*_rotation(*angles), strict=True))
            values = [row[3] + _dot(row, position) for row in frame.rows]
            values += _angles([[_dot(row, column) for column in columns] for row in frame.rows])
        if self._topic.type == ODOMETRY:
            linear, angular = message.twist.twist.linear, message.twist.twist.angular
            values += [linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]
        return dict(zip(_MEASURED, values, strict=False))

    def _radii(self, message: Any, turn: float) -> dict[str, float]:
        """Turn the covariances into half-widths, at the scenario's `confidence`."""
        if self._topic.confidence is None:
            return dict.fromkeys(self._sources, 0.0)
        diagonal = _turned_diagonal(message.pose.covariance, turn)
        if self._topic.type == ODOMETRY:
            diagonal += _diagonal(message.twist.covariance)
        variances = dict(zip(_MEASURED, diagonal, strict=False))
        radii = {}
        for source, index in self._checked:
            if not 0 < (variance := variances[source]) < math.inf:
                self._check(variance, source, index)
            radii[source] = self._scale * math.sqrt(variance) if variance > 0 else 0.0
        return radii

    def _turn_stated(self, radii: dict[str, float], frame: Localisation) -> None:
        """Allow for the scenario's own half-widths, which are added later. They may be meant along
        the message's axes, so this adds by how much they are wider along those of the states.
        """
        stated = {self._topic.fields[index]: half for index, half in self._topic.radius.items()}
        for fields in (POSE_FIELDS[:3], VELOCITY_FIELDS):
            halves = [stated.get(name, 0.0) for name in fields]
            for name, half, row in zip(fields, halves, frame.rows, strict=True):
                if name in radii:
                    radii[name] += max(_dot([abs(each) for each in row], halves) - half, 0.0)

    def _check(self, variance: float, source: str, index: int) -> None:
        """Refuse a variance that says nothing, unless the scenario gives that state a half-width.
        Drivers write 0 or -1 for "not known", which is far from exact.
        """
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


def _widen(radii: dict[str, float], frame: Localisation) -> None:
    """Widen the pose's radii for a transform that lags, and for one that leans and so mixes the
    errors of the axes.
    """
    tilt = math.hypot(*frame.rows[2][:2])
    for fields, doubt in zip((POSE_FIELDS[:3], POSE_FIELDS[3:]), frame.doubt, strict=True):
        mixed = 2 * tilt * sum(radii.get(name, 0.0) for name in fields)
        radii |= {name: radii[name] + doubt + mixed for name in fields if name in radii}


def _dot(row: Sequence[float], vector: Sequence[float]) -> float:
    return row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2]


def _angles(rotation: list[list[float]]) -> list[float]:
    """The roll, pitch and yaw of a rotation matrix."""
    (a, _, _), (b, _, _), (c, d, e) = rotation
    return [math.atan2(d, e), math.atan2(-c, math.hypot(a, b)), math.atan2(b, a)]


def _diagonal(covariance: Any) -> list[float]:
    is_array = isinstance(covariance, np.ndarray) and covariance.dtype == np.float64
    return covariance[::7].tolist() if is_array else list(map(float, covariance[::7]))


def _turned_diagonal(covariance: Any, turn: float) -> list[float]:
    """The variances of a pose in a frame that is turned about z."""
    diagonal = _diagonal(covariance)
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
