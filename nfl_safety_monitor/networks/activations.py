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


def _normal_distribution(z: Floats) -> Floats:
    from scipy.special import ndtr  # It takes a tenth of a second to load.

    return np.asarray(ndtr(z))


#: `gelu_tanh` is z·sigmoid(GELU_GAIN·(z + GELU_CUBIC·z³)).
GELU_GAIN, GELU_CUBIC = 2 * math.sqrt(2 / math.pi), 0.044715

_FUNCTIONS: dict[str, Callable[[Floats, float, float], Floats]] = {
    "identity": lambda z, a, b: z,
    "relu": lambda z, a, b: np.maximum(z, 0.0),
    "clip": lambda z, a, b: np.clip(z, a, b),
    "tanh": lambda z, a, b: np.tanh(z),
    "sigmoid": lambda z, a, b: _sigmoid(z),
    "leaky_relu": lambda z, a, b: np.where(z > 0, z, a * z),
    "elu": lambda z, a, b: np.where(z > 0, z, a * np.expm1(np.minimum(z, 0.0))),
    "silu": lambda z, a, b: z * _sigmoid(z),
    "gelu": lambda z, a, b: z * _normal_distribution(z),
    "gelu_tanh": lambda z, a, b: z * _sigmoid(GELU_GAIN * (z + GELU_CUBIC * z * z * z)),
    "softplus": lambda z, a, b: np.logaddexp(0.0, a * z) / a,
}
_DEFAULTS = {"leaky_relu": 0.01, "elu": 1.0, "softplus": 1.0}

NAMES = tuple(_FUNCTIONS)


@dataclass(frozen=True, init=False)
class Activation:
    """A function of one number. `clip` limits to [a, b], where either may be infinite. `a` is
    also the slope of `leaky_relu` (0.01), the α of `elu` (1) and the β of `softplus` (1)."""

    name: str
    a: float
    b: float

    def __init__(self, name: str, a: float | None = None, b: float = 0.0) -> None:
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "a", _DEFAULTS.get(name, 0.0) if a is None else float(a))
        object.__setattr__(self, "b", float(b))
        if name in _DEFAULTS and not (1e-6 if name == "softplus" else -1e6) <= self.a <= 1e6:
            raise InputError(f"{name} has the parameter {self.a:g}, which is out of range")
        if self.name not in _FUNCTIONS:
            raise InputError(f"unknown activation {self.name!r}; use one of {', '.join(NAMES)}")
        if self.name == "clip" and not (
            self.a <= self.b and self.a < math.inf and -math.inf < self.b
        ):
            raise InputError(f"clip limits [{self.a}, {self.b}] are reversed or hold no number")

    def in_float32(self) -> Activation:
        """The same activation, with its parameters rounded to float32."""
        a, b = (float(np.float32(x)) if abs(x) < 3e38 else x for x in (self.a, self.b))
        return Activation(self.name, a, b)

    def __call__(self, z: Floats) -> Floats:
        return _FUNCTIONS[self.name](z, self.a, self.b)


@dataclass(frozen=True, init=False)
class Join(Activation):
    """A neuron that combines its own input with those of the `arity - 1` neurons after it.

    Those neurons are `OPERAND`s, and give 0. Each input first passes unchanged, as through a clip
    without limits, so a kernel applies a layer's activations as usual and its joins afterwards.
    """

    arity: int

    def __init__(self, name: str, arity: int) -> None:
        for field, value in {"name": name, "a": -math.inf, "b": math.inf, "arity": arity}.items():
            object.__setattr__(self, field, value)

    def in_float32(self) -> Join:
        return self

    def __call__(self, z: Floats) -> Floats:
        """The neuron's output, from its inputs along the last axis."""
        first, *others = np.moveaxis(z, -1, 0)
        if self == PRODUCT:
            return np.asarray(first * others[0])
        if self == BLEND:
            return np.asarray((1 - first) * others[0] + first * others[1])
        return np.asarray(np.maximum(first, others[0]) if self == MAXIMUM else np.zeros_like(first))


IDENTITY = Activation("identity")
#: x·y, of (x, y).
PRODUCT = Join("product", 2)
#: (1 - g)·x + g·y, of (g, x, y). As one operation it is seen to stay between x and y.
BLEND = Join("blend", 3)
#: max(x, y), of (x, y, y - x). The difference's own range shows where one of them dominates.
MAXIMUM = Join("maximum", 3)
OPERAND = Join("operand", 1)
