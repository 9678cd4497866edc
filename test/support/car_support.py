"""Scenarios and messages of a car that drives at a wall."""

from types import SimpleNamespace as Fields

import yaml

from benchmarks.messages import header
from benchmarks.track.vehicle import Build
from nfl_safety_monitor import load_scenario

ERRORS = (
    *("steering_error", "speed_noise", "acceleration_noise", "steering_rate_noise"),
    *("slip_noise", "side_noise", "turn_slip_noise"),
)
BUILD = Build()
YAW_RATE = {"type": "Twist", "fields": {"steering_command": "yaw_rate"}}
UNMEASURED = {
    "type": "Odometry",
    "fields": {"steering": "unmeasured"},
    "covariance": False,
    "radius": dict.fromkeys(("x", "y", "heading", "speed"), 0.01),
}


def parameters_of(build):
    return {
        "wheelbase": build.wheelbase,
        "rear_axle": -build.origin_ahead,
        "max_steering": build.lock,
        "steering_lag": build.servo_lag,
        "max_steering_rate": build.servo_speed,
        "speed_lag": build.motor_lag,
        "max_acceleration": build.drive,
        "max_braking": build.brake,
        "understeer": build.understeer,
        **dict(zip(ERRORS, build.errors, strict=True)),
    }


def write_car(folder, command=None, state=UNMEASURED, build=BUILD, plant=(), **sections):
    """The wall is at x = 3."""
    content = {
        "plant": {
            "model": "car",
            "dt": 0.05,
            "time": "continuous",
            "parameters": parameters_of(build),
            "input_limits": [[-1, 4.1], [-0.4, 0.4]],
            **dict(plant),
        },
        "horizon": 10,
        "avoid": [{"name": "wall", "over": ["x"], "box": [[3, 9]]}],
        "fallback": {"command": [0, 0]},
        "topics": {"state": state, "command": command or {"type": "AckermannDriveStamped"}},
        **sections,
    }
    (path := folder / "car.yaml").write_text(yaml.safe_dump(content))
    return path


def car(folder, *args, **settings):
    return load_scenario(write_car(folder, *args, **settings))


def drive(speed=0.0, steering=0.0, **limits):
    limits = {"steering_angle_velocity": 0.0, "acceleration": 0.0, "jerk": 0.0, **limits}
    body = Fields(speed=speed, steering_angle=steering, **limits)
    return Fields(header=header("laser", 0.0), drive=body)
