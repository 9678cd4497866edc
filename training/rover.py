"""The rover's teacher: pure pursuit of a route, since the linear MPC cannot steer a heading."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from nfl_safety_monitor.arrays import Floats

ROUND_BOTH = [(0.0, 0.0), (1.9, 0.5), (4.5, -0.65), (6.3, -0.2)]
WITHOUT_PALLET = [(0.0, 0.0), (1.9, 0.5), (4.5, 0.5), (6.3, -0.2)]
_TOP_SPEED = 0.75
_APPROACH_RATE = 1.5
_LOOK_AHEAD = 0.6
_STEERING_GAIN = 2.2
_TOP_TURN_RATE = 1.4


def pursuit(
    waypoints: list[tuple[float, float]], count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Observations [x, y, cos, sin] up to a metre beside the route, and [speed, turn rate]."""
    route, end = CubicSpline(*np.transpose(waypoints), bc_type="natural"), waypoints[-1][0]
    x = rng.uniform(-0.5, end + 0.4, count)
    y = route(x) + rng.triangular(-1, 0, 1, count)
    heading = np.arctan(route(x, 1)) + rng.triangular(-1.5, 0, 1.5, count)
    error = np.arctan2(route(x + _LOOK_AHEAD) - y, _LOOK_AHEAD) - heading
    speed = _TOP_SPEED * np.tanh(_APPROACH_RATE * (end - x) / _TOP_SPEED) / (1 + error**2)
    turn_rate = _TOP_TURN_RATE * np.tanh(_STEERING_GAIN * error / _TOP_TURN_RATE)
    observations = np.column_stack([x, y, np.cos(heading), np.sin(heading)])
    return observations, np.column_stack([speed, turn_rate])
