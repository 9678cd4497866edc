"""Regions seen in the plane of two states, for whatever draws them. No proof rests on this."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import linprog

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope

#: The indices of the states on the horizontal and the vertical axis.
Plane = tuple[int, int]

_BALL_POINTS = 128
_MAX_LINEAR_PROGRAMS = 200
_FLATNESS = 1e-6


def default_states(regions: Iterable[tuple[str, str, Region]], count: int) -> tuple[int, ...]:
    """Chooses two of `count` states to draw, preferring those that the `regions` constrain."""
    constrained = [state for _, _, region in regions for state in constrained_states(region)]
    candidates = dict.fromkeys([*constrained, *range(count)])
    return tuple(sorted(list(candidates)[:2]))


def constrained_states(region: Region) -> list[int]:
    """The states that the region limits on at least one side."""
    shape = region.shape
    used = np.ones(shape.dim, dtype=bool)
    if isinstance(shape, Polytope):
        used = np.any(shape.A != 0, axis=0)
    elif isinstance(shape, Box):
        used = np.isfinite(shape.lower) | np.isfinite(shape.upper)
    return [state for state, is_used in zip(region.axes, used, strict=True) if is_used]


def region_outline(region: Region, plane: Plane, view: Box) -> Floats:
    """The vertices (count, 2) of the region's projection; there may be none within `view`."""
    shape = region.shape
    own = [region.axes.index(state) if state in region.axes else None for state in plane]
    if isinstance(shape, Polytope):
        return _polytope_outline(shape, own, view)
    if None not in own and isinstance(shape, Polygon):
        return shape.vertices[:, np.array(own)]
    if None not in own and isinstance(shape, Ball):
        angles = np.linspace(0, 2 * np.pi, _BALL_POINTS, endpoint=False)
        units = np.column_stack([np.cos(angles), np.sin(angles)])
        units /= np.abs(units).max(axis=1, keepdims=True)
        units /= np.linalg.norm(units, ord=shape.norm, axis=1, keepdims=True)
        return np.asarray(shape.center[np.array(own)] + shape.radius[np.array(own)] * units)
    box = shape.bounds()
    lower = np.array([-np.inf if axis is None else box.lower[axis] for axis in own])
    upper = np.array([np.inf if axis is None else box.upper[axis] for axis in own])
    return rectangle_outline(lower, upper, view)


def rectangle_outline(lower: Floats, upper: Floats, view: Box) -> Floats:
    """The corners (4, 2) of a rectangle cut to `view`, or none if it lies outside."""
    (left, bottom), (right, top) = np.maximum(lower, view.lower), np.minimum(upper, view.upper)
    if left > right or bottom > top:
        return np.empty((0, 2))
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def _polytope_outline(polytope: Polytope, own: Sequence[int | None], view: Box) -> Floats:
    """The outline of a polytope's projection. `own` holds the polytope's axis for each state of the
    plane, or None.

    It starts from the four extreme points, and pushes each edge outward by a linear program until
    none moves.
    """
    # Two more variables stand for the states of the plane that the polytope leaves free.
    A = np.pad(polytope.A, ((0, 0), (0, 2)))
    columns = [polytope.dim + i if axis is None else axis for i, axis in enumerate(own)]
    bounds = np.tile([-np.inf, np.inf], (A.shape[1], 1))
    bounds[columns] = np.column_stack([view.lower, view.upper])
    size = view.upper - view.lower

    def farthest(direction: Floats) -> Floats | None:
        cost = np.zeros(A.shape[1])
        cost[columns] = -direction / np.abs(direction).max()
        solution = linprog(cost, A, polytope.b, bounds=bounds)
        return np.asarray(solution.x[columns]) if solution.success else None

    extremes = map(farthest, np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]))
    points = [point for point in extremes if point is not None]
    edge = 0
    while edge < len(points) < _MAX_LINEAR_PROGRAMS:
        along = (points[(edge + 1) % len(points)] - points[edge]) / size
        outward = np.array([along[1], -along[0]]) / size
        length = np.linalg.norm(along)
        point = farthest(outward) if length > _FLATNESS else None
        if point is not None and outward @ (point - points[edge]) > _FLATNESS * length:
            points.insert(edge + 1, point)
        else:
            edge += 1
    return np.reshape(points, (-1, 2))
