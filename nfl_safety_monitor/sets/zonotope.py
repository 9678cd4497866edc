"""The set that the kernels carry: a zonotope, intersected with a box.

A zonotope is a centre plus *generators*, each multiplied by its own *symbol* ε in [-1, 1]. Values
that share symbols stay correlated. A value's *slack* is an interval that shares nothing, and takes
the rounding errors. A zonotope is *measured* while its `radius` and `size` match its rows.
"""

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
    row_length,
    smaller,
    store,
    total,
)
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance

#: A generator is always merged if that loses less than this share of the set's width.
NEGLIGIBLE = 1e-7


class Zonotope(Record):
    """The x in the box [lower, upper] with x = rows[0] + Σ rows[g]·ε_g ± slack, where |ε_g| <= 1
    and 1 <= g < count.

    Each of the first `width` columns is one value. Rows are padded with zeros to whole vectors.
    """

    width: int
    #: Sizes past this count as having blown up.
    limit: float
    count: int
    rows: Matrix
    slack: Vector
    lower: Vector
    upper: Vector
    #: Bounds |x - rows[0]|.
    radius: Vector
    #: Bounds the sum of the magnitudes of a column's terms, which scales its rounding errors.
    size: Vector
    #: The first `live_count` entries are the columns that may be other than zero.
    live: Indices
    live_count: int
    #: Scratch space for `merge`: a score for each generator, and two vectors.
    scores: Matrix
    merging: Matrix
    #: The last `merge` kept the generators whose score is above this.
    least_kept: float
    #: Scratch space for three vectors, whose padding must stay zero.
    spare: Matrix


def new_zonotope(
    width: int, capacity: int, limit: float = HUGE, *, sharing: Zonotope | None = None
) -> Zonotope:
    """Allocates a zonotope of up to `capacity` rows, counting the centre.

    With `sharing`, a zonotope of the same width and capacity, the two use the same memory for rows.
    """
    vectors = {name: zeros(padded(width)) for name in ("slack", "lower", "upper", "radius", "size")}
    return Zonotope(
        width=width,
        limit=limit,
        count=1,
        rows=zeros(capacity, row_length(width)) if sharing is None else sharing.rows,
        live=np.arange(width),
        live_count=width,
        scores=zeros(2, capacity) if sharing is None else sharing.scores,
        merging=zeros(2, padded(width)),
        spare=zeros(3, padded(width)),
        **vectors,
    )


@kernel
def set_box(z: Zonotope, lower: Floats, upper: Floats, width: int) -> None:
    """Makes the first `width` columns the box [lower, upper], with generator 1 + i along axis i."""
    rows = z.rows
    for g in range(1 + width):
        for j in range(0, width, LANES):
            store(rows, (g, j), 0.0)
    for i in range(width):
        middle = 0.5 * lower[i] + 0.5 * upper[i]
        half = above(max(upper[i] - middle, middle - lower[i]))
        rows[0, i], rows[1 + i, i] = middle, half
        z.lower[i], z.upper[i] = lower[i], upper[i]
        z.slack[i], z.radius[i], z.size[i] = 0.0, half, abs(middle) + half
    z.count = 1 + width


@kernel
def measure(z: Zonotope) -> bool:
    """Computes `radius` and `size`, and cuts the box to centre ± radius. False if the set blew up
    or holds a NaN.

        radius = Σ|rows[g]| + slack + ρ·size,    size = |centre| + Σ|rows[g]| + slack, rounded up.
    """
    rows, count, rho = z.rows, z.count, allowance(z.count)
    for j in range(0, z.width, LANES):
        radius = load(z.slack, j)
        for g in range(1, count):
            radius += abs(load(rows, (g, j)))
        size = abs(load(rows, (0, j))) + radius
        store(z.radius, j, fma(size, rho, radius))
        store(z.size, j, size * (1 + 2 * rho))
    return _cut_box(z)


