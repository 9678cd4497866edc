"""The paper's linear programs: the maximum of d·x over a box, a ball or a polytope."""

from __future__ import annotations

import math
from typing import Any

import cvxpy as cp
import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.reach.solvers import programs
from nfl_safety_monitor.reach.solvers.propagator import (
    SolverFailure,
    StateSet,
    add_above,
    box_support,
    sum_above,
)
from nfl_safety_monitor.sets.shapes import Ball, Box

#: The most directions that are solved for as one block-diagonal program.
_BATCH = 16
#: Gives a flat polytope an interior, which the solver needs. It does not enter the bound.
_ROOM = 1e-9


class SupportSolver:
    """Solves those programs, and keeps one parametrised program for each size that it has met."""

    def __init__(self) -> None:
        self._programs: dict[tuple[int, int, int, float], _Program] = {}

    def most(self, directions: Floats, states: StateSet) -> Floats:
        """An upper bound on each row's d·x over `states`. Raises `SolverFailure`."""
        batches = np.array_split(directions, math.ceil(len(directions) / _BATCH))
        weights = np.vstack([self._multipliers(batch, states) for batch in batches])
        most = certified_support(directions, weights, states)
        if states.ball is not None:
            most = np.minimum(most, _ball_support(directions, states.ball))
        return most

    def _multipliers(self, directions: Floats, states: StateSet) -> Floats:
        """The solver's multipliers on the set's faces, a row for each direction. It solves with the
        box mapped to [-1, 1] and every row scaled to unit size.
        """
        box, ball = states.box, states.ball
        centre, radius = (box.lower + box.upper) / 2, (box.upper - box.lower) / 2
        objectives, gains = _unit_rows(directions * radius)
        normals, lengths = _unit_rows(states.normals * radius)
        offsets = add_above(states.offsets, box_support(-states.normals, Box(centre, centre)))
        key = (len(directions), box.dim, len(normals), _solvable_norm(ball))
        if key not in self._programs:
            self._programs[key] = _Program(*key)
        scaled = np.minimum(offsets / lengths + _ROOM, 2.0)
        return self._programs[key].solve(objectives, normals, scaled) * gains[:, None] / lengths


class _Program:
    """Maximises each objectives[d]·z over ‖z‖_p <= 1 and normals·z <= offsets."""

    def __init__(self, count: int, size: int, faces: int, norm: float) -> None:
        self._points = z = cp.Variable((count, size))
        self._objectives, self._norm = cp.Parameter((count, size)), norm
        constraints = [z >= -1, z <= 1]
        if norm < math.inf:
            p: Any = norm  # cvxpy takes any real p, but declares whole ones.
            constraints = [cp.pnorm(z[d], p) <= 1 for d in range(count)]
        if faces:
            self._normals, self._offsets = cp.Parameter((size, faces)), cp.Parameter((1, faces))
            self._faces = z @ self._normals <= np.ones((count, 1)) @ self._offsets
            constraints.append(self._faces)
        gain = cp.sum(cp.multiply(self._objectives, z))
        self._program = cp.Problem(cp.Maximize(gain), constraints)

    def solve(self, objectives: Floats, normals: Floats, offsets: Floats) -> Floats:
        """The faces' multipliers, a row for each objective."""
        programs.assign(self._objectives, objectives)
        if len(normals):
            programs.assign(self._normals, normals.T)
            programs.assign(self._offsets, offsets[None])
        programs.solve(self._program)
        if self._points.value is None:
            raise SolverFailure("the solver gave no answer")
        weights = np.zeros((len(objectives), 0))
        if len(normals):
            weights = np.maximum(programs.multipliers(self._faces), 0.0)
        dual = weights @ offsets + _dual_norms(objectives - weights @ normals, self._norm)
        programs.check_gap((objectives * np.asarray(self._points.value)).sum(axis=1), dual)
        return weights


def certified_support(directions: Floats, weights: Floats, states: StateSet) -> Floats:
    """The upper bound on each d·x that the multipliers y = `weights` prove.

    For any y >= 0, d·x = y·(A·x) + (d - Aᵀy)·x. That is at most y·b plus the maximum of (d - Aᵀy)·x
    over the box.
    """
    box, normals = states.box, states.normals
    size = np.maximum(np.abs(box.lower), np.abs(box.upper))
    rounding = (len(normals) + 8) * EPSILON * (np.abs(directions) + weights @ np.abs(normals))
    dual = add_above(
        sum_above(weights * states.offsets),
        box_support(directions - weights @ normals, box),
        sum_above(rounding * size),
    )
    return np.minimum(dual, box_support(directions, box))


def _ball_support(directions: Floats, ball: Ball) -> Floats:
    """The maximum of d·x over a ball, d·centre + ‖d∘radius‖_q, rounded up."""
    reach = _dual_norms(directions * ball.radius, ball.norm) * (1 + (ball.dim + 40) * EPSILON)
    return add_above(sum_above(directions * ball.center), reach)


def _dual_norms(rows: Floats, p: float) -> Floats:
    largest = np.abs(rows).max(axis=1)
    if p == 1:
        return np.asarray(largest)
    shares = rows / np.where(largest > 0, largest, 1.0)[:, None]
    return np.asarray(largest * np.linalg.norm(shares, 1 if p == math.inf else p / (p - 1), axis=1))


def _solvable_norm(ball: Ball | None) -> float:
    """A p at least the ball's that cvxpy can take. It builds a p-norm from cones, for which p must
    be a simple fraction.
    """
    return math.inf if ball is None or ball.norm > 16 else math.ceil(8 * ball.norm) / 8


def _unit_rows(rows: Floats) -> tuple[Floats, Floats]:
    lengths = np.abs(rows).sum(axis=1) + TINY
    return rows / lengths[:, None], lengths
