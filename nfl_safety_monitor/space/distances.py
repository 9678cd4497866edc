"""Distances in the plane from boxes to chains of segments and to the cells of a grid.

Both entries take `boxes` (periods, 4) as centre x, y and half-widths, and `margins` (periods).
They return the least distance less its margin, capped at `least`, and the first period in which
that is not above 0, or -1. Whatever cannot beat the least gap so far is skipped. All input is
finite, and the margins cover rounding.
"""

from __future__ import annotations

from math import hypot, sqrt

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel

#: The segments of a chain that share one bounding box.
RUN = 32
#: A search holds at most three waiting blocks for each level, and one more.
STACK = 128

_Box = tuple[float, float, float, float]


@inlined
def _outside(x: float, y: float, half_x: float, half_y: float) -> float:
    """The squared distance from a point to a box about the origin."""
    return max(abs(x) - half_x, 0.0) ** 2 + max(abs(y) - half_y, 0.0) ** 2


@inlined
def _to_segment(x: float, y: float, dx: float, dy: float) -> float:
    """The squared distance from a point to the segment from the origin to (dx, dy)."""
    length = dx * dx + dy * dy
    share = min(max((x * dx + y * dy) / length, 0.0), 1.0) if length > 0 else 0.0
    return (x - share * dx) ** 2 + (y - share * dy) ** 2


@kernel
def _segment_to_box(ax: float, ay: float, bx: float, by: float, hx: float, hy: float) -> float:
    """Squared, for a box about the origin. Convex shapes that no edge's normal separates meet;
    otherwise their nearest points include a vertex of one."""
    dx, dy = bx - ax, by - ay
    if (
        abs(ax + bx) <= 2 * hx + abs(dx)
        and abs(ay + by) <= 2 * hy + abs(dy)
        and abs(ax * dy - ay * dx) <= hx * abs(dy) + hy * abs(dx)
    ):
        return 0.0
    best = min(_outside(ax, ay, hx, hy), _outside(bx, by, hx, hy))
    for x in (-hx, hx):
        for y in (-hy, hy):
            best = min(best, _to_segment(x - ax, y - ay, dx, dy))
    return best


@kernel
def _encloses(chain: Floats, runs: Floats, x: float, y: float) -> bool:
    """Whether the chain winds round a point, by its crossings of the ray towards +x."""
    winding = 0
    for run in range(len(runs)):
        if abs(runs[run, 1] - y) <= runs[run, 3]:
            for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                ay, by = chain[i, 1] - y, chain[i + 1, 1] - y
                side = (chain[i, 0] - x) * by - (chain[i + 1, 0] - x) * ay
                if ay <= 0 < by and side > 0:
                    winding += 1
                elif by <= 0 < ay and side < 0:
                    winding -= 1
    return winding != 0


@kernel
def _chain_distance(chain: Floats, runs: Floats, box: _Box, cap: float) -> float:
    """Infinite unless it is below `cap`."""
    x, y, hx, hy = box
    best = cap * cap
    for run in range(len(runs)):
        wide, high = runs[run, 2] + hx, runs[run, 3] + hy
        if _outside(runs[run, 0] - x, runs[run, 1] - y, wide, high) > best:
            continue
        for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
            ax, ay = chain[i, 0] - x, chain[i, 1] - y
            bx, by = chain[i + 1, 0] - x, chain[i + 1, 1] - y
            wide, high = abs(bx - ax) / 2 + hx, abs(by - ay) / 2 + hy
            if _outside((ax + bx) / 2, (ay + by) / 2, wide, high) < best:
                best = min(best, _segment_to_box(ax, ay, bx, by, hx, hy))
    return sqrt(best) if best < cap * cap else np.inf


@entry
def chain_gap(
    chain: Floats, runs: Floats, is_free_inside: bool, boxes: Floats, margins: Floats, least: float
) -> tuple[float, int]:
    """`chain` (vertices, 2) ends where it starts, and `runs` holds the boxes round its runs.
    A box that touches no segment lies wholly on the side of its centre."""
    for step in range(len(boxes)):
        box = (boxes[step, 0], boxes[step, 1], boxes[step, 2], boxes[step, 3])
        if _encloses(chain, runs, box[0], box[1]) != is_free_inside:
            return 0.0, step
        least = min(least, _chain_distance(chain, runs, box, least + margins[step]) - margins[step])
        if not least > 0:
            return 0.0, step
    return least, -1


