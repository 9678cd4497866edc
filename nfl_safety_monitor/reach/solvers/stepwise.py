"""The engine that drives a `Propagator` over the horizon and checks the property."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import at_step
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.facets import facet_normals
from nfl_safety_monitor.reach.solvers.polytope_checks import RegionCheck
from nfl_safety_monitor.reach.solvers.propagator import (
    Propagator,
    SolverFailure,
    StateSet,
    Step,
    axis_directions,
)
from nfl_safety_monitor.sets.shapes import Box, Shape


class StepwiseEngine:
    """Bounds each step by a box or, with `facets` (a number, or outward normals), by a polytope.

    If no facets were asked for, it carries `default_facets`, and reports only their boxes.
    """

    def __init__(
        self,
        problem: Problem,
        propagator: Propagator,
        *,
        facets: int | ArrayLike | None = None,
        default_facets: int | None = None,
    ) -> None:
        n = len(problem.plant.states)
        self._problem, self._propagator = problem, propagator
        self._normals = facet_normals(default_facets if facets is None else facets, n)
        self._directions = np.vstack([axis_directions(n), self._normals])
        self._keeps_polytopes = facets is not None
        self._checks = [
            RegionCheck(region, n, avoid=role == "avoid") for role, _, region in problem.regions
        ]

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        horizon = self._problem.horizon
        sets, failure = self._propagate(StateSet.holding(start), conditions)
        hull = np.empty((2, horizon + 1, start.dim))
        hull[0], hull[1] = -math.inf, math.inf
        for k, states in enumerate(sets):
            hull[:, k] = states.box.lower, states.box.upper
        if not _is_moderate(sets[0].box):
            sets = []
        checked = [self._check(r, sets, conditions.first_step) for r in range(len(self._checks))]
        return Findings(
            hull,
            unproved=[step for step, _ in checked],
            margins=[margin for _, margin in checked],
            blow_up=NEVER if len(sets) > horizon else len(sets),
            failure=failure,
            polytopes=[[each.polytope()] for each in sets] if self._keeps_polytopes else None,
        )

    def _propagate(self, start: StateSet, conditions: Conditions) -> tuple[list[StateSet], str]:
        """The sets from the start up to the last that is bounded, and the solver's complaint if
        that is what ended them.
        """
        sets, n = [start], start.box.dim
        for k in range(self._problem.horizon if _is_moderate(start.box) else 0):
            step = self._step(k, conditions)
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    most = self._propagator.bound(sets[-1], self._directions, step)
            except SolverFailure as failure:
                return sets, str(failure)
            if not (np.abs(most) < HUGE).all():
                break
            lower, upper = -most[:n], most[n : 2 * n]
            if (lower > upper).any():
                return sets, "the solver's bounds hold no state"
            sets.append(StateSet(Box(lower, upper), self._normals, most[2 * n :]))
        return sets, ""

    def _step(self, k: int, conditions: Conditions) -> Step:
        problem, number = self._problem, conditions.first_step + k
        return Step(
            number,
            conditions.command if k == 0 else None,
            conditions.process_noise or Box(*at_step(problem.plant.process_noise, number)),
            conditions.sensor_noise or Box(*at_step(problem.sensor.noise, number)),
        )

    def _check(self, r: int, sets: list[StateSet], first_step: int) -> tuple[int, float]:
        """The first step at which region r is not proved, or NEVER, and the least distance of the
        boxes from it.
        """
        role, _, region = self._problem.regions[r]
        check, horizon, margin = self._checks[r], self._problem.horizon, math.inf
        for k in [horizon] if role == "goal" else range(horizon + 1):
            if not region.applies_at(first_step + k):
                continue
            if k >= len(sets) or not check.proves(sets[k]):
                return k, 0.0
            if role == "avoid":
                margin = min(margin, check.margin(sets[k].box))
        return NEVER, margin


def _is_moderate(box: Box) -> bool:
    return bool(max(-box.lower.min(), box.upper.max()) < HUGE)
