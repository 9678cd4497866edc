"""An ellipsoid round the generators that `merge` replaces by a box.

Hundreds of small generators sum to a nearly round set, and in n dimensions its box is about √n
times too wide in most directions. The box's rows stay in the zonotope, which therefore remains
valid by itself. The ellipsoid adds that their symbols ε cannot all be large at once:

    (v·ε)² <= vᵀ·Q·v  for every v.

That is a fact about the symbols, so it survives every linear map of the rows.

If sets obey (v·x)² <= vᵀ·M_k·v, their sum does so with M = (Σ w_k)·(Σ M_k / w_k), for any positive
weights w_k, by the Cauchy-Schwarz inequality. A generator g has M = g·gᵀ.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.lanes import row_length
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import TINY, allowance
from nfl_safety_monitor.sets.zonotope import Zonotope

#: In choosing weights, each value's radius is raised by this share of the largest radius, and by
#: this much, so that a nearly exact value does not dominate them.
_NARROW_SHARE, _NARROW = 1e-6, 1e-60


class Ellipsoid(Record):
    """Bounds the symbols of the `count` rows of a zonotope from `first` on. It is unused while
    `count` is 0.
    """

    first: int
    count: int
    #: Q, which is symmetric.
    shape: Matrix


class EllipsoidSum(Record):
    """Σ M_k / w_k in `matrix` and Σ w_k in `weight`, over the sets that were added so far. The
    other fields are scratch space.
    """

    matrix: Matrix
    weight: float
    #: A set's weight is its Euclidean size, after each value is multiplied by its entry here.
    units: Vector
    image: Matrix
    product: Matrix
    transposed: Matrix
    roots: Vector
    #: The indices 0, 1, 2 and so on, and scratch space for a list of rows.
    counting: Indices
    listed: Indices


def new_ellipsoid(width: int) -> Ellipsoid:
    return Ellipsoid(shape=_square(width))


def new_ellipsoid_sum(width: int, rows: int) -> EllipsoidSum:
    """Allocates a sum for zonotopes of up to this width and this many rows."""
    return EllipsoidSum(
        matrix=_square(width),
        image=_square(width),
        product=_square(width),
        transposed=zeros(width, row_length(max(rows, width))),
        units=zeros(width),
        roots=zeros(width),
        counting=np.arange(width),
        listed=np.zeros(rows, dtype=np.int64),
    )


def _square(width: int) -> Floats:
    return zeros(width, row_length(width))


@optional_part
def write_image(room: EllipsoidSum, ellipsoid: Ellipsoid, z: Zonotope, out: Matrix) -> None:
    """out = Sᵀ·Q·S for the rows S of z that the ellipsoid bounds, widened for the rounding here and
    in one evaluation of its quadratic form.

    Q is positive semidefinite, so |Q_kl| <= √Q_kk·√Q_ll, and the magnitudes of the terms of entry
    (i, j) sum to at most b_i·b_j, where b = |S|ᵀ·√diag(Q).
    """
    count, width, rows = ellipsoid.count, z.width, z.rows[ellipsoid.first :]
    for i in range(width):
        room.roots[i] = 0.0
    for k in range(count):
        root = math.sqrt(ellipsoid.shape[k, k])
        for i in range(width):
            room.transposed[i, k] = rows[k, i]
            room.roots[i] += abs(rows[k, i]) * root
    multiply(room.product, 0, ellipsoid.shape, count, room.counting[:count], rows, width)
    multiply(out, 0, room.transposed, width, room.counting[:count], room.product, width)
    _cover_rounding(out, width, room.roots, 2 * (count + width))


@optional_part
def begin_sum(total: EllipsoidSum, z: Zonotope) -> None:
    """Starts a sum with the slack of the measured zonotope z, as one generator along each axis."""
    total.weight = widest = 0.0
    for i in range(z.width):
        widest = max(widest, z.radius[i])
    for i in range(z.width):
        for j in range(z.width):
            total.matrix[i, j] = 0.0
        total.units[i] = 1.0 / (z.radius[i] + _NARROW_SHARE * widest + _NARROW)
        weight = z.slack[i] * total.units[i] + TINY
        total.matrix[i, i] = z.slack[i] * (z.slack[i] / weight)
        total.weight += weight


@optional_part
def absorb(total: EllipsoidSum, ellipsoid: Ellipsoid, z: Zonotope) -> None:
    """Adds the rows of z that the ellipsoid bounds to the sum, and turns them into slack."""
    if ellipsoid.count == 0:
        return
    write_image(total, ellipsoid, z, total.image)
    squares = 0.0
    for i in range(z.width):
        squares += total.image[i, i] * total.units[i] * total.units[i]
    weight = math.sqrt(squares) + TINY
    total.weight += weight
    for i in range(z.width):
        for j in range(z.width):
            total.matrix[i, j] += total.image[i, j] / weight
        for g in range(ellipsoid.first, ellipsoid.first + ellipsoid.count):
            z.slack[i] += abs(z.rows[g, i])
            z.rows[g, i] = 0.0
        z.slack[i] *= 1 + allowance(ellipsoid.count)


@optional_part
def end_sum(
    total: EllipsoidSum, z: Zonotope, first: int, out: Zonotope, column: int, result: Ellipsoid
) -> None:
    """Completes the sum after a `merge` of z's generators from `first` on, and stores it in
    `result`.

    That `merge` wrote its box to the last rows of `out`, from `column` on. The merged generators
    are added to the sum, and the box is cut to the ellipsoid where that is narrower. Dividing the
    matrix by the box's half-widths then turns it into one over the box's symbols.

    Every M_k is positive semidefinite, so the magnitudes of the terms of entry (i, j) sum to at
    most √(M_ii·M_jj), and those of the diagonal do not cancel.
    """
    width, shape, terms = z.width, result.shape, z.count + 2 * z.width + 8
    result.first, result.count = out.count - width, width
    _write_merged(total, z, first)
    for i in range(width):
        for j in range(width):
            shape[i, j] = (total.matrix[i, j] + total.image[i, j]) * total.weight
        shape[i, i] += TINY
        half = max(out.rows[result.first + i, column + i], TINY)
        reach = math.sqrt(shape[i, i]) * (1 + allowance(terms))
        total.roots[i] = out.rows[result.first + i, column + i] = reach if reach < half else half
    for i in range(width):
        for j in range(width):
            shape[i, j] = shape[i, j] / total.roots[i] / total.roots[j]
    for i in range(width):
        total.roots[i] = math.sqrt(shape[i, i])
    _cover_rounding(shape, width, total.roots, terms)


@kernel
def _write_merged(total: EllipsoidSum, z: Zonotope, first: int) -> None:
    """Sets `total.image` to Σ g·gᵀ / w over the generators that the last `merge` boxed, and adds
    their weights w to `total.weight`.
    """
    units, count = total.units, 0
    for g in range(first, z.count):
        if not z.scores[0, g] > z.least_kept:
            squares = 0.0
            for i in range(z.width):
                squares += (z.rows[g, i] * units[i]) * (z.rows[g, i] * units[i])
            weight = math.sqrt(squares) + TINY
            for i in range(z.width):
                total.transposed[i, g] = z.rows[g, i] / weight
            total.listed[count], total.weight = g, total.weight + weight
            count += 1
    multiply(total.image, 0, total.transposed, z.width, total.listed[:count], z.rows, z.width)


@kernel
def _cover_rounding(matrix: Floats, width: int, roots: Floats, terms: int) -> None:
    """Makes a computed matrix symmetric, and raises its diagonal until its quadratic form is at
    least that of the exact matrix.

    Entry (i, j) must be a sum of `terms` terms whose magnitudes total at most r_i·r_j, for r =
    `roots`. Rounding then moves the form by at most ρ·(Σ r_i·|v_i|)² <= ρ·n·Σ r_i²·v_i².
    """
    for i in range(width):
        matrix[i, i] += allowance(terms) * width * roots[i] * roots[i] + TINY
        for j in range(i):
            matrix[i, j] = matrix[j, i]
