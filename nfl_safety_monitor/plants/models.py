"""Ready models of common robots, as rates in SI units and radians.

A parameter has a default only where leaving the effect out is a model in its own right. A mass or
a length has none, since a proof about a guessed robot would mislead.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants import car
from nfl_safety_monitor.plants.equations import EquationPlant, parameter_range
from nfl_safety_monitor.plants.plant import Noise, Time, names_for
from nfl_safety_monitor.sets.shapes import Box

GRAVITY = 9.81


@dataclass(frozen=True)
class Model:
    """The rate of each state as text, with the names of its inputs and parameters."""

    rates: Mapping[str, str]
    inputs: tuple[str, ...]
    #: Parameters that must be given, and be above 0.
    required: tuple[str, ...]
    defaults: Mapping[str, float]
    angles: tuple[str, ...] = ()
    #: Parameters with a default that may not be negative.
    amounts: tuple[str, ...] = ()
    #: Parameters that must be given, and may have either sign.
    offsets: tuple[str, ...] = ()

    def check_parameter(self, name: str, value: ArrayLike) -> None:
        known = (*self.required, *self.offsets, *self.defaults)
        if name not in known:
            raise InputError(f"the model has no parameter {name!r}; it has {', '.join(known)}")
        if parameter_range(name, value, ())[0] <= 0 and name in self.required:
            raise InputError(f"parameter {name!r} must be above 0 over its whole range")
        if parameter_range(name, value, ())[0] < 0 and name in self.amounts:
            raise InputError(f"parameter {name!r} must be 0 or more over its whole range")

    def filled(self, parameters: Mapping[str, ArrayLike] | None) -> dict[str, ArrayLike]:
        """Every parameter's value, as given or by default, after checking those that are given."""
        given = dict(parameters or {})
        for name, value in given.items():
            self.check_parameter(name, value)
        if missing := [name for name in (*self.required, *self.offsets) if name not in given]:
            raise InputError(
                f"the model needs {', '.join(missing)}; give each in parameters, as a number or "
                "as [lower, upper]"
            )
        return {**self.defaults, **given}

    def renamed(self, states: Sequence[str], inputs: Sequence[str]) -> Model:
        """The same model with these names for its states and inputs, in the same order."""
        names = dict(zip((*self.rates, *self.inputs), (*states, *inputs), strict=True))
        rates = {
            names[state]: re.sub(r"\w+", lambda word: names.get(word[0], word[0]), rate)
            for state, rate in self.rates.items()
        }
        angles = tuple(names[each] for each in self.angles)
        return replace(self, rates=rates, inputs=tuple(inputs), angles=angles)


def _point_mass(axes: str, defaults: Mapping[str, float]) -> Model:
    rates = {axis: f"v{axis}" for axis in axes}
    for axis in axes:
        weight = " - gravity" if axis == "z" else ""
        rates[f"v{axis}"] = f"(f{axis} - drag*v{axis})/mass{weight}"
    return Model(rates, tuple(f"f{axis}" for axis in axes), ("mass",), defaults)


_ROLLING = {
    "x": "(1 - slip)*speed*cos(heading)",
    "y": "(1 - slip)*speed*sin(heading)",
    "heading": "(1 - turn_slip)*turn_rate",
}
_SLIPS = {"slip": 0.0, "turn_slip": 0.0}
_SPEED_TARGET = "(speed_gain*min(max(speed_command, -top_speed), top_speed))"
_TURN_TARGET = "(turn_gain*min(max(turn_command, -top_turn_rate), top_turn_rate))"
_FORWARD = "(speed + noise(slip_noise*speed))"
_SIDEWAYS = "noise(side_noise*speed)"
#: Beyond any robot, so a limit of this size has no effect.
NO_LIMIT = 1e4
_BASE_DEFAULTS = {
    **dict.fromkeys(("speed_gain", "turn_gain"), 1.0),
    **dict.fromkeys(("top_speed", "top_turn_rate"), NO_LIMIT),
    **dict.fromkeys(("max_acceleration", "max_turn_acceleration"), NO_LIMIT),
    **dict.fromkeys(("speed_noise", "turn_noise", "surge", "veer"), 0.0),
    **dict.fromkeys(("slip_noise", "side_noise", "turn_slip_noise"), 0.0),
}
_CART = (
    "((force - friction*v + pole_mass*sin(angle)*(length*rate^2 - gravity*cos(angle)))"
    "/(cart_mass + pole_mass*sin(angle)^2))"
)
_YAWING = "(q*sin(roll) + r*cos(roll))"

