"""A shape placed in the state space and in time."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.sets.shapes import Box, Polytope, Shape


class Region:
    """A goal, `avoid` or `stay_in` set.

    `over` lists the indices of the states that the shape constrains (default: all, in order).
    `steps` is the first and the last step at which it applies, inclusive (default: always).
    """

    def __init__(
        self,
        shape: Shape,
        *,
        name: str = "",
        over: Sequence[int] | None = None,
        steps: tuple[int, int] | None = None,
    ) -> None:
        self.shape, self.name, self.steps = shape, name, steps
        self.over = None if over is None else tuple(int(axis) for axis in over)
        self.axes = tuple(range(shape.dim)) if self.over is None else self.over
        #: The shape's axes that are angles, along which it repeats every turn.
        self.turning: tuple[int, ...] = ()
        if len(set(self.axes)) != len(self.axes) or len(self.axes) != shape.dim:
            raise InputError(
                f"the set has {shape.dim} axes, so `over` must name {shape.dim} different states"
            )
        if steps is not None and not (0 <= steps[0] <= steps[1] and _are_whole(*steps)):
            raise InputError(
                f"steps {list(steps)} must be whole numbers [first, last],  0 <= first <= last"
            )

    def applies_at(self, step: int) -> bool:
        return self.steps is None or self.steps[0] <= step <= self.steps[1]

    def contains(self, states: Floats) -> Bools:
        """Which of the whole states (..., n) lie in the set."""
        points = states[..., list(self.axes)]
        for i in self.turning:
            box = self.shape.bounds()
            middle = (box.lower[i] + box.upper[i]) / 2
            points[..., i] -= 2 * np.pi * np.round((points[..., i] - middle) / (2 * np.pi))
        return self.shape.contains(points)

    def repeating(self, angles: Sequence[int], name: str) -> Region:
        """A copy that repeats every 2π along the states at the indices `angles`. `name` is for the
        error if its shape cannot.
        """
        shape, region = self.shape, copy.copy(self)
        turning = [i for i, axis in enumerate(self.axes) if axis in angles]
        if isinstance(shape, Polytope):
            turning = [i for i in turning if shape.A[:, i].any()]
        if isinstance(shape, Box):
            turning = [i for i in turning if np.isfinite([shape.lower[i], shape.upper[i]]).any()]
        if turning and not (
            isinstance(shape, Box) and np.isfinite((shape.upper - shape.lower)[turning]).all()
        ):
            raise InputError(
                f"set {name!r} limits an angle, so it must be a box with both ends of that angle "
                "finite; use `over` to leave the angle out"
            )
        region.turning = tuple(turning)
        return region

    def __repr__(self) -> str:
        return f"Region({self.shape}, name={self.name!r}, over={self.over}, steps={self.steps})"


def _are_whole(first: float, last: float) -> bool:
    return first % 1 == 0 and (last == np.inf or last % 1 == 0)
