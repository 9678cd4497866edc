"""The box round a polytope, by linear programs whose answers are checked and not trusted."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.rounding import EPSILON

_INFEASIBLE = 2


def bounding_box(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Lower and upper bounds on the x with A·x <= b, infinite where none can be shown.

    The solver only proposes multipliers y >= 0. For a direction d they give d·x <= y·b + r·x, with
    the residual r = d - Aᵀy. Taken over all directions ±e_i, that gives ‖x‖∞ <= B + R·‖x‖∞, where B
    is the largest y·b and R the largest ‖r‖₁. For R < 1/2 this bounds the residual's term. An
    unbounded polytope has no such bound, so there only the faces along an axis count.
    """
    n = A.shape[1]
    bounds, residuals = np.full(2 * n, np.inf), np.zeros(2 * n)
    rho = (len(b) + 8) * EPSILON
    for row, direction in enumerate(np.vstack([-np.eye(n), np.eye(n)])):
        found = linprog(-direction, A_ub=A, b_ub=b, bounds=(None, None))
        if found.status == _INFEASIBLE and _is_empty(A, b):
            raise InputError("the half-spaces hold no point; check the signs of A and b")
        if found.success:
            y = np.maximum(-found.ineqlin.marginals, 0.0)
            bounds[row] = y @ b + rho * (y @ np.abs(b))
            residuals[row] = (np.abs(direction - y @ A) + rho * (y @ np.abs(A))).sum()
    finite = np.isfinite(bounds)
    if not (finite.all() and residuals.max() < 0.5):
        return _box_of_unbounded(A, b)
    bounds += 2 * (residuals + rho) * np.abs(bounds).max()
    return -bounds[:n], bounds[n:]


def _box_of_unbounded(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The bounds that the faces along an axis give by themselves."""
    alone = (A != 0) & ((A != 0).sum(axis=1) == 1)[:, None]
    with np.errstate(all="ignore"):
        ends = b[:, None] / A
    lower = np.where(alone & (A < 0), np.nextafter(ends, -np.inf), -np.inf).max(axis=0)
    upper = np.where(alone & (A > 0), np.nextafter(ends, np.inf), np.inf).min(axis=0)
    return lower, upper


def _is_empty(A: Floats, b: Floats) -> bool:
    """Whether the solver finds no point at all. This needs a program of its own, since a solver may
    report an unbounded program as infeasible.
    """
    found = linprog(np.zeros(A.shape[1]), A_ub=A, b_ub=b, bounds=(None, None))
    return bool(found.status == _INFEASIBLE)
