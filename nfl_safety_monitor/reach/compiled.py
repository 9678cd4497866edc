"""The engine that runs the kernels."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.reach.cell import AFFINE, CLOSED_FORM, new_pass
from nfl_safety_monitor.reach.engine import Conditions, Findings
from nfl_safety_monitor.reach.grid import Grid, run_grid
from nfl_safety_monitor.reach.loop import set_conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.obstacle import new_obstacle
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape

COMPILED_METHODS = {"auto": CLOSED_FORM | AFFINE, "affine": AFFINE, "reach-lp": CLOSED_FORM}


class CompiledEngine:
    """One of `COMPILED_METHODS` on a uniform grid of `counts` cells."""

    def __init__(self, problem: Problem, method: str, counts: Ints | None = None) -> None:
        n = len(problem.plant.states)
        work = new_pass(problem)
        self._loop, self._checks = work.loop, work.checks
        self._grid = Grid(
            work=work,
            methods=COMPILED_METHODS[method],
            box=zeros(2, n),
            counts=np.ones(n, dtype=np.int64),
            hull=zeros(2, problem.horizon + 1, n),
        )
        self._any_box = new_obstacle(Region(Box(np.zeros(n), np.zeros(n))), n, 1)
        self._start: Shape | None = None
        self._obstacle = self._any_box
        self._conditions = Conditions()
        run_grid(self._grid, self._obstacle)
        if counts is not None:
            self._grid.counts[:] = counts

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        grid, checks = self._grid, self._checks
        if start is not self._start:
            self._place_start(start)
        if conditions is not self._conditions:
            set_conditions(self._loop, conditions)
            self._conditions = conditions
        cells, blow_up = run_grid(grid, self._obstacle)
        unproved, margins = checks.unproved.tolist(), checks.margins.tolist()
        return Findings(grid.hull.copy(), unproved, margins, blow_up, cells)

    def _place_start(self, start: Shape) -> None:
        box, n = start_box(start), start.dim
        self._obstacle = self._any_box if start is box else new_obstacle(Region(start), n, 1 + n)
        self._grid.box[0], self._grid.box[1] = box.lower, box.upper
        self._start = start


def start_box(start: Shape) -> Box:
    """The box round a start set."""
    box = start.bounds()
    if not box.is_finite:
        raise InputError("the start set is unbounded; bound every state on both sides")
    return box
