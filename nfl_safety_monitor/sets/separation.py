"""The proved distance between a zonotope and a convex shape.

Wolfe's algorithm looks for the point of least norm in their Minkowski difference. It only proposes
directions. `_support_gap` turns each direction into a proof through the two support functions, so a
search that stalls or goes astray costs tightness and nothing else.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, part
from nfl_safety_monitor.jit.rounding import TINY, allowance
from nfl_safety_monitor.sets.norms import dual_exponent, norm_above
from nfl_safety_monitor.sets.obstacle import BALL, CORRAL, POLYGON, POLYTOPE, Obstacle

_ITERATIONS = 48
#: The search ends once the proved distance is this share of the distance found.
_CONVERGED = 0.999


@part
def separation(obstacle: Obstacle, edge: int, enough: float) -> float:
    """A lower bound on the distance from `obstacle.image` to the shape, or to one `edge` of a
    polygon; 0 if none is found. The search may end once the bound reaches `enough`."""
    image, corral = obstacle.image, obstacle.corral
    nearest, direction = obstacle.vectors[0], obstacle.vectors[1]
    for i in range(image.width):
        low, high = obstacle.lower[i], obstacle.upper[i]
        if obstacle.kind == BALL or obstacle.kind == POLYGON:
            low = high = obstacle.points[edge, i]
        nearest[i] = image.rows[0, i] - min(max(image.rows[0, i], low), high)
        corral[0, i] = nearest[i]
    obstacle.weights[0, 0], count, best = 1.0, 1, 0.0
    for _ in range(_ITERATIONS):
        length = norm_above(nearest, 2.0)
        if not length > 1e-140:
            break
        for i in range(image.width):
            direction[i] = nearest[i] / length
        gap = _support_gap(obstacle, edge, corral[count])
        if gap > 0.0:
            best = max(best, gap / _length_in_states(obstacle))
        if best >= enough or gap >= _CONVERGED * length:
            break
        obstacle.weights[0, count] = 0.0
        count = _nearest_in_corral(obstacle, count + 1)
        if not norm_above(nearest, 2.0) < length:
            break
    return best


@kernel
def _support_gap(obstacle: Obstacle, edge: int, point: Floats) -> float:
    """min d·z - max d·o over the image and the shape, rounded down, for d = vectors[1].

    Writes the z - o that attains it to `point`.
    """
    image, d, rows = obstacle.image, obstacle.vectors[1], obstacle.image.rows
    most, size = _shape_support(obstacle, edge, point)
    least = 0.0
    for i in range(image.width):
        point[i] = rows[0, i] - math.copysign(image.slack[i], d[i]) - point[i]
        least += d[i] * rows[0, i] - abs(d[i]) * image.slack[i]
        size += abs(d[i]) * image.size[i]
    for g in range(1, image.count):
        along = 0.0
        for i in range(image.width):
            along += d[i] * rows[g, i]
        least -= abs(along)
        for i in range(image.width):
            point[i] -= math.copysign(1.0, along) * rows[g, i]
    return least - most - (allowance(image.count + 2 * image.width) * size + TINY)


@kernel
def _shape_support(obstacle: Obstacle, edge: int, point: Floats) -> tuple[float, float]:
    """Returns the maximum of d·o over the points o of the shape, and the sum of the magnitudes of
    its terms. The o that attains it goes to `point`.

    Where d points along an infinite side of a box, that entry of d is first set to zero.
    """
    d, points, width, image = obstacle.vectors[1], obstacle.points, len(point), obstacle.image
    most = size = 0.0
    if obstacle.kind == POLYGON:
        for vertex in (edge, (edge + 1) % len(points)):
            x, y = d[0] * points[vertex, 0], d[1] * points[vertex, 1]
            size += abs(x) + abs(y)
            if vertex == edge or x + y > most:
                most, point[0], point[1] = x + y, points[vertex, 0], points[vertex, 1]
    elif obstacle.kind == BALL:
        scaled, q = obstacle.vectors[2], dual_exponent(obstacle.norm)
        for i in range(width):
            scaled[i] = d[i] * points[1, i]
        reach = most = size = norm_above(scaled, q)
        taken = False
        for i in range(width):
            share = (abs(scaled[i]) / reach) ** (q - 1.0)
            if q == math.inf:
                share = 1.0 if not taken and abs(scaled[i]) >= reach * (1.0 - 1e-9) else 0.0
                taken |= share > 0.0
            point[i] = points[0, i] + math.copysign(share * points[1, i], d[i])
            most, size = most + d[i] * points[0, i], size + abs(d[i] * points[0, i])
    else:
        for i in range(width):
            low, high = obstacle.lower[i], obstacle.upper[i]
            side = high if d[i] > 0.0 else low
            point[i] = side
            if abs(side) == math.inf:
                far = image.rows[0, i] + math.copysign(image.radius[i], side)
                point[i], d[i], side = min(max(far, low), high), 0.0, 0.0
            most, size = most + d[i] * side, size + abs(d[i] * side)
    return most, size


@kernel
def _length_in_states(obstacle: Obstacle) -> float:
    """‖projectionᵀ·d‖₂ rounded up, which turns a gap along d into a distance between states."""
    d, linear = obstacle.vectors[1], obstacle.projection
    if obstacle.kind != POLYTOPE:
        return norm_above(d, 2.0)
    squares = 0.0
    for state in obstacle.axes:
        along = size = 0.0
        for i in range(len(d)):
            term = d[i] * linear.transposed[state, i]
            along, size = along + term, size + abs(term)
        squares += (abs(along) + allowance(len(d)) * size + TINY) ** 2
    return math.sqrt(squares) * (1.0 + allowance(len(obstacle.axes)))


@kernel
def _nearest_in_corral(obstacle: Obstacle, count: int) -> int:
    """Wolfe's minor cycle: moves vectors[0] to the point of least norm in the convex hull of the
    corral's `count` points. Drops the points that it does not need, and returns how many remain.
    """
    corral, nearest = obstacle.corral, obstacle.vectors[0]
    weights, target = obstacle.weights[0], obstacle.weights[1]
    for _ in range(CORRAL):
        _affine_weights(obstacle, count)
        step = 1.0
        for p in range(count):
            if target[p] < 0.0:
                step = min(step, weights[p] / (weights[p] - target[p]))
        kept = 0
        for p in range(count):
            weight = weights[p] + step * (target[p] - weights[p])
            if weight > 1e-12:
                weights[kept] = weight
                for i in range(len(nearest)):
                    corral[kept, i] = corral[p, i]
                kept += 1
        count = kept
        if step == 1.0:
            break
    for i in range(len(nearest)):
        nearest[i] = 0.0
        for p in range(count):
            nearest[i] += weights[p] * corral[p, i]
    if count == CORRAL:
        for i in range(len(nearest)):
            corral[0, i] = nearest[i]
        weights[0], count = 1.0, 1
    return count


@kernel
def _affine_weights(obstacle: Obstacle, count: int) -> None:
    """Sets weights[1] to the weights, which sum to 1, of the point of least norm in the affine hull
    of the corral.
    """
    corral, system, target = obstacle.corral, obstacle.system, obstacle.weights[1]
    for p in range(1, count):
        for q in range(1, count + 1):
            product = 0.0
            for i in range(corral.shape[1]):
                other = corral[q, i] if q < count else 0.0
                product += (corral[p, i] - corral[0, i]) * (other - corral[0, i])
            system[p, q] = product
        system[p, p] = system[p, p] * (1.0 + 1e-13) + 1e-300
    for p in range(1, count):
        for row in range(1, count):
            if row != p:
                factor = system[row, p] / system[p, p]
                for q in range(p, count + 1):
                    system[row, q] -= factor * system[p, q]
    target[0] = 1.0
    for p in range(1, count):
        target[p] = system[p, count] / system[p, p]
        target[0] -= target[p]
