"""Bounds on the distance that a beam travels, from anywhere in a disc and within a cone.

The lower bound is how far the memory shows all of that bundle to be free. The upper bound is where
a surface of the latest scan lies across all of it.
"""

from __future__ import annotations

from math import cos, inf, sin, sqrt, tan

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.space.geometry.poses import ROUNDING
from nfl_safety_monitor.space.scans.free_ground import Views, free_radius

#: A bundle is followed no farther once a step gains less than this many metres.
_LEAST_GAIN = 0.005
_MOST_STEPS = 60
#: Radians. No surface bounds a cone that is wider than this to either side.
_WIDEST_CONE = 1.2
#: The columns of a surface's points: the place and its error. Then a disc that holds the surface
#: from there to the next point, whose radius is infinite if it does not go on.
X, Y, ERROR, DISC_X, DISC_Y, DISC_RADIUS = range(6)


@entry
def trace_free(
    views: Views,
    origin: tuple[float, float, float],
    directions: Vector,
    spread: float,
    farthest: float,
    out: Vector,
) -> None:
    """For each direction, a distance up to which every beam is free that starts in the disc
    `origin` (x, y, radius) and is turned by at most `spread`. `farthest` is enough.

    At a distance t, such a beam is within radius + t·spread of the middle one. So a free disc of
    radius R round the middle beam at s holds all of them up to s + (R - radius - s·spread) / (1 +
    spread).
    """
    x, y, radius = origin
    for index in range(len(directions)):
        dx, dy, reached = cos(directions[index]), sin(directions[index]), 0.0
        for _ in range(_MOST_STEPS):
            needed = radius + reached * spread + ROUNDING
            enough = needed + (farthest - reached + _LEAST_GAIN) * (1.0 + spread)
            here_x, here_y = x + reached * dx, y + reached * dy
            free = free_radius(views, here_x, here_y, needed + _LEAST_GAIN, enough)
            if not free > needed:
                break
            reached += (free - needed) / (1.0 + spread)
            if reached >= farthest:
                break
        out[index] = reached


@entry
def trace_blocked(
    surface: Matrix,
    origin: tuple[float, float, float],
    directions: Vector,
    spread: float,
    out: Vector,
) -> None:
    """For each direction, a distance by which every such beam has met the `surface`, or
    infinity."""
    for index in range(len(directions)):
        out[index] = inf
        if spread < _WIDEST_CONE:
            out[index] = _nearest_barrier(surface, origin, directions[index], tan(spread))


@kernel
def _nearest_barrier(
    surface: Floats, origin: tuple[float, float, float], direction: float, slope: float
) -> float:
    """The distance by which every beam of the bundle has met the surface, or infinity.

    A stretch of surface that leads from one side of the bundle to the other, and stays ahead of the
    disc, crosses every beam. The points are walked twice, since a stretch may pass the last one.
    """
    x, y, radius = origin
    dx, dy, count = cos(direction), sin(direction), len(surface)
    nearest, came_from, farthest = inf, 0, 0.0
    for step in range(2 * count):
        point = surface[step if step < count else step - count]
        along = (point[X] - x) * dx + (point[Y] - y) * dy
        across = (point[Y] - y) * dx - (point[X] - x) * dy
        doubt, is_beside = radius + point[ERROR] + ROUNDING, False
        if along > doubt and abs(across) > doubt + (along + doubt) * slope:
            side, is_beside = 1 if across > 0.0 else -1, True
            nearest = min(nearest, farthest) if side == -came_from else nearest
            came_from, farthest = side, 0.0
        if step >= count and (is_beside or not came_from):
            break
        disc_x, disc_y = point[DISC_X] - x, point[DISC_Y] - y
        doubt = radius + point[DISC_RADIUS] + ROUNDING
        if came_from and disc_x * dx + disc_y * dy > doubt:
            farthest = max(farthest, sqrt(disc_x * disc_x + disc_y * disc_y) + doubt)
        else:
            came_from = 0
    return nearest
