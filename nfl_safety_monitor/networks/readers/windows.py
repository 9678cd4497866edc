"""Convolution, pooling and padding of traced tensors, whatever the file's format.

Tensors are (batch, channels, *space), with a `Window` for each axis of space.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import MAXIMUM
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.terms import MAX_ENTRIES
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced


@dataclass(frozen=True)
class Window:
    """How a window slides along one axis, which is padded by `before` and `after`.

    With `ceil`, a last window that overhangs the padding counts too, unless it starts in it.
    """

    size: int
    stride: int = 1
    dilation: int = 1
    before: int = 0
    after: int = 0
    ceil: bool = False

    def __post_init__(self) -> None:
        if min(self.size, self.stride, self.dilation) < 1 or min(self.before, self.after) < 0:
            raise InputError(f"{self} is not a valid window; export the model again")

    @property
    def span(self) -> int:
        return self.dilation * (self.size - 1) + 1

    def padded_to_fit(self, length: int, *, more_before: bool = False) -> Window:
        """With "same" padding, which gives one window for each stride of the axis."""
        padding = max((length - 1) // self.stride * self.stride + self.span - length, 0)
        before = (padding + more_before) // 2
        return replace(self, before=before, after=padding - before)

    def positions(self, length: int) -> Ints:
        """(windows, size): where each window lies. Positions outside the axis are padding."""
        room = self.before + length + self.after - self.span
        count = (room + self.ceil * (self.stride - 1)) // self.stride + 1
        if self.ceil and (count - 1) * self.stride >= self.before + length:
            count -= 1
        if count < 1:
            raise InputError(
                f"a window of {self.span} does not fit {length} values; check the input's shape"
            )
        _check_size(count * self.size)
        starts = np.arange(count) * self.stride - self.before
        return np.add.outer(starts, np.arange(self.size) * self.dilation)


def convolve(
    x: Tensor, kernel: Constant, bias: Tensor | None, windows: Sequence[Window], groups: int = 1
) -> Tensor:
    """The convolution with a kernel of (filters, channels / groups, *sizes), padded with zeros."""
    filters, space = len(kernel), len(windows)
    if x.ndim != kernel.ndim or x.shape[1] != groups * kernel.shape[1] or filters % groups:
        raise InputError(
            f"values of shape {x.shape} do not fit a kernel of shape {kernel.shape}; give the "
            "convolution (batch, channels, length)"
        )
    for axis, window in enumerate(windows, 2):
        x = _gathered(x, axis, window.positions(x.shape[axis]))
    patches = tracer.rearrange(x, lambda entries: np.moveaxis(entries, 1, 1 + space))
    patches = tracer.reshape(patches, (*patches.shape[: 1 + space], groups, -1))
    parts = [
        tracer.matmul(tracer.picked(patches, (..., group, slice(None))), weights.T)
        for group, weights in enumerate(kernel.reshape(groups, filters // groups, -1))
    ]
    y = tracer.concatenate(parts, -1)
    y = y if bias is None else tracer.add(y, bias)
    return tracer.rearrange(y, lambda entries: np.moveaxis(entries, -1, 1))


def max_pool(x: Tensor, windows: Sequence[Window]) -> Tensor:
    for axis, window in enumerate(windows, x.ndim - len(windows)):
        x = _greatest_at(x, axis, window.positions(x.shape[axis]))
    return x


def positions_of(maxima: Tensor) -> Tensor:
    """A stand-in for the indices at which pooling found its maxima. Exporters list those although
    nothing uses them.
    """
    if not isinstance(maxima, Traced):
        return np.zeros(maxima.shape, np.int64)
    return tracer.provisional(maxima, "the position of a maximum")


def average_pool(x: Tensor, windows: Sequence[Window], *, count_padding: bool) -> Tensor:
    for axis, window in enumerate(windows, x.ndim - len(windows)):
        length, (before, after) = x.shape[axis], (window.before, window.after)
        at = window.positions(length)
        counted = _inside(at + before, before + length + after) if count_padding else None
        x = _mean_at(x, axis, at, counted)
    return tracer.rounded(x, math.prod(window.size for window in windows) * (len(windows) > 1))


def adaptive_pool(x: Tensor, count: int, *, is_max: bool) -> Tensor:
    """PyTorch's pooling of the last axis into `count` windows, whose sizes may differ by one."""
    length = x.shape[-1]
    _check_size(length + 2 * count)
    edges = np.arange(count + 1) * length
    starts, ends = edges[:-1] // count, -(-edges[1:] // count)
    at = np.add.outer(starts, np.arange((ends - starts).max()))
    at = np.where(at < ends[:, None], at, -1)
    return _greatest_at(x, x.ndim - 1, at) if is_max else _mean_at(x, x.ndim - 1, at, None)


