"""How far a point lies outside a region. It steers searches, and no proof rests on it."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, part
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.sets.comparison import turn_to
from nfl_safety_monitor.sets.norms import norm_above
from nfl_safety_monitor.sets.obstacle import BALL, POLYGON, Obstacle


@part
def excess(obstacle: Obstacle, x: Vector, gradient: Vector) -> float:
    """A signed distance of x from the region: positive outside and negative inside. The direction
    in which it grows goes to `gradient`.
    """
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if obstacle.kind == BALL:
        return _ball_excess(obstacle, x, gradient)
    if obstacle.kind == POLYGON:
        return _polygon_excess(obstacle, x, gradient)
    turn_to(obstacle, x, x, False)
    weights, most, face, sign = obstacle.projection.weight, -math.inf, 0, 0.0
    for f in range(len(obstacle.upper)):
        value = 0.0
        for axis in obstacle.axes:
            value += weights[f, axis] * x[axis]
        if value - obstacle.upper[f] > most:
            most, face, sign = value - obstacle.upper[f], f, 1.0
        if obstacle.lower[f] - value > most:
            most, face, sign = obstacle.lower[f] - value, f, -1.0
    for axis in obstacle.axes:
        gradient[axis] = sign * weights[face, axis]
    return most


@kernel
def _ball_excess(ball: Obstacle, x: Floats, gradient: Floats) -> float:
    scaled, points, largest = ball.vectors[3], ball.points, 0.0
    for i, axis in enumerate(ball.axes):
        scaled[i] = (x[axis] - points[0, i]) / max(points[1, i], 1e-100)
        largest = max(largest, points[1, i])
    norm = norm_above(scaled, ball.norm)
    for i, axis in enumerate(ball.axes):
        pull = (abs(scaled[i]) / norm) ** min(ball.norm - 1.0, 1e3)
        gradient[axis] = (
            math.copysign(pull, scaled[i]) * largest / max(points[1, i], 1e-9 * largest)
        )
    return (norm - 1.0) * largest


@kernel
def _polygon_excess(polygon: Obstacle, x: Floats, gradient: Floats) -> float:
    points, px, py = polygon.points, x[polygon.axes[0]], x[polygon.axes[1]]
    least, away_x, away_y, sign = math.inf, 0.0, 0.0, 1.0
    for edge in range(len(points)):
        ax, ay, following = points[edge, 0], points[edge, 1], (edge + 1) % len(points)
        dx, dy = points[following, 0] - ax, points[following, 1] - ay
        along = min(max(((px - ax) * dx + (py - ay) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
        off_x, off_y = px - ax - along * dx, py - ay - along * dy
        if off_x * off_x + off_y * off_y < least:
            least, away_x, away_y = off_x * off_x + off_y * off_y, off_x, off_y
        if (ay <= py) != (points[following, 1] <= py) and px < ax + (py - ay) * dx / dy:
            sign = -sign
    distance = math.sqrt(least)
    gradient[polygon.axes[0]] = sign * away_x / (distance + 1e-300)
    gradient[polygon.axes[1]] = sign * away_y / (distance + 1e-300)
    return sign * distance
