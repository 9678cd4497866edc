"""What the controller sees of the state."""

from __future__ import annotations

from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, at_step, by_step, checked
from nfl_safety_monitor.plants.plant import Noise, noise_by_step


class Observation:
    """y = C·x + v, with v in `noise`. Both may be lists by step.

    `C` is stored as (steps, outputs, states), and `noise` as (steps, 2, outputs).
    """

    def __init__(self, C: ArrayLike, *, noise: Noise = None) -> None:
        self.outputs, self.states = checked(C, "C", 2, 3).shape[-2:]
        self.C = by_step(C, "C", (self.outputs, self.states))
        self.noise = noise_by_step(noise, self.outputs, "the observation's noise")

    def __call__(self, states: Floats, step: int = 0) -> Floats:
        """The observations (..., outputs) of the states (..., states), without noise."""
        return states @ at_step(self.C, step).T
