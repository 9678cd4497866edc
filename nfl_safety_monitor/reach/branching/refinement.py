"""The analysis of a discrete policy: a first pass, a search for a counterexample, and then passes
over ever smaller cells of the start set, whose runs part less often."""

from __future__ import annotations

import math
from time import monotonic

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.reach.branching.engine import BranchingEngine
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.partitioners.guided import Greedy
from nfl_safety_monitor.reach.partitioners.limits import Limits
from nfl_safety_monitor.reach.partitioners.uniform import Uniform
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.anytime import Effort, check_trace_size
from nfl_safety_monitor.reach.refine.search import Hunt
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.sets.shapes import Shape


class _DecidedError(Exception):
    """A counterexample has left nothing to prove."""


class DiscreteEngine:
    def __init__(self, problem: Problem, counts: Ints | None, effort: Effort) -> None:
        check_trace_size(problem, is_refining=False)
        self._problem, self._counts, self._effort = problem, counts, effort
        self._passes = BranchingEngine(problem, simulating=True)
        self._hunt = Hunt(problem, self._passes.worker)

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        began, budget_ms = monotonic(), self._effort.budget_ms
        deadline = math.inf if budget_ms is None else began + budget_ms / 1e3
        cells = _SearchedCells(self._problem, self._passes, self._hunt, self._effort, deadline)
        findings = cells.begin(start, conditions)
        if self._counts is not None:
            cells.may_stop = False
            findings = Uniform(cells, Limits(), self._counts).run(start, conditions)
        left_ms = 1e3 * (deadline - monotonic())
        findings.overran = bool(budget_ms) and left_ms < 0
        if budget_ms and left_ms > 0 and not cells.is_decided(findings):
            cells.first, cells.may_stop = findings, True
            limits = Limits(None, left_ms, until_proved=not self._effort.tighten)
            try:
                findings = Greedy(self._problem, cells, limits).run(start, conditions)
            except _DecidedError:
                findings = cells.first
        findings.counterexample = cells.counterexample
        return findings


class _SearchedCells:
    """An engine for the partitioners of one run. It looks for a counterexample in each cell that is
    not proved, and gives the `first` findings for the whole start set."""

    def __init__(
        self, problem: Problem, passes: BranchingEngine, hunt: Hunt, effort: Effort, deadline: float
    ) -> None:
        self._passes, self._hunt, self._effort, self._deadline = passes, hunt, effort, deadline
        self._roles = [role for role, *_ in problem.regions]
        self._start: Shape | None = None
        self.counterexample: Counterexample | None = None
        self.may_stop = False

    def begin(self, start: Shape, conditions: Conditions) -> Findings:
        self._start = start
        self.first = self._search(start, conditions)
        return self.first

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        if start is self._start:
            return self.first
        findings = self._search(start, conditions)
        if self.may_stop and self.is_decided(self.first):
            raise _DecidedError
        return findings

    def is_decided(self, findings: Findings) -> bool:
        is_unbounded = findings.blow_up != NEVER and self.counterexample is None
        return not (self._effort.tighten or is_unbounded or any(self._wanted(findings)))

    def _wanted(self, findings: Findings) -> list[bool]:
        """For each set, whether it is still to be proved or broken."""
        run = self.counterexample
        if run is not None and run.role != "goal":
            return [False] * len(self._roles)
        skips_goal = self._effort.safety_only or run is not None
        pairs = zip(findings.unproved, self._roles, strict=True)
        return [step != NEVER and not (role == "goal" and skips_goal) for step, role in pairs]

    def _search(self, cell: Shape, conditions: Conditions) -> Findings:
        findings, hunt = self._passes.run(cell, conditions), self._hunt
        if any(wanted := self._wanted(findings)) and monotonic() < self._deadline:
            hunt.begin(cell, conditions, wanted)
            hunt.search(self._deadline)
            run = hunt.counterexample
            if run is not None and self._start is not None and self._start.contains(run.states[0]):
                self.counterexample = run
        return findings
