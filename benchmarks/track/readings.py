"""The car's messages: what it senses, and how its base reads a command."""

from __future__ import annotations

import cmath
import math
from types import SimpleNamespace as Fields

import numpy as np

from benchmarks.messages import header, laser_scan, odometry, twist
from benchmarks.track.circuit import Circuit
from benchmarks.track.vehicle import Vehicle

#: The scanner's place ahead of the car's origin, and its beams.
_MOUNT, _ANGLES = 0.27, np.radians(np.linspace(-135, 135, 1080))
#: The most by which a range is wrong; and x, y, the heading and the speed of the odometry.
_RANGE_ERROR, _ODOMETRY_ERRORS = 0.02, np.array([0.01, 0.01, 0.01, 0.05])
#: In rad/s: a base on twists takes less than this for straight wheels.
_DEAD_BAND = 0.001


def sense(
    car: Vehicle, circuit: Circuit, stamp: float, rng: np.random.Generator
) -> dict[str, Fields]:
    """The odometry and the scan, by topic. Nothing in them says where the wheels point, not even a
    yaw rate.
    """
    state = np.array([car.place.real, car.place.imag, car.heading, car.speed])
    state += rng.uniform(-_ODOMETRY_ERRORS, _ODOMETRY_ERRORS)
    ranges = circuit.ranges(car.place + cmath.rect(_MOUNT, car.heading), car.heading, _ANGLES)
    ranges += rng.uniform(-_RANGE_ERROR, _RANGE_ERROR, len(ranges))
    scan = laser_scan(ranges, _ANGLES, "laser", stamp)
    return {"odom": odometry([*state, 0.0], np.zeros(5), stamp), "scan": scan}


def command_message(speed: float, steering: float, wheelbase: float, *, is_twist: bool) -> Fields:
    """A Twist with a yaw rate, or an AckermannDriveStamped."""
    if is_twist:
        return twist(speed, speed * math.tan(steering) / wheelbase)
    limits = dict.fromkeys(("steering_angle_velocity", "acceleration", "jerk"), 0.0)
    drive = Fields(speed=_single(speed), steering_angle=_single(steering), **limits)
    return Fields(header=header("", 0.0), drive=drive)


def as_the_base_reads(message: Fields, wheelbase: float) -> tuple[float, float]:
    """The speed and the steering angle."""
    if hasattr(message, "drive"):
        return _single(message.drive.speed), _single(message.drive.steering_angle)
    speed, yaw_rate = message.linear.x, message.angular.z
    is_turning = speed != 0 and abs(yaw_rate) >= _DEAD_BAND
    return speed, math.atan(wheelbase * yaw_rate / speed) if is_turning else 0.0


def _single(value: float) -> float:
    return float(np.float32(value))
