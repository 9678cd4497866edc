"""What a command becomes in a message that cannot carry every command exactly.

A carrier maps a command to the one that the base will really get, and the gate proves that one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.plant import Plant

#: In rad/s. Bases take a yaw rate near 0 to mean straight wheels, Gazebo's below 0.001.
LEAST_YAW_RATE = 0.002
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class YawRateSteering:
    """A twist that carries the input `steering` as the yaw rate speed·tan(steering)/wheelbase. The
    base turns that back into an angle. `speed` and `steering` are indices of inputs."""

    speed: int
    steering: int
    wheelbase: float

    def yaw_rate(self, commands: Floats) -> Floats:
        return commands[..., self.speed] * np.tan(commands[..., self.steering]) / self.wheelbase

    def angle(self, speed: float, yaw_rate: float) -> float:
        """The steering angle that a yaw rate stands for, or NaN if the rate is not finite. In
        reverse, a turn to the left needs the wheels turned to the right.
        """
        if not math.isfinite(yaw_rate):
            return math.nan
        return math.atan(self.wheelbase * yaw_rate / speed) if speed else 0.0

    def __call__(self, commands: Floats) -> Floats:
        """The commands as the base will understand them. A twist with almost no yaw rate means
        straight wheels, whatever angle was asked for.
        """
        carried, is_straight = commands.copy(), np.abs(self.yaw_rate(commands)) < LEAST_YAW_RATE
        carried[..., self.steering] = np.where(is_straight, 0.0, commands[..., self.steering])
        return carried


def yaw_rate_steering(plant: Plant, speed: int, steering: int) -> YawRateSteering:
    """Make the carrier, after checking that the plant has a known wheelbase and a limited steering
    angle.
    """
    if not isinstance(plant, EquationPlant) or "wheelbase" not in plant.parameters:
        raise InputError("yaw_rate needs the plant's parameter `wheelbase`, as the model car has")
    lower, upper = plant.parameter_bounds[:, plant.parameters.index("wheelbase")].tolist()
    if not 0 < lower == upper:
        raise InputError(
            "yaw_rate needs one `wheelbase` above 0, the one that the base is set up with; state "
            "any doubt about it as turn_slip_noise"
        )
    limits = plant.input_limits
    if limits is None or not -1.5 <= limits.lower[steering] <= 0 <= limits.upper[steering] <= 1.5:
        raise InputError(
            f"yaw_rate needs plant.input_limits for {plant.inputs[steering]} that hold 0 and lie "
            "within ±1.5 rad"
        )
    return YawRateSteering(speed, steering, lower)


class SinglePrecision:
    """Rounds commands to float32, and never beyond the input limits."""

    def __init__(self, plant: Plant) -> None:
        limits, most = plant.input_limits, np.full(len(plant.inputs), _LARGEST_SINGLE)
        lower = -most if limits is None else np.maximum(limits.lower, -most)
        upper = most if limits is None else np.minimum(limits.upper, most)
        self._lower, self._upper = -_rounded_down(-lower), _rounded_down(upper)
        if not (self._lower <= self._upper).all():
            raise InputError("no float32 lies within plant.input_limits; widen them")

    def __call__(self, commands: Floats) -> Floats:
        return commands.clip(self._lower, self._upper).astype(np.float32).astype(np.float64)


def _rounded_down(values: Floats) -> Floats:
    """The greatest float32 that is not above each value."""
    with np.errstate(over="ignore"):
        nearest = values.astype(np.float32)
        below = np.nextafter(nearest, np.float32(-np.inf))
    return np.where(nearest > values, below, nearest).astype(np.float64)
