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
from nfl_safety_monitor.reach.refine.counterexamples import CounterexampleSearch
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.sets.shapes import Shape


class _DecidedError(Exception):
    """Ends a partitioner early, when a counterexample has left nothing to prove."""


class DiscreteEngine:
    """What `AnytimeEngine` is for other policies: it adds a search and refinement to
    `BranchingEngine`.
    """

    def __init__(self, problem: Problem, counts: Ints | None, effort: Effort) -> None:
        check_trace_size(problem, is_refining=False)
        self._problem, self._counts, self._effort = problem, counts, effort
        self._passes = BranchingEngine(problem, simulating=True)
        self._seeker = CounterexampleSearch(problem, self._passes.worker)

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        began, budget_ms = monotonic(), self._effort.budget_ms
        deadline = math.inf if budget_ms is None else began + budget_ms / 1e3
        cells = _SearchedCells(self._problem, self._passes, self._seeker, self._effort, deadline)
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
    """The engine that the partitioners call during one run.

    It looks for a counterexample in each cell that is not proved. For the whole start set, it
    returns the `first` findings without another pass.
    """

    def __init__(
        self,
        problem: Problem,
        passes: BranchingEngine,
        seeker: CounterexampleSearch,
        effort: Effort,
        deadline: float,
    ) -> None:
        self._passes, self._seeker, self._effort, self._deadline = passes, seeker, effort, deadline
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
        """Whether further refinement could change nothing that was asked for."""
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
        findings, seeker = self._passes.run(cell, conditions), self._seeker
        if any(wanted := self._wanted(findings)) and monotonic() < self._deadline:
            seeker.begin(cell, conditions, wanted)
            seeker.search(self._deadline)
            run = seeker.counterexample
            if run is not None and self._start is not None and self._start.contains(run.states[0]):
                self.counterexample = run
        return findings
