"""One thread's search for a counterexample: it runs the falsifier and confirms its candidates.

No proof rests on it. A counterexample can only turn `unknown` into `violated`.
"""

from __future__ import annotations

from dataclasses import replace
from time import monotonic

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.forward.checks import GOAL
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.falsifier import falsify, new_falsifier
from nfl_safety_monitor.reach.refine.witness import confirm
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.reach.simulation import sample_points
from nfl_safety_monitor.sets.shapes import Ball, Box, Shape


class CounterexampleSearch:
    """Looks for counterexamples on one worker, and confirms what it finds."""

    def __init__(self, problem: Problem, worker: Worker) -> None:
        self._problem, self._worker = problem, worker
        self.falsifier = new_falsifier(worker.loop, worker.checks)
        self.counterexample: Counterexample | None = None
        self._start: Shape = Box(*worker.grid.box[:, : len(problem.plant.states)])
        self._conditions = Conditions()
        #: How many seconds a confirmation takes.
        self.cost = self._time_confirming()

    def begin(self, start: Shape, conditions: Conditions, wanted: list[bool]) -> None:
        """Starts afresh on a start set. `wanted` has a flag for each set that is not proved."""
        falsifier, box = self.falsifier, self._worker.grid.box
        if start is not self._start and not isinstance(start, Box):
            falsifier.probe.anchor[:] = box.mean(axis=0)
            falsifier.probe.anchor[: start.dim] = _inner_point(start, box[:, : start.dim])
        self._start, self._conditions, self.counterexample = start, conditions, None
        falsifier.box[:, : box.shape[1]], falsifier.wanted[:] = box, wanted
        falsifier.found, falsifier.depth = 0, 0.0

    def search(self, deadline: float) -> None:
        """Searches from several starts: first for a run that is unsafe, and then for one that
        misses the goal.
        """
        falsifier, roles = self.falsifier, self._worker.checks.roles
        if falsify(falsifier, self._worker.obstacle, deadline - self.cost):
            self.take_candidate()
        elif roles[-1] == GOAL and falsifier.wanted[-1] and falsifier.wanted[:-1].any():
            wanted = falsifier.wanted.copy()
            falsifier.wanted[:-1] = 0
            found = falsify(falsifier, self._worker.obstacle, deadline - self.cost)
            falsifier.wanted[:] = wanted
            if found:
                self.take_candidate()

    def take_candidate(self) -> None:
        """Confirms the falsifier's candidate, and stops looking for what that run has settled.

        A missed goal leaves safety to be decided, while an unsafe run decides everything. If the
        candidate is not confirmed, the next one must break its set by more.
        """
        falsifier, run = self.falsifier, self._confirm()
        falsifier.found = 0
        if run is None or (run.role == "goal" and not falsifier.wanted[-1]):
            falsifier.depth = max(1e-12, 1e3 * falsifier.depth)
        else:
            self.counterexample = run
            falsifier.wanted[-1 if run.role == "goal" else 0 :] = 0

    @property
    def is_unsafe(self) -> bool:
        return self.counterexample is not None and self.counterexample.role != "goal"

    def _confirm(self) -> Counterexample | None:
        choices, column = self.falsifier.witness, self._worker.loop.command_column
        moment = self.falsifier.witness_step, self.falsifier.witness_share
        return confirm(self._problem, self._start, self._conditions, choices, column, moment)

    def _time_confirming(self) -> float:
        """Estimates the seconds that a confirmation takes. It times only a few steps, since a whole
        continuous run would hold up the start.
        """
        problem = self._problem
        times: list[float] = []
        short = replace(
            problem, horizon=1 if problem.plant.time == "continuous" else min(problem.horizon, 4)
        )
        choices, column = (
            self.falsifier.witness[: short.horizon + 1],
            self._worker.loop.command_column,
        )
        while len(times) < 3 and sum(times[1:]) < 0.05:
            began = monotonic()
            confirm(short, self._start, self._conditions, choices, column, (0, 1.0))
            times.append(monotonic() - began)
        return min(times) * (1 + problem.horizon / short.horizon) / 2


def _inner_point(start: Shape, box: Floats) -> Floats:
    """A point well inside a start set that is not a box."""
    if isinstance(start, Ball):
        return start.center
    points = sample_points(start, 64, np.random.default_rng(0))
    middle: Floats = points.mean(axis=0) if len(points) else box.mean(axis=0)
    return middle if not len(points) or start.contains(middle) else points[0]
