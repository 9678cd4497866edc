"""The operations on traced tensors that only a `Graph` can hold, whatever the file's format."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.graphs.functions import FUNCTIONS
from nfl_safety_monitor.networks.readers import formulas, tracer
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.tracer import Tensor, Traced

BY_NAME = {each.name: each for each in FUNCTIONS}

_HIGHEST_POWER = 16
#: Cutting softmax's exponents here keeps them finite, and moves no result by as much as 1e-86.
_HIGHEST_EXPONENT = 200.0


def function(name: str) -> Callable[[Tensor], Tensor]:
    """The operation that applies the function of this name to a tensor."""
    return lambda x: (
        tracer.provisional(x, name) if isinstance(x, Traced) else np.asarray(BY_NAME[name](x))
    )


def multiply(a: Tensor, b: Tensor) -> Tensor:
    """a·b, as a known activation if it is one, and otherwise as a product."""
    try:
        return formulas.multiply(a, b)
    except Unsupported:
        shape = np.broadcast_shapes(a.shape, b.shape)
    both = [tracer.rearrange(x, lambda e: np.broadcast_to(e, shape)[None]) for x in (a, b)]
    factors = tracer.concatenate(both, 0)
    assert isinstance(factors, Traced)
    return tracer.provisional(factors, "product", shape)


def divide(a: Tensor, b: Tensor) -> Tensor:
    try:
        return formulas.divide(a, b)
    except Unsupported:
        return multiply(a, function("reciprocal")(b))


def power(x: Tensor, exponent: Tensor) -> Tensor:
    """x to a constant multiple of 1/2, built from squares, products, roots and reciprocals."""
    exponents = np.unique(tracer.constant(exponent, "the exponent"))
    n = float(exponents[0])
    if not isinstance(x, Traced) or (exponent.size == 1 and n in (1, 2, 3)):
        return formulas.power(x, exponent)
    if exponent.size > 1 or not (0 < abs(n) <= _HIGHEST_POWER and (2 * n).is_integer()):
        raise Unsupported(f"the power {n:g} cannot be bounded; use a small multiple of 1/2")
    if n < 0:
        return function("reciprocal")(power(x, np.array(-n)))
    if n == 0.5:
        return function("sqrt")(x)
    if n % 2 == 0:
        return function("square")(power(x, np.array(n / 2)))
    return multiply(x, power(x, np.array(n - 1)))


def layer_norm(x: Tensor, axes: int, epsilon: float, scale: Any, bias: Any) -> Tensor:
    """Layer normalisation over the last `axes` axes."""
    count = math.prod(x.shape[-axes:])
    centred = tracer.matmul(tracer.reshape(x, (-1, count)), np.eye(count) * count - 1)
    centred = tracer.divide(centred, np.array(float(count)))
    squares = tracer.matmul(function("square")(centred), np.ones((count, 1)))
    variance = tracer.add(tracer.divide(squares, np.array(float(count))), np.array(epsilon))
    y = tracer.reshape(divide(centred, function("sqrt")(variance)), x.shape)
    y = y if scale is None else multiply(y, scale)
    return y if bias is None else tracer.add(y, bias)


def softmax(x: Tensor, axis: int) -> Tensor:
    """Softmax, written as 1 / Σ_j exp(x_j - x_i) so that it has no quotient of two uncertain
    values.
    """
    others, own = (
        tracer.rearrange(x, lambda e, new=new: np.expand_dims(np.moveaxis(e, axis, -1), new))  # type: ignore[misc]
        for new in (-2, -1)
    )
    gaps = tracer.limit(
        tracer.subtract(others, own), np.array(-np.inf), np.array(_HIGHEST_EXPONENT)
    )
    total = tracer.matmul(function("exp")(gaps), np.ones(x.shape[axis]))
    return tracer.rearrange(function("reciprocal")(total), lambda e: np.moveaxis(e, -1, axis))
