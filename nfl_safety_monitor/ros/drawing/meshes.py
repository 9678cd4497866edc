"""Sets as triangles over the two or three states that are shown.

A set that also constrains other states is projected onto the shown ones. These are pictures: no
verdict depends on them.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope

if TYPE_CHECKING:
    from scipy.spatial import ConvexHull

_MAX_REFINEMENTS = 12


def shadow(region: Region, axes: Sequence[int]) -> Floats:
    """The region's bounds (2, axes) on the shown states, infinite where it has none."""
    box = region.shape.bounds()
    bounds = np.tile([[-np.inf], [np.inf]], len(axes))
    for place, column in _shown(region, axes).items():
        bounds[:, place] = box.lower[column], box.upper[column]
    return bounds


def view_of(problem: Problem, axes: Sequence[int]) -> Floats:
    """A box (2, axes) round all that is finite, at which unbounded sets are cut off."""
    regions = [region for _, _, region in problem.regions]
    if problem.initial_set is not None:
        regions.append(Region(problem.initial_set))
    edges = [shadow(region, axes) for region in regions]
    edges += [_nearest_points(region, axes) for region in regions]
    view = np.zeros((2, len(axes)))
    for place, values in enumerate(np.vstack([np.full(len(axes), np.nan), *edges]).T):
        if (finite := values[np.abs(values) < 1e6]).size:
            view[:, place] = finite.min(), finite.max()
    margin = 0.25 * (np.ptp(view, axis=0).max() or 4.0)
    return view + np.array([[-margin], [margin]])


def triangles(region: Region, axes: Sequence[int], view: Floats) -> Floats:
    """(count, 3, axes): in the plane they fill the region, and in space they enclose it."""
    shown = _shown(region, axes)
    places, columns = list(shown), list(shown.values())
    free = [place for place in range(len(axes)) if place not in shown]
    faces = [np.empty((0, 3, len(axes)))]
    for piece in _convex_pieces(region, columns, view[:, places]):
        corners = np.array([[*a, *b] for a in piece for b in product(*view[:, free].T)])
        faces.append(_hull_triangles(corners[:, np.argsort(places + free)]))
    return np.concatenate(faces)


def _shown(region: Region, axes: Sequence[int]) -> dict[int, int]:
    """For each place in the picture that the region constrains, the shape's own axis."""
    return {at: region.axes.index(axis) for at, axis in enumerate(axes) if axis in region.axes}


def _nearest_points(region: Region, axes: Sequence[int]) -> Floats:
    """A point on each face of a polytope, so that a slanted wall is in view."""
    shape = region.shape
    if not isinstance(shape, Polytope):
        return np.empty((0, len(axes)))
    nearest = shape.A * (shape.b / (shape.A**2).sum(axis=1))[:, None]
    points = np.full((len(nearest), len(axes)), np.nan)
    for place, column in _shown(region, axes).items():
        points[:, place] = np.where(shape.A[:, column] != 0, nearest[:, column], np.nan)
    return points


def _convex_pieces(region: Region, columns: list[int], view: Floats) -> list[Floats]:
    """Sets of points over `columns`, whose convex hulls together make up the region's
    projection.
    """
    shape = region.shape
    if isinstance(shape, Polygon):
        return [piece[:, columns] for piece in _trapezoids(shape.vertices)]
    if isinstance(shape, Polytope):
        return _polytope_corners(shape, columns, view)
    if isinstance(shape, Ball):
        rays = _directions(len(columns), 9 if len(columns) < 3 else 5)
        unit = rays / np.linalg.norm(rays, ord=shape.norm, axis=1, keepdims=True)
        return [shape.center[columns] + shape.radius[columns] * unit]
    assert isinstance(shape, Box)
    bounds = np.clip([shape.lower[columns], shape.upper[columns]], *view)
    return [np.array(list(product(*bounds.T)))]


def _directions(dim: int, count: int) -> Floats:
    """The points of a grid that lie on the unit cube's surface."""
    grid = np.array(list(product(np.linspace(-1, 1, count), repeat=dim)))
    return np.asarray(grid[np.abs(grid).max(axis=1) == 1])


def _trapezoids(vertices: Floats) -> list[Floats]:
    """Cut a polygon into trapezoids. Between two heights with no vertex, its edges pair off from
    left to right.
    """
    edges = list(zip(vertices, np.roll(vertices, -1, axis=0), strict=True))
    pieces = []
    for heights in pairwise(np.unique(vertices[:, 1])):
        sides = [
            np.array([[a[0] + (y - a[1]) * (b[0] - a[0]) / (b[1] - a[1]), y] for y in heights])
            for a, b in edges
            if min(a[1], b[1]) <= heights[0] and max(a[1], b[1]) >= heights[1]
        ]
        sides.sort(key=lambda side: side[:, 0].sum())
        pieces += [np.vstack(pair) for pair in zip(sides[::2], sides[1::2], strict=True)]
    return pieces


def _polytope_corners(shape: Polytope, columns: list[int], view: Floats) -> list[Floats]:
    """The corners of a polytope's projection within `view`. Each face of the hull so far is pushed
    outward by a linear program, until none moves.
    """
    from scipy.optimize import linprog  # Slow to load, and boxes do without it.

    limits = np.tile([-np.inf, np.inf], (shape.dim, 1))
    limits[columns] = view.T
    corners: set[tuple[float, ...]] = set()
    rays = _directions(len(columns), 2)
    for _ in range(_MAX_REFINEMENTS):
        known = len(corners)
        for ray in rays:
            cost = np.zeros(shape.dim)
            cost[columns] = -ray
            answer = linprog(cost, A_ub=shape.A, b_ub=shape.b, bounds=limits)
            if answer.success:
                corners.add(tuple(answer.x[columns].round(9)))
        if len(corners) == known or len(columns) == 1:
            break
        rays = np.unique(_hull(np.array(sorted(corners))).equations[:, :-1].round(6), axis=0)
    return [np.array(sorted(corners))] if corners else []


def _hull(points: Floats) -> ConvexHull:
    """The convex hull. The points are repeated and joggled, so that flat sets and single points
    have one too.
    """
    from scipy.spatial import ConvexHull

    few = len(points) <= points.shape[1]
    return ConvexHull(np.tile(points, (4, 1)) if few else points, qhull_options="QJ")


def _hull_triangles(points: Floats) -> Floats:
    hull = _hull(points)
    if points.shape[1] == 3:
        return np.asarray(hull.points[hull.simplices])
    ring = hull.points[hull.vertices]
    return np.array([(ring[0], a, b) for a, b in pairwise(ring[1:])])