@kernel
def _square_to_box(x: float, y: float, half: float, box: _Box, cos: float, sin: float) -> float:
    """The squared distance, as for a segment. The square has its centre at (x, y) and is turned."""
    x, y, hx, hy = x - box[0], y - box[1], box[2], box[3]
    along, across = cos * x + sin * y, cos * y - sin * x
    reach = half * (abs(cos) + abs(sin))
    if (
        abs(x) <= hx + reach
        and abs(y) <= hy + reach
        and abs(along) <= half + hx * abs(cos) + hy * abs(sin)
        and abs(across) <= half + hx * abs(sin) + hy * abs(cos)
    ):
        return 0.0
    best = np.inf
    for i in (-1.0, 1.0):
        for j in (-1.0, 1.0):
            u, v = i * half, j * half
            best = min(best, _outside(x + cos * u - sin * v, y + sin * u + cos * v, hx, hy))
            u, v = i * hx, j * hy
            u, v = cos * u + sin * v - along, cos * v - sin * u - across
            best = min(best, _outside(u, v, half, half))
    return best


@kernel
def _grid_distance(
    cells: Bools, levels: Ints, stack: Ints, axis: tuple[float, float], box: _Box, cap: float
) -> float:
    """Depth first down the pyramid, into the quarter on the box's side first."""
    size = hypot(axis[0], axis[1])
    cos, sin = axis[0] / size, axis[1] / size
    along, across = cos * box[0] + sin * box[1], cos * box[1] - sin * box[0]
    best, count = cap * cap, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = len(levels) - 1, 0, 0
    while count:
        count -= 1
        level, row, column = stack[count, 0], stack[count, 1], stack[count, 2]
        start, rows, columns = levels[level, 0], levels[level, 1], levels[level, 2]
        if row >= rows or column >= columns or not cells[start + row * columns + column]:
            continue
        side = size * (1 << level)
        u, v = (column + 0.5) * side, (row + 0.5) * side
        distance = _square_to_box(cos * u - sin * v, sin * u + cos * v, side / 2, box, cos, sin)
        if distance >= best:
            continue
        if level == 0:
            best = distance
            continue
        for quarter in range(3, -1, -1):
            stack[count, 0] = level - 1
            stack[count, 1] = 2 * row + ((quarter >> 1) ^ (across > v))
            stack[count, 2] = 2 * column + ((quarter & 1) ^ (along > u))
            count += 1
    return sqrt(best) if best < cap * cap else np.inf


@entry
def grid_gap(
    cells: Bools,
    levels: Ints,
    stack: Ints,
    axis: tuple[float, float],
    boxes: Floats,
    margins: Floats,
    least: float,
) -> tuple[float, int]:
    """The grid starts at the origin, and `axis` leads from one column to the next. `levels` gives
    the start in `cells`, the rows and the columns of each level, where a block is set if any of
    the four below it is. `stack` (STACK, 3) is scratch space."""
    for step in range(len(boxes)):
        box = (boxes[step, 0], boxes[step, 1], boxes[step, 2], boxes[step, 3])
        distance = _grid_distance(cells, levels, stack, axis, box, least + margins[step])
        least = min(least, distance - margins[step])
        if not least > 0:
            return 0.0, step
    return least, -1


def compile_kernels() -> None:
    """Compiles or loads both entries, so that the first message does not wait for it."""
    boxes, margins = np.zeros((0, 4)), np.zeros(0)
    table = np.zeros((0, 3), dtype=np.int64)
    chain_gap(np.zeros((0, 2)), boxes, True, boxes, margins, 1.0)
    grid_gap(np.zeros(0, dtype=np.bool_), table, table, (1.0, 0.0), boxes, margins, 1.0)
