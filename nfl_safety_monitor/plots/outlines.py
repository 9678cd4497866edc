"""Thousands of polytopes as polygons, without a linear program. These are only pictures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.sets.union import PolytopeUnion

_Corners = list[tuple[float, float]]


def outlines(
    union: PolytopeUnion, axes: Sequence[int], view: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Each piece's corners (count, 2) over the first two `axes`, and its box (2, axes), both cut
    to the box `view`. An axis of -1 is no state, and spans the view.

    With two states this is exact. With more, each face is moved as far out as the hidden states
    of the piece's box allow, which gives an outline round the piece's shadow. Pieces that
    lie beyond the search along a hidden state are left out: their shadow would cover everything.
    """
    shown, plane = list(axes), list(axes[:2])
    hidden = [axis for axis in range(union.dim) if axis not in plane]
    for (A, b), low, high in zip(union.halfspaces(), *union.boxes(), strict=True):
        box = np.array([np.append(low, -np.inf)[shown], np.append(high, np.inf)[shown]])
        box = np.array([np.maximum(box[0], view[0]), np.minimum(box[1], view[1])])
        if (box[0] > box[1]).any() or not np.isfinite(high - low)[hidden].all():
            continue
        rest = A[:, hidden]
        least = np.minimum(rest * low[hidden], rest * high[hidden]).sum(axis=1)
        (left, bottom), (right, top) = box[:, :2].tolist()
        corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
        normals = np.column_stack([A, np.zeros(len(A))])[:, plane]
        for normal, offset in zip(normals.tolist(), (b - least).tolist(), strict=True):
            corners = _cut(corners, normal, offset)
        if len(corners) >= 3:
            yield np.array(corners), box


def _cut(corners: _Corners, normal: list[float], offset: float) -> _Corners:
    """The part of a convex polygon with normal·x <= offset."""
    excess = [normal[0] * x + normal[1] * y - offset for x, y in corners]
    kept = []
    for index, (x, y) in enumerate(corners):
        before, here = excess[index - 1], excess[index]
        if before < 0 < here or here < 0 < before:
            (x0, y0), share = corners[index - 1], before / (before - here)
            kept.append((x0 + share * (x - x0), y0 + share * (y - y0)))
        if here <= 0:
            kept.append((x, y))
    return kept
