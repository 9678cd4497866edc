"""The interface of a method that bounds one step at a time, and sums that round up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.reach.compiled import start_box
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope, Shape


class SolverFailure(Exception):
    """No bound was proved. The message is a clause that says why."""


@dataclass(frozen=True, eq=False)
class StateSet:
    """The states of a finite `box` with normals·x <= offsets and, at the start, in a `ball`.

    There may be no normals. A method may ignore the normals or the ball, since that only enlarges
    the set.
    """

    box: Box
    normals: Floats
    offsets: Floats
    ball: Ball | None = None

    @classmethod
    def holding(cls, shape: Shape) -> StateSet:
        """The set for a start shape: the shape itself, or a convex set round a polygon that is not
        convex.
        """
        box = start_box(shape)
        if isinstance(shape, Polytope):
            return cls(box, shape.A, shape.b)
        if isinstance(shape, Polygon):
            across = (np.roll(shape.vertices, -1, axis=0) - shape.vertices)[:, ::-1] * [1, -1]
            normals = np.vstack([across, -across])
            terms = normals[:, None] * shape.vertices
            return cls(box, normals, sum_above(terms).max(axis=1))
        ball = shape if isinstance(shape, Ball) else None
        return cls(box, np.zeros((0, box.dim)), np.zeros(0), ball)

    def polytope(self) -> Polytope:
        """The set as a polytope, with the box's faces first. The ball is left out."""
        return Polytope(
            np.vstack([axis_directions(self.box.dim), self.normals]),
            np.concatenate([-self.box.lower, self.box.upper, self.offsets]),
        )


class Step(NamedTuple):
    """What holds during one step, with the caller's overrides already applied."""

    #: The scenario's step, for `at_step` on A, B, c and C.
    number: int
    #: The clipped command that is applied in place of the controller's, or None.
    command: Floats | None
    process_noise: Box
    sensor_noise: Box


class Propagator(Protocol):
    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        """An upper bound on d·x⁺ for each row d, the first 2n of which are `axis_directions`.

        Raises `SolverFailure` if there is none.
        """


def axis_directions(states: int) -> Floats:
    """-I above I: bounds along them are a box's negated lower corner, then its upper one."""
    return np.vstack([0.0 - np.eye(states), np.eye(states)])


def sum_above(terms: Floats) -> Floats:
    """Sums over the last axis, rounded up by enough for a few roundings in each term."""
    room = (terms.shape[-1] + 8) * EPSILON * np.abs(terms).sum(axis=-1)
    return np.asarray(terms.sum(axis=-1) + room + TINY)


def box_support(directions: Floats, box: Box) -> Floats:
    """The maximum of d·x over a finite box for each row d, rounded up."""
    return sum_above(np.maximum(directions * box.lower, directions * box.upper))


def add_above(*parts: Floats) -> Floats:
    """The sum of arrays of one shape, rounded up."""
    return sum_above(np.stack(parts, axis=-1))