def greatest(x: Tensor, axes: Sequence[int], keepdims: bool = False) -> Tensor:
    """The maximum over `axes`, as a tournament: a layer for each halving of the entries."""
    rows, shape = tracer.reduced_rows(x, axes, keepdims)
    while (count := rows.shape[1]) > 1:
        left, right = (
            tracer.picked(rows, np.s_[:, first : count - count % 2 : 2]) for first in (0, 1)
        )
        winners = tracer.join(MAXIMUM, left, right, tracer.subtract(right, left))
        unpaired = [tracer.picked(rows, np.s_[:, -1:])] if count % 2 else []
        rows = tracer.concatenate([winners, *unpaired], 1)
    return tracer.reshape(rows, shape)


def least(x: Tensor, axes: Sequence[int], keepdims: bool = False) -> Tensor:
    return tracer.negate(greatest(tracer.negate(x), axes, keepdims))


def mean(x: Tensor, axes: Sequence[int], keepdims: bool = False) -> Tensor:
    total = tracer.total(x, axes, keepdims)
    return tracer.rounded(tracer.divide(total, np.array(x.size / total.size)))


def pad(x: Tensor, widths: Sequence[tuple[int, int]], mode: Any, value: float = 0.0) -> Tensor:
    """Pads each axis by its (before, after), where a negative width crops. `mode` is one of
    NumPy's: "constant", "reflect", "edge" or "wrap".
    """
    crops = zip(widths, x.shape, strict=True)
    kept = tuple(slice(max(-before, 0), n - max(-after, 0)) for (before, after), n in crops)
    added = np.maximum(widths, 0)
    _check_size(math.prod((added.sum(axis=1) + x.shape).tolist()))
    if mode != "constant":
        return tracer.rearrange(x, lambda entries: np.pad(entries[kept], added, mode))
    at = np.pad(np.arange(x.size).reshape(x.shape)[kept], added, constant_values=x.size)
    return tracer.picked(tracer.concatenate([tracer.reshape(x, [-1]), np.array([value])], 0), at)


def _gathered(x: Tensor, axis: int, at: Ints) -> Tensor:
    """The windows along `axis`, with the entries of each along a new last axis. Padding is 0."""
    inside = _inside(at, x.shape[axis])
    taken = _taken(x, axis, at * inside)
    if inside.all():
        return taken
    return tracer.multiply(taken, inside.reshape(len(at), *[1] * (x.ndim - axis - 1), -1))


def _taken(x: Tensor, axis: int, at: Ints) -> Tensor:
    _check_size(x.size // x.shape[axis] * at.size)
    return tracer.rearrange(x, lambda entries: np.moveaxis(entries.take(at, axis), axis + 1, -1))


def _greatest_at(x: Tensor, axis: int, at: Ints) -> Tensor:
    """The maximum of each window. Padding must take no part, so one of the window's own entries
    stands in for it.
    """
    inside = _inside(at, x.shape[axis])
    if not inside.any(axis=1).all():
        raise InputError("a pooling window holds nothing but padding; use less padding")
    last = np.where(inside, at, 0).max(axis=1, keepdims=True)
    return greatest(_taken(x, axis, np.where(inside, at, last)), [-1])


def _mean_at(x: Tensor, axis: int, at: Ints, counted: Constant | None) -> Tensor:
    """Each window's sum over the number of its `counted` entries: by default, those inside."""
    counts = (_inside(at, x.shape[axis]) if counted is None else counted).sum(axis=1)
    sums = tracer.total(_gathered(x, axis, at), [-1], False)
    divisors = counts.reshape(-1, *[1] * (x.ndim - axis - 1)).astype(np.float64)
    return tracer.rounded(tracer.divide(sums, divisors))


def _inside(at: Ints, length: int) -> Constant:
    return (at >= 0) & (at < length)


def _check_size(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise Unbounded(f"windows or padding of {entries:,} values are too many; use fewer")
