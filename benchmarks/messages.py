"""Plain objects with the fields of ROS messages, for driving a `Monitor` without ROS."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor import Problem
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import Scenario


def gated(problem: Problem, fallback: Fallback | None) -> Scenario:
    """A scenario of this problem and fallback, on the default topics."""
    parts = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    return Scenario(path=Path("scenario.yaml"), fallback=fallback, **parts)


def header(frame: str, time: float) -> Fields:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Fields(frame_id=frame, stamp=Fields(sec=sec, nanosec=nanosec))


def estimate(state: ArrayLike, radius: ArrayLike = (), time: float = 0.0) -> Fields:
    """A StateEstimate. A time of 0 stands for the time of its arrival."""
    return Fields(header=header("", time), state=state, radius=radius)


def numbers(values: ArrayLike) -> Fields:
    return Fields(data=values)


def twist(speed: float, turn_rate: float) -> Fields:
    return Fields(linear=Fields(x=speed, y=0.0, z=0.0), angular=Fields(x=0.0, y=0.0, z=turn_rate))


def odometry(state: Sequence[float], deviations: ArrayLike, time: float) -> Fields:
    """An Odometry for the state [x, y, heading, speed, turn rate]."""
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


def laser_scan(ranges: ArrayLike, angles: Floats, frame: str, time: float) -> Fields:
    return Fields(
        header=header(frame, time),
        angle_min=angles[0],
        angle_max=angles[-1],
        angle_increment=angles[1] - angles[0],
        time_increment=0.0,
        range_min=0.05,
        range_max=30.0,
        ranges=array("f", np.asarray(ranges, dtype=np.float32).tobytes()),
    )


def cloud(points: ArrayLike, frame: str, time: float) -> Fields:
    """A PointCloud2 of points (count, 3) or (rows, columns, 3), padded to 16 bytes as drivers pad
    them.
    """
    given = np.asarray(points, dtype=np.float32)
    rows, columns = (1, given.size // 3) if given.ndim < 3 else given.shape[:2]
    padded = np.zeros((rows * columns, 4), dtype=np.float32)
    padded[:, :3] = given.reshape(-1, 3)
    return Fields(
        header=header(frame, time),
        height=rows,
        width=columns,
        fields=[Fields(name=x, offset=4 * i, datatype=7, count=1) for i, x in enumerate("xyz")],
        is_bigendian=False,
        point_step=16,
        row_step=16 * columns,
        data=array("B", padded.tobytes()),
    )
