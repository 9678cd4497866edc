"""Cutting boxes, and telling which of the pieces miss the start set."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope, Shape

#: A margin far above the relative rounding error of the tests below. It can only keep a cell, and
#: never drop one.
_ROOM = 1e-9


def grid(box: Box, counts: Ints) -> Iterator[Box]:
    """The cells of a uniform grid over the box. Neighbours share the very same face, so the cells
    leave no gap.
    """
    axes = []
    for low, high, count in zip(box.lower, box.upper, counts, strict=True):
        shares = np.arange(1, count) / count
        inner = np.clip(low * (1 - shares) + high * shares, low, high)
        axes.append(list(pairwise([low, *np.sort(inner), high])))
    return (Box(*zip(*sides, strict=True)) for sides in product(*axes))


def halves(box: Box) -> list[Box]:
    """The two halves of the box, cut across its longest axis. Empty if the box is too
    small to cut.
    """
    middle = 0.5 * box.lower + 0.5 * box.upper
    widths = np.where((box.lower < middle) & (middle < box.upper), middle - box.lower, 0.0)
    axis = widths.argmax()
    if not widths[axis] > 0:
        return []
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[axis] = upper[axis] = middle[axis]
    return [Box(box.lower, upper), Box(lower, box.upper)]


def misses(cell: Box, start: Shape) -> bool:
    """Whether a cell of the box round `start` is proved to hold no point of it."""
    with np.errstate(all="ignore"):
        if isinstance(start, Ball):
            gaps = np.abs(np.clip(start.center, cell.lower, cell.upper) - start.center)
            scaled = np.where(gaps == 0, 0.0, gaps / start.radius)
            return bool(np.linalg.norm(scaled, ord=start.norm) > 1 + _ROOM)
        if isinstance(start, Polytope):
            return bool(_is_beyond(cell, start.A, start.b, np.abs(start.b)).any())
        return isinstance(start, Polygon) and _misses_polygon(cell, start)


def _is_beyond(cell: Box, A: Floats, b: Floats, b_size: Floats) -> Bools:
    """For each row, whether A·x > b on the whole cell. `b_size` scales the error of b."""
    terms = np.minimum(A * cell.lower, A * cell.upper)
    room = _ROOM * (np.abs(terms).sum(axis=1) + b_size) + 1e-300
    return np.asarray(terms.sum(axis=1) - b > room)


def _misses_polygon(cell: Box, polygon: Polygon) -> bool:
    """Whether the cell is proved to lie outside the polygon. A cell that meets no edge lies wholly
    on the same side as its corner.
    """
    a, b = polygon.vertices, np.roll(polygon.vertices, -1, axis=0)
    normals = (b - a)[:, ::-1] * [1, -1]
    offsets = (normals * a).sum(axis=1)
    sizes = (np.abs(normals) * (np.abs(a) + np.abs(b))).sum(axis=1)
    apart = ((np.maximum(a, b) < cell.lower) | (np.minimum(a, b) > cell.upper)).any(axis=1)
    for sign in (1, -1):
        apart |= _is_beyond(cell, sign * normals, sign * offsets, sizes)
    return bool(apart.all() and not polygon.contains(cell.lower))
