"""The robot's shape in its own frame."""

from __future__ import annotations

from itertools import pairwise
from math import tau

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.sets.shapes import Polygon

_EVEN_DIRECTIONS = 32
_MOST_EDGE_DIRECTIONS = 16
_MOST_PARTS = 16
#: An outline with more vertices counts as the convex polygon round it that has this many.
_MOST_VERTICES = 64


class Footprint:
    """The union of convex `parts` (count, vertices, 2), each grown by `radius`.

    `outline`, grown by `radius` too, is the ground on which the robot surely stands. It is None
    for a polygon whose heading is not known, which is swept as the circle that holds it.
    """

    def __init__(self, radius: float, polygon: Floats | None, *, has_heading: bool = True) -> None:
        #: Of the circle about the origin that holds it.
        self.outer_radius = radius
        self.outline: Floats | None = np.zeros((1, 2)) if polygon is None else None
        self.parts, self.radius = np.zeros((1, 1, 2)), radius
        if polygon is not None and has_heading:
            self.outline, self.radius = _simple_outline(polygon), 0.0
            self.parts = _convex_parts(self.outline)
        #: Unit vectors (count, 2) in order of their angle. They include the long edges' normals.
        self.directions = _directions(self.parts)
        extents = self.parts.reshape(-1, 2) @ self.directions.T
        #: The narrowest gap that it fits through.
        self.width = float(np.ptp(extents, axis=0).min()) + 2 * self.radius

    def distances(self, points: Floats) -> Floats:
        """The distance from the edge to each of the points (count, 2), which is negative inside."""
        if self.outline is None or len(self.outline) == 1:
            return np.asarray(np.hypot(*points.T) - self.radius)
        starts, edges = self.outline, np.roll(self.outline, -1, axis=0) - self.outline
        offsets = points[:, None] - starts
        shares = ((offsets * edges).sum(axis=2) / ((edges**2).sum(axis=1) + 1e-30)).clip(0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * edges, axis=2).min(axis=1)
        is_above = offsets[..., 1] >= 0
        crosses = is_above != (offsets[..., 1] >= edges[:, 1])
        is_left = (edges[:, 0] * offsets[..., 1] > edges[:, 1] * offsets[..., 0]) == is_above
        return np.where((crosses & is_left).sum(axis=1) % 2, -gaps, gaps)

    def exits(self, origin: Floats, angles: Floats) -> Floats:
        """How far along each ray the footprint ends; 0 where the ray misses it."""
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        if self.outline is None or len(self.outline) == 1:
            outward = (origin[0] * cos + origin[1] * sin)[:, 0]
            room = self.radius**2 - origin @ origin + outward**2
            return np.where(room > 0, np.sqrt(room.clip(0)) - outward, 0.0).clip(0)
        x, y = (self.outline - origin).T
        dx, dy = (np.roll(self.outline, -1, axis=0) - self.outline).T
        with np.errstate(all="ignore"):
            slant = cos * dy - sin * dx
            distance, share = (x * dy - y * dx) / slant, (x * sin - y * cos) / slant
            meets = (np.abs(share - 0.5) <= 0.5 + 1e-9) & (distance > 0)
        return np.asarray(np.where(meets, distance, 0.0).max(axis=1))


def convex_hull(points: Floats) -> Floats:
    """The hull's vertices, anticlockwise. Points on one line give its two ends."""
    from scipy.spatial import ConvexHull, QhullError  # Slow to load, and often not needed.

    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:
        return np.asarray(np.unique(points, axis=0)[[0, -1]])


def corners(directions: Floats, supports: Floats) -> Floats:
    """The vertices (..., count, 2) of the polygons with directions·x <= supports (..., count)."""
    following, next_supports = np.roll(directions, -1, axis=0), np.roll(supports, -1, axis=-1)
    x = supports * following[:, 1] - next_supports * directions[:, 1]
    y = next_supports * directions[:, 0] - supports * following[:, 0]
    return np.asarray(np.stack([x, y], axis=-1) / _cross(directions, following)[:, None])


def _simple_outline(vertices: Floats) -> Floats:
    """An anticlockwise outline that holds the polygon. One whose edges cross becomes its hull."""
    if len(vertices) > _MOST_VERTICES:
        directions = _unit_vectors(np.arange(_MOST_VERTICES) * tau / _MOST_VERTICES)
        return convex_hull(corners(directions, (vertices @ directions.T).max(axis=0)))
    try:
        outline = Polygon(vertices).vertices
    except InputError:
        return convex_hull(vertices)
    is_clockwise = _cross(outline, np.roll(outline, -1, axis=0)).sum() < 0
    return np.array(outline[::-1] if is_clockwise else outline)


def _convex_parts(outline: Floats) -> Floats:
    """Cut the outline into convex parts: itself, or else the trapezoids between its vertices' x."""
    ends = np.roll(outline, -1, axis=0)
    if (_cross(ends - outline, np.roll(ends, -1, axis=0) - ends) >= 0).all():
        return outline[None].copy()
    parts = []
    for left, right in pairwise(np.unique(outline[:, 0]).tolist()):
        heights = sorted(
            ([ay + (x - ax) / (bx - ax) * (by - ay) for x in (left, right)]
             for (ax, ay), (bx, by) in zip(outline, ends, strict=True)
             if min(ax, bx) <= left and right <= max(ax, bx)),
            key=sum,
        )  # fmt: skip
        for low, high in zip(heights[::2], heights[1::2], strict=True):
            parts.append([(left, low[0]), (right, low[1]), (right, high[1]), (left, high[0])])
    return np.array(parts) if 0 < len(parts) <= _MOST_PARTS else convex_hull(outline)[None]


def _directions(parts: Floats) -> Floats:
    """Choose the directions that patches are bounded in: even ones, and the long edges' normals."""
    edges = (np.roll(parts, -1, axis=1) - parts).reshape(-1, 2)
    longest = edges[np.argsort(-np.hypot(*edges.T))]
    angles = list(np.arange(_EVEN_DIRECTIONS) * tau / _EVEN_DIRECTIONS)
    for normal in np.arctan2(-longest[:, 0], longest[:, 1]) % tau:
        is_new = np.abs((np.array(angles) - normal + np.pi) % tau - np.pi).min() > 0.002
        if is_new and len(angles) < _EVEN_DIRECTIONS + _MOST_EDGE_DIRECTIONS:
            angles.append(normal)
    return _unit_vectors(np.sort(angles))


def _unit_vectors(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
