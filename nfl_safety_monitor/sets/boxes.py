"""Interval arithmetic on arrays of the shape (..., 2, size): lower bounds, then upper ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.sets.shapes import Box


def added(first: Floats, second: Floats) -> Floats:
    """Bounds on a + b, for any a in the first box and b in the second. They are rounded outward."""
    total = first + second
    outward = np.nextafter(total, [[-np.inf], [np.inf]])
    return np.where((first == 0) | (second == 0), total, outward)


def difference(first: Floats, second: Floats) -> Floats:
    """Bounds on a - b, for any a in the first box and b in the second."""
    return added(first, -second[..., ::-1, :])


def common(first: Floats, second: Floats) -> Floats:
    """The intersection of two (2, size) boxes. Its bounds are reversed if they do not meet."""
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


def around(boxes: Sequence[Floats] | Floats) -> Floats:
    """The smallest box that holds all of these boxes."""
    stacked = np.asarray(boxes)
    return np.stack([stacked[..., 0, :].min(axis=0), stacked[..., 1, :].max(axis=0)], axis=-2)


def as_box(bounds: Floats) -> Box:
    """A `Box` of (2, size) bounds that are known to be in order and not NaN.

    It skips the constructor's checks, which would cost twenty times as much. The array becomes
    read-only.
    """
    bounds.setflags(write=False)
    box = Box.__new__(Box)
    box.lower, box.upper, box.dim = bounds[0], bounds[1], bounds.shape[1]
    return box


@inlined
def least(a: float, b: float) -> float:
    """The minimum, which is NaN if either is."""
    return a if a < b or a != a else b


@inlined
def greatest(a: float, b: float) -> float:
    """The maximum, which is NaN if either is."""
    return a if a > b or a != a else b