MODELS: Mapping[str, Model] = {
    "differential_drive": Model(_ROLLING, ("speed", "turn_rate"), (), _SLIPS, ("heading",)),
    "differential_drive_lag": Model(
        {
            **_ROLLING,
            "speed": "(speed_command - speed)/speed_lag",
            "turn_rate": "(turn_command - turn_rate)/turn_lag",
        },
        ("speed_command", "turn_command"),
        ("speed_lag", "turn_lag"),
        _SLIPS,
        ("heading",),
    ),
    "wheeled_base": Model(
        {
            "x": f"{_FORWARD}*cos(heading) - {_SIDEWAYS}*sin(heading)",
            "y": f"{_FORWARD}*sin(heading) + {_SIDEWAYS}*cos(heading)",
            "heading": "turn_rate + noise(turn_slip_noise*turn_rate)",
            "speed": (
                f"min(max(({_SPEED_TARGET} - speed)/speed_lag, -max_acceleration), "
                f"max_acceleration) + noise(speed_noise*(abs({_SPEED_TARGET}) + abs(speed))/2 "
                "+ surge*abs(turn_rate))/speed_lag"
            ),
            "turn_rate": (
                f"min(max(({_TURN_TARGET} - turn_rate)/turn_lag, -max_turn_acceleration), "
                f"max_turn_acceleration) + noise(turn_noise*(abs({_TURN_TARGET}) "
                "+ abs(turn_rate))/2 + veer*abs(speed))/turn_lag"
            ),
        },
        ("speed_command", "turn_command"),
        ("speed_lag", "turn_lag"),
        _BASE_DEFAULTS,
        ("heading",),
        tuple(_BASE_DEFAULTS),
    ),
    "bicycle": Model(
        {
            "x": "speed*cos(heading)",
            "y": "speed*sin(heading)",
            "heading": "speed*tan(steering)/wheelbase",
            "speed": "acceleration - drag*speed",
        },
        ("acceleration", "steering"),
        ("wheelbase",),
        {"drag": 0.0},
        ("heading",),
    ),
    "car": Model(
        car.RATES,
        car.INPUTS,
        car.POSITIVE,
        dict.fromkeys(car.AMOUNTS, 0.0),
        ("heading",),
        car.AMOUNTS,
        ("rear_axle",),
    ),
    "point_mass_2d": _point_mass("xy", {"drag": 0.0}),
    "point_mass_3d": _point_mass("xyz", {"drag": 0.0, "gravity": GRAVITY}),
    "pendulum": Model(
        {
            "angle": "rate",
            "rate": "gravity/length*sin(angle) + (torque - friction*rate)/(mass*length^2)",
        },
        ("torque",),
        ("mass", "length"),
        {"friction": 0.0, "gravity": GRAVITY},
        ("angle",),
    ),
    "cart_pole": Model(
        {
            "x": "v",
            "v": _CART,
            "angle": "rate",
            "rate": f"(gravity*sin(angle) - cos(angle)*{_CART})/length",
        },
        ("force",),
        ("cart_mass", "pole_mass", "length"),
        {"friction": 0.0, "gravity": GRAVITY},
        ("angle",),
    ),
    "quadrotor": Model(
        {
            "x": "vx",
            "y": "vy",
            "z": "vz",
            "vx": "(thrust*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw)) - drag*vx)/mass",
            "vy": "(thrust*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw)) - drag*vy)/mass",
            "vz": "(thrust*(cos(roll)*cos(pitch)) - drag*vz)/mass - gravity",
            "roll": f"p + {_YAWING}*tan(pitch)",
            "pitch": "q*cos(roll) - r*sin(roll)",
            "yaw": f"{_YAWING}/cos(pitch)",
            "p": "(torque_x + (Iy - Iz)*q*r)/Ix",
            "q": "(torque_y + (Iz - Ix)*p*r)/Iy",
            "r": "(torque_z + (Ix - Iy)*p*q)/Iz",
        },
        ("thrust", "torque_x", "torque_y", "torque_z"),
        ("mass", "Ix", "Iy", "Iz"),
        {"drag": 0.0, "gravity": GRAVITY},
        ("yaw",),
    ),
}


def find_model(name: str) -> Model:
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"there is no model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]


def check_gives_rates(time: Time) -> None:
    if time == "discrete":
        raise InputError("a ready model gives rates; set time to continuous, or to euler")


def ready_model(
    name: str,
    *,
    dt: float,
    time: Time = "continuous",
    parameters: Mapping[str, ArrayLike] | None = None,
    input_limits: Box | None = None,
    process_noise: Noise = None,
    states: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    angles: Sequence[str] | None = None,
) -> EquationPlant:
    """The plant of this name. `states`, `inputs` and `angles` replace the model's own."""
    model = find_model(name)
    check_gives_rates(time)
    states = names_for(states or list(model.rates), len(model.rates), "x", "states")
    inputs = names_for(inputs or model.inputs, len(model.inputs), "u", "inputs")
    model = model.renamed(states, inputs)
    return EquationPlant(
        model.rates,
        states=states,
        inputs=inputs,
        dt=dt,
        time=time,
        parameters=model.filled(parameters),
        input_limits=input_limits,
        process_noise=process_noise,
        angles=model.angles if angles is None else angles,
    )
