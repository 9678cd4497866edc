"""Distances in the plane from patches to chains of segments and to the cells of a grid.

Both entries return the least distance less its patch's margin, capped at `least`, and a point of
the obstacle that is about that near. They stop at the first patch for which it is not above 0.
All input is finite, and the margins cover rounding.
"""

from __future__ import annotations

from math import hypot, sqrt

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Flags, IndexMatrix, Matrix, Vector
from nfl_safety_monitor.space.poses import ROUNDING
from nfl_safety_monitor.space.sweep import INNER_X, INNER_Y, RADIUS, gap_to_parallelogram

#: The segments of a chain that share one bounding box.
RUN = 16
#: A search holds at most three waiting blocks for each level, and one more.
STACK = 128

Nearest = tuple[float, float, float]


def closed_chain(vertices: Floats) -> tuple[Floats, Floats]:
    """The vertices with the first again at the end, and the centre and half-widths of each run."""
    chain = np.concatenate([vertices, vertices[:1]])
    runs = np.empty((-(-len(vertices) // RUN), 4))
    box_runs(chain, runs)
    return chain, runs


@entry
def box_runs(chain: Matrix, runs: Matrix) -> None:
    for run in range((len(chain) + RUN - 2) // RUN):
        for axis in range(2):
            low = high = chain[run * RUN, axis]
            for i in range(run * RUN + 1, min((run + 1) * RUN + 1, len(chain))):
                low, high = min(low, chain[i, axis]), max(high, chain[i, axis])
            runs[run, axis], runs[run, 2 + axis] = (low + high) / 2, (high - low) / 2 + ROUNDING


@inlined
def _outside(run: Floats, x: float, y: float) -> float:
    """The squared distance from a point to a run's box."""
    return float(max(abs(run[0] - x) - run[2], 0.0) ** 2 + max(abs(run[1] - y) - run[3], 0.0) ** 2)


@inlined
def _to_segment(chain: Floats, i: int, x: float, y: float) -> tuple[float, float]:
    """From a point to the nearest one of segment i."""
    ax, ay = chain[i, 0] - x, chain[i, 1] - y
    dx, dy = chain[i + 1, 0] - chain[i, 0], chain[i + 1, 1] - chain[i, 1]
    length = dx * dx + dy * dy
    share = min(max(-(ax * dx + ay * dy) / length, 0.0), 1.0) if length > 0 else 0.0
    return ax + share * dx, ay + share * dy


@kernel
def winding(chain: Floats, runs: Floats, x: float, y: float) -> int:
    """How often the chain winds anticlockwise round a point, by its crossings of the ray to +x."""
    turns = 0
    for run in range(len(runs)):
        if abs(runs[run, 1] - y) <= runs[run, 3] and x <= runs[run, 0] + runs[run, 2]:
            for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                ay, by = chain[i, 1] - y, chain[i + 1, 1] - y
                side = (chain[i, 0] - x) * by - (chain[i + 1, 0] - x) * ay
                if ay <= 0 < by and side > 0:
                    turns += 1
                elif by <= 0 < ay and side < 0:
                    turns -= 1
    return turns


@kernel
def distance_to_chain(
    chain: Floats, runs: Floats, x: float, y: float, near: float, cap: float
) -> float:
    """From a point, or `cap` if that is less; or 0 if it is found to be under `near`."""
    best, enough = cap * cap, near * abs(near)
    for run in range(len(runs)):  # One vertex of each is quick to try, and rules out most runs.
        best = min(best, (chain[run * RUN, 0] - x) ** 2 + (chain[run * RUN, 1] - y) ** 2)
    for run in range(len(runs)):
        if best < enough:
            return 0.0
        if _outside(runs[run], x, y) < best:
            for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                dx, dy = _to_segment(chain, i, x, y)
                best = min(best, dx * dx + dy * dy)
    return sqrt(best)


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
    """A patch that touches no segment lies wholly on the side of its inner point."""
    near_x = near_y = 0.0
    for index in range(len(patches)):
        patch, margin = patches[index], margins[index]
        x, y = patch[INNER_X], patch[INNER_Y]
        if (winding(chain, runs, x, y) != 0) != is_free_inside:
            return 0.0, x, y
        for run in range(len(runs)):
            if _outside(runs[run], x, y) > (least + margin + patch[RADIUS]) ** 2:
                continue
            for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                half = 0.5 * (chain[i + 1, 0] - chain[i, 0]), 0.5 * (chain[i + 1, 1] - chain[i, 1])
                centre = chain[i, 0] + half[0], chain[i, 1] + half[1]
                gap = gap_to_parallelogram(patch, directions, centre, half, (0.0, 0.0)) - margin
                if not gap >= least:
                    dx, dy = _to_segment(chain, i, x, y)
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
    """Depth first down the pyramid, into the quarter on the patch's side first."""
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
    """`place` is the grid's corner, then the step from one column to the next. `levels` gives the
    start in `cells`, the rows and the columns of each level, where a block is set if any of the
    four below it is. `stack` (STACK, 3) is scratch space."""
    near_x = near_y = 0.0
    for index in range(len(patches)):
        cap = least + margins[index]
        gap, x, y = _nearest_cell(cells, levels, stack, place, patches[index], directions, cap)
        if not gap >= cap:
            least, near_x, near_y = gap - margins[index], x, y
        if not least > 0:
            return 0.0, near_x, near_y
    return least, near_x, near_y
