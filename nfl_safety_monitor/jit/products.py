"""Matrix products in blocks of registers, over the columns that are not known to be zero."""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, repeat, store


@inlined
def multiply(
    out: Floats, column: int, left: Floats, rows: int, live: Ints, right: Floats, width: int
) -> None:
    """out[r, column + j] = Σ left[r, i]·right[i, j] over i in `live`, for r < rows, j < width."""
    multiply_span(out, column, left, rows, live, right, 0, width)


@kernel
def multiply_span(
    out: Floats,
    column: int,
    left: Floats,
    rows: int,
    live: Ints,
    right: Floats,
    first: int,
    width: int,
) -> None:
    """As `multiply`, for first <= j < width.

    It computes four rows by two vectors at a time. A short last block repeats its last row.
    """
    j = first
    while j + LANES < width:
        for r0 in range(0, rows, 4):
            r1, r2, r3 = min(r0 + 1, rows - 1), min(r0 + 2, rows - 1), min(r0 + 3, rows - 1)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = fill(0.0)
            for t in range(len(live)):
                i = live[t]
                a, b = load(right, (i, j)), load(right, (i, j + LANES))
                x0, x1 = repeat(left, (r0, i)), repeat(left, (r1, i))
                x2, x3 = repeat(left, (r2, i)), repeat(left, (r3, i))
                a0, a1, a2, a3 = fma(x0, a, a0), fma(x1, a, a1), fma(x2, a, a2), fma(x3, a, a3)
                b0, b1, b2, b3 = fma(x0, b, b0), fma(x1, b, b1), fma(x2, b, b2), fma(x3, b, b3)
            for r, a, b in ((r0, a0, b0), (r1, a1, b1), (r2, a2, b2), (r3, a3, b3)):
                store(out, (r, column + j), a)
                store(out, (r, column + j + LANES), b)
        j += 2 * LANES
    if j < width:
        for r0 in range(0, rows, 4):
            r1, r2, r3 = min(r0 + 1, rows - 1), min(r0 + 2, rows - 1), min(r0 + 3, rows - 1)
            a0 = a1 = a2 = a3 = fill(0.0)
            for t in range(len(live)):
                i = live[t]
                a = load(right, (i, j))
                a0, a1 = fma(repeat(left, (r0, i)), a, a0), fma(repeat(left, (r1, i)), a, a1)
                a2, a3 = fma(repeat(left, (r2, i)), a, a2), fma(repeat(left, (r3, i)), a, a3)
            for r, a in ((r0, a0), (r1, a1), (r2, a2), (r3, a3)):
                store(out, (r, column + j), a)


@inlined
def absolute_sums(left: Floats, rows: int, inner: int, right: Floats, j: int) -> Any:
    """Σ_r |Σ_i left[r, i]·right[1 + i, j]| over 1 <= r < rows and i < inner, for the vector of
    columns that starts at j.

    Row 0 of each matrix is a zonotope's centre, and is skipped. The product is never stored.
    """
    sums, r = fill(0.0), 1
    while r + 4 <= rows:
        a0 = a1 = a2 = a3 = fill(0.0)
        for i in range(inner):
            a = load(right, (1 + i, j))
            a0, a1 = fma(repeat(left, (r, i)), a, a0), fma(repeat(left, (r + 1, i)), a, a1)
            a2, a3 = fma(repeat(left, (r + 2, i)), a, a2), fma(repeat(left, (r + 3, i)), a, a3)
        sums += (abs(a0) + abs(a1)) + (abs(a2) + abs(a3))
        r += 4
    for last in range(r, rows):
        a0 = fill(0.0)
        for i in range(inner):
            a0 = fma(repeat(left, (last, i)), load(right, (1 + i, j)), a0)
        sums += abs(a0)
    return sums
