"""Draws sets on Matplotlib axes, seen along every state but the two of the plane.

Sets may be unbounded, so each is cut to the axes' current limits: set those first.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from scipy.optimize import linprog

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope

#: The indices of the states on the horizontal and the vertical axis.
Plane = tuple[int, int]

_BALL_POINTS = 128
_MAX_LINEAR_PROGRAMS = 200
_FLATNESS = 1e-6


def draw_region(axes: Axes, region: Region, plane: Plane, **style: Any) -> PolyCollection:
    return _draw(axes, [region_outline(region, plane, view_of(axes))], style)


def draw_polytopes(
    axes: Axes, polytopes: Iterable[Polytope], plane: Plane, **style: Any
) -> PolyCollection:
    view = view_of(axes)
    return _draw(axes, [region_outline(Region(each), plane, view) for each in polytopes], style)


def draw_boxes(
    axes: Axes, lower: Floats, upper: Floats, plane: Plane, **style: Any
) -> PolyCollection:
    """Boxes whose bounds are the rows of (count, states). A NaN is drawn as no bound."""
    view, columns = view_of(axes), list(plane)
    lows = np.where(np.isnan(lower), -np.inf, lower)[:, columns]
    highs = np.where(np.isnan(upper), np.inf, upper)[:, columns]
    return _draw(axes, [_rectangle(*pair, view) for pair in zip(lows, highs, strict=True)], style)


def view_of(axes: Axes) -> Box:
    """What the axes show and a margin, so that the edges made by cutting stay out of sight."""
    lower, upper = np.sort([axes.get_xlim(), axes.get_ylim()], axis=1).T
    margin = 0.1 * (upper - lower)
    return Box(lower - margin, upper + margin)


def region_outline(region: Region, plane: Plane, view: Box) -> Floats:
    """The vertices (count, 2) of the region's projection; there may be none within `view`."""
    shape = region.shape
    own = [region.axes.index(state) if state in region.axes else None for state in plane]
    if isinstance(shape, Polytope):
        return _shadow(shape, own, view)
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
    return _rectangle(lower, upper, view)


def _draw(axes: Axes, outlines: Sequence[Floats], style: dict[str, Any]) -> PolyCollection:
    collection = PolyCollection([outline for outline in outlines if len(outline)], **style)
    axes.add_collection(collection, autolim=False)
    return collection


def _rectangle(lower: Floats, upper: Floats, view: Box) -> Floats:
    (left, bottom), (right, top) = np.maximum(lower, view.lower), np.minimum(upper, view.upper)
    if left > right or bottom > top:
        return np.empty((0, 2))
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])


def _shadow(polytope: Polytope, own: Sequence[int | None], view: Box) -> Floats:
    """Pushes each edge of an inner outline outward by a linear program, until none moves."""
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
