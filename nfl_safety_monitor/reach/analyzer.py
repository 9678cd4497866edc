"""The entry to forward analysis: prepare once, then run each cycle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Ints, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.reach.cell import AFFINE, CLOSED_FORM, new_pass
from nfl_safety_monitor.reach.checks import NEVER
from nfl_safety_monitor.reach.grid import Grid, run_grid
from nfl_safety_monitor.reach.loop import NoiseBounds
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.sets.obstacle import Obstacle, new_obstacle
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape

_FLAGS = {"auto": CLOSED_FORM | AFFINE, "affine": AFFINE, "reach-lp": CLOSED_FORM}
METHODS = tuple(_FLAGS)
MAX_CELLS = 10_000_000


class Analyzer:
    """Bounds every run of `problem`. Making one compiles or loads the kernels and allocates all
    their memory, so `run` is fast from its first call. One thread uses it at a time.

    `cells` splits the start set into a uniform grid, with one count for each state.
    """

    def __init__(
        self, problem: Problem, *, method: str = "auto", cells: Sequence[int] | None = None
    ) -> None:
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; use one of {', '.join(METHODS)}")
        self.problem = problem
        n = len(problem.plant.states)
        work = new_pass(problem)
        self._loop, self._checks = work.loop, work.checks
        self._grid = Grid(
            work=work,
            methods=_FLAGS[method],
            box=zeros(2, n),
            counts=np.ones(n, dtype=np.int64),
            hull=zeros(2, problem.horizon + 1, n),
        )
        self._any_box = new_obstacle(Region(Box(np.zeros(n), np.zeros(n))), n, 1)
        self._start: Shape | None = None
        self._start_obstacle = self._any_box
        counts = _cell_counts(cells, n)
        run_grid(self._grid, self._any_box)
        self._grid.counts[:] = counts

    def run(
        self,
        start: Shape | None = None,
        *,
        command: ArrayLike | None = None,
        process_noise: Box | None = None,
        sensor_noise: Box | None = None,
        first_step: int = 0,
    ) -> Result:
        """One analysis from `start` (default: the problem's `initial_set`).

        With `command`, the first step applies it (clipped) in place of the controller's output.
        Noise bounds replace the problem's. `first_step` is the step that the start is at, for
        whatever varies by step.
        """
        began = perf_counter()
        loop = self._loop
        obstacle = self._place_start(self.problem.initial_set if start is None else start)
        if not 0 <= first_step < NEVER // 2:
            raise InputError(f"first_step is {first_step}; steps count from 0")
        loop.first_step, loop.commanded = first_step, command is not None
        if command is not None:
            self._place_command(command)
        _place_noise(loop.process_noise, process_noise, loop.states, "process_noise")
        _place_noise(loop.sensor_noise, sensor_noise, loop.seen.width, "sensor_noise")
        return self._result(run_grid(self._grid, obstacle), began)

    def _place_start(self, start: Shape | None) -> Obstacle:
        if start is None:
            raise InputError("there is no start set; add initial_set to the scenario")
        if start is not self._start:
            n, box = self._loop.states, start.bounds()
            if start.dim != n:
                raise InputError(f"the start set has {start.dim} axes; give all {n}")
            if not box.is_finite:
                raise InputError("the start set is unbounded; bound every state on both sides")
            is_box = isinstance(start, Box)
            obstacle = self._any_box if is_box else new_obstacle(Region(start), n, 1 + n)
            self._grid.box[0], self._grid.box[1] = box.lower, box.upper
            self._start, self._start_obstacle = start, obstacle
        return self._start_obstacle

    def _place_command(self, command: ArrayLike) -> None:
        values, inputs = checked(command, "the command", 1), self._loop.inputs
        if len(values) != inputs:
            raise InputError(f"the command has {len(values)} entries; give {inputs}")
        self._loop.command[:inputs] = self.problem.plant.clip(values)

    def _result(self, failed: int, began: float) -> Result:
        grid, problem, unproved = self._grid, self.problem, self._checks.unproved
        step = None if grid.blow_up == NEVER else grid.blow_up
        reaches_goal = problem.goal is not None and bool(unproved[-1] == NEVER) and step is None
        if failed >= 0 and unproved[failed] < grid.blow_up:
            step, (role, name, _) = int(unproved[failed]), problem.regions[failed]
            verb = "touch avoid" if role == "avoid" else "leave stay_in"
            reason = f"the tube may {verb} set '{name}' at step {step}"
        elif step is not None:
            reason = f"the bounds blow up at step {step}; shorten the horizon or the start set"
        elif problem.goal is not None and not reaches_goal:
            reason = (
                f"the tube may end outside '{problem.regions[-1][1]}' at step {problem.horizon}"
            )
        else:
            reason = f"proved over {problem.horizon} steps"
        safety = Verdict.VERIFIED if step is None else Verdict.UNKNOWN
        verdict = safety if reaches_goal or problem.goal is None else Verdict.UNKNOWN
        hull = grid.hull.copy()
        elapsed = 1e3 * (perf_counter() - began)
        return Result(
            verdict, safety, reaches_goal, reason, hull[0], hull[1], step, grid.cells, elapsed
        )


def _cell_counts(cells: Sequence[int] | None, states: int) -> Ints:
    counts = [1] * states if cells is None else list(cells)
    if len(counts) != states or not all(isinstance(c, int | np.integer) and c > 0 for c in counts):
        raise InputError(
            f"cells is {counts}; give a count of 1 or more for each of {states} states"
        )
    if math.prod(map(int, counts)) > MAX_CELLS:
        raise InputError(f"cells is {counts}; give at most {MAX_CELLS:,} cells in all")
    return np.array(counts, dtype=np.int64)


def _place_noise(noise: NoiseBounds, box: Box | None, size: int, name: str) -> None:
    noise.replaced = box is not None
    if box is not None:
        if box.dim != size or not box.is_finite:
            raise InputError(f"{name} must have {size} finite entries")
        noise.bounds[0, 0, :size], noise.bounds[0, 1, :size] = box.lower, box.upper
