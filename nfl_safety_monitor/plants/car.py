"""The equations of the ready model `car`: a single track, with a steering servo and a speed
controller.

How an expression is written decides how tightly it is bounded. Noise is a factor on the rate that
it disturbs, and a limit is the last operand of its `min` or `max`, so that a saturated rate is
exactly its limit.
"""

from __future__ import annotations

INPUTS = ("speed_command", "steering_command")
#: The parameters that must be given, and be above 0.
POSITIVE = (
    *("wheelbase", "max_steering", "steering_lag", "max_steering_rate"),
    *("speed_lag", "max_acceleration", "max_braking"),
)
#: The parameters that default to 0, which leaves their effect out.
AMOUNTS = (
    *("understeer", "speed_noise", "acceleration_noise", "steering_error", "steering_rate_noise"),
    *("slip_noise", "side_noise", "turn_slip_noise"),
)

_CURVATURE = "tan(steering + noise(steering_error))/(wheelbase + understeer*speed^2)"
_TURN_RATE = f"(speed*({_CURVATURE}*(1 + noise(turn_slip_noise))))"
_FORWARD = "(speed*(1 + noise(slip_noise)))"
_SIDEWAYS = f"(noise(side_noise*speed) - rear_axle*{_TURN_RATE})"

_STEERING_TARGET = "min(max(steering_command, -max_steering), max_steering)"
_SERVO = f"({_STEERING_TARGET} - steering)/steering_lag"

#: Below this speed, the speed controller stops the car without reaching either limit.
_CRAWL = "(speed_lag*min(max_acceleration, max_braking))"
_WANTED_ACCELERATION = "(speed_command*(1 + noise(speed_noise)) - speed)/speed_lag"


def _limit_against(speed: str) -> str:
    """The limit on an acceleration that opposes `speed`: `max_braking` above `_CRAWL`,
    `max_acceleration` below half of it, and linear between.
    """
    share = f"min(max(2*({speed})/{_CRAWL} - 1, 0), 1)"
    return f"(max_acceleration + (max_braking - max_acceleration)*{share})"


RATES = {
    "x": f"{_FORWARD}*cos(heading) - {_SIDEWAYS}*sin(heading)",
    "y": f"{_FORWARD}*sin(heading) + {_SIDEWAYS}*cos(heading)",
    "heading": _TURN_RATE,
    "speed": (
        f"min(max({_WANTED_ACCELERATION}, -{_limit_against('speed')}), {_limit_against('-speed')})"
        "*(1 + noise(acceleration_noise))"
    ),
    "steering": (
        f"min(max({_SERVO}, -max_steering_rate), max_steering_rate)"
        "*(1 + noise(steering_rate_noise))"
    ),
}
