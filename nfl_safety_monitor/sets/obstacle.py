"""A region laid out for the kernels that compare sets with it."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.sets.linear_map import LinearMap, new_linear_map
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope, Shape
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope

BOX, POLYTOPE, BALL, POLYGON = range(4)

#: The most points that Wolfe's algorithm in `separation.py` keeps. He calls them the corral.
CORRAL = 12


class Obstacle(Record):
    """The region {x: projection(x) lies in a shape}, whether it is to be avoided or stayed in.

    A polytope A·x <= b is the box (-inf, b] under the projection A. Every other projection picks
    the states `axes`.
    """

    kind: int
    axes: Indices
    projection: LinearMap
    #: The shape if it is a box, and otherwise a box round it.
    lower: Vector
    upper: Vector
    #: The axes of a box that are angles. `turn_to` shifts `lower` and `upper` along them.
    turning: Indices
    #: A ball's centre and radii, a polygon's vertices, or a box's bounds before any shift.
    points: Matrix
    norm: float
    #: The projection of the set that is being compared.
    image: Zonotope
    #: Scratch space for `separation`: its points and their weights, a linear system, and a few
    #: vectors.
    corral: Matrix
    weights: Matrix
    system: Matrix
    vectors: Matrix


def new_obstacle(region: Region, states: int, capacity: int, *, as_is: bool = False) -> Obstacle:
    """Lays out a region for comparison with zonotopes of up to `capacity` rows.

    Half-spaces along the axes become a box, unless `as_is`.
    """
    shape = region.shape if as_is else _simplified(region.shape)
    projection = np.eye(states)[list(region.axes)]
    points, norm = np.zeros((0, shape.dim)), 0.0
    if isinstance(shape, Polytope):
        scale = row_scales(shape.A)
        kind, projection = POLYTOPE, (shape.A * scale[:, None]) @ projection
        lower, upper = np.full(len(scale), -np.inf), shape.b * scale
    else:
        kind, lower, upper = BOX, shape.bounds().lower, shape.bounds().upper
        points = np.array([lower, upper])
    if isinstance(shape, Ball):
        kind, points, norm = BALL, np.array([shape.center, shape.radius]), shape.norm
    if isinstance(shape, Polygon):
        kind, points = POLYGON, np.array(shape.vertices)
    width = len(projection)
    return Obstacle(
        kind=kind,
        axes=np.array(region.axes, dtype=np.int64),
        projection=new_linear_map(projection, np.zeros(width)),
        lower=lower.copy(),
        upper=upper.copy(),
        turning=np.array(region.turning, dtype=np.int64),
        points=points,
        norm=norm,
        image=new_zonotope(width, capacity),
        corral=zeros(CORRAL, width),
        weights=zeros(2, CORRAL),
        system=zeros(CORRAL, CORRAL + 1),
        vectors=zeros(4, width),
    )


def row_scales(A: Floats) -> Floats:
    """A power of two for each row of A that brings its largest entry near 1. Rows of like length
    weigh the faces evenly, and a power of two scales them exactly.
    """
    return np.ldexp(1.0, -np.frexp(np.abs(A).max(axis=1))[1].clip(-500, 500))


def _simplified(shape: Shape) -> Shape:
    """Turns a polytope whose faces all lie along the axes into a box, which can be compared without
    rounding.
    """
    if not isinstance(shape, Polytope):
        return shape
    A, b = shape.A, shape.b[:, None]
    if not (np.isin(A, (-1, 0, 1)).all() and (np.abs(A).sum(axis=1) == 1).all()):
        return shape
    lower: Floats = np.where(A < 0, -b, -np.inf).max(axis=0)
    upper: Floats = np.where(A > 0, b, np.inf).min(axis=0)
    return Box(lower, upper) if (lower <= upper).all() else shape
