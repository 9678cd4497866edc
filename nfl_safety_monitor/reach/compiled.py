"""The engine that runs the forward kernels once over a grid of cells, on one thread or several."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import reduce
from time import monotonic
from typing import TypeVar

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.plants.kernels.dynamics import fault_of
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.forward.cell import AFFINE, CLOSED_FORM, new_pass
from nfl_safety_monitor.reach.forward.grid import Grid, run_grid
from nfl_safety_monitor.reach.forward.loop import Loop, new_loop, set_conditions
from nfl_safety_monitor.reach.kernels import for_passes
from nfl_safety_monitor.reach.partitioners.findings import united
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.obstacle import new_obstacle
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape

COMPILED_METHODS = {"auto": CLOSED_FORM | AFFINE, "affine": AFFINE, "reach-lp": CLOSED_FORM}

#: Work that takes less than this many seconds stays on one thread. Waking the others takes about a
#: tenth as long.
WORTH_SHARING = 1e-3

_Answer = TypeVar("_Answer")


class Worker:
    """All the memory that one thread computes in. Making one prepares its kernels and runs a first
    pass, so that later passes meet no delay.
    """

    def __init__(self, problem: Problem, method: str, loop: Loop) -> None:
        n = loop.states
        prepare(for_passes(problem, method, any_start=False))
        work = new_pass(problem, loop)
        self.loop, self.checks = loop, work.checks
        self.grid = Grid(
            work=work,
            methods=COMPILED_METHODS[method],
            box=zeros(2, n),
            counts=np.ones(n, dtype=np.int64),
            hull=zeros(2, problem.horizon + 1, n),
        )
        self.obstacle = self._any_box = new_obstacle(Region(Box(np.zeros(n), np.zeros(n))), n, 1)
        self._start: Shape | None = None
        self._conditions = Conditions()
        self.grid.box[:, len(problem.plant.states) :] = problem.plant.unknowns
        self.run()

    def place(self, start: Shape, conditions: Conditions) -> None:
        """Sets the start and the conditions of the next `run`. Each is copied only if it is another
        object than last time.
        """
        if start is not self._start:
            box, n = start_box(start), self.loop.states
            self.obstacle = self._any_box if start is box else new_obstacle(Region(start), n, 1 + n)
            self.grid.box[0, : box.dim], self.grid.box[1, : box.dim] = box.lower, box.upper
            self._start = start
        if conditions is not self._conditions:
            set_conditions(self.loop, conditions)
            self._conditions = conditions

    def run(self, first: int = 0, stride: int = 1) -> Findings:
        """Runs every `stride`-th cell of the grid from `first`."""
        cells, blow_up = run_grid(self.grid, self.obstacle, first, stride)
        unproved, margins = self.checks.unproved.tolist(), self.checks.margins.tolist()
        fault = "" if blow_up == NEVER else fault_of(self.loop.dynamics)
        hull = self.grid.hull[:, : self.loop.horizon + 1].copy()
        return Findings(hull, unproved, margins, blow_up, cells, fault)


class CompiledEngine:
    """One of `COMPILED_METHODS` on a uniform grid of `counts` cells."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        counts: Ints | None = None,
        threads: int = 1,
        make_loop: Callable[[Problem], Loop] = new_loop,
    ) -> None:
        self.workers = [Worker(problem, method, make_loop(problem)) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._active_threads = 1
        if counts is not None:
            cells, began = math.prod(counts.tolist()), monotonic()
            self.workers[0].run()
            if cells * (monotonic() - began) >= WORTH_SHARING:
                self._active_threads = min(threads, cells)
            for worker in self.workers:
                worker.grid.counts[: len(counts)] = counts

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        if self._active_threads == 1:
            self.workers[0].place(start, conditions)
            return self.workers[0].run()
        for worker in self.workers:
            worker.place(start, conditions)
        active = range(self._active_threads)
        return reduce(united, self.share(lambda i: self.workers[i].run(i, len(active)), active))

    def cleared(self) -> Floats:
        """For each set, the least `Checks.cleared` over all cells of the last run."""
        return reduce(
            np.minimum, (each.checks.cleared for each in self.workers[: self._active_threads])
        )

    def share(self, job: Callable[[int], _Answer], indices: Sequence[int]) -> list[_Answer]:
        """Calls `job` for each index in parallel, the first on this thread. Returns their
        results.
        """
        assert self._pool is not None
        others = [self._pool.submit(job, index) for index in indices[1:]]
        try:
            return [job(indices[0]), *(other.result() for other in others)]
        finally:
            wait(others)


def start_box(start: Shape) -> Box:
    """The box round a start set, which must be bounded."""
    box = start.bounds()
    if not box.is_finite:
        raise InputError("the start set is unbounded; bound every state on both sides")
    return box
