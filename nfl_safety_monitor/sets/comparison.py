"""Whether a set is proved to miss a region, or to lie within it.

Each test is written so that it passes only on a proof; a NaN fails it.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY, above, allowance, below
from nfl_safety_monitor.sets.linear_map import map_zonotope
from nfl_safety_monitor.sets.norms import norm_above
from nfl_safety_monitor.sets.obstacle import BALL, BOX, POLYGON, POLYTOPE, Obstacle
from nfl_safety_monitor.sets.separation import separation
from nfl_safety_monitor.sets.zonotope import Zonotope, measure

#: `_is_within_ball` tries every combination of signs of this many generators.
_ENUMERATED = 8


@kernel
def turn_to(obstacle: Obstacle, lower: Floats, upper: Floats, outward: bool) -> float:
    """Shifts a box region by whole turns along its angles, to the copy that is nearest to the box
    of states [lower, upper]. Returns a lower bound on the distance to every other copy.

    The shifted bounds go to `obstacle.lower` and `obstacle.upper`. They are rounded `outward` for a
    region to avoid, and inward for one to stay in. An angle's bounds become infinite if the region
    spans a whole turn or, with `outward`, if the states may reach a second copy.
    """
    others, turn = math.inf, 2 * math.pi
    for i in obstacle.turning:
        low, high = obstacle.points[0, i], obstacle.points[1, i]
        least, most = lower[obstacle.axes[i]], upper[obstacle.axes[i]]
        turns = min(max(0.5 * (least + most - low - high) / turn + 0.5, -1e15), 1e15)
        shift = turn * math.floor(turns)
        error = 8 * EPSILON * (abs(shift) + abs(low) + abs(high) + turn)
        gap = min(low + shift + turn - most, least - (high + shift - turn)) - 2 * error
        if high - low >= turn or (outward and not gap > 0.0):
            obstacle.lower[i], obstacle.upper[i] = -math.inf, math.inf
        else:
            error = 0.0 if shift == 0.0 else error if outward else -error
            obstacle.lower[i], obstacle.upper[i] = low + shift - error, high + shift + error
            others = min(others, gap)
    return others


@kernel
def box_clearance(obstacle: Obstacle, lower: Floats, upper: Floats) -> float:
    """A lower bound on the distance from the box of states [lower, upper] to the box round the
    region. A polytope has no such box, and gives 0.
    """
    if obstacle.kind == POLYTOPE:
        return 0.0
    squares = 0.0
    for i, axis in enumerate(obstacle.axes):
        gap = max(obstacle.lower[i] - upper[axis], lower[axis] - obstacle.upper[i])
        if gap > TINY:
            squares += min(gap, HUGE) ** 2
    return math.sqrt(squares) * (1.0 - allowance(len(obstacle.axes)))


@kernel
def box_is_within(obstacle: Obstacle, lower: Floats, upper: Floats) -> bool:
    """Whether the region is a box, and holds the box of states. The test is exact."""
    within = obstacle.kind == BOX
    for i, axis in enumerate(obstacle.axes if within else obstacle.axes[:0]):
        within &= obstacle.lower[i] <= lower[axis] and upper[axis] <= obstacle.upper[i]
    return within


@optional_part
def clearance(obstacle: Obstacle, states: Zonotope, enough: float) -> float:
    """A lower bound on the distance from the states to the region, or 0 if they may touch.

    The search may stop once the bound reaches `enough`.
    """
    if not project_states(obstacle, states):
        return 0.0
    if obstacle.kind != POLYGON:
        return separation(obstacle, 0, enough)
    return _outline_clearance(obstacle, enough) if _centre_side(obstacle) < 0 else 0.0


@optional_part
def is_within(obstacle: Obstacle, states: Zonotope) -> bool:
    """Whether the states are proved to lie in the region."""
    if not project_states(obstacle, states):
        return False
    if obstacle.kind == POLYGON:
        return _centre_side(obstacle) > 0 and _outline_clearance(obstacle, TINY) > 0.0
    if obstacle.kind == BALL:
        return _is_within_ball(obstacle)
    within, image = True, obstacle.image
    for i in range(image.width):
        within &= obstacle.lower[i] <= image.lower[i] and image.upper[i] <= obstacle.upper[i]
    return within


@kernel
def project_states(obstacle: Obstacle, states: Zonotope) -> bool:
    """Maps the states onto the region's axes, into `obstacle.image`. False if that is not
    finite.
    """
    map_zonotope(obstacle.projection, states, obstacle.projection.inputs, obstacle.image)
    return measure(obstacle.image)


@kernel
def _outline_clearance(obstacle: Obstacle, enough: float) -> float:
    """A lower bound on the distance from the image to a polygon's edges.

    A zonotope is connected, so one that meets no edge lies wholly on the same side as its centre,
    whether or not the polygon is convex.
    """
    points, image, least = obstacle.points, obstacle.image, math.inf
    for edge in range(len(points)):
        following, distance = (edge + 1) % len(points), 0.0
        for i in range(2):
            low = below(image.rows[0, i] - image.radius[i])
            high = above(image.rows[0, i] + image.radius[i])
            a, b = points[edge, i], points[following, i]
            distance = max(distance, below(min(a, b) - high), below(low - max(a, b)))
        if not distance >= min(least, enough):
            distance = max(distance, separation(obstacle, edge, min(least, enough)))
        if not distance > 0.0:
            return 0.0
        least = min(least, distance)
    return least


@kernel
def _centre_side(obstacle: Obstacle) -> int:
    """By the winding number: 1 if the image's centre is inside the polygon, -1 if it is outside,
    and 0 if rounding could change the answer.
    """
    points, x, y = obstacle.points, obstacle.image.rows[0, 0], obstacle.image.rows[0, 1]
    winding = 0
    for edge in range(len(points)):
        following = (edge + 1) % len(points)
        ax, ay, bx, by = (
            points[edge, 0],
            points[edge, 1],
            points[following, 0],
            points[following, 1],
        )
        if (ay <= y) != (by <= y):
            first, second = (bx - ax) * (y - ay), (by - ay) * (x - ax)
            if not abs(first - second) > 4 * EPSILON * (abs(first) + abs(second)) + TINY:
                return 0
            if (first > second) == (ay <= y):
                winding += 1 if ay <= y else -1
    return 1 if winding else -1


@kernel
def _is_within_ball(obstacle: Obstacle) -> bool:
    """Whether the image is proved to lie in the ball. It reorders the image's generators.

    A norm is convex, so its maximum over a zonotope is at a vertex. The corner of the image's box
    is tried first. Then every combination of signs of the longest generators is, with a box round
    the other generators.
    """
    image, points, rows = obstacle.image, obstacle.points, obstacle.image.rows
    rest, corner = obstacle.vectors[0], obstacle.vectors[1]
    chosen = min(_ENUMERATED, image.count - 1)
    for i in range(image.width):
        offset = max(abs(image.upper[i] - points[0, i]), abs(image.lower[i] - points[0, i]))
        corner[i] = offset / points[1, i]
    if norm_above(corner, obstacle.norm) <= 1.0:
        return True
    for g in range(1, chosen + 1):
        _bring_longest_forward(image, g)
    for i in range(image.width):
        rest[i] = image.slack[i] + allowance(image.count) * (image.size[i] + abs(points[0, i]))
        for g in range(chosen + 1, image.count):
            rest[i] += abs(rows[g, i])
    for signs in range(1 << chosen):
        for i in range(image.width):
            offset = rows[0, i] - points[0, i]
            for g in range(chosen):
                offset += rows[1 + g, i] if signs >> g & 1 else -rows[1 + g, i]
            corner[i] = (abs(offset) + rest[i]) / points[1, i]
        if not norm_above(corner, obstacle.norm) <= 1.0:
            return False
    return True


@kernel
def _bring_longest_forward(z: Zonotope, first: int) -> None:
    """Swaps the longest of the generators from `first` on into row `first`."""
    longest, record = first, 0.0
    for g in range(first, z.count):
        length = 0.0
        for i in range(z.width):
            length += abs(z.rows[g, i]) / z.radius[i]
        if length > record:
            longest, record = g, length
    for i in range(z.width):
        z.rows[first, i], z.rows[longest, i] = z.rows[longest, i], z.rows[first, i]
