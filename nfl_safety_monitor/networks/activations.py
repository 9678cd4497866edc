"""The activations that a neuron may have, and their plain evaluation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError


def _sigmoid(z: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -z))


_FUNCTIONS: dict[str, Callable[[Floats, float, float], Floats]] = {
    "identity": lambda z, a, b: z,
    "relu": lambda z, a, b: np.maximum(z, 0.0),
    "clip": lambda z, a, b: np.clip(z, a, b),
    "tanh": lambda z, a, b: np.tanh(z),
    "sigmoid": lambda z, a, b: _sigmoid(z),
}

#: An activation's code in the kernels is its position here.
NAMES = tuple(_FUNCTIONS)


@dataclass(frozen=True)
class Activation:
    """A function of one number. `clip` limits to [a, b], where either may be infinite."""

    name: str
    a: float = 0.0
    b: float = 0.0

    def __post_init__(self) -> None:
        if self.name not in _FUNCTIONS:
            raise InputError(f"unknown activation {self.name!r}; use one of {', '.join(NAMES)}")
        if self.name == "clip" and not (
            self.a <= self.b and self.a < math.inf and -math.inf < self.b
        ):
            raise InputError(f"clip limits [{self.a}, {self.b}] are reversed or hold no number")

    def in_float32(self) -> Activation:
        """With its parameters as float32 holds them."""
        a, b = (float(np.float32(x)) if abs(x) < 3e38 else x for x in (self.a, self.b))
        return Activation(self.name, a, b)

    def __call__(self, z: Floats) -> Floats:
        return _FUNCTIONS[self.name](z, self.a, self.b)


IDENTITY = Activation("identity")
