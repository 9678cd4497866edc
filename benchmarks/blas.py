"""The kernels' matrix product beside NumPy's BLAS, on the shapes that wide layers give it."""

from __future__ import annotations

from functools import partial
from time import thread_time

import numpy as np

from benchmarks.report import Table
from benchmarks.timing import median_ms
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.lanes import row_length
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Indices, Matrix, zeros

#: What each is, and then the rows, the inputs, the live inputs and the outputs.
SHAPES = (
    ("wide_network, second layer", 10, 256, 32, 256),
    ("the same, every neuron undecided", 7, 256, 256, 256),
    ("Go1, second layer", 49, 512, 512, 256),
    ("Go1, third layer", 561, 256, 256, 128),
    ("a layer of 1,024", 256, 1024, 1024, 1024),
)


@entry
def product(out: Matrix, left: Matrix, live: Indices, right: Matrix, width: int) -> None:
    multiply(out, 0, left, len(left), live, right, width)


def _times(rows: int, inputs: int, living: int, outputs: int) -> list[float]:
    """The milliseconds of our product and of BLAS's. BLAS gets the live inputs already gathered,
    which a pass would have to pay for.
    """
    rng = np.random.default_rng(0)
    live = np.sort(rng.choice(inputs, living, replace=False))
    left, right = zeros(rows, row_length(inputs)), zeros(inputs, row_length(outputs))
    left[:, live] = rng.normal(size=(rows, living))
    right[:, :outputs] = rng.normal(size=(inputs, outputs))
    ours, theirs = zeros(rows, row_length(outputs)), zeros(rows, outputs)
    gathered = np.ascontiguousarray(left[:, live]), np.ascontiguousarray(right[live, :outputs])
    calls = (
        partial(product, ours, left, live, right, outputs),
        partial(np.matmul, *gathered, theirs),
    )
    times = median_ms(calls, 0.6, thread_time)
    np.testing.assert_allclose(ours[:, :outputs], theirs, atol=1e-9)
    return times


def main() -> list[Table]:
    columns = (
        "product",
        "rows × live inputs × outputs",
        "CPU ms",
        "BLAS, CPU ms",
        "BLAS over ours",
    )
    table = Table("blas", columns)
    for name, rows, inputs, living, outputs in SHAPES:
        ours, theirs = _times(rows, inputs, living, outputs)
        table.add(name, f"{rows} × {living} × {outputs}", ours, theirs, f"{theirs / ours:.2f}×")
    return [table]
