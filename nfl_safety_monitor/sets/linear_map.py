"""The image of a set under y = W·x + b, with its rounding errors."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.lanes import (
    LANES,
    fill,
    fma,
    larger,
    load,
    padded,
    peak,
    repeat,
    row_length,
    store,
)
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Matrix, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.sets.zonotope import Zonotope

#: Far above the least normal float32, which is the most that flushing a value to zero loses.
_FLUSHED = 1e-30


class LinearMap(Record):
    """y = W·x + b, laid out for the kernels.

    A computed result is within rho·|W|·s + error_gain·max(s) + error_floor of the exact one, where
    s holds the sizes of the inputs.
    """

    inputs: int
    outputs: int
    #: W as (outputs, inputs) for backward passes, and as (inputs, outputs) for forward ones.
    weight: Matrix
    transposed: Matrix
    bias: Vector
    rho: float
    error_gain: Vector
    error_floor: Vector


@np.errstate(over="ignore", invalid="ignore")
def new_linear_map(
    weight: Floats,
    bias: Floats,
    *,
    sizes: tuple[Floats, Floats] | None = None,
    roundings: int = 0,
    float32: bool = False,
    errors: Floats | None = None,
) -> LinearMap:
    """Lays out W, as (outputs, inputs), and b, and works out the bounds on their errors.

    If W and b were themselves computed, `sizes` holds what that computation gives on absolute
    values, and `roundings` counts its roundings. With `float32`, the system that is being verified
    makes each of those roundings in float32, after rounding its inputs and weights, and may flush
    tiny values to zero. `errors` bounds how far each entry of [W b] may be from the exact one.
    """
    outputs, inputs = weight.shape
    weight_size, bias_size = sizes or (np.abs(weight), np.abs(bias))
    rho = (inputs + outputs + roundings + 8) * EPSILON
    flushed = 0.0
    if float32:
        rho += float(np.expm1((roundings + 3) * 2.0**-24))
        flushed = _FLUSHED * roundings
    cancelled = np.maximum(weight_size - np.abs(weight), 0.0).sum(axis=1)
    missed = np.zeros((outputs, 1)) if errors is None else 2 * errors
    return LinearMap(
        inputs=inputs,
        outputs=outputs,
        weight=_padded_rows(weight),
        transposed=_padded_rows(weight.T),
        bias=padded_vector(bias),
        rho=rho,
        error_gain=padded_vector(rho * cancelled + flushed + missed[:, :-1].sum(axis=1)),
        error_floor=padded_vector(
            rho * bias_size + flushed * (1 + weight_size.sum(axis=1)) + missed[:, -1] + TINY
        ),
    )


def padded_vector(values: Floats) -> Floats:
    """The values, followed by zeros up to a whole vector."""
    vector = zeros(padded(len(values)))
    vector[: len(values)] = values
    return vector


def _padded_rows(matrix: Floats) -> Floats:
    rows = zeros(len(matrix), row_length(matrix.shape[1]))
    rows[:, : matrix.shape[1]] = matrix
    return rows


@kernel
def bound_image(linear: LinearMap, x: Zonotope, live_count: int, y: Zonotope) -> None:
    """Sets the box and the slack of y = W·x + b, from the first `live_count` live columns of x.

        box   = W·middle + b ± (|W|·(half-width + rho·size) + errors)
        slack = |W|·(x's slack + rho·size) + errors

    Here middle and half-width are those of x's box, and errors = error_gain·max(size) +
    error_floor.
    """
    spare, largest = x.spare, fill(0.0)
    for i in range(0, linear.inputs, LANES):
        lower, upper, size = load(x.lower, i), load(x.upper, i), load(x.size, i)
        size = larger(larger(abs(lower), abs(upper)), size)
        store(spare, (0, i), (lower + upper) * 0.5)
        store(spare, (1, i), fma(size, linear.rho, (upper - lower) * 0.5))
        store(spare, (2, i), fma(size, linear.rho, load(x.slack, i)))
        largest = larger(largest, size)
    largest_size, live, weights = peak(largest), x.live, linear.transposed
    gain, floor = linear.error_gain, linear.error_floor
    # Two vectors at a time fill the pipeline and a cache line. An odd last one is done twice.
    for j in range(0, linear.outputs, 2 * LANES):
        k = j + LANES if j + LANES < linear.outputs else j
        centre_j, centre_k = load(linear.bias, j), load(linear.bias, k)
        radius_j = slack_j = fma(load(gain, j), largest_size, load(floor, j))
        radius_k = slack_k = fma(load(gain, k), largest_size, load(floor, k))
        for t in range(live_count):
            i = live[t]
            a, b = load(weights, (i, j)), load(weights, (i, k))
            middle, half, slack = (
                repeat(spare, (0, i)),
                repeat(spare, (1, i)),
                repeat(spare, (2, i)),
            )
            centre_j, centre_k = fma(middle, a, centre_j), fma(middle, b, centre_k)
            radius_j, radius_k = fma(half, abs(a), radius_j), fma(half, abs(b), radius_k)
            slack_j, slack_k = fma(slack, abs(a), slack_j), fma(slack, abs(b), slack_k)
        for at, centre, radius, slack in (
            (j, centre_j, radius_j, slack_j),
            (k, centre_k, radius_k, slack_k),
        ):
            store(y.lower, at, centre - radius)
            store(y.upper, at, centre + radius)
            store(y.slack, at, slack)


@kernel
def map_zonotope(linear: LinearMap, x: Zonotope, live_count: int, y: Zonotope) -> None:
    """y = W·x + b over the same symbols, from the first `live_count` live columns of x.

    Each row is mapped by itself, and the slack of `bound_image` covers their rounding. x's sizes
    must be up to date, and the caller must `measure` y.
    """
    bound_image(linear, x, live_count, y)
    multiply(y.rows, 0, x.rows, x.count, x.live[:live_count], linear.transposed, linear.outputs)
    for j in range(0, linear.outputs, LANES):
        store(y.rows, (0, j), load(y.rows, (0, j)) + load(linear.bias, j))
    y.count = x.count
