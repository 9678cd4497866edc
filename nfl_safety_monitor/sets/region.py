"""A shape placed in the state space and in time."""

from __future__ import annotations

from collections.abc import Sequence

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.sets.shapes import Shape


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
        if len(set(self.axes)) != len(self.axes) or len(self.axes) != shape.dim:
            raise InputError(
                f"the set has {shape.dim} axes, so `over` must name {shape.dim} different states"
            )
        if steps is not None and not 0 <= steps[0] <= steps[1]:
            raise InputError(f"steps {list(steps)} must be [first, last] with 0 <= first <= last")

    def applies_at(self, step: int) -> bool:
        return self.steps is None or self.steps[0] <= step <= self.steps[1]

    def contains(self, states: Floats) -> Bools:
        """Which of the whole states (..., n) lie in the set."""
        return self.shape.contains(states[..., list(self.axes)])

    def __repr__(self) -> str:
        return f"Region({self.shape}, name={self.name!r}, over={self.over}, steps={self.steps})"
