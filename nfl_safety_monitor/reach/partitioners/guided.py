"""The partitioners that simulation guides: Xiang et al.'s, and the paper's greedy Algorithm 3.

They only rank the cells, by how far each tube leaves the sampled runs. No proof rests on that.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints, at_step
from nfl_safety_monitor.reach.engine import Conditions, Engine
from nfl_safety_monitor.reach.partitioners.findings import is_proved
from nfl_safety_monitor.reach.partitioners.limits import Limits
from nfl_safety_monitor.reach.partitioners.partitioner import Cell, Partitioner, Ranking
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.simulation import sample_points, simulate
from nfl_safety_monitor.sets.shapes import Box, Shape

_RUNS = 256
#: The most states that are simulated, so that long horizons stay quick.
_RUN_STATES = 20_000


class SimGuided(Partitioner):
    """Halves, largest first, the cells whose tubes leave the box round the sampled runs."""

    def __init__(
        self, problem: Problem, engine: Engine, limits: Limits, counts: Ints | None = None
    ) -> None:
        super().__init__(engine, limits.or_default(), counts)
        self._problem = problem

    def ranking(self, start: Shape, conditions: Conditions) -> Ranking:
        lower, upper = sampled_hull(self._problem, start, conditions)
        widths = upper - lower
        scale = np.where(widths > 0, widths, 1.0)

        def rank(cell: Cell) -> tuple[float, ...] | None:
            hull = cell.findings.hull
            with np.errstate(all="ignore"):
                excess = (np.maximum(lower - hull[0], hull[1] - upper) / scale)[1:].max(axis=1)
            excess[np.isnan(excess)] = math.inf
            # A tube within the samples' box can still touch an obstacle that no run does.
            if excess.max() <= 0 and is_proved(cell.findings):
                return None
            return self._urgency(cell, excess)

        return rank

    def _urgency(self, cell: Cell, excess: Floats) -> tuple[float, ...]:
        """The cell's rank. `excess` is how far its tube leaves the samples' box at each step, in
        widths of that box.
        """
        return (cell.depth,)


class Greedy(SimGuided):
    """Halves the cell whose last box lies farthest outside that of the sampled runs."""

    def _urgency(self, cell: Cell, excess: Floats) -> tuple[float, ...]:
        return (-max(float(excess[-1]), 0.0), -max(float(excess.max()), 0.0), cell.depth)


def sampled_hull(problem: Problem, start: Shape, conditions: Conditions) -> tuple[Floats, Floats]:
    """Lower and upper bounds (horizon + 1, states) on some random runs, with a fixed seed. A value
    that blows up counts as 0.
    """
    rng = np.random.default_rng(0)
    starts = sample_points(start, int(np.clip(_RUN_STATES // problem.horizon, 8, _RUNS)), rng)
    if not len(starts):  # A flat polytope, which no sample of its box meets.
        starts = sample_points(start.bounds(), 8, rng)
    command, process, sensor, first, memory = conditions
    steps = range(first, first + problem.horizon)
    noises = (
        _sample_noise(given, schedule, steps, len(starts), rng)
        for given, schedule in (
            (process, problem.plant.process_noise),
            (sensor, problem.sensor.noise),
        )
    )
    with np.errstate(all="ignore"):
        process_noise, sensor_noise = noises
        unknowns = _sample_noise(None, problem.plant.unknowns[None], range(1), len(starts), rng)
        runs = simulate(
            problem,
            starts,
            process_noise,
            sensor_noise,
            command=command,
            first_step=first,
            unknowns=unknowns[:, 0],
            memory=memory,
        )
        runs = np.where(np.abs(runs) < 1e300, runs, 0.0)
    return runs.min(axis=0), runs.max(axis=0)


def _sample_noise(
    given: Box | None, schedule: Floats, steps: range, count: int, rng: np.random.Generator
) -> Floats:
    """Noise of (count, steps, size). Each run keeps to one corner, which tends to go farthest."""
    if given is not None:
        schedule = np.array([[given.lower, given.upper]])
    bounds = np.array([at_step(schedule, step) for step in steps])
    return np.where(rng.random((count, 1, bounds.shape[2])) < 0.5, bounds[:, 0], bounds[:, 1])
