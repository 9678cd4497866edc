"""A sound first pass, then counterexamples and refinement for as long as the budget lasts."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial, reduce
from time import monotonic
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.reach.compiled import WORTH_SHARING, CompiledEngine
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.forward.loop import new_loop
from nfl_safety_monitor.reach.partitioners.findings import united
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.counterexamples import CounterexampleSearch
from nfl_safety_monitor.reach.refine.search import Search
from nfl_safety_monitor.reach.refine.tree import NO, node_bytes
from nfl_safety_monitor.sets.shapes import Shape

#: The most bytes to allocate for the tree of cells, and for the traces. The system maps only the
#: pages that are used.
_TREE_BYTES, _TRACE_BYTES = 2**28, 2**30
#: No cell takes less than this many seconds, which limits how many nodes a budget can fill.
_FASTEST_CELL = 1e-6
#: Seconds of the budget that are kept for making the result.
_WRAP_UP = 25e-6


class Effort(NamedTuple):
    """How much refinement to do. `Analyzer` describes the fields."""

    budget_ms: float | None
    tighten: bool
    safety_only: bool


class AnytimeEngine:
    """One compiled pass, and then a search for a counterexample and refinement.

    Without a budget nothing is split, but a failed proof still starts a short search.
    """

    def __init__(
        self, problem: Problem, method: str, counts: Ints | None, effort: Effort, threads: int
    ) -> None:
        self._tighten, is_refining = effort.tighten, bool(effort.budget_ms)
        self._budget = math.inf if effort.budget_ms is None else effort.budget_ms / 1e3
        self._counted = [
            not (role == "goal" and effort.safety_only) for role, *_ in problem.regions
        ]
        check_trace_size(problem, is_refining)
        make_loop = partial(new_loop, simulating=True, refining=is_refining)
        self._first = CompiledEngine(problem, method, counts, threads, make_loop)
        workers = self._first.workers
        self._seekers = [CounterexampleSearch(problem, worker) for worker in workers]
        self._searches: list[Search] = []
        if is_refining:
            work = workers[0].grid.work
            nodes = min(self._budget / _FASTEST_CELL, _TREE_BYTES / threads / node_bytes(work))
            self._inner = zeros(2 * len(work.tube), work.tube.shape[2])
            self._searches = [
                Search(worker, seeker, 8 + int(nodes), effort.tighten, self._inner)
                for worker, seeker in zip(workers, self._seekers, strict=True)
            ]

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        began = monotonic()
        findings = self._first.run(start, conditions)
        spent, deadline = monotonic() - began, began + self._budget - _WRAP_UP
        if began + spent >= deadline:
            findings.overran = spent > self._budget > 0
            return findings
        pairs = zip(findings.unproved, self._counted, strict=True)
        wanted = [counted and step != NEVER for step, counted in pairs]
        if not (self._tighten or any(wanted) or findings.blow_up != NEVER):
            return findings
        seeker = self._seekers[0]
        seeker.begin(start, conditions, wanted)
        if any(wanted):
            seeker.search(began + spent + (deadline - began - spent) / 2)
        if self._searches and (self._tighten or not seeker.is_unsafe):
            findings = self._refine(findings, start, conditions, spent / findings.cells, deadline)
        findings.counterexample = findings.counterexample or seeker.counterexample
        return findings

    def _refine(
        self, first: Findings, start: Shape, conditions: Conditions, cost: float, deadline: float
    ) -> Findings:
        """Refines the `first` findings until the deadline. `cost` is the seconds that one cell
        takes.

        The other threads join in only if one has not finished in a tenth of the time.
        """
        search, left = self._searches[0], deadline - monotonic()
        self._inner[0::2], self._inner[1::2] = np.inf, -np.inf
        search.begin(first, self._first.cleared(), cost)
        is_shared = len(self._searches) > 1 and left > 2 * WORTH_SHARING
        is_done = search.run(deadline - 0.9 * left if is_shared else deadline)
        if is_shared and not is_done:
            if (axis := search.first_axis()) != NO:
                return self._share(search.findings(), axis, start, conditions, cost, deadline)
            search.run(deadline)
        return search.findings()

    def _share(
        self,
        known: Findings,
        axis: int,
        start: Shape,
        conditions: Conditions,
        cost: float,
        deadline: float,
    ) -> Findings:
        """Cuts the start set into one slab along `axis` for each thread, refines each, and unites
        the results. Each slab inherits what is `known` of the whole set.
        """
        count, cleared = len(self._searches), self._searches[0].cleared.copy()
        low, high = known.hull[:, 0, axis]
        cuts: Floats = np.linspace(low, high, count + 1).clip(low, high)
        wanted = self._seekers[0].falsifier.wanted.tolist()

        def refine_slab(index: int) -> Findings:
            search, hull = self._searches[index], known.hull.copy()
            hull[:, 0, axis] = cuts[index : index + 2]
            if index:
                self._first.workers[index].place(start, conditions)
                self._seekers[index].begin(start, conditions, wanted)
            search.begin(replace(known, hull=hull), cleared, cost)
            search.run(deadline - 4 * _WRAP_UP)
            return search.findings()

        findings = reduce(united, self._first.share(refine_slab, range(count)))
        runs = [seeker.counterexample for seeker in self._seekers if seeker.counterexample]
        findings.counterexample = min(runs, key=lambda run: run.role == "goal", default=None)
        return findings


def check_trace_size(problem: Problem, is_refining: bool) -> None:
    """Raises if keeping every neuron's range at every step would take too much memory."""
    neurons = sum(layer.outputs for layer in problem.policy.layers)
    numbers = 4 + len(problem.plant.states) * is_refining
    if 8 * problem.horizon * neurons * numbers > _TRACE_BYTES:
        raise InputError(
            f"tracing {neurons} neurons over {problem.horizon} steps takes too much memory; "
            "shorten the horizon, or use the method 'affine' with no budget"
        )
