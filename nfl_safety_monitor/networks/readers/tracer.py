"""Tensors as affine functions of the network's input and of earlier activations' outputs.

A reader runs its file's operations on these in place of numbers. Linear operations fold into the
coefficients, and each activation starts a new source. Constants stay NumPy arrays, and every
function here takes either kind.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers.errors import Unsupported

#: The most values in one traced tensor. Coefficients are dense, so memory grows with its square.
MAX_WIDTH = 4096
#: The most layers in a row, and the most neurons in all. A bound carries a term for each neuron
#: through each later layer, so its time grows with their product.
MAX_LAYERS, MAX_NEURONS = 2_000, 50_000

Constant = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Source:
    """The network's input (at depth 0), or `activations` applied to `argument`.

    `provisional` names a function that the kernels lack, which is applied in their place.
    """

    size: int
    depth: int = 0
    argument: Traced | None = None
    activations: tuple[Activation, ...] = ()
    provisional: str = ""


#: The number 1, whose coefficient is a tensor's constant part.
ONE = Source(1)


@dataclass(frozen=True, eq=False)
class Traced:
    """The sum of `terms[source][0] @ source`, arranged in `shape`.

    Each term is (2, size, source.size): the coefficients, then what the same operations give on
    absolute values. With `roundings`, the latter becomes the layer's `Folding`.
    """

    shape: tuple[int, ...]
    terms: dict[Source, Floats]
    roundings: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)


Tensor = Traced | Constant


def network_input(shape: Sequence[int]) -> Traced:
    return _values_of(Source(_width(shape)), tuple(shape))


def activate(x: Tensor, activation: Activation | Sequence[Activation]) -> Tensor:
    """One activation for all of `x`, or one for each entry in row-major order."""
    each = (activation,) * x.size if isinstance(activation, Activation) else tuple(activation)
    if not isinstance(x, Traced):
        return np.reshape([f(z) for f, z in zip(each, x.ravel(), strict=True)], x.shape)
    return _values_of(Source(x.size, _depth_after(x), x, each), x.shape)


def provisional(x: Traced, function: str) -> Traced:
    """A function that the kernels lack. It is refused only if the output turns out to need it,
    and `formulas` has not found it to be part of an activation."""
    return _values_of(Source(x.size, _depth_after(x), x, provisional=function), x.shape)


def _depth_after(x: Traced) -> int:
    depth = 1 + max(source.depth for source in x.terms)
    if depth > MAX_LAYERS:
        raise InputError(f"it has over {MAX_LAYERS:,} layers in a row; use a shallower network")
    return depth


def rearrange(x: Tensor, move: Callable[[Constant], Constant]) -> Tensor:
    """Applies `move`, a NumPy function that only moves, drops or repeats entries."""
    if not isinstance(x, Traced):
        return np.asarray(move(x))
    return _rows(x, np.asarray(move(np.arange(x.size).reshape(x.shape))))


def reshape(x: Tensor, shape: Sequence[int]) -> Tensor:
    return rearrange(x, lambda entries: entries.reshape(shape))


def concatenate(parts: Sequence[Tensor], axis: int) -> Tensor:
    constants = [part for part in parts if not isinstance(part, Traced)]
    if len(constants) == len(parts):
        return np.concatenate(constants, axis)
    traced = [_lift(part) for part in parts]
    total = _width([sum(part.size for part in traced)])
    terms: dict[Source, Floats] = {}
    positions, start = [], 0
    for part in traced:
        for source, term in part.terms.items():
            rows = terms.setdefault(source, np.zeros((2, total, source.size)))
            rows[:, start : start + part.size] = term
        positions.append(start + np.arange(part.size).reshape(part.shape))
        start += part.size
    stacked = Traced((total,), terms, max(part.roundings for part in traced))
    return _rows(stacked, np.concatenate(positions, axis))


def add(a: Tensor, b: Tensor) -> Tensor:
    if not isinstance(a, Traced) and not isinstance(b, Traced):
        return np.asarray(a + b)
    shape = np.broadcast_shapes(a.shape, b.shape)
    left, right = _broadcast(_lift(a), shape), _broadcast(_lift(b), shape)
    terms = dict(left.terms)
    for source, term in right.terms.items():
        terms[source] = terms[source] + term if source in terms else term
    return Traced(shape, terms, max(left.roundings, right.roundings) + 1)


def subtract(a: Tensor, b: Tensor) -> Tensor:
    return add(a, negate(b))


def negate(x: Tensor) -> Tensor:
    if not isinstance(x, Traced):
        return np.asarray(-x)
    return replace(_entrywise(np.multiply, x, np.array(-1.0)), roundings=x.roundings)


def multiply(a: Tensor, b: Tensor) -> Tensor:
    if isinstance(a, Traced):
        return _entrywise(np.multiply, a, constant(b, "one factor"))
    return _entrywise(np.multiply, b, a) if isinstance(b, Traced) else np.asarray(a * b)


def divide(a: Tensor, b: Tensor) -> Tensor:
    divisor = constant(b, "the divisor")
    if not divisor.all():
        raise InputError("it divides by zero; check the normaliser's statistics")
    if isinstance(a, Traced):
        return _entrywise(np.divide, a, divisor)
    quotient = np.asarray(a / divisor)
    return quotient if a.dtype.kind == "f" else np.asarray(quotient.astype(a.dtype))


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """NumPy's matrix product, of which at most one side depends on the input."""
    if isinstance(a, Traced):
        return _times_matrix(a, constant(b, "one factor"))
    if not isinstance(b, Traced):
        return np.asarray(a @ b)
    if b.ndim > 2:
        raise Unsupported("a batched product is not supported; export it as a dense layer")
    return rearrange(matmul(rearrange(b, np.transpose), a.T), np.transpose)


