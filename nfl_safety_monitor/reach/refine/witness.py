"""A candidate from the kernels becomes a counterexample only here, by plain simulation."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.reach.simulation import simulate
from nfl_safety_monitor.sets.shapes import Box, Shape


def confirm(
    problem: Problem, start: Shape, conditions: Conditions, choices: Floats, sensor_column: int
) -> Counterexample | None:
    """`choices` is laid out as in `Probe`. None unless the run is allowed and breaks a set."""
    n, box, first = start.dim, start.bounds(), conditions.first_step
    point = np.clip(choices[0, :n], box.lower, box.upper)
    steps = first + np.arange(problem.horizon + 1)
    process = _allowed(choices[1:], problem.plant.process_noise, conditions.process_noise, steps)
    sensor = choices[1:, sensor_column:]
    sensor = _allowed(sensor, problem.sensor.noise, conditions.sensor_noise, steps)
    with np.errstate(all="ignore"):
        run = simulate(
            problem, point, process, sensor, command=conditions.command, first_step=first
        )
        if not start.contains(point):
            return None
        breaches, is_finite = [], np.isfinite(run).all(axis=1)
        for role, name, region in problem.regions:
            low, high = (steps[-1], steps[-1]) if role == "goal" else region.steps or (0, steps[-1])
            broken = region.contains(run) == (role == "avoid")
            broken &= is_finite & (steps >= min(low, 2**62)) & (steps <= min(high, 2**62))
            if broken.any():
                breaches.append((role == "goal", int(broken.argmax()), role, name))
    if not breaches:
        return None
    _, step, role, name = min(breaches)
    return Counterexample(run, process, sensor, role, name, step)


def _allowed(noise: Floats, schedule: Floats, replaced: Box | None, steps: Floats) -> Floats:
    """The noise, cut to its size and to its bounds at each step."""
    noise = noise[:, : schedule.shape[2]]
    if replaced is not None:
        return np.clip(noise, replaced.lower, replaced.upper)
    bounds = schedule[np.minimum(steps[:-1], len(schedule) - 1)]
    return np.clip(noise, bounds[:, 0], bounds[:, 1])
