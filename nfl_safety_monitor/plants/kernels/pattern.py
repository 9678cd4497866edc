"""Sparse matrices whose zeros are known from the equations, and their products."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, repeat, store, total
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.jit.rounding import allowance
from nfl_safety_monitor.networks.sparse import SparseRows

#: `combine_rows` works on this many columns at a time.
BLOCK = 4 * LANES


def new_pattern(rows: Sequence[Collection[int]], width: int) -> SparseRows:
    """A matrix of zeros with an entry for each column that is listed for each row."""
    columns = np.array([j for row in rows for j in sorted(row)], dtype=np.int64)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return SparseRows(width=width, starts=starts, columns=columns, values=zeros(len(columns)))


def in_blocks(width: int) -> int:
    """The width rounded up to whole blocks."""
    return -(-width // BLOCK) * BLOCK


def with_powers(rows: Sequence[Collection[int]]) -> list[set[int]]:
    """For each row of I + M + M² + ..., the columns that may be other than zero, from those of M.
    Rows beyond those given are zero in M.
    """
    reached = [{i, *row} for i, row in enumerate(rows)]
    for middle, onward in enumerate(reached):
        for row in reached:
            if middle in row:
                row |= onward
    return reached


@inlined
def row_times(matrix: SparseRows, i: int, vector: Floats) -> float:
    """Row i times the vector."""
    result = 0.0
    for p in range(matrix.starts[i], matrix.starts[i + 1]):
        result += matrix.values[p] * vector[matrix.columns[p]]
    return result


@inlined
def absolute_row_times(matrix: SparseRows, i: int, vector: Floats) -> float:
    """|row i|·vector, rounded up, for a vector with no negative entry."""
    result = 0.0
    for p in range(matrix.starts[i], matrix.starts[i + 1]):
        result += abs(matrix.values[p]) * vector[matrix.columns[p]]
    return result * (1.0 + allowance(len(vector)))


@inlined
def combine_rows(matrix: SparseRows, i: int, source: Floats, out: Floats, width: int) -> float:
    """Writes row i of matrix·source to `out`, in whole blocks. Returns the sum of that row's
    magnitudes.
    """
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
