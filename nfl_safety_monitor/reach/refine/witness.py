"""Confirms a candidate from the kernels as a counterexample, by plain simulation.

A verdict of `violated` rests on this, and no proof does.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.reach.engine import NEVER, Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.reach.simulation import running_controller, simulate
from nfl_safety_monitor.sets.shapes import Box, Shape


def confirm(
    problem: Problem,
    start: Shape,
    conditions: Conditions,
    choices: Floats,
    sensor_column: int,
    moment: tuple[int, float],
) -> Counterexample | None:
    """The counterexample for these choices, or None unless their run is allowed and breaks a set.

    `choices` is laid out as in `Probe`, and is first clipped to the start set and the noise bounds.
    Besides the samples, one `moment` is checked: a step, and a share of the period that ends there.
    """
    n, box, plant, first = start.dim, start.bounds(), problem.plant, conditions.first_step
    point = np.clip(choices[0, :n], box.lower, box.upper)
    unknowns = np.clip(choices[0, n : n + plant.unknowns.shape[1]], *plant.unknowns)
    steps = first + np.arange(problem.horizon + 1)
    process = _allowed(choices[1:], plant.process_noise, conditions.process_noise, steps)
    sensor = _allowed(
        choices[1:, sensor_column:], problem.sensor.noise, conditions.sensor_noise, steps
    )
    command, memory, (k, share) = conditions.command, conditions.memory, moment
    with np.errstate(all="ignore"):
        if not start.contains(point):
            return None
        run = simulate(
            problem,
            point,
            process,
            sensor,
            command=command,
            first_step=first,
            unknowns=unknowns,
            memory=memory,
        )
        states, times = run, np.arange(len(run), dtype=np.float64)
        if share < 1:
            *_, u = map(running_controller(problem, command, first, memory), run[:k], sensor)
            between = plant.step(run[k - 1], u, first + k - 1, unknowns=unknowns, share=share)
            states, times = np.insert(run, k, between, axis=0), np.insert(times, k, k - 1 + share)
        breach = _first_breach(problem, states, times, first)
    if breach is None:
        return None
    index, role, name = breach
    step, time = math.ceil(times[index]), times[index] * plant.dt
    return Counterexample(run, process, sensor, role, name, step, time, states[index], unknowns)


def _first_breach(
    problem: Problem, states: Floats, times: Floats, first: int
) -> tuple[int, str, str] | None:
    """The index, role and name of the first breach of safety, or else of the goal."""
    breaches, is_finite = [], np.isfinite(states).all(axis=1)
    nearby = _within_rounding(problem, states)
    for role, name, region in problem.regions:
        low, high = (min(step, NEVER) - first for step in region.steps or (0, NEVER))
        applies = times == problem.horizon if role == "goal" else (times >= low) & (times <= high)
        broken = (region.contains(nearby) == (role == "avoid")).all(axis=0) & is_finite & applies
        if broken.any():
            breaches.append((role == "goal", int(broken.argmax()), role, name))
    return min(breaches)[1:] if breaches else None


def _within_rounding(problem: Problem, states: Floats) -> Floats:
    """The states moved each way along each axis by the simulation's own error, as (2n, times, n).

    All of these must break a set, so that a run which only reaches its edge does not count. The
    start is exact, and is not moved.
    """
    error = (1e-9 if problem.plant.time == "continuous" else 1e-13) * (1 + np.abs(states))
    error[0] = 0
    axes = np.eye(states.shape[1])
    return np.asarray(states + np.concatenate([axes, -axes])[:, None] * error)


def _allowed(noise: Floats, schedule: Floats, replaced: Box | None, steps: Ints) -> Floats:
    """The first columns of `noise`, clipped to the bounds at each step."""
    noise = noise[:, : schedule.shape[2]]
    if replaced is not None:
        return np.clip(noise, replaced.lower, replaced.upper)
    bounds = schedule[np.minimum(steps[:-1], len(schedule) - 1)]
    return np.clip(noise, bounds[:, 0], bounds[:, 1])
