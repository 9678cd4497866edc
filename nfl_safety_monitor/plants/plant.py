"""What every model of a robot has: names, a period, input limits and process noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.integration import integrate
from nfl_safety_monitor.sets.shapes import Box

Time = Literal["discrete", "euler", "continuous"]

#: Bounds on additive noise: none, one box, or a list of boxes by step.
Noise = Box | Sequence[Box] | None


class Plant(ABC):
    """x⁺ = step(x, clip(u)) + w, with w in `process_noise` and u held for `dt` seconds.

    `process_noise` is stored as an array of (steps, 2, states): lower bounds, then upper ones.
    `angles` names the states that are angles in radians, and is stored as their indices.
    """

    def __init__(
        self,
        *,
        states: Sequence[str],
        inputs: Sequence[str],
        dt: float,
        time: Time,
        input_limits: Box | None,
        process_noise: Noise,
        angles: Sequence[str] = (),
    ) -> None:
        self.states, self.inputs, self.time = tuple(states), tuple(inputs), time
        self.dt = float(checked(dt, "dt", 0))
        if self.dt <= 0:
            raise InputError(f"dt is {self.dt:g}; give the control period in seconds, above 0")
        if time not in ("discrete", "euler", "continuous"):
            raise InputError(f"time is {time!r}; use 'discrete', 'euler' or 'continuous'")
        names = self.states + self.inputs
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two states or inputs are named {name!r}; rename one")
        if input_limits is not None and input_limits.dim != len(self.inputs):
            raise InputError(
                f"input_limits has {input_limits.dim} entries; give one for each of the "
                f"{len(self.inputs)} inputs"
            )
        self.input_limits = input_limits
        self.process_noise = noise_by_step(process_noise, len(self.states), "process_noise")
        for name in [angles] if isinstance(angles, str) else angles:
            if name not in self.states or isinstance(angles, str):
                raise InputError(f"angles holds {name!r}; give a list of names of states")
        self.angles = tuple(i for i, name in enumerate(self.states) if name in angles)
        #: The (2, count) bounds of the parameters that are not known.
        self.unknowns: Floats = np.zeros((2, 0))
        #: Where messages cannot carry every command: from one within the limits to one they can.
        self.carrier: Callable[[Floats], Floats] | None = None

    def clip(self, commands: Floats) -> Floats:
        """The commands (..., inputs) as the actuators get and apply them."""
        commands = self._within_limits(commands)
        return commands if self.carrier is None else self.carrier(commands)

    def _within_limits(self, commands: Floats) -> Floats:
        limits = self.input_limits
        return (
            commands
            if limits is None
            else np.minimum(np.maximum(commands, limits.lower), limits.upper)
        )

    def up_to_step(self, last: int) -> Plant:
        """The same plant at steps 0 to `last`, without the matrices of later steps."""
        return self

    def step(
        self,
        states: Floats,
        commands: Floats,
        step: int = 0,
        *,
        unknowns: Floats | None = None,
        share: float = 1.0,
    ) -> Floats:
        """The next states (..., states) without noise. The commands are clipped first.

        `unknowns` is (..., count), by default the middle of each range. A continuous plant can
        stop after a `share` of the period.
        """
        values = (self.unknowns / 2).sum(axis=0) if unknowns is None else unknowns
        commands = self._within_limits(commands)
        if self.time == "continuous":
            return self._flow(states, commands, step, values, share * self.dt)
        value = self._model(states, commands, step, values)
        return value if self.time == "discrete" else states + self.dt * value

    def _flow(
        self, states: Floats, commands: Floats, step: int, unknowns: Floats, duration: float
    ) -> Floats:
        batch = np.broadcast_shapes(*(np.shape(each)[:-1] for each in (states, commands, unknowns)))
        states = np.broadcast_to(states, (*batch, len(self.states)))
        return integrate(lambda x: self._model(x, commands, step, unknowns), states, duration)

    @abstractmethod
    def _model(self, states: Floats, commands: Floats, step: int, unknowns: Floats) -> Floats:
        """The next states, or their rates."""


def noise_by_step(noise: Noise, size: int, name: str) -> Floats:
    """Noise bounds as an array of (steps, 2, size)."""
    if noise is None:
        return np.zeros((1, 2, size))
    boxes = [noise] if isinstance(noise, Box) else list(noise)
    if not boxes or any(box.dim != size for box in boxes):
        raise InputError(f"{name} must have {size} entries, each [lower, upper]")
    return checked([(box.lower, box.upper) for box in boxes], name, 3)


def names_for(given: Sequence[str] | None, count: int, prefix: str, what: str) -> Sequence[str]:
    """The given names, or x1, x2 and so on."""
    if given is None:
        return [f"{prefix}{index + 1}" for index in range(count)]
    if len(given) != count:
        raise InputError(f"{what} has {len(given)} names, but the model has {count} {what}")
    return given
