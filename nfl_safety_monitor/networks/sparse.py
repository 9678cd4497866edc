"""Linear maps whose weights are nearly all zero, as those of convolutions and gates are."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, store
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector
from nfl_safety_monitor.networks.network import Layer
from nfl_safety_monitor.sets.linear_map import LinearMap, new_linear_map
from nfl_safety_monitor.sets.zonotope import Zonotope


class SparseRows(Record):
    """A matrix in compressed rows: row i holds values[t] in column columns[t], for starts[i] <= t <
    starts[i + 1].
    """

    width: int
    starts: Indices
    columns: Indices
    values: Vector


def sparse_rows(matrix: csr_array) -> SparseRows:
    rows = csr_array(matrix)
    return SparseRows(
        width=rows.shape[1],
        starts=rows.indptr.astype(np.int64),
        columns=rows.indices.astype(np.int64),
        values=rows.data.astype(np.float64),
    )


def sparse_linear_map(layer: Layer) -> LinearMap:
    """A `LinearMap` that holds only the bias and the rounding bounds of a sparse layer. Its weights
    must not be used.

    The bounds do not depend on which column a weight is in, so they are computed with each row's
    weights packed to the left.
    """
    weights, sizes = csr_array(layer.matrix), csr_array(layer.folding.matrix)
    used = (abs(weights) + sizes).tocoo()
    place = np.arange(used.nnz) - np.searchsorted(used.row, used.row)
    packed = np.zeros((2, layer.outputs, place.max(initial=0) + 1))
    if used.nnz:
        packed[:, used.row, place] = weights[used.row, used.col], sizes[used.row, used.col]
    linear = new_linear_map(
        packed[0],
        layer.bias,
        sizes=(packed[1], layer.folding.bias),
        roundings=layer.folding.roundings,
        float32=layer.float32,
    )
    linear.inputs = layer.inputs
    return linear


@optional_part
def multiply_sparse(out: Matrix, left: Matrix, rows: int, live: Indices, right: SparseRows) -> None:
    """out[r] = Σ left[r, i]·right[i] over i in `live`, for r < rows.

    Zeros in `left` are skipped too: an input or a relaxation reaches few of a convolution's
    neurons.
    """
    starts, columns, values = right.starts, right.columns, right.values
    for r in range(rows):
        for j in range(0, right.width, LANES):
            store(out, (r, j), 0.0)
        for n in range(len(live)):
            i = live[n]
            factor = left[r, i]
            if factor != 0.0:
                for t in range(starts[i], starts[i + 1]):
                    out[r, columns[t]] += factor * values[t]


@kernel
def write_row(out: Floats, r: int, matrix: SparseRows, i: int, factor: float) -> None:
    """out[r] = factor·matrix[i]."""
    for j in range(0, matrix.width, LANES):
        store(out, (r, j), 0.0)
    for t in range(matrix.starts[i], matrix.starts[i + 1]):
        out[r, matrix.columns[t]] += factor * matrix.values[t]


@optional_part
def add_to_image(by_input: SparseRows, x: Zonotope, y: Zonotope) -> None:
    """Adds the terms of a sparse W to the box and the slack of y = W·x + b.

    It follows a call of `bound_image` with no live columns. That put the bias and the errors in y,
    and left each input's middle, half-width and slack in `x.spare`, widened for the rounding of
    these sums.
    """
    for n in range(x.live_count):
        i = x.live[n]
        middle, half, slack = x.spare[0, i], x.spare[1, i], x.spare[2, i]
        for t in range(by_input.starts[i], by_input.starts[i + 1]):
            j, weight = by_input.columns[t], by_input.values[t]
            y.lower[j] += weight * middle - abs(weight) * half
            y.upper[j] += weight * middle + abs(weight) * half
            y.slack[j] += abs(weight) * slack
