"""One step of a backprojection, as a union of polytopes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.sets.union import PolytopeUnion


class StartSet(PolytopeUnion):
    """The starts of one step. `boxes` is (pieces, 2, dim), and `angles` holds the indices of the
    states that are angles.

    Pieces with finite boxes were found within the box `searched`. The others stand for starts that
    were not examined.
    """

    def __init__(
        self, boxes: Floats, A: Floats, b: Floats, angles: Sequence[int], searched: Floats
    ) -> None:
        super().__init__(boxes[:, 0], boxes[:, 1], A, b)
        self.angles, self.searched = list(angles), searched
        #: The half-spaces of all pieces together.
        self.rows = int(np.isfinite(boxes).sum() + np.isfinite(b).sum())

    def examined(self) -> PolytopeUnion:
        """The pieces that were found within the search."""
        found = np.isfinite(self._upper - self._lower).all(axis=1)
        return PolytopeUnion(self._lower[found], self._upper[found], self._A[found], self._b[found])

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., dim) lie in some piece, once each angle has been brought into
        the searched box by whole turns."""
        turned = np.array(points, dtype=np.float64)
        (low, high), angles = self.searched[:, self.angles], turned[..., self.angles]
        nearer = low + (angles - low) % (2 * np.pi)
        turned[..., self.angles] = np.where((low <= angles) & (angles <= high), angles, nearer)
        return super().contains(turned)
