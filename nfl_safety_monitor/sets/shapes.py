"""Closed sets as users describe them. Each is checked once, when it is made."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Bools, Floats, checked
from nfl_safety_monitor.errors import InputError


class Box:
    """lower <= x <= upper. A side may be infinite, and a width may be zero."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = checked(lower, "a box's lower bound", 1, infinite=True)
        self.upper = checked(upper, "a box's upper bound", 1, infinite=True)
        if self.lower.shape != self.upper.shape or not self.lower.size:
            raise InputError(
                f"a box has {self.lower.size} lower and {self.upper.size} upper bounds; "
                "give one of each for every axis"
            )
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            axis = int(empty.argmax())
            raise InputError(
                f"bounds [{self.lower[axis]:g}, {self.upper[axis]:g}] of entry {axis + 1} are "
                "reversed or hold no number; write [lower, upper]"
            )
        self.dim = self.lower.size

    @classmethod
    def around(cls, center: ArrayLike, radius: ArrayLike) -> Box:
        """center ± radius, rounded outward."""
        middle, half = checked(center, "the center", 1), checked(radius, "the radius", 0, 1)
        if half.ndim and half.shape != middle.shape:
            raise InputError(f"the radius has {half.size} entries; give {middle.size}")
        if (half < 0).any():
            raise InputError("the radius is negative; give half-widths of 0 or more")
        with np.errstate(over="ignore"):
            return cls(
                np.where(half > 0, np.nextafter(middle - half, -np.inf), middle),
                np.where(half > 0, np.nextafter(middle + half, np.inf), middle),
            )

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    def bounds(self) -> Box:
        """A box that holds the set."""
        return self

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., dim) lie in the set."""
        return np.asarray(((points >= self.lower) & (points <= self.upper)).all(axis=-1))

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


class Ball:
    """‖(x - center) / radius‖ <= 1 in the p-norm `norm`, with one radius or one for each axis."""

    def __init__(self, center: ArrayLike, radius: ArrayLike, norm: float = 2.0) -> None:
        self.center = checked(center, "a ball's center", 1)
        self._bounds = Box.around(self.center, radius)
        self.radius: Floats = np.broadcast_to(checked(radius, "radius", 0, 1), self.center.shape)
        self.norm = float(checked(norm, "a ball's norm", 0, infinite=True))
        if self.norm < 1:
            raise InputError(f"a ball's norm is {self.norm:g}; give 1 or more, or inf")
        self.dim = self.center.size

    def bounds(self) -> Box:
        """A box that holds the set."""
        return self._bounds

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., dim) lie in the set."""
        offset = np.abs(points - self.center)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scaled = np.where(offset == 0, 0.0, offset / self.radius)
            return np.asarray(np.linalg.norm(scaled, ord=self.norm, axis=-1) <= 1)

    def __repr__(self) -> str:
        return f"Ball({self.center.tolist()}, {self.radius.tolist()}, norm={self.norm})"


class Polytope:
    """A·x <= b: an intersection of half-spaces, bounded or not."""

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A = checked(A, "the half-spaces' A", 2)
        self.b = checked(b, "the half-spaces' b", 1)
        if len(self.A) != len(self.b) or not self.A.size:
            raise InputError(
                f"the half-spaces' A has {len(self.A)} rows and b has {len(self.b)} entries; "
                "give one entry for each row"
            )
        if not self.A.any(axis=1).all():
            raise InputError("a row of the half-spaces' A is all zero; remove it")
        self.dim = self.A.shape[1]

    def bounds(self) -> Box:
        """A box that holds the set, infinite where the set is unbounded."""
        from nfl_safety_monitor.sets.linear_programs import bounding_box

        return Box(*bounding_box(self.A, self.b))

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., dim) lie in the set."""
        return np.asarray((points @ self.A.T <= self.b).all(axis=-1))

    def __repr__(self) -> str:
        return f"Polytope({self.A.tolist()}, {self.b.tolist()})"


class Polygon:
    """The inside and the edge of a closed outline in the plane, convex or not."""

    dim = 2

    def __init__(self, vertices: ArrayLike) -> None:
        points = checked(vertices, "a polygon", 2)
        if points.shape[1] != 2:
            raise InputError("a polygon's vertices must be [x, y] pairs")
        self.vertices: Floats = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]
        if len(self.vertices) < 3:
            raise InputError("a polygon needs three or more different vertices")
        if _crosses_itself(self.vertices):
            raise InputError("a polygon's edges cross; list the vertices in order round it")

    def bounds(self) -> Box:
        """A box that holds the set."""
        return Box(self.vertices.min(axis=0), self.vertices.max(axis=0))

    def contains(self, points: Floats) -> Bools:
        """Which of the points (..., 2) lie in the set, by the winding number."""
        winding = np.zeros(points.shape[:-1], dtype=np.int64)
        on_edge = np.zeros(points.shape[:-1], dtype=bool)
        y = points[..., 1]
        for a, b in zip(self.vertices, np.roll(self.vertices, -1, axis=0), strict=True):
            side = _side(a, b, points)
            on_edge |= (side == 0) & (((points - a) * (points - b)).sum(axis=-1) <= 0)
            winding += (a[1] <= y) & (y < b[1]) & (side > 0)
            winding -= (b[1] <= y) & (y < a[1]) & (side < 0)
        return np.asarray(on_edge | (winding != 0))

    def __repr__(self) -> str:
        return f"Polygon({self.vertices.tolist()})"


Shape = Box | Ball | Polytope | Polygon


def _side(a: Floats, b: Floats, points: Floats) -> Floats:
    """Positive where a point lies left of the line from a to b."""
    along, to = b - a, points - a
    return np.asarray(along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0])


def _crosses_itself(vertices: Floats) -> bool:
    ends = np.roll(vertices, -1, axis=0)
    return any(
        (
            (_side(a, b, vertices) * _side(a, b, ends) < 0)
            & (_side(vertices, ends, a) * _side(vertices, ends, b) < 0)
        ).any()
        for a, b in zip(vertices, ends, strict=True)
    )
