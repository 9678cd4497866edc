"""Keras's activations, by the names under which it saves them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import piecewise, tracer
from nfl_safety_monitor.networks.readers.tracer import Tensor

#: Keras 3 changed the slope of `hard_sigmoid` and kept its name. The reader gives the older
#: function this name.
OLD_HARD_SIGMOID = "hard_sigmoid of Keras 2"


def _plain(name: str, a: float | None = None, b: float = 0.0) -> Callable[[Tensor], Tensor]:
    return functools.partial(tracer.activate, activation=Activation(name, a, b))


def relu(x: Tensor, cap: float | None, slope: float) -> Tensor:
    if not slope:
        return (_plain("relu") if cap is None else _plain("clip", 0.0, cap))(x)
    leaky = piecewise.parametric(x, "leaky_relu", slope)
    return leaky if cap is None else piecewise.minimum(leaky, np.array(float(cap)))


ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "celu": piecewise.celu,
    "elu": _plain("elu"),
    "gelu": _plain("gelu"),
    "hard_sigmoid": lambda x: piecewise.hard_sigmoid(x, 1 / 6),
    OLD_HARD_SIGMOID: lambda x: piecewise.hard_sigmoid(x, 0.2),
    "hard_tanh": _plain("clip", -1.0, 1.0),
    "leaky_relu": _plain("leaky_relu", 0.2),
    "linear": lambda x: x,
    "log_sigmoid": lambda x: tracer.negate(_plain("softplus")(tracer.negate(x))),
    "relu": _plain("relu"),
    "relu6": _plain("clip", 0.0, 6.0),
    "selu": piecewise.selu,
    "sigmoid": _plain("sigmoid"),
    "silu": _plain("silu"),
    "softplus": _plain("softplus"),
    "swish": _plain("silu"),
    "tanh": _plain("tanh"),
}
