"""The semidefinite relaxation of a program with quadratic constraints.

A matrix S ⪰ 0 with S₀₀ = 1 stands for z·zᵀ, so its first row is z and every quadratic is linear
in S. The products (1 ± zᵢ)(1 ± zⱼ) >= 0 of the bounds are added; without them it is loose.
"""

from __future__ import annotations

from itertools import combinations, product

import cvxpy as cp
import numpy as np
from scipy import sparse

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.reach.solvers import programs
from nfl_safety_monitor.reach.solvers.lifting import Lifted
from nfl_safety_monitor.sets.obstacle import row_scales

#: Loosens each cut, since two opposite ones may meet and the solver needs an interior.
_ROOM = 1e-7
_TOLERANCES = {"tol_gap_abs": 1e-7, "tol_gap_rel": 1e-7, "tol_feas": 1e-7}


class MomentProgram:
    """Maximises c·z over z = (1, z₁, …) with |zᵢ| <= 1, where a lifting's equalities hold,
    cuts·z <= 0, and the squares of z₁ to z_`states` sum to at most a limit.

    Each quadratic is a row g of size² numbers, which stands for g·vec(z·zᵀ).
    """

    def __init__(self, size: int, states: int, equalities: int, cuts: int) -> None:
        moments = cp.Variable((size, size), PSD=True)
        flat = cp.vec(moments, order="F")
        self._size, self._states, self._bounds = size, states, _bound_products(size)
        self._objective, self._cuts = cp.Parameter(size), cp.Parameter((cuts, size))
        self._limit = cp.Parameter()
        self._equalities = cp.Parameter((1 + equalities, size * size))
        self._constraints = [
            self._equalities @ flat == np.eye(1 + equalities)[0],
            self._cuts @ moments[0] <= 0,
            cp.trace(moments[1 : 1 + states, 1 : 1 + states]) <= self._limit * moments[0, 0],
            self._bounds @ flat <= 0,
        ]
        self._program = cp.Problem(cp.Maximize(self._objective @ moments[0]), self._constraints)
        self._rows = self._sizes = sparse.csr_array((0, size * size))

    def constrain(self, lifted: Lifted, cuts: Floats, limit: float) -> None:
        """Sets the program's equalities, cuts and limit, for the calls of `most` that follow."""
        size = self._size
        products = (lifted.left[:, :, None] * lifted.right[:, None, :]).reshape(-1, size * size)
        results = _in_first_row(lifted.result)
        cuts = cuts * row_scales(cuts)[:, None]
        cuts[:, 0] -= _ROOM
        one = np.eye(1, size * size)
        programs.assign(self._equalities, np.vstack([one, products - results]))
        programs.assign(self._cuts, cuts)
        programs.assign(self._limit, np.array(limit))
        squares = np.diag([-limit] + [1.0] * self._states + [0.0] * (size - 1 - self._states))
        others = [_in_first_row(cuts), squares.reshape(1, -1), self._bounds]
        self._rows = _stacked([one, products - results, *others])
        self._sizes = abs(_stacked([one, np.abs(products) + np.abs(results), *others]))

    def most(self, objective: Floats) -> float:
        """An upper bound on objective·z, without its constant. Raises `SolverFailure`."""
        gains = np.append(0.0, objective[1:])
        scale = row_scales(gains[None])[0]
        programs.assign(self._objective, gains * scale)
        programs.solve(self._program, **_TOLERANCES)
        free, *signed = (programs.multipliers(each).ravel() for each in self._constraints)
        weights = np.concatenate([free, np.maximum(np.concatenate(signed), 0.0)])
        bound = self._certified(gains * scale, weights)
        programs.check_gap(np.asarray(self._program.value), bound)
        return float(bound / scale + TINY)

    def _certified(self, objective: Floats, weights: Floats) -> float:
        """The bound on c·z that the multipliers y = `weights` prove, whatever the solver's
        accuracy.

        Row 0 is z₀² = 1 and every other row is zero or negative, so c·z <= y₀ + zᵀ·L·z with L = c -
        Σ yᵢ·gᵢ. That is at most y₀ + size·λ, where λ is the largest eigenvalue of L, or 0.
        """
        size = self._size
        rest = (_in_first_row(objective[None])[0] - self._rows.T @ weights).reshape(size, size)
        magnitude = np.abs(objective).sum() + (self._sizes.T @ np.abs(weights)).sum()
        largest = max(np.linalg.eigvalsh(rest / 2 + rest.T / 2)[-1], 0.0)
        rounding = (len(weights) + 8 * size**2) * EPSILON * magnitude
        return float(weights[0] + size * largest + rounding + TINY)


def _in_first_row(forms: Floats) -> Floats:
    """Linear forms as quadratics, by z₀ = 1."""
    count, size = forms.shape
    return np.hstack([forms, np.zeros((count, size * size - size))])


def _stacked(blocks: list[Floats]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([sparse.csr_array(block) for block in blocks]))


def _bound_products(size: int) -> sparse.csr_array:
    """The quadratics zᵢ² - 1 and -(1 ± zᵢ)(1 ± zⱼ), none of which is positive while |z| <= 1."""
    rows = [{0: -1.0, i * size + i: 1.0} for i in range(1, size)]
    for (i, j), a, b in product(combinations(range(1, size), 2), (-1.0, 1.0), (-1.0, 1.0)):
        rows.append({0: -1.0, i: -a, j: -b, i * size + j: -a * b})
    entries = [(r, column, value) for r, row in enumerate(rows) for column, value in row.items()]
    at, columns, values = zip(*entries, strict=True)
    return sparse.csr_array((values, (at, columns)), shape=(len(rows), size * size))
