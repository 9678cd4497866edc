"""One piece of a tube."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON


class Branch(NamedTuple):
    """The points rows[0] + Σ rows[g]·ε_g ± slack with |ε_g| <= 1, that lie in [lower, upper]."""

    rows: Floats
    slack: Floats
    lower: Floats
    upper: Floats

    @property
    def sizes(self) -> Floats:
        """By column, the sum of the magnitudes of its terms."""
        return np.asarray(np.abs(self.rows).sum(axis=0) + self.slack)

    @property
    def allowance(self) -> float:
        """As `jit.rounding.allowance`, for a sum over its rows or its columns."""
        return (sum(self.rows.shape) + 8) * EPSILON
