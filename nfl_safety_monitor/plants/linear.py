"""Linear plants."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, at_step, by_step, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.exponential import exponential
from nfl_safety_monitor.plants.plant import Noise, Plant, Time, names_for
from nfl_safety_monitor.sets.shapes import Box


class LinearPlant(Plant):
    """A·x + B·u + c is the next state (`discrete`) or its rate (`euler`, `continuous`).

    Each of A, B and c is one array or a list of them by step, and is stored with a leading axis
    of steps. The last entry of a list holds from its step on.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        c: ArrayLike | None = None,
        *,
        dt: float,
        time: Time = "discrete",
        input_limits: Box | None = None,
        process_noise: Noise = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        angles: Sequence[str] = (),
    ) -> None:
        n, m = checked(A, "A", 2, 3).shape[-2], checked(B, "B", 2, 3).shape[-1]
        self.A, self.B = by_step(A, "A", (n, n)), by_step(B, "B", (n, m))
        self.c = by_step(np.zeros(n) if c is None else c, "c", (n,))
        super().__init__(
            states=names_for(states, n, "x", "states"),
            inputs=names_for(inputs, m, "u", "inputs"),
            dt=dt,
            time=time,
            input_limits=input_limits,
            process_noise=process_noise,
            angles=angles,
        )
        self.steps = max(len(self.A), len(self.B), len(self.c))
        self._sampled: dict[int, tuple[Floats, Floats]] = {}
        for axis in self.angles:
            if (self.A[:, :, axis] != (time == "discrete") * np.eye(n)[axis]).any():
                raise InputError(
                    f"A makes the motion depend on the angle {self.states[axis]!r}, which jumps at "
                    "±π; write the plant as equations, or take it out of angles"
                )

    def up_to_step(self, last: int) -> LinearPlant:
        plant = copy.copy(self)
        plant.A, plant.B, plant.c = (each[: last + 1] for each in (self.A, self.B, self.c))
        plant.steps = min(self.steps, last + 1)
        return plant

    def _model(self, states: Floats, commands: Floats, step: int, unknowns: Floats) -> Floats:
        A, B, c = at_step(self.A, step), at_step(self.B, step), at_step(self.c, step)
        return np.asarray(states @ A.T + commands @ B.T + c)

    def _flow(
        self, states: Floats, commands: Floats, step: int, unknowns: Floats, duration: float
    ) -> Floats:
        whole = self.sampled(step) if duration == self.dt else self._exponential(step, duration)
        A, B, c = self._parts(whole[0])
        return np.asarray(states @ A.T + commands @ B.T + c)

    def discrete(self, step: int = 0) -> tuple[Floats, Floats, Floats]:
        """A, B and c of the next state, to within the errors that `sampled` gives."""
        return self._parts(self.sampled(step)[0])

    def sampled(self, step: int) -> tuple[Floats, Floats]:
        """The matrix [A B c] that gives the next state, and a bound on the error of each of its
        entries.
        """
        step = min(step, self.steps - 1)
        if step not in self._sampled:
            whole = self._joined(step)
            error = np.zeros_like(whole)
            if self.time == "euler":
                identity, change = np.eye(*whole.shape), self.dt * whole
                whole, error = identity + change, 2.0**-51 * (identity + np.abs(change))
            elif self.time == "continuous":
                whole, error = self._exponential(step, self.dt)
            self._sampled[step] = whole, error
        return self._sampled[step]

    def _exponential(self, step: int, duration: float) -> tuple[Floats, Floats]:
        """As `sampled`, for a continuous plant under a command that is held for `duration`."""
        whole = self._joined(step)
        n, size = whole.shape
        power, error = exponential(np.vstack([whole, np.zeros((size - n, size))]), duration)
        return power[:n], error[:n]

    def _joined(self, step: int) -> Floats:
        return np.column_stack([at_step(each, step) for each in (self.A, self.B, self.c)])

    @staticmethod
    def _parts(whole: Floats) -> tuple[Floats, Floats, Floats]:
        return whole[:, : len(whole)], whole[:, len(whole) : -1], whole[:, -1]
