"""One `affine` pass of a chosen length, whose first commands follow a plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.loop import new_loop
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.shapes import Box

#: The most steps that a plan may cover.
MOST_PLANNED = 2048


@dataclass(slots=True, eq=False)
class Tube:
    #: The box of each step, as (steps + 1, states).
    lower: Floats
    upper: Floats
    #: The box round all states during each period, as (steps, 2, states).
    periods: Floats
    findings: Findings


class Rehearsal:
    """Fill the first rows of `plan`, as `Loop.plan` describes, set `lag` if any, then run."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        roomy = replace(problem, horizon=min(problem.horizon, 50_000) + MOST_PLANNED)
        self._most = roomy.horizon
        loop = new_loop(roomy, planning=True)
        loop.horizon = 1
        self._worker, self.plan, self.lag = Worker(roomy, "affine", loop), loop.plan, loop.lag

    def run(self, start: Box, planned: int, steps: int, conditions: Conditions) -> Tube:
        """The goal, if there is one, applies at the last of the `steps`."""
        if not 0 <= planned <= steps <= self._most:
            raise InputError(f"the state is {planned} steps old, which is too many to carry")
        loop, n = self._worker.loop, start.dim
        loop.planned, loop.horizon = planned, steps
        self._worker.place(start, conditions)
        findings = self._worker.run()
        lower, upper = findings.hull[:, :, :n]
        periods = between(lower, upper)
        if loop.dynamics.is_continuous and findings.blow_up == NEVER:
            np.minimum(periods[:, 0], loop.swept[:steps, 0, :n], out=periods[:, 0])
            np.maximum(periods[:, 1], loop.swept[:steps, 1, :n], out=periods[:, 1])
        return Tube(lower, upper, periods, findings)


def between(lower: Floats, upper: Floats) -> Floats:
    """The box round each two successive steps, as (steps, 2, states)."""
    periods = np.empty((len(lower) - 1, 2, lower.shape[1]))
    np.minimum(lower[:-1], lower[1:], out=periods[:, 0])
    np.maximum(upper[:-1], upper[1:], out=periods[:, 1])
    return periods
