"""A scenario's plant with random noise, standing in for a robot and its state estimator."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.plants.observation import ExpressionObservation
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.simulation import sample_points


class SimulatedRobot:
    """Starts at a random point of the initial set. Noise is uniform within the problem's bounds.

    Each unknown parameter is drawn once. Angles are kept in [-π, π), as an estimator gives them.
    """

    def __init__(self, problem: Problem, *, seed: int = 0) -> None:
        if problem.initial_set is None:
            raise InputError("the simulator has nowhere to start; add initial_set to the scenario")
        if seed < 0:
            raise InputError(f"the seed is {seed}; give 0 or more")
        self._problem, self._seed = problem, seed
        self._rng = np.random.default_rng(seed)
        starts = sample_points(problem.initial_set, 16, self._rng)
        if not len(starts):
            raise InputError("found no point of initial_set to start from; give it as a box")
        self.state: Floats = wrapped(np.asarray(self._rng.choice(starts)), problem.plant.angles)
        self.unknowns: Floats = np.asarray(self._rng.uniform(*problem.plant.unknowns))
        self.step = 0

    def estimate(self) -> tuple[Floats, Floats]:
        """A noisy state, and a radius round it that holds the true one.

        The noise depends on the seed and the step alone, so asking twice changes nothing.
        """
        radius = self._radius()
        noise = np.random.default_rng([self._seed, self.step, 1]).uniform(-radius, radius)
        return self.state + noise, radius

    def advance(self, command: Floats) -> None:
        """Hold `command`, clipped to the input limits, for one period."""
        plant = self._problem.plant
        noise = self._rng.uniform(*at_step(plant.process_noise, self.step))
        moved = plant.step(self.state, command, self.step, unknowns=self.unknowns)
        self.state = wrapped(moved + noise, plant.angles)
        self.step += 1

    def _radius(self) -> Floats:
        """The error in each state that keeps C·error within the observation's noise.

        Observation i may be off by h either way, so each state in it may be off by h / ‖Cᵢ‖₁.
        """
        sensor = self._problem.sensor
        weights = np.abs(self._slopes())
        lower, upper = at_step(sensor.noise, self.step)
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.minimum(-lower, upper).clip(0) / weights.sum(axis=1)
        radius = np.where(weights > 0, allowed[:, None], np.inf).min(axis=0)
        return np.where(np.isfinite(radius), radius, 0.0)

    def _slopes(self) -> Floats:
        """C, or the slopes of the expressions at the present state. Where one has none, the
        states that it depends on are reported exactly."""
        sensor = self._problem.sensor
        if not isinstance(sensor, ExpressionObservation):
            return at_step(sensor.C, self.step)
        nudges = 1e-6 * (1 + np.abs(self.state))
        with np.errstate(all="ignore"):
            rise = sensor(self.state + np.diag(nudges)) - sensor(self.state - np.diag(nudges))
            return np.where(np.isfinite(rise.T), rise.T / (2 * nudges), np.inf)
