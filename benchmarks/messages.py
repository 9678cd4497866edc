"""Plain objects with the fields of ROS messages, for driving a `Monitor` without ROS."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor import Problem
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import Scenario


def gated(problem: Problem, fallback: Fallback | None) -> Scenario:
    """On the default topics."""
    parts = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    return Scenario(path=Path("scenario.yaml"), fallback=fallback, **parts)


def header(frame: str, time: float) -> Fields:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Fields(frame_id=frame, stamp=Fields(sec=sec, nanosec=nanosec))


def estimate(state: ArrayLike, radius: ArrayLike = (), time: float = 0.0) -> Fields:
    """A time of 0 means that of arrival."""
    return Fields(header=header("", time), state=state, radius=radius)


def numbers(values: ArrayLike) -> Fields:
    return Fields(data=values)


def twist(speed: float, turn_rate: float) -> Fields:
    return Fields(linear=Fields(x=speed, y=0.0, z=0.0), angular=Fields(x=0.0, y=0.0, z=turn_rate))


def odometry(state: Sequence[float], deviations: ArrayLike, time: float) -> Fields:
    """Of x, y, heading, speed and turn rate."""
    x, y, heading, speed, turn_rate = state
    of_pose, of_twist, variances = np.zeros(36), np.zeros(36), np.square(deviations)
    of_pose[[0, 7, 35]], of_twist[[0, 35]] = variances[:3], variances[3:]
    turn = Fields(x=0.0, y=0.0, z=math.sin(heading / 2), w=math.cos(heading / 2))
    return Fields(
        header=header("odom", time),
        child_frame_id="base_link",
        pose=Fields(
            pose=Fields(position=Fields(x=x, y=y, z=0.0), orientation=turn), covariance=of_pose
        ),
        twist=Fields(twist=twist(speed, turn_rate), covariance=of_twist),
    )
