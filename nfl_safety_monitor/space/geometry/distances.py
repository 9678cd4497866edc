"""Distances in the plane from patches to chains of segments and to the cells of a grid.

Both entries return the least distance less its patch's margin, capped at `least`, and a point of
the obstacle that is about that near. They stop at the first patch for which it is not above 0.
All input is finite, and the margins cover rounding.
"""

from __future__ import annotations

from math import hypot, sqrt

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Flags, IndexMatrix, Matrix, Vector
from nfl_safety_monitor.space.geometry.chains import (
    RUN,
    outside_run,
    run_count,
    to_segment,
    winding,
)
from nfl_safety_monitor.space.geometry.sweep import INNER_X, INNER_Y, RADIUS, gap_to_parallelogram

#: A search holds at most three waiting blocks for each level, and one more.
STACK = 128

Nearest = tuple[float, float, float]


@entry
def chain_gap(
    chain: Matrix,
    runs: Matrix,
    is_free_inside: bool,
    patches: Matrix,
    directions: Matrix,
    margins: Vector,
    least: float,
) -> Nearest:
    """The gap from the patches to a polygon, or to all outside it if it `is_free_inside`.

    A patch that touches no segment lies wholly on one side, which is that of its inner point.
    """
    near_x = near_y = 0.0
    for index in range(len(patches)):
        patch, margin = patches[index], margins[index]
        x, y = patch[INNER_X], patch[INNER_Y]
        if (winding(chain, runs, x, y) != 0) != is_free_inside:
            return 0.0, x, y
        for run in range(run_count(chain)):
            if outside_run(runs, run, x, y) > (least + margin + patch[RADIUS]) ** 2:
                continue
            for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                half = 0.5 * (chain[i + 1, 0] - chain[i, 0]), 0.5 * (chain[i + 1, 1] - chain[i, 1])
                centre = chain[i, 0] + half[0], chain[i, 1] + half[1]
                gap = gap_to_parallelogram(patch, directions, centre, half, (0.0, 0.0)) - margin
                if not gap >= least:
                    dx, dy = to_segment(chain, i, x, y)
                    least, near_x, near_y = gap, x + dx, y + dy
                if not least > 0:
                    return 0.0, near_x, near_y
    return least, near_x, near_y


@kernel
def _nearest_cell(
    cells: Bools,
    levels: Ints,
    stack: Ints,
    place: tuple[float, float, float, float],
    patch: Floats,
    directions: Floats,
    best: float,
) -> Nearest:
    """Find the occupied cell nearest to one patch, if it is nearer than `best`. The search goes
    depth first down the pyramid, into the quarter on the patch's side first.
    """
    origin_x, origin_y, axis_x, axis_y = place
    x, y, area = patch[INNER_X] - origin_x, patch[INNER_Y] - origin_y, axis_x**2 + axis_y**2
    along, across = (axis_x * x + axis_y * y) / area, (axis_x * y - axis_y * x) / area
    count, near_x, near_y = 1, 0.0, 0.0
    stack[0, 0], stack[0, 1], stack[0, 2] = len(levels) - 1, 0, 0
    while count:
        count -= 1
        level, row, column = stack[count, 0], stack[count, 1], stack[count, 2]
        start, rows, columns = levels[level, 0], levels[level, 1], levels[level, 2]
        if row >= rows or column >= columns or not cells[start + row * columns + column]:
            continue
        half = 0.5 * (1 << level)
        u, v = (2 * column + 1) * half, (2 * row + 1) * half
        apart = hypot(max(abs(u - along) - half, 0.0), max(abs(v - across) - half, 0.0))
        if apart * sqrt(area) - patch[RADIUS] >= best:
            continue
        centre = origin_x + axis_x * u - axis_y * v, origin_y + axis_y * u + axis_x * v
        edges = (half * axis_x, half * axis_y), (-half * axis_y, half * axis_x)
        gap = gap_to_parallelogram(patch, directions, centre, edges[0], edges[1])
        if gap >= best:
            continue
        if level == 0:
            best, near_x, near_y = gap, centre[0], centre[1]
            if not best > 0:
                break
            continue
        for quarter in range(3, -1, -1):
            stack[count, 0] = level - 1
            stack[count, 1] = 2 * row + ((quarter >> 1) ^ (across > v))
            stack[count, 2] = 2 * column + ((quarter & 1) ^ (along > u))
            count += 1
    return best, near_x, near_y


@entry
def grid_gap(
    cells: Flags,
    levels: IndexMatrix,
    stack: IndexMatrix,
    place: tuple[float, float, float, float],
    patches: Matrix,
    directions: Matrix,
    margins: Vector,
    least: float,
) -> Nearest:
    """The gap from the patches to a grid's occupied cells.

    `place` is the grid's corner, then the step from one column to the next. `levels` gives each
    level's start in `cells`, its rows and its columns. A block is set if any of the four below it
    is. `stack` (STACK, 3) is scratch space.
    """
    near_x = near_y = 0.0
    for index in range(len(patches)):
        cap = least + margins[index]
        gap, x, y = _nearest_cell(cells, levels, stack, place, patches[index], directions, cap)
        if not gap >= cap:
            least, near_x, near_y = gap - margins[index], x, y
        if not least > 0:
            return 0.0, near_x, near_y
    return least, near_x, near_y
