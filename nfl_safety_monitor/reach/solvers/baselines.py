"""The linear parts of one step, as the paper's baselines take them."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.propagator import Step, add_above, box_support
from nfl_safety_monitor.sets.shapes import Box


def step_map(problem: Problem, number: int) -> tuple[Floats, Floats]:
    """Returns W with x⁺ = W·[x, u, 1] + w at the scenario's step `number`, and the magnitudes that
    scale the rounding errors in W itself.
    """
    plant = problem.plant
    assert isinstance(plant, LinearPlant)
    weight = np.column_stack(plant.discrete(number))
    size, n = np.abs(weight), len(weight)
    if plant.time == "euler":
        size[:, :n] = np.eye(n) + plant.dt * np.abs(at_step(plant.A, number))
    return weight, size


def observed_box(problem: Problem, states: Box, step: Step) -> Floats:
    """The (2, outputs) box round the noisy observations of `states`."""
    C, noise = at_step(problem.sensor.C, step.number), step.sensor_noise
    lower = -add_above(box_support(-C, states), -noise.lower)
    return np.array([lower, add_above(box_support(C, states), noise.upper)])
