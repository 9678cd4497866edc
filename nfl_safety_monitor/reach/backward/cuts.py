"""Kernels on a (2, n) box, the *cell*, that is cut by half-spaces normals·x <= offsets."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance, below
from nfl_safety_monitor.sets.obstacle import Obstacle
from nfl_safety_monitor.sets.separation import separation
from nfl_safety_monitor.sets.zonotope import measure


@kernel
def contract(cell: Floats, normals: Floats, offsets: Floats) -> bool:
    """Shrinks the cell round its points with normals·x <= offsets. False if it is proved to have
    none.

    For each face, `room` is how far its offset is above the least value of normal·x on the cell. No
    point of the face's half-space is more than room / |a| from that corner along an axis with
    coefficient a.
    """
    n = cell.shape[1]
    for _ in range(3):
        for f in range(len(offsets)):
            least, size = 0.0, abs(offsets[f])
            for i in range(n if size < math.inf else 0):
                a = normals[f, i]
                least += a * (cell[0, i] if a > 0.0 else cell[1, i])
                size += abs(a) * max(abs(cell[0, i]), abs(cell[1, i]))
            room = offsets[f] - least + (allowance(n) * size + TINY)
            if room < 0.0:
                return False
            for i in range(n if room < math.inf else 0):
                a = normals[f, i]
                if a > 0.0:
                    cell[1, i] = min(cell[1, i], above(cell[0, i] + above(room / a)))
                elif a < 0.0:
                    cell[0, i] = max(cell[0, i], below(cell[1, i] - above(room / -a)))
    return True


@kernel
def seems_empty(orthant: Obstacle, cell: Floats, normals: Floats, offsets: Floats) -> bool:
    """Whether no point of the cell has normals·x <= offsets, up to rounding.

    It finds what `contract` misses, such as two faces that have passed each other. It is not a
    proof, so only the under side may use it, to drop starts. `orthant` is the region y <= 0.
    """
    image = orthant.image
    image.count = 1 + cell.shape[1]
    for f in range(len(offsets)):
        if not offsets[f] > -math.inf:
            return True
        is_used = offsets[f] < math.inf
        image.rows[0, f] = -offsets[f] if is_used else -1.0
        for i in range(cell.shape[1]):
            a = 0.5 * normals[f, i] if is_used else 0.0
            image.rows[0, f] += a * (cell[0, i] + cell[1, i])
            image.rows[1 + i, f] = a * (cell[1, i] - cell[0, i])
    return measure(image) and separation(orthant, 0, TINY) > 0.0


@kernel
def least_beyond(cell: Floats, a: Floats, cut: Floats, offset: float, sign: float) -> float:
    """A number strictly below sign·a·x for every x of the cell with sign·(cut·x - offset) >= 0,
    and infinity if there is no such x.

    For any λ >= 0, the least of sign·(a·x - λ·(cut·x - offset)) over the cell is such a bound. The
    best λ is 0, or one that cancels a coefficient.
    """
    if sign * offset == math.inf:
        return math.inf
    best = _least(cell, a, sign, cut, 0.0, 0.0)
    if not abs(offset) < HUGE:
        return best
    if _least(cell, a, 0.0, cut, sign, offset) > 0.0:
        return math.inf
    for i in range(len(a)):
        weight = a[i] / cut[i]
        if 0.0 < weight < 1e6:
            best = max(best, _least(cell, a, sign, cut, sign * weight, offset))
    return best


@kernel
def _least(cell: Floats, a: Floats, p: float, cut: Floats, q: float, offset: float) -> float:
    """The minimum of p·a·x - q·(cut·x - offset) over the cell, rounded down."""
    least, size = q * offset, abs(q * offset)
    for i in range(len(a)):
        slope = p * a[i] - q * cut[i]
        least += slope * (cell[0, i] if slope > 0.0 else cell[1, i])
        size += (abs(p * a[i]) + abs(q * cut[i])) * max(abs(cell[0, i]), abs(cell[1, i]))
    return least - (allowance(len(a)) * size + TINY)


@kernel
def share_between(cell: Floats, normal: Floats, low: float, high: float) -> tuple[float, float]:
    """Estimates the share of the cell with normal·x between `low` and `high`, and the share with it
    below `high`.

    It takes normal·x to have a logistic distribution, and only guides splitting.
    """
    centre, variance = 0.0, (0.3 * (high - low)) ** 2 + TINY
    for i in range(len(normal)):
        centre += 0.5 * normal[i] * (cell[0, i] + cell[1, i])
        variance += (normal[i] * (cell[1, i] - cell[0, i])) ** 2 / 12
    rate = 1.7 / math.sqrt(variance)
    below_high = 1.0 / (1.0 + math.exp(rate * (centre - high)))
    return below_high - 1.0 / (1.0 + math.exp(rate * (centre - low))), below_high


@kernel
def copy_rows(source: Floats, out: Floats) -> None:
    for row in range(source.shape[0]):
        for i in range(source.shape[1]):
            out[row, i] = source[row, i]
