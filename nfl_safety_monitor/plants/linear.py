"""Linear plants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, at_step, by_step, checked
from nfl_safety_monitor.plants.plant import Noise, Plant, Time, names_for
from nfl_safety_monitor.sets.shapes import Box


class LinearPlant(Plant):
    """A·x + B·u + c is the next state (`discrete`) or its rate (`euler`).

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
        )

    def step(self, states: Floats, commands: Floats, step: int = 0) -> Floats:
        A, B, c = at_step(self.A, step), at_step(self.B, step), at_step(self.c, step)
        value: Floats = states @ A.T + self.clip(commands) @ B.T + c
        return value if self.time == "discrete" else states + self.dt * value

    def discrete(self, step: int = 0) -> tuple[Floats, Floats, Floats]:
        """A, B and c of the next state, to within rounding."""
        A, B, c = at_step(self.A, step), at_step(self.B, step), at_step(self.c, step)
        if self.time == "discrete":
            return A, B, c
        return np.eye(len(A)) + self.dt * A, self.dt * B, self.dt * c
