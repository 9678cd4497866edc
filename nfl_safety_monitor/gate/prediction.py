"""Carrying a state forward under the commands really sent, and holding the model to it."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.history import History
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.integration import wrap
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rehearsal import MOST_PLANNED, Rehearsal, Tube
from nfl_safety_monitor.sets.shapes import Box

#: States often travel as float32, so a surprise must be larger than their rounding.
_RESOLUTION = 1e-6


class Predictor:
    def __init__(self, problem: Problem, history: History) -> None:
        self._plant = plant = problem.plant
        n, m = len(plant.states), len(plant.inputs)
        idle = Network([Layer(np.zeros((m, n)), np.zeros(m))])
        self._rehearsal = Rehearsal(Problem(plant=plant, controller=idle, horizon=1))
        self._history = history

    def steps_to(self, estimate: Estimate, time: float) -> int:
        """How many whole steps after its stamp `time` is."""
        return max(math.floor((time - estimate.time) / self._plant.dt + 1e-6), 0)

    def carry(self, estimate: Estimate, steps: int, conditions: Conditions) -> Tube:
        self._history.plan(self._rehearsal.plan, estimate.time, steps)
        return self._rehearsal.run(estimate.box, steps, steps, conditions)

    def box_after(self, estimate: Estimate, steps: int, conditions: Conditions) -> Box:
        if steps == 0:
            return estimate.box
        tube = self.carry(estimate, steps, conditions)
        return Box(tube.lower[-1], tube.upper[-1])

    def surprise(
        self, before: Estimate, after: Estimate, conditions: Conditions, exempt: tuple[int, ...]
    ) -> str | None:
        """Names the state of `after` that lies farthest outside what `before` predicts, if any."""
        elapsed = (after.time - before.time) / self._plant.dt
        if not (0 < elapsed < MOST_PLANNED - 1 and before.time >= self._history.known_from):
            return None
        low, high = self._box_at(before, elapsed, conditions)
        middle, half = (
            (after.box.lower + after.box.upper) / 2,
            (after.box.upper - after.box.lower) / 2,
        )
        with np.errstate(invalid="ignore"):
            offset = middle - (low + high) / 2
            if self._plant.angles:
                offset[list(self._plant.angles)] = wrap(offset[list(self._plant.angles)])
            excess = np.abs(offset) - half - (high - low) / 2
        excess[list(exempt)] = 0.0
        is_outside = excess > _RESOLUTION * (1 + np.abs(middle))
        if not is_outside.any():
            return None
        worst = int(np.where(is_outside, excess / (half + high - low + 1e-9), 0).argmax())
        return (
            f"the model or its noise bounds are wrong: state '{self._plant.states[worst]}' is "
            f"{excess[worst]:.3g} {'above' if offset[worst] > 0 else 'below'} what was predicted"
        )

    def _box_at(
        self, estimate: Estimate, elapsed: float, conditions: Conditions
    ) -> tuple[Floats, Floats]:
        """Between two steps: the nearer step's box and the blend of both, so that neither a robot
        that moves in steps nor one that moves smoothly raises a false alarm."""
        k, share = math.floor(elapsed), elapsed % 1
        tube = self.carry(estimate, k + 1, conditions)
        (low, next_low), (high, next_high) = tube.lower[k:], tube.upper[k:]
        with np.errstate(invalid="ignore"):
            bulge = np.maximum(np.abs(next_low - low), np.abs(next_high - high))
            if self._plant.time == "continuous":
                bulge += 4 * (tube.periods[k, 1] - np.maximum(high, next_high))
                bulge += 4 * (np.minimum(low, next_low) - tube.periods[k, 0])
            bulge *= share * (1 - share)
            blend = (
                low + share * (next_low - low) - bulge,
                high + share * (next_high - high) + bulge,
            )
        nearer = (low, high) if share < 0.5 else (next_low, next_high)
        return np.minimum(blend[0], nearer[0]), np.maximum(blend[1], nearer[1])
