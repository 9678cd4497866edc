"""A target as half-spaces: an outer set of them, and an inner one where there is one."""

from __future__ import annotations

import itertools

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope, Shape

#: The faces of the polygon that stands in for a ball in the plane.
_ROUND = 48


def faces_of(shape: Shape) -> tuple[Floats, Floats, Floats]:
    """(H, inner, outer) such that {H·x <= inner} ⊆ shape ⊆ {H·x <= outer}.

    `inner` is -inf for a shape that half-spaces cannot fill.
    """
    if isinstance(shape, Polytope):
        return shape.A, shape.b, shape.b
    box = shape.bounds()
    normals, offsets = np.vstack([-np.eye(shape.dim), np.eye(shape.dim)]), -box.lower
    offsets = np.concatenate([offsets, box.upper])
    if isinstance(shape, Box):
        used = offsets < np.inf
        if not used.any():  # Everywhere: no finite state gets this far.
            return normals[:1], np.array([1e300]), np.array([1e300])
        return normals[used], offsets[used], offsets[used]
    if isinstance(shape, Ball) and shape.norm == np.inf:
        return normals, offsets - 4 * EPSILON * np.abs(offsets), offsets
    size = np.maximum(np.abs(box.lower), np.abs(box.upper))
    slanted, inner, outer = (
        _polygon_faces(shape) if isinstance(shape, Polygon) else _ball_faces(shape)
    )
    error = 16 * (shape.dim + 8) * EPSILON * (np.abs(slanted) @ size) + TINY
    inner = np.concatenate(
        [offsets if np.isfinite(inner).any() else offsets - np.inf, inner - error]
    )
    return np.vstack([normals, slanted]), inner, np.concatenate([offsets, outer + error])


def _polygon_faces(polygon: Polygon) -> tuple[Floats, Floats, Floats]:
    """The outward normal of each edge, with its inner and its outer offset.

    The points behind every edge are the polygon's kernel, which lies within it and is all of a
    convex one. The outer offsets touch the farthest vertices.
    """
    points = polygon.vertices
    along = np.roll(points, -1, axis=0) - points
    normals = np.stack([along[:, 1], -along[:, 0]], axis=1) / np.abs(along).max(axis=1)[:, None]
    if (normals * (points - points.mean(axis=0)) * np.abs(along).max(axis=1)[:, None]).sum() < 0:
        normals = -normals
    return normals, (normals * points).sum(axis=1), (normals @ points.T).max(axis=1)


def _ball_faces(ball: Ball) -> tuple[Floats, Floats, Floats]:
    """Normals with their inner and outer offsets: a 1-norm ball's own faces, or in the plane the
    edges of an inscribed polygon. Any other ball gets none.
    """
    if ball.radius.all() and ball.norm == 1 and ball.dim <= 6:
        units = np.array(list(itertools.product((-1.0, 1.0), repeat=ball.dim)))
        inner = outer = np.ones(len(units))
    elif ball.radius.all() and ball.dim == 2 and ball.norm <= 100:
        angles = 2 * np.pi * np.arange(_ROUND) / _ROUND
        rim = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        rim /= np.linalg.norm(rim, ord=ball.norm, axis=1)[:, None] * (1 + 1e-12)
        units, inner, _ = _polygon_faces(Polygon(rim))
        outer = np.linalg.norm(units, ord=ball.norm / (ball.norm - 1), axis=1) * (1 + 1e-12)
    else:
        return np.empty((0, ball.dim)), np.empty(0), np.empty(0)
    normals = units / ball.radius
    return normals, inner + normals @ ball.center, outer + normals @ ball.center