@kernel
def _cut_box(z: Zonotope) -> bool:
    """Cuts the box to centre ± radius. The radius already allows for the rounding of that sum.
    False if the sizes reach `limit` or hold a NaN.
    """
    sizes = fill(0.0)
    for j in range(0, z.width, LANES):
        centre, radius = load(z.rows, (0, j)), load(z.radius, j)
        store(z.lower, j, larger(load(z.lower, j), centre - radius))
        store(z.upper, j, smaller(load(z.upper, j), centre + radius))
        sizes += load(z.size, j)
    return bool(total(sizes) < z.limit)


@kernel
def add_box(z: Zonotope, lower: Floats, upper: Floats, spread: Floats) -> None:
    """Adds any point of the padded box [lower, upper] to the set.

    The box's middle moves the centre, and its half-widths are added to `spread`, which may be z's
    own slack. The rounding goes to z's slack, and z's box is widened by interval arithmetic.
    """
    rho = allowance(0)
    for j in range(0, z.width, LANES):
        low, high, centre = load(lower, j), load(upper, j), load(z.rows, (0, j))
        reach = abs(low) + abs(high)
        store(z.rows, (0, j), centre + (low + high) * 0.5)
        store(z.slack, j, fma(abs(centre) + reach + load(z.slack, j), rho, load(z.slack, j)))
        store(spread, j, fma(high - low, 0.5, load(spread, j)))
        store(z.lower, j, (load(z.lower, j) + low) - (abs(load(z.lower, j)) + reach) * rho)
        store(z.upper, j, (load(z.upper, j) + high) + (abs(load(z.upper, j)) + reach) * rho)


@kernel
def merge(source: Zonotope, first: int, keep: int, out: Floats, row: int, column: int) -> int:
    """Reduces the generators from `first` on to at most `keep`, plus one for each axis.

    Those that are kept go to `out` from (row, column). After them comes the box round the others
    and the slack, as `width` generators. Returns the row after the last one written. Any choice is
    sound, since a box holds the generators that it is drawn round.

    The box is exact for a generator along an axis. Girard's score ‖g‖₁ - ‖g‖∞, in units of the
    set's radius, says how far a generator is from that; the highest scores are kept.
    """
    rows, width, count, box = source.rows, source.width, source.count, source.merging[0]
    threshold = source.least_kept = _score_generators(source, first, keep)
    for j in range(0, width, LANES):
        merged, written = load(source.slack, j), row
        for g in range(first, count):
            if source.scores[0, g] > threshold:
                store(out, (written, column + j), load(rows, (g, j)))
                written += 1
            else:
                merged += abs(load(rows, (g, j)))
        store(box, j, merged * (1 + allowance(count)))
        for i in range(width):
            store(out, (written + i, column + j), 0.0)
    for i in range(width):
        out[written + i, column + i] = box[i]
    return written + width


@kernel
def _score_generators(z: Zonotope, first: int, keep: int) -> float:
    """Fills scores[0], and returns a score that at most `keep` generators exceed."""
    rows, scores, units = z.rows, z.scores, z.merging[1]
    for j in range(0, z.width, LANES):
        store(units, j, 1.0 / (load(z.radius, j) + TINY))
    candidates = 0
    for g in range(first, z.count):
        sums = peaks = fill(0.0)
        for j in range(0, z.width, LANES):
            shares = abs(load(rows, (g, j))) * load(units, j)
            sums, peaks = sums + shares, larger(peaks, shares)
        score = total(sums) - peak(peaks)
        scores[0, g] = scores[1, candidates] = score
        candidates += score > NEGLIGIBLE
    if candidates <= keep:
        return NEGLIGIBLE
    return _select_rank(scores[1], candidates, candidates - keep - 1)


@kernel
def _select_rank(values: Floats, count: int, rank: int) -> float:
    """Quickselect: the value with `rank` smaller ones among the first `count`. It reorders them."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return float(values[rank])
