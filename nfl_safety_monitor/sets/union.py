"""A union of polytopes, stored as arrays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.sets.shapes import Box, Polytope


class PolytopeUnion:
    """Piece p is lower[p] <= x <= upper[p] with A[p]·x <= b[p]. An infinite bound is no bound.

    Iterating gives each piece as a `Polytope`. Pieces overlap only on their faces.
    """

    def __init__(self, lower: Floats, upper: Floats, A: Floats, b: Floats) -> None:
        self._lower, self._upper, self._A, self._b = lower, upper, A, b
        self.dim = lower.shape[1]

    def __len__(self) -> int:
        return len(self._lower)

    def __iter__(self) -> Iterator[Polytope]:
        return (Polytope(A, b) for A, b in self.halfspaces())

    def halfspaces(self) -> Iterator[tuple[Floats, Floats]]:
        """A and b of each piece."""
        axes = np.vstack([-np.eye(self.dim), np.eye(self.dim)]) + 0.0
        sides = np.hstack([-self._lower, self._upper])
        for A, b, side in zip(self._A, self._b, sides, strict=True):
            offsets = np.concatenate([side, b])
            used = offsets < np.inf
            yield np.concatenate([axes, A])[used], offsets[used]

    def boxes(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds, as (pieces, dim), of a box round each piece."""
        return self._lower, self._upper

    def bounds(self) -> Box | None:
        """A box that holds the union, or None if that is empty. It may hold much else."""
        return Box(self._lower.min(axis=0), self._upper.max(axis=0)) if len(self) else None

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., dim) lie in some piece."""
        flat = np.asarray(points, dtype=np.float64).reshape(-1, self.dim)
        inside, batch = np.zeros(len(flat), dtype=bool), 1 + 2**22 // (1 + self._lower.size)
        for first in range(0, len(flat), batch):
            some = flat[first : first + batch]
            boxed = np.ones((len(some), len(self)), dtype=bool)
            for x, low, high in zip(some.T, self._lower.T, self._upper.T, strict=True):
                boxed &= (x[:, None] >= low) & (x[:, None] <= high)
            point, piece = np.nonzero(boxed)
            values = np.einsum("pfi,pi->pf", self._A[piece], some[point])
            inside[first + point[(values <= self._b[piece]).all(axis=1)]] = True
        return inside.reshape(np.shape(points)[:-1])
