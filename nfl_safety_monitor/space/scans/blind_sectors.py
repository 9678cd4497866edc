"""The directions in which no scanner on the robot looks, and whether it drives into them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from math import pi, tau

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats

_BINS = 720
#: A wider sector is tested as this many overlapping ones, since each must be convex.
_WIDEST, _PARTS = 0.9 * pi, 5


def blind_bins(edges: Floats, is_blind: Bools) -> Bools:
    """Cut a turn into equal bins, and say which of them meet a blind wedge. Wedge i spans edges i
    to i + 1.
    """
    first, last = (
        np.floor(each[is_blind] / tau * _BINS).astype(np.int64) for each in (edges[:-1], edges[1:])
    )
    starts = first % _BINS
    change = np.bincount(starts, minlength=2 * _BINS + 1)
    change -= np.bincount(starts + last - first + 1, minlength=2 * _BINS + 1)
    return np.asarray((change.cumsum()[:-1].reshape(2, _BINS) > 0).any(axis=0))


def heads_into(bins: Sequence[Bools], velocities: Floats, speed: float) -> bool:
    """Whether one of the velocities (count, 2) points, faster than `speed`, into a direction that
    is blind in all `bins`.

    One is harmless for a sector if it reaches no deeper past one of the sector's edges, or along
    its middle, than that speed does along the middle.
    """
    normals, depths = _tests(np.logical_and.reduce(bins).tobytes())
    with np.errstate(invalid="ignore"):
        reach = np.einsum("ki,sti->kst", velocities, normals)
    return not (reach <= speed * depths).any(axis=2).all()


@lru_cache(maxsize=32)
def _tests(bins: bytes) -> tuple[Floats, Floats]:
    """For each convex sector: its edges' inward normals and its middle, and how far a unit step
    along the middle goes along each."""
    is_blind = np.frombuffer(bins, dtype=np.bool_)
    seen = int(is_blind.argmin())
    changes = np.diff(np.roll(is_blind, -seen).astype(int), prepend=0, append=0)
    sectors = []
    for first, last in (seen + np.flatnonzero(changes)).reshape(-1, 2) * tau / _BINS:
        half = min(last - first, _WIDEST) / 2
        middles = np.linspace(first + half, last - half, _PARTS if last - first > _WIDEST else 1)
        sectors += [(middle, half) for middle in middles]
    middle, half = np.reshape(sectors, (-1, 2)).T
    offsets = np.outer(pi / 2 - half, [1, -1, 0])
    angles = middle[:, None] + offsets
    return np.stack([np.cos(angles), np.sin(angles)], axis=2), np.cos(offsets)
