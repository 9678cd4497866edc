"""Arithmetic on a functional model's tensors, such as `2 * x` or `x[:, :3]`.

Keras 3 saves each as a class of `keras.ops`, and Keras 2 as the name of a TensorFlow function.
Names are only looked up in these tables.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import formulas, piecewise, tracer
from nfl_safety_monitor.networks.readers.keras.activations import ACTIVATIONS
from nfl_safety_monitor.networks.readers.tracer import Tensor, Traced


def _tensor(value: Any) -> Tensor:
    return value if isinstance(value, Traced) else np.array(value, dtype=np.float64)


def _binary(function: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    # The file holds a constant in float64, which the runtime rounds.
    return lambda x, y: tracer.rounded(function(_tensor(x), _tensor(y)))


def _clip(x: Tensor, x_min: Any, x_max: Any) -> Tensor:
    lower, upper = (tracer.constant(_tensor(each), "each limit") for each in (x_min, x_max))
    return tracer.limit(x, lower, upper)


def _item(x: Tensor, key: Any) -> Tensor:
    index = tuple(key) if isinstance(key, list) else key
    return tracer.rearrange(x, lambda entries: entries[index])


def _split(x: Tensor, indices_or_sections: Any, axis: int = 0) -> list[Tensor]:
    parts = np.split(np.arange(x.size).reshape(x.shape), indices_or_sections, axis)
    return [tracer.rearrange(x, lambda e, part=part: e.ravel()[part]) for part in parts]  # type: ignore[misc]


_SHARED: dict[str, Callable[..., Any]] = {
    **{name: ACTIVATIONS[name] for name in ("relu", "relu6", "selu", "sigmoid", "silu")},
    **{name: ACTIVATIONS[name] for name in ("softplus", "swish", "tanh")},
    "abs": piecewise.absolute,
    "add": _binary(tracer.add),
    "divide": _binary(formulas.divide),
    "elu": lambda x, alpha=1.0: piecewise.parametric(x, "elu", alpha),
    "getitem": _item,
    "maximum": _binary(piecewise.maximum),
    "minimum": _binary(piecewise.minimum),
    "multiply": _binary(formulas.multiply),
    "negative": tracer.negate,
    "subtract": _binary(tracer.subtract),
}

#: By the class's name in lower case.
KERAS_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_SHARED,
    "absolute": piecewise.absolute,
    "clip": _clip,
    "concatenate": lambda xs, axis=0: tracer.concatenate([_tensor(x) for x in xs], axis),
    "gelu": lambda x, approximate=True: tracer.activate(
        x, Activation("gelu_tanh" if approximate else "gelu")
    ),
    "leakyrelu": lambda x, negative_slope=0.2: piecewise.parametric(
        x, "leaky_relu", negative_slope
    ),
    "split": _split,
    "truedivide": _SHARED["divide"],
}

#: By the last part of the function's name.
TENSORFLOW_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_SHARED,
    "clip_by_value": lambda x, clip_value_min, clip_value_max: _clip(
        x, clip_value_min, clip_value_max
    ),
    "concat": lambda values, axis: tracer.concatenate([_tensor(x) for x in values], axis),
    "getitem": lambda x, slice_spec: _item(x, slice_spec),
    "truediv": _SHARED["divide"],
}
