"""The neurons' ranges over an input whose last generators lie in an ellipsoid."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import optional_part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, row_length, store
from nfl_safety_monitor.jit.products import multiply_span
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import TINY
from nfl_safety_monitor.sets.zonotope import Zonotope

#: This many neurons are measured at a time, which keeps their products in the cache.
_PANEL = 2 * LANES


class InputEllipsoid(Record):
    """An ellipsoid round the last `count` generators of a network's input. It is unused while
    `count` is 0.

    Those generators sum to an x with (v·x)² <= vᵀ·matrix·v for every v. The matrix allows for the
    rounding of that quadratic form.
    """

    count: int
    matrix: Matrix
    #: The inputs that some generator moves.
    moving: Indices
    moving_count: int
    #: Scratch space for a panel's products, and for a vector of sums.
    products: Matrix
    sums: Vector


def new_input_ellipsoid(inputs: int, rows: int) -> InputEllipsoid:
    return InputEllipsoid(
        matrix=zeros(inputs, row_length(inputs)),
        moving=np.zeros(inputs, dtype=np.int64),
        products=zeros(max(rows, inputs), _PANEL),
        sums=zeros(LANES),
    )


@optional_part
def find_moving_inputs(ellipsoid: InputEllipsoid, seen: Zonotope) -> None:
    """Lists in `ellipsoid.moving` the inputs on which some generator of `seen` is not zero."""
    count = 0
    for i in range(seen.width):
        g = 1
        while g < seen.count and seen.rows[g, i] == 0.0:
            g += 1
        ellipsoid.moving[count] = i
        count += g < seen.count
    ellipsoid.moving_count = count


@optional_part
def sum_generators(
    ellipsoid: InputEllipsoid, seen: Zonotope, values: Zonotope, awake: Indices
) -> None:
    """Sets `values.radius` to a bound on |J·d| for each awake neuron, where d ranges over the
    generators of `seen`. It uses `values.size` as scratch space.

    The bound is Σ_g |J·generator_g|. The terms of the ellipsoid's generators are replaced by
    √(Jᵀ·matrix·J) where that is less.
    """
    moving, products = ellipsoid.moving[: ellipsoid.moving_count], ellipsoid.products
    gains, first, t = values.rows[1:], seen.count - ellipsoid.count, 0
    while t < len(awake):
        start = awake[t]
        vectors = 2 if t + 1 < len(awake) and awake[t + 1] == start + LANES else 1
        end = start + vectors * LANES
        multiply_span(products, -start, seen.rows, seen.count, moving, gains, start, end)
        for j in range(start, end, LANES):
            kept = boxed = fill(0.0)
            for g in range(1, first):
                kept += abs(load(products, (g, j - start)))
            for g in range(first, seen.count):
                boxed += abs(load(products, (g, j - start)))
            store(values.radius, j, kept)
            store(values.size, j, boxed)
        multiply_span(products, -start, ellipsoid.matrix, seen.width, moving, gains, start, end)
        for j in range(start, end, LANES):
            squares = fill(0.0)
            for i in moving:
                squares = fma(load(products, (i, j - start)), load(gains, (i, j)), squares)
            store(ellipsoid.sums, 0, squares)
            for lane in range(LANES):
                reach, box = math.sqrt(ellipsoid.sums[lane] + TINY), values.size[j + lane]
                values.radius[j + lane] += reach if reach < box else box
        t += vectors
