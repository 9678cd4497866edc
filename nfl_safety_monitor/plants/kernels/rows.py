"""Sums over the symbols of a form.

Each loop takes two vectors in a turn, which halves the time spent waiting for the running sum.
"""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, store, total


@inlined
def write_blend(out: Floats, alpha: float, a: Floats, beta: float, b: Floats, count: int) -> float:
    """out = α·a + β·b over the vectors that hold the first `count` entries. Returns Σ|out|."""
    sums, j = fill(0.0), 0
    while j + LANES < count:
        first = fma(load(a, j), alpha, load(b, j) * beta)
        second = fma(load(a, j + LANES), alpha, load(b, j + LANES) * beta)
        store(out, j, first)
        store(out, j + LANES, second)
        sums, j = sums + (abs(first) + abs(second)), j + 2 * LANES
    if j < count:
        first = fma(load(a, j), alpha, load(b, j) * beta)
        store(out, j, first)
        sums += abs(first)
    return total(sums)


@inlined
def distance(a: Floats, b: Floats, count: int) -> float:
    """Σ|a - b| over the vectors that hold the first `count` entries."""
    sums, j = fill(0.0), 0
    while j + LANES < count:
        first, second = load(a, j) - load(b, j), load(a, j + LANES) - load(b, j + LANES)
        sums, j = sums + (abs(first) + abs(second)), j + 2 * LANES
    if j < count:
        sums += abs(load(a, j) - load(b, j))
    return total(sums)


@inlined
def sum_and_difference(s: float, a: Floats, t: float, b: Floats, count: int) -> tuple[float, float]:
    """Σ|s·a + t·b| and Σ|s·a - t·b| over the vectors that hold the first `count` entries."""
    sums, differences, j = fill(0.0), fill(0.0), 0
    while j + LANES < count:
        x, y, p, q = load(a, j), load(b, j) * t, load(a, j + LANES), load(b, j + LANES) * t
        sums += abs(fma(x, s, y)) + abs(fma(p, s, q))
        differences, j = differences + (abs(fma(x, -s, y)) + abs(fma(p, -s, q))), j + 2 * LANES
    if j < count:
        x, y = load(a, j), load(b, j) * t
        sums, differences = sums + abs(fma(x, s, y)), differences + abs(fma(x, -s, y))
    return total(sums), total(differences)
