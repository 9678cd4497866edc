"""Plain NumPy simulation of the closed loop, apart from the kernels.

It serves counterexamples, plots and the choice of cells to split. No proof rests on it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.shapes import Ball, Box, Shape

_SAMPLING_ROUNDS = 200


def simulate(
    problem: Problem,
    starts: Floats,
    process_noise: Floats,
    sensor_noise: Floats,
    *,
    command: Floats | None = None,
    first_step: int = 0,
    unknowns: Floats | None = None,
    memory: Remembered | None = None,
) -> Floats:
    """The runs (..., horizon + 1, states) from `starts` under noise of (..., horizon, size).

    With `command`, the first step applies it in place of the controller's output.
    """
    states, controller = [starts], running_controller(problem, command, first_step, memory)
    for k in range(problem.horizon):
        x, step = states[-1], first_step + k
        u = controller(x, sensor_noise[..., k, :])
        states.append(problem.plant.step(x, u, step, unknowns=unknowns) + process_noise[..., k, :])
    return np.stack(states, axis=-2)


def running_controller(
    problem: Problem,
    command: Floats | None = None,
    first_step: int = 0,
    memory: Remembered | None = None,
) -> Callable[[Floats, Floats], Floats]:
    """A function that steps the controller and keeps its memory. Each call takes the states and the
    sensor noise of the next step, and returns the commands.

    The first call returns `command`, if there is one.
    """
    remembered, step = memory or problem.law.start, first_step

    def act(states: Floats, noise: Floats) -> Floats:
        nonlocal remembered, step
        given = command if step == first_step else None
        commands, remembered = problem.law.act(states, noise, remembered, step, given)
        step += 1
        return commands

    return act


def sample_runs(problem: Problem, count: int, *, seed: int = 0) -> Floats:
    """Up to `count` random runs from the initial set, as (runs, horizon + 1, states). Half of them
    start at corners and take extreme noise.
    """
    if problem.initial_set is None:
        raise InputError("there is no initial_set to sample; add one")
    rng = np.random.default_rng(seed)
    starts = sample_points(problem.initial_set, count, rng)
    process, sensor = (
        np.stack(
            [_sample_box(at_step(noise, k), len(starts), rng) for k in range(problem.horizon)], 1
        )
        for noise in (problem.plant.process_noise, problem.sensor.noise)
    )
    with np.errstate(all="ignore"):
        unknowns = _sample_box(problem.plant.unknowns, len(starts), rng)
        return simulate(problem, starts, process, sensor, unknowns=unknowns)


def sample_points(shape: Shape, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` points of a bounded set; fewer only if it fills little of its box."""
    box = shape.bounds()
    if isinstance(shape, Box):
        return _sample_box(np.array([box.lower, box.upper]), count, rng)
    if isinstance(shape, Ball):
        units = _sample_box(np.outer([-1, 1], np.ones(shape.dim)), count, rng)
        lengths = np.linalg.norm(units, ord=shape.norm, axis=1, keepdims=True)
        return np.asarray(
            shape.center + shape.radius * units / np.maximum(lengths * (1 + 1e-12), 1)
        )
    points = np.empty((0, shape.dim))
    for _ in range(_SAMPLING_ROUNDS):
        drawn = _sample_box(np.array([box.lower, box.upper]), count, rng)
        points = np.concatenate([points, drawn[shape.contains(drawn)]])
        if len(points) >= count:
            break
    return points[:count]


def _sample_box(bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` random points of a (2, size) box. Every second one is a corner."""
    lower, upper = bounds
    shares = rng.random((count, len(lower)))
    shares[::2] = shares[::2].round()
    return np.clip(lower + shares * (upper - lower), lower, upper)
