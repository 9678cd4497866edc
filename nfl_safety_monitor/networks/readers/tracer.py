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

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import OPERAND, Activation, Join
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.terms import Term, finite

#: The most values in the input or in one layer.
MAX_WIDTH = 32_768
#: The most values in any other traced tensor, such as all the windows of a convolution.
_MAX_SIZE = 2**20
#: The most layers in a row, and the most neurons in all. A bound carries a term for each neuron
#: through each later layer, so its time grows with their product.
MAX_LAYERS, MAX_NEURONS = 2_000, 50_000

Constant = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Source:
    """A vector that traced tensors are affine in: the network's input (at depth 0), or
    `activations` applied to `argument`.

    If `provisional` names a function that the kernels lack, that is applied in place of
    activations.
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
    """The sum over sources of `terms[source].values @ source`, arranged in `shape`.

    `roundings` is the most roundings on any path from a source to an entry. It and the terms' sizes
    become a layer's `Folding`.
    """

    shape: tuple[int, ...]
    terms: dict[Source, Term]
    roundings: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)


Tensor = Traced | Constant


def network_input(shape: Sequence[int]) -> Traced:
    return _values_of(Source(_checked_size(shape)), tuple(shape))


def activate(x: Tensor, activation: Activation | Sequence[Activation]) -> Tensor:
    """Applies one activation to all of `x`, or one to each entry in row-major order."""
    each = (activation,) * x.size if isinstance(activation, Activation) else tuple(activation)
    if not isinstance(x, Traced):
        if isinstance(activation, Activation):
            return np.asarray(activation(x))
        return np.reshape([f(z) for f, z in zip(each, x.ravel(), strict=True)], x.shape)
    return _values_of(Source(x.size, _depth_after(x), x, each), x.shape)


def join(kind: Join, *operands: Tensor) -> Tensor:
    """The join of operands that have one shape, entry by entry."""
    z = concatenate([reshape(each, (*each.shape, 1)) for each in operands], -1)
    if not isinstance(z, Traced):
        return kind(z)
    neurons = (kind, *[OPERAND] * (kind.arity - 1)) * operands[0].size
    return rearrange(activate(z, neurons), lambda entries: entries[..., 0])


def provisional(x: Traced, function: str, shape: tuple[int, ...] | None = None) -> Traced:
    """Applies a function that the kernels lack. The result has the shape of `x`, unless `shape`
    gives another.

    It is refused only later, if the output turns out to need it and `formulas` has not found it to
    be part of an activation.
    """
    shape = x.shape if shape is None else shape
    return _values_of(Source(math.prod(shape), _depth_after(x), x, provisional=function), shape)


def _depth_after(x: Traced) -> int:
    depth = 1 + max(source.depth for source in x.terms)
    if depth > MAX_LAYERS:
        raise Unbounded(f"it has over {MAX_LAYERS:,} layers in a row; use a shallower network")
    return depth


def rearrange(x: Tensor, move: Callable[[Constant], Constant]) -> Tensor:
    """Applies `move`, a NumPy function that only moves, drops or repeats entries."""
    if not isinstance(x, Traced):
        return np.asarray(move(x))
    return _rows(x, np.asarray(move(np.arange(x.size).reshape(x.shape))))


def picked(x: Tensor, index: Any) -> Tensor:
    """`x[index]`, by NumPy's rules."""
    return rearrange(x, lambda entries: entries[index])


def reshape(x: Tensor, shape: Sequence[int]) -> Tensor:
    return rearrange(x, lambda entries: entries.reshape(shape))


def concatenate(parts: Sequence[Tensor], axis: int) -> Tensor:
    constants = [part for part in parts if not isinstance(part, Traced)]
    if len(constants) == len(parts):
        return np.concatenate(constants, axis)
    traced = [_lift(part) for part in parts]
    size = _checked_size([sum(part.size for part in traced)])
    terms = {
        source: Term.stacked([term_of(part, source) for part in traced], 0)
        for source in dict.fromkeys(source for part in traced for source in part.terms)
    }
    positions, start = [], 0
    for part in traced:
        positions.append(start + np.arange(part.size).reshape(part.shape))
        start += part.size
    stacked = Traced((size,), terms, max(part.roundings for part in traced))
    return _rows(stacked, np.concatenate(positions, axis))


