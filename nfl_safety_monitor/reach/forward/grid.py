"""The entry from Python to the forward kernels: a pass over each cell of a uniform grid."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.cell import BEGIN, Pass, misses_start, run_cell, run_phase
from nfl_safety_monitor.reach.forward.checks import clear_checks
from nfl_safety_monitor.sets.obstacle import Obstacle


class Grid(Record):
    work: Pass
    methods: int
    #: The box round the start set as (2, n), and the number of cells along each axis.
    box: Matrix
    counts: Indices
    #: The box round all cells, as (2, horizon + 1, n).
    hull: Stack
    #: If `phase` is not 0, `run_grid` does only that phase of this `step`, by `run_phase`. A
    #: separate entry for that would compile all the same kernels again.
    phase: int
    step: int


@entry
def run_grid(grid: Grid, start: Obstacle, first: int, stride: int) -> tuple[int, int]:
    """Runs every `stride`-th cell from `first`, and leaves the box round their tubes in
    `grid.hull`.

    Returns how many of them met the start set, and the first step with no finite bounds or NEVER.
    """
    work, total, cells, blow_up = grid.work, 1, 0, NEVER
    for count in grid.counts:
        total *= count
    if grid.phase <= BEGIN:
        _forget_failures(work)
    if grid.phase:
        return 1, NEVER if run_phase(work, grid.phase, grid.step) else grid.step
    for index in range(first, total, stride):
        place_cell(grid.box, grid.counts, index, work.tube[0])
        # Some cell is always run, so that an empty start set cannot leave a stale hull.
        if (index + stride >= total and cells == 0) or not misses_start(work, start):
            blow_up = min(blow_up, run_cell(work, start, grid.methods))
            _widen_hull(grid.hull, work.tube[: work.loop.horizon + 1], cells == 0)
            cells += 1
    return cells, blow_up


@inlined
def _forget_failures(work: Pass) -> None:
    clear_checks(work.checks)
    for tapes in (work.loop.dynamics.sensors, work.loop.dynamics.plants):
        for index in range(len(tapes)):
            tapes[index].failed = -1


@kernel
def place_cell(box: Floats, counts: Ints, index: int, cell: Floats) -> None:
    """Writes the bounds of one cell of a uniform grid over the (2, n) box."""
    for i, count in enumerate(counts):
        position, index = index % count, index // count
        cell[0, i] = _face_at(box[0, i], box[1, i], position, count)
        cell[1, i] = _face_at(box[0, i], box[1, i], position + 1, count)


@inlined
def _face_at(low: float, high: float, position: int, count: int) -> float:
    """The coordinate of face number `position` of `count` cells from `low` to `high`.

    Two neighbours compute their shared face by the same expression, so the cells leave no gap.
    """
    if position == 0 or position == count:
        return high if position else low
    return min(low + (high - low) * (position / count), high)


@kernel
def _widen_hull(hull: Floats, tube: Floats, is_first: bool) -> None:
    for k in range(len(tube)):
        for i in range(hull.shape[2]):
            hull[0, k, i] = min(tube[k, 0, i], math.inf if is_first else hull[0, k, i])
            hull[1, k, i] = max(tube[k, 1, i], -math.inf if is_first else hull[1, k, i])
