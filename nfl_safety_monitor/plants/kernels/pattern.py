"""A matrix whose zeros are known from the equations, and its products."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, repeat, store, total
from nfl_safety_monitor.jit.record import Indices, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import allowance

#: `combine_rows` works on this many columns at a time.
BLOCK = 4 * LANES


class Pattern(Record):
    """Row i has `values[p]` in `columns[p]`, for starts[i] <= p < starts[i + 1]."""

    starts: Indices
    columns: Indices
    values: Vector


def new_pattern(rows: Sequence[Collection[int]]) -> Pattern:
    """From each row's columns that may be other than zero."""
    columns = np.array([j for row in rows for j in sorted(row)], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return Pattern(starts=starts, columns=columns, values=zeros(len(columns)))


def in_blocks(width: int) -> int:
    """The width rounded up to whole blocks."""
    return -(-width // BLOCK) * BLOCK


def with_powers(rows: Sequence[Collection[int]]) -> list[set[int]]:
    """The columns of I + M + M² + ..., from those of M. The rows that M lacks are zero."""
    reached = [{i, *row} for i, row in enumerate(rows)]
    for middle, onward in enumerate(reached):
        for row in reached:
            if middle in row:
                row |= onward
    return reached


@inlined
def row_times(matrix: Pattern, i: int, vector: Floats) -> float:
    """Row i times the vector."""
    result = 0.0
    for p in range(matrix.starts[i], matrix.starts[i + 1]):
        result += matrix.values[p] * vector[matrix.columns[p]]
    return result


@inlined
def absolute_row_times(matrix: Pattern, i: int, vector: Floats) -> float:
    """The magnitudes of row i times a vector that is not negative, rounded up."""
    result = 0.0
    for p in range(matrix.starts[i], matrix.starts[i + 1]):
        result += abs(matrix.values[p]) * vector[matrix.columns[p]]
    return result * (1.0 + allowance(len(vector)))


@inlined
def combine_rows(matrix: Pattern, i: int, source: Floats, out: Floats, width: int) -> float:
    """Writes row i of matrix·source to `out`, in whole blocks, and sums its magnitudes."""
    sums, first, last = fill(0.0), matrix.starts[i], matrix.starts[i + 1]
    for column in range(0, width, BLOCK):
        a = b = c = d = fill(0.0)
        for p in range(first, last):
            j, weight = matrix.columns[p], repeat(matrix.values, p)
            a = fma(load(source, (j, column)), weight, a)
            b = fma(load(source, (j, column + LANES)), weight, b)
            c = fma(load(source, (j, column + 2 * LANES)), weight, c)
            d = fma(load(source, (j, column + 3 * LANES)), weight, d)
        store(out, (i, column), a)
        store(out, (i, column + LANES), b)
        store(out, (i, column + 2 * LANES), c)
        store(out, (i, column + 3 * LANES), d)
        sums += (abs(a) + abs(b)) + (abs(c) + abs(d))
    return total(sums)