def limit(x: Tensor, lower: Constant, upper: Constant) -> Tensor:
    """`x` clipped to bounds that broadcast against it."""
    if not isinstance(x, Traced):
        return np.asarray(np.clip(x, lower, upper))
    shape = np.broadcast_shapes(x.shape, lower.shape, upper.shape)
    x = _broadcast(x, shape)
    pairs = zip(np.broadcast_to(lower, shape).flat, np.broadcast_to(upper, shape).flat, strict=True)
    return activate(x, [Activation("clip", float(a), float(b)) for a, b in pairs])


def rounded(x: Tensor, times: int = 1) -> Tensor:
    """The same function, where the file's own runtime rounds `times` more often."""
    return replace(x, roundings=x.roundings + times) if isinstance(x, Traced) else x


def constant(x: Tensor, what: str) -> Constant:
    if isinstance(x, Traced):
        raise Unsupported(
            f"{what} must be a constant, but depends on the network's input; export a network "
            "of linear layers and activations"
        )
    return x


def _times_matrix(x: Traced, matrix: Constant) -> Traced:
    if matrix.ndim not in (1, 2) or x.shape[-1:] != matrix.shape[:1]:
        raise InputError(
            f"values of shape {x.shape} do not fit weights of shape {matrix.shape}; export the "
            "model again"
        )
    inner, shape = len(matrix), x.shape[:-1] + matrix.shape[1:]
    size = _width(shape)
    both = _with_magnitude(matrix.reshape(inner, -1).T)[:, None]
    terms = {
        source: (both @ term.reshape(2, -1, inner, source.size)).reshape(2, size, source.size)
        for source, term in x.terms.items()
    }
    return Traced(shape, terms, x.roundings + inner)


def _entrywise(operation: np.ufunc, x: Traced, operand: Constant) -> Traced:
    shape = np.broadcast_shapes(x.shape, operand.shape)
    x = _broadcast(x, shape)
    both = _with_magnitude(np.broadcast_to(operand, shape).reshape(-1, 1))
    terms = {source: operation(term, both) for source, term in x.terms.items()}
    return Traced(shape, terms, x.roundings + 1)


def _with_magnitude(values: Constant) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(
            "its weights hold NaN or infinity; export a checkpoint that has not diverged"
        )
    floats = values.astype(np.float64)
    return np.stack([floats, np.abs(floats)])


def _lift(x: Tensor) -> Traced:
    return x if isinstance(x, Traced) else Traced(x.shape, {ONE: _with_magnitude(x.reshape(-1, 1))})


def _values_of(source: Source, shape: tuple[int, ...]) -> Traced:
    return Traced(shape, {source: np.broadcast_to(np.eye(source.size), (2, *[source.size] * 2))})


def _broadcast(x: Traced, shape: tuple[int, ...]) -> Traced:
    return _rows(x, np.broadcast_to(np.arange(x.size).reshape(x.shape), shape))


def _rows(x: Traced, index: Constant) -> Traced:
    if _width(index.shape) == x.size and (index.ravel() == np.arange(x.size)).all():
        return replace(x, shape=index.shape)
    terms = {source: term[:, index.ravel()] for source, term in x.terms.items()}
    return Traced(index.shape, terms, x.roundings)


def _width(shape: Sequence[int]) -> int:
    size = math.prod(shape)
    if not 1 <= size <= MAX_WIDTH:
        raise InputError(f"a tensor has {size:,} values; use layers of 1 to {MAX_WIDTH:,}")
    return size
