"""Closed chains of segments: how far a point is from one, and whether it is inside.

Each `RUN` segments share a bounding box. `runs` has a column for each: the centre's x and y, then
the half-widths. The columns are padded to whole vectors with boxes that are infinitely far away.
"""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.lanes import LANES, fill, larger, load, padded, peak, smaller
from nfl_safety_monitor.jit.record import Matrix
from nfl_safety_monitor.space.geometry.poses import ROUNDING

RUN = 16
_X, _Y, _HALF_X, _HALF_Y = range(4)


def runs_shape(vertices: int) -> tuple[int, int]:
    """The shape of `runs` for a chain of so many vertices."""
    return _HALF_Y + 1, padded(-(-vertices // RUN))


def closed_chain(vertices: Floats) -> tuple[Floats, Floats]:
    """The vertices with the first again at the end, and their runs."""
    chain, runs = np.concatenate([vertices, vertices[:1]]), np.empty(runs_shape(len(vertices)))
    box_runs(chain, runs)
    return chain, runs


@inlined
def run_count(chain: Floats) -> int:
    return (len(chain) + RUN - 2) // RUN


@entry
def box_runs(chain: Matrix, runs: Matrix) -> None:
    """Write the bounding box of each run of the chain."""
    count = run_count(chain)
    for run in range((count + LANES - 1) // LANES * LANES):
        for axis in range(2):
            runs[_X + axis, run], runs[_HALF_X + axis, run] = inf, 0.0
            if run < count:
                low = high = chain[run * RUN, axis]
                for i in range(run * RUN + 1, min((run + 1) * RUN + 1, len(chain))):
                    low, high = min(low, chain[i, axis]), max(high, chain[i, axis])
                runs[_X + axis, run] = (low + high) / 2
                runs[_HALF_X + axis, run] = (high - low) / 2 + ROUNDING


@inlined
def outside_run(runs: Floats, run: int, x: float, y: float) -> float:
    """The squared distance from a point to a run's box."""
    across = max(abs(runs[_X, run] - x) - runs[_HALF_X, run], 0.0)
    up = max(abs(runs[_Y, run] - y) - runs[_HALF_Y, run], 0.0)
    return float(across * across + up * up)


@inlined
def to_segment(chain: Floats, i: int, x: float, y: float) -> tuple[float, float]:
    """The vector from a point to the nearest point of segment i."""
    ax, ay = chain[i, 0] - x, chain[i, 1] - y
    dx, dy = chain[i + 1, 0] - chain[i, 0], chain[i + 1, 1] - chain[i, 1]
    along, length = -(ax * dx + ay * dy), dx * dx + dy * dy
    share = 0.0 if along <= 0.0 else 1.0 if along >= length else along / length
    return ax + share * dx, ay + share * dy


@kernel
def winding(chain: Floats, runs: Floats, x: float, y: float) -> int:
    """How often the chain winds anticlockwise round a point, by its crossings of the ray to +x."""
    turns, count = 0, run_count(chain)
    for first in range(0, count, LANES):
        if peak(load(runs, (_HALF_Y, first)) - abs(load(runs, (_Y, first)) - y)) < 0.0:
            continue
        for run in range(first, min(first + LANES, count)):
            is_level = abs(runs[_Y, run] - y) <= runs[_HALF_Y, run]
            if is_level and x <= runs[_X, run] + runs[_HALF_X, run]:
                turns += _crossings(chain, run, x, y)
    return turns


@inlined
def _crossings(chain: Floats, run: int, x: float, y: float) -> int:
    """Count how often one run crosses the ray from the point to +x: upward less downward."""
    turns = 0
    for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
        ay, by = chain[i, 1] - y, chain[i + 1, 1] - y
        if (ay <= 0) != (by <= 0):
            side = (chain[i, 0] - x) * by - (chain[i + 1, 0] - x) * ay
            turns += int(side > 0) if ay <= 0 else -int(side < 0)
    return turns


@kernel
def distance_to_chain(
    chain: Floats, runs: Floats, x: float, y: float, near: float, cap: float
) -> float:
    """The distance from a point to the chain, capped at `cap`. One under `near` may be
    given as 0.
    """
    count, farthest, enough = run_count(chain), fill(cap * cap), near * abs(near)
    for first in range(0, count, LANES):  # No run is farther than its box's far corner.
        across = abs(load(runs, (_X, first)) - x) + load(runs, (_HALF_X, first))
        up = abs(load(runs, (_Y, first)) - y) + load(runs, (_HALF_Y, first))
        farthest = smaller(across * across + up * up, farthest)
    best = -peak(farthest * -1.0)
    for first in range(0, count, LANES):
        if best < enough:
            return 0.0
        across = larger(abs(load(runs, (_X, first)) - x) - load(runs, (_HALF_X, first)), 0.0)
        up = larger(abs(load(runs, (_Y, first)) - y) - load(runs, (_HALF_Y, first)), 0.0)
        if peak(best - (across * across + up * up)) <= 0.0:
            continue
        for run in range(first, min(first + LANES, count)):
            if enough <= best > outside_run(runs, run, x, y):
                for i in range(run * RUN, min((run + 1) * RUN, len(chain) - 1)):
                    dx, dy = to_segment(chain, i, x, y)
                    best = min(best, dx * dx + dy * dy)
    return 0.0 if best < enough else sqrt(best)
