"""The semidefinite program of `reach-sdp`, and the bound that its answer proves.

The constraints are vᵀ·Q·v >= 0 or = 0 for v = [1, ξ]. The S-procedure finds t and multipliers λ,
none negative on an inequality, that make S = t·e₀·e₀ᵀ - sym(e₀·fᵀ) - Σ λ·Q positive semidefinite.
Whatever the solver returns, f·v <= t - vᵀ·S·v <= t + len(v)·max(0, -λ_min(S)), since |v| <= 1.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.reach.solvers import programs
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure
from nfl_safety_monitor.reach.solvers.sdp_constraints import Constraints, Forms

#: These programs are degenerate, and the solver stalls short of its default 1e-8.
_SETTINGS = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6}


class Program:
    """Bounds forms under `constraints`. A form's rounding error is at most `rho` times its size."""

    def __init__(self, constraints: Constraints, rho: float) -> None:
        self._size = size = constraints.used
        self._rho, self._signed = rho, len(constraints.products)
        if size == 1:
            return
        pairs = [*constraints.products, *constraints.zeros]
        matrices, errors = map(np.array, zip(*map(self._matrix, pairs), strict=True))
        if not np.isfinite(matrices).all():
            raise SolverFailure("the solver's program overflows; shrink the start set")
        # Rounding must not make an inequality cut off a real step, nor all of them.
        matrices[: self._signed, 0] += errors[: self._signed]
        self._matrices, self._errors = matrices, errors
        self._top, self._weights = cp.Variable(), cp.Variable(len(pairs))
        self._objective = cp.Parameter(size * size)
        corner = np.eye(1, size * size)[0]
        slack = self._top * corner - self._objective - matrices.T @ self._weights
        is_proof = cp.reshape(slack, (size, size), order="C") >> 0
        self._program = cp.Problem(
            cp.Minimize(self._top), [is_proof, self._weights[: self._signed] >= 0]
        )

    def most(self, form: Forms) -> float:
        """An upper bound on one form. Raises `SolverFailure`."""
        constant, slopes = form.rows[0], form.rows[1 : self._size]
        scale, error = np.abs(slopes).sum(), self._rho * form.sizes + TINY
        share = min(self._unit_most(slopes / scale), 1.0) if scale > error else 1.0
        return float(constant + scale * share + 2 * error)

    def _unit_most(self, slopes: Floats) -> float:
        """An upper bound on slopes·ξ, for slopes whose magnitudes sum to 1."""
        size = self._size
        objective = np.zeros((size, size))
        objective[0, 1:] = objective[1:, 0] = slopes / 2
        programs.assign(self._objective, objective.ravel())
        programs.solve(self._program, **_SETTINGS)
        top, weights = (np.asarray(x.value, dtype=np.float64) for x in (self._top, self._weights))
        if not np.isfinite(top + weights.sum()):  # None has become NaN.
            raise SolverFailure("the solver gave no answer; use 'reach-lp-solver'")
        weights = np.concatenate([np.maximum(weights[: self._signed], 0), weights[self._signed :]])
        certified = self._certified(objective, float(top), weights)
        programs.check_gap(float(top), certified)
        return certified + float(np.abs(weights) @ self._errors)

    def _certified(self, objective: Floats, top: float, weights: Floats) -> float:
        """The bound that the solver's t and λ prove, by the smallest eigenvalue of S."""
        size = self._size
        slack = -objective - (weights @ self._matrices).reshape(size, size)
        slack[0, 0] += top
        # Covers forming S and its eigenvalues, which LAPACK finds to within a few n·ε·‖S‖.
        magnitude = 1 + abs(top) + np.abs(weights) @ np.abs(self._matrices).sum(axis=1)
        rounding = (len(weights) + 16 * size) * EPSILON * magnitude
        return float(top + size * (max(-np.linalg.eigvalsh(slack)[0], 0.0) + rounding))

    def _matrix(self, pair: tuple[Forms, Forms]) -> tuple[Floats, float]:
        """Returns a product's flattened Q, scaled to unit size, and a bound on the error
        of vᵀ·Q·v.
        """
        left, right = (np.atleast_2d(form.rows)[:, : self._size] for form in pair)
        left_error, right_error = (self._rho * np.atleast_1d(form.sizes) for form in pair)
        error = left_error @ (np.abs(right).sum(axis=1) + right_error)
        error += right_error @ np.abs(left).sum(axis=1) + TINY
        product = left.T @ right
        scale = np.abs(product).max() + error
        return ((product + product.T) / (2 * scale)).ravel(), float(error / scale)