def add(a: Tensor, b: Tensor) -> Tensor:
    if not isinstance(a, Traced) and not isinstance(b, Traced):
        return np.asarray(a + b)
    shape = np.broadcast_shapes(a.shape, b.shape)
    left, right = _broadcast(_lift(a), shape), _broadcast(_lift(b), shape)
    terms = dict(left.terms)
    for source, term in right.terms.items():
        terms[source] = terms[source].plus(term) if source in terms else term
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
    """The same tensor, with `times` more roundings counted, for those that the file's own runtime
    makes.
    """
    return replace(x, roundings=x.roundings + times) if isinstance(x, Traced) else x


def constant(x: Tensor, what: str) -> Constant:
    """Returns `x`, or raises if it depends on the input. `what` names it in the error."""
    if isinstance(x, Traced):
        raise Unsupported(
            f"{what} must be a constant, but depends on the network's input; export a network "
            "of linear layers and activations"
        )
    return x


def term_of(x: Traced, source: Source) -> Term:
    """The coefficients of `x` on `source`, which are zero if it does not depend on that."""
    return x.terms[source] if source in x.terms else Term.zeros(x.size, source.size)


def total(x: Tensor, axes: Sequence[int], keepdims: bool) -> Tensor:
    """The sum over `axes`."""
    rows, shape = reduced_rows(x, axes, keepdims)
    return reshape(matmul(rows, np.ones(rows.shape[1], np.int64)), shape)


def reduced_shape(
    shape: tuple[int, ...], axes: int | tuple[int, ...] | None, keepdims: bool
) -> tuple[int, ...]:
    entries = np.zeros(shape)
    return np.shape(entries.sum(axes, keepdims=True) if keepdims else entries.sum(axes))


def reduced_rows(x: Tensor, axes: Sequence[int], keepdims: bool) -> tuple[Tensor, tuple[int, ...]]:
    """For a reduction over `axes`: a row of operands for each result, and the result's shape."""
    shape = reduced_shape(x.shape, tuple(axes), keepdims)
    last = range(-len(axes), 0)
    return rearrange(x, lambda e: np.moveaxis(e, axes, last).reshape(math.prod(shape), -1)), shape


def _times_matrix(x: Traced, matrix: Constant) -> Traced:
    if matrix.ndim not in (1, 2) or x.shape[-1:] != matrix.shape[:1]:
        raise InputError(
            f"values of shape {x.shape} do not fit weights of shape {matrix.shape}; export the "
            "model again"
        )
    inner, shape = len(matrix), x.shape[:-1] + matrix.shape[1:]
    _checked_size(shape)
    weights = Term.of(matrix.reshape(inner, -1).T).repeated(x.size // inner)
    terms = {source: weights.times(term) for source, term in x.terms.items()}
    return Traced(shape, terms, x.roundings + inner)


def _entrywise(operation: np.ufunc, x: Traced, operand: Constant) -> Traced:
    shape = np.broadcast_shapes(x.shape, operand.shape)
    x, operands = _broadcast(x, shape), finite(np.broadcast_to(operand, shape).ravel())
    terms = {source: term.by_row(operation, operands) for source, term in x.terms.items()}
    return Traced(shape, terms, x.roundings + 1)


def _lift(x: Tensor) -> Traced:
    return x if isinstance(x, Traced) else Traced(x.shape, {ONE: Term.of(x.reshape(-1, 1))})


def _values_of(source: Source, shape: tuple[int, ...]) -> Traced:
    if source.size > MAX_WIDTH:
        raise Unbounded(f"a layer has {source.size:,} values; use layers of 1 to {MAX_WIDTH:,}")
    return Traced(shape, {source: Term.identity(source.size)})


def _broadcast(x: Traced, shape: tuple[int, ...]) -> Traced:
    return _rows(x, np.broadcast_to(np.arange(x.size).reshape(x.shape), shape))


def _rows(x: Traced, index: Constant) -> Traced:
    """The tensor of the entries of `x` at these flat indices, in the shape of `index`."""
    if _checked_size(index.shape) == x.size and (index.ravel() == np.arange(x.size)).all():
        return replace(x, shape=index.shape)
    terms = {source: term.rows(index.ravel()) for source, term in x.terms.items()}
    return Traced(index.shape, terms, x.roundings)


def _checked_size(shape: Sequence[int]) -> int:
    size = math.prod(shape)
    if not 1 <= size <= _MAX_SIZE:
        kind = Unbounded if size else InputError
        raise kind(f"a tensor has {size:,} values; use layers of 1 to {MAX_WIDTH:,}")
    return size
