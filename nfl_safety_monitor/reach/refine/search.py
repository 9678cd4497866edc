"""One thread's refinement: its memory, and the way in and out of its kernels."""

from __future__ import annotations

import math
from dataclasses import replace
from time import monotonic

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.plants.kernels.dynamics import fault_of
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.forward.checks import GOAL
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.falsifier import falsify, new_falsifier
from nfl_safety_monitor.reach.refine.kinks import new_brancher
from nfl_safety_monitor.reach.refine.refiner import UNSHARPENED, Refiner, refine
from nfl_safety_monitor.reach.refine.sharpen import Sharpener
from nfl_safety_monitor.reach.refine.tree import NO, ROOT, new_tree
from nfl_safety_monitor.reach.refine.witness import confirm
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.reach.simulation import sample_points
from nfl_safety_monitor.sets.shapes import Ball, Box, Shape


class Hunt:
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
        falsifier, box = self.falsifier, self._worker.grid.box
        if start is not self._start and not isinstance(start, Box):
            falsifier.probe.anchor[:] = box.mean(axis=0)
            falsifier.probe.anchor[: start.dim] = _inner_point(start, box[:, : start.dim])
        self._start, self._conditions, self.counterexample = start, conditions, None
        falsifier.box[:, : box.shape[1]], falsifier.wanted[:] = box, wanted
        falsifier.found, falsifier.depth = 0, 0.0

    def search(self, deadline: float) -> None:
        """From several starts, for the sets of safety first and then for the goal."""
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
        """A broken goal leaves safety to be decided. A broken set of safety decides it all."""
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
        """From a few steps, since a whole continuous run would hold up the start."""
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


class Search:
    """Refines what a first pass found. `inner` may be shared with other threads."""

    def __init__(
        self, worker: Worker, hunt: Hunt, nodes: int, tighten: bool, inner: Floats
    ) -> None:
        work, n = worker.grid.work, worker.loop.states
        self._worker, self._hunt, self._tree = worker, hunt, new_tree(work, nodes)
        self._sharpener = Sharpener(
            work=work,
            falsifier=hunt.falsifier,
            brancher=new_brancher(worker.loop),
            inner=inner,
            worth=zeros(len(work.tube), inner.shape[1]),
            tried=zeros(*inner.shape),
            rows=work.tube.reshape(inner.shape),
            direction=zeros(n),
            votes=zeros(n),
        )
        self._refiner = Refiner(
            grid=worker.grid,
            tree=self._tree,
            sharpener=self._sharpener,
            tighten=tighten,
            stuck=zeros(*inner.shape),
        )
        self._hull = self._tree.tubes[ROOT].reshape(work.tube.shape)[:, :, :n].transpose(1, 0, 2)

    def begin(self, known: Findings, cleared: Floats, pass_time: float) -> None:
        """`known` holds for the cell that is its first step. `cleared` is as in `Checks`."""
        tree, refiner = self._tree, self._refiner
        self._hull[:] = known.hull
        tree.unproved[ROOT], tree.cleared[ROOT] = [*known.unproved, known.blow_up], cleared
        tree.parents[ROOT] = tree.left[ROOT] = tree.right[ROOT] = NO
        tree.axes[ROOT], tree.urgency[ROOT], tree.used, tree.free_count = UNSHARPENED, 1.0, 1, 0
        refiner.stuck[:], refiner.cells, refiner.splits, refiner.reserve = 0, 1, 0, pass_time / 3
        self._sharpener.closest = math.inf
        self._sharpener.brancher.rest = self._sharpener.brancher.resting = 0

    def run(self, deadline: float) -> bool:
        """Whether it ended with nothing left to do."""
        hunt, refiner = self._hunt, self._refiner
        self._sharpener.search_deadline = deadline - hunt.cost
        while refiner.tighten or not hunt.is_unsafe:
            refine(refiner, self._worker.obstacle, deadline)
            if not hunt.falsifier.found:
                return monotonic() < deadline
            hunt.take_candidate()
        return True

    def findings(self) -> Findings:
        *unproved, blow_up = map(int, self._tree.unproved[ROOT].tolist())
        fault = "" if blow_up == NEVER else fault_of(self._worker.loop.dynamics)
        pairs = zip(self.cleared.tolist(), unproved, strict=True)
        margins = [cleared if step == NEVER else 0.0 for cleared, step in pairs]
        return Findings(self._hull.copy(), unproved, margins, blow_up, self._refiner.cells, fault)

    @property
    def cleared(self) -> Floats:
        cleared: Floats = self._tree.cleared[ROOT]
        return cleared

    def first_axis(self) -> int:
        """The axis along which the whole start set was split, or NO."""
        return int(max(self._tree.axes[max(self._tree.left[ROOT], ROOT)], NO))


def _inner_point(start: Shape, box: Floats) -> Floats:
    if isinstance(start, Ball):
        return start.center
    points = sample_points(start, 64, np.random.default_rng(0))
    middle: Floats = points.mean(axis=0) if len(points) else box.mean(axis=0)
    return middle if not len(points) or start.contains(middle) else points[0]
