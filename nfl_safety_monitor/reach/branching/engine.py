"""Follows all branches of a tube through the horizon, and keeps their number in bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.plants.kernels.dynamics import fault_of
from nfl_safety_monitor.reach.branching.branch import Branch
from nfl_safety_monitor.reach.branching.cutting import with_widest_halved
from nfl_safety_monitor.reach.branching.joining import at_most
from nfl_safety_monitor.reach.branching.stepper import Stepper, UnboundedError
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.loop import new_loop, set_conditions
from nfl_safety_monitor.reach.partitioners.findings import narrowed
from nfl_safety_monitor.reach.partitioners.geometry import grid, misses
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.anytime import Effort, check_trace_size
from nfl_safety_monitor.reach.refine.search import Hunt
from nfl_safety_monitor.sets.shapes import Box, Shape

#: The branches of a first pass. Joining compares all pairs, which limits those of any pass.
USUAL_BRANCHES, MOST_BRANCHES = 32, 4096
#: Each further pass within a budget has up to this many times the branches of the last.
_GROWTH = 4

#: Gives the (2, observations) bounds of step k's sensor noise, from the (2, states) box of that
#: step and the (k, 2, states) boxes of the periods before it.
Forecast = Callable[[int, Floats, Floats], Floats]


class Sweep(NamedTuple):
    findings: Findings
    #: The box round all states during each period, as (steps, 2, states).
    periods: Floats


class _OutOfTimeError(Exception):
    pass


class BranchingEngine:
    """A budget buys further passes with more branches, in which the widest are also halved. With
    `hunts`, a failed proof starts a search for a counterexample. With `sweeps`, the periods of a
    continuous plant hold the time between its samples too."""

    def __init__(
        self,
        problem: Problem,
        counts: Ints | None,
        effort: Effort,
        *,
        hunts: bool,
        sweeps: bool = False,
    ) -> None:
        if hunts:
            check_trace_size(problem, is_refining=False)
        loop = new_loop(problem, simulating=hunts, sweeping=sweeps)
        self._worker = Worker(problem, "affine", loop)
        self._stepper, self._counts, self._effort = Stepper(self._worker), counts, effort
        self._hunt = Hunt(problem, self._worker) if hunts else None
        self._counted = [
            not (role == "goal" and effort.safety_only) for role, *_ in problem.regions
        ]

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        return self.sweep(start, conditions).findings

    def sweep(
        self, start: Shape, conditions: Conditions, forecast: Forecast | None = None
    ) -> Sweep:
        began, budget, hunt = monotonic(), self._effort.budget_ms, self._hunt
        deadline = began + (math.inf if budget is None else budget / 1e3)
        self._worker.place(start, conditions)
        set_conditions(self._worker.loop, conditions)  # A forecast may have replaced the noise.
        cells = self._cells(start)
        most = max(USUAL_BRANCHES, 2 * len(cells))
        best, steps = self._pass(cells, most, forecast, math.inf)
        best.findings.overran = bool(budget) and monotonic() > deadline
        cost, count = (monotonic() - began) / steps, best.findings.cells
        if hunt and any(wanted := self._wanted(best.findings)) and monotonic() < deadline:
            hunt.begin(start, conditions, wanted)
            hunt.search((monotonic() + deadline) / 2)
            best.findings.counterexample = hunt.counterexample
        while budget and self._is_worth_more(best.findings):
            affordable = (deadline - monotonic()) / (1.2 * cost * len(best.periods))
            most = int(min(_GROWTH * count, affordable, MOST_BRANCHES))
            if most <= 1.2 * count:
                break
            began, count = monotonic(), most
            try:
                finer, steps = self._pass(cells, most, forecast, deadline)
            except _OutOfTimeError:
                break
            cost, best = (monotonic() - began) / steps, _both(finer, best)
        return best

    def _wanted(self, findings: Findings) -> list[bool]:
        pairs = zip(findings.unproved, self._counted, strict=True)
        return [counted and step != NEVER for step, counted in pairs]

    def _is_worth_more(self, findings: Findings) -> bool:
        run, wanted = findings.counterexample, self._wanted(findings)
        if run is not None:
            wanted = wanted[:-1] if run.role == "goal" else []
        return self._effort.tighten or any(wanted) or (findings.blow_up != NEVER and run is None)

    def _cells(self, start: Shape) -> list[Floats]:
        """Each is (2, n), with the unknown parameters after the states."""
        whole = self._worker.grid.box
        if self._counts is None:
            return [whole]
        boxes = (x for x in grid(Box(*whole[:, : start.dim]), self._counts) if not misses(x, start))
        cells = [np.hstack([[x.lower, x.upper], whole[:, start.dim :]]) for x in boxes]
        return cells or [whole]

    def _pass(
        self, cells: list[Floats], most: int, forecast: Forecast | None, deadline: float
    ) -> tuple[Sweep, int]:
        """Also returns how many steps of a branch it took. Only a pass with a deadline halves."""
        worker, stepper, loop = self._worker, self._stepper, self._worker.loop
        hull = np.empty((2, loop.horizon + 1, loop.states))
        hull[0], hull[1], hull[:, 0] = -np.inf, np.inf, worker.grid.box
        periods = np.broadcast_to([[-np.inf], [np.inf]], (loop.horizon, 2, loop.states)).copy()
        k, blow_up, steps, peak = -1, NEVER, 1, len(cells)
        try:
            branches = [stepper.begin(cell) for cell in cells if cell is not worker.grid.box]
            whole = stepper.begin(worker.grid.box)  # This one starts the checks.
            branches = branches or [whole]
            for k in range(loop.horizon):
                if forecast is not None:
                    noise, loop.sensor_noise.replaced = forecast(k, hull[:, k], periods[:k]), True
                    loop.sensor_noise.bounds[0, :, : noise.shape[1]] = noise
                if deadline < math.inf:
                    branches = at_most(branches, most - most // 4, stepper.columns)
                    branches = with_widest_halved(branches, most, loop.states)
                branches = at_most(branches, most, stepper.columns)
                steps += len(branches)
                branches, hull[:, k + 1], periods[k] = self._step(branches, k, deadline)
                periods[k] = _around(np.array([periods[k], hull[:, k], hull[:, k + 1]]))
                peak = max(peak, min(len(branches), most))
        except UnboundedError:
            blow_up = k + 1
        unproved, margins = worker.checks.unproved.tolist(), worker.checks.margins.tolist()
        fault = "" if blow_up == NEVER else fault_of(loop.dynamics)
        return Sweep(Findings(hull, unproved, margins, blow_up, peak, fault), periods), steps

    def _step(
        self, branches: list[Branch], k: int, deadline: float
    ) -> tuple[list[Branch], Floats, Floats]:
        """The branches of step k + 1, the box round them, and that round all they swept."""
        loop, n = self._worker.loop, self._worker.loop.states
        is_swept = loop.dynamics.is_continuous and len(loop.swept)
        moved, swept = [], []
        for branch in branches:
            if monotonic() >= deadline:
                raise _OutOfTimeError
            for part in self._stepper.decide(branch, k):
                moved.append(self._stepper.move(part, k))
                if is_swept:
                    swept.append(loop.swept[k].copy())
        box = _around(np.array([(each.lower[:n], each.upper[:n]) for each in moved]))
        return moved, box, _around(np.array(swept)) if is_swept else box


def _around(boxes: Floats) -> Floats:
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def _both(finer: Sweep, known: Sweep) -> Sweep:
    findings = narrowed(finer.findings, known.findings)
    findings.counterexample = known.findings.counterexample
    periods = np.minimum(finer.periods, known.periods)
    np.maximum(finer.periods[:, 0], known.periods[:, 0], out=periods[:, 0])
    return Sweep(findings, periods)
