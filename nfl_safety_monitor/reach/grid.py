"""The uniform partitioner, in one compiled call."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack
from nfl_safety_monitor.reach.cell import Pass, misses_start, run_cell
from nfl_safety_monitor.reach.checks import GOAL, NEVER, clear_checks
from nfl_safety_monitor.sets.obstacle import Obstacle


class Grid(Record):
    work: Pass
    methods: int
    #: The box round the start set as (2, n), and the number of cells along each axis.
    box: Matrix
    counts: Indices
    #: The box round all cells, as (2, horizon + 1, n).
    hull: Stack
    #: How many cells met the start set, and the first step with no finite bounds.
    cells: int
    blow_up: int


@entry
def run_grid(grid: Grid, start: Obstacle) -> int:
    """Runs every cell. Returns the `avoid` or `stay_in` set that fails first, or -1."""
    work, total = grid.work, 1
    for count in grid.counts:
        total *= count
    clear_checks(work.checks)
    grid.cells, grid.blow_up = 0, NEVER
    for index in range(total):
        _place_cell(grid, index, work.tube[0])
        if total == 1 or not misses_start(work, start):
            grid.blow_up = min(grid.blow_up, run_cell(work, start, grid.methods))
            _widen_hull(grid.hull, work.tube, grid.cells == 0)
            grid.cells += 1
    first, step = -1, NEVER if grid.cells else 0
    for r in range(len(work.checks.roles)):
        if work.checks.roles[r] != GOAL and work.checks.unproved[r] < step:
            first, step = r, work.checks.unproved[r]
    if grid.cells == 0:
        grid.blow_up = 0
    return first


@kernel
def _place_cell(grid: Grid, index: int, cell: Floats) -> None:
    for i, count in enumerate(grid.counts):
        position, index = index % count, index // count
        cell[0, i] = _cut(grid.box[0, i], grid.box[1, i], position, count)
        cell[1, i] = _cut(grid.box[0, i], grid.box[1, i], position + 1, count)


@inlined
def _cut(low: float, high: float, position: int, count: int) -> float:
    """Neighbours compute their shared face alike, so the cells leave no gap."""
    if position == 0 or position == count:
        return high if position else low
    return min(low + (high - low) * (position / count), high)


@kernel
def _widen_hull(hull: Floats, tube: Floats, is_first: bool) -> None:
    for k in range(hull.shape[1]):
        for i in range(hull.shape[2]):
            hull[0, k, i] = min(tube[k, 0, i], math.inf if is_first else hull[0, k, i])
            hull[1, k, i] = max(tube[k, 1, i], -math.inf if is_first else hull[1, k, i])
