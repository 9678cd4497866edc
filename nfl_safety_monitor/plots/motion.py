"""The motion between samples, and angles, for pictures of runs."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.reach.simulation import running_controller, sample_points
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

_TURN = 2 * math.pi
_MOST_COPIES = 12
#: The most points of a path, and of one period.
_PATH_POINTS, _PERIOD_POINTS = 300, 8


def sample_paths(problem: Problem, count: int) -> tuple[Floats, Floats]:
    """Seeded runs (count, points, states), and the step of each point, which may be a fraction."""
    assert problem.initial_set is not None
    rng, plant = np.random.default_rng(0), problem.plant
    starts = sample_points(problem.initial_set, count, rng)

    def drawn(bounds: Floats) -> Floats:
        return sample_points(Box(*bounds), len(starts), rng)

    process, sensor = (
        np.stack([drawn(at_step(noise, k)) for k in range(problem.horizon)])
        for noise in (plant.process_noise, problem.sensor.noise)
    )
    unknowns = drawn(plant.unknowns) if plant.unknowns.size else None
    return _follow(problem, starts, process, sensor, unknowns)


def breaching_path(problem: Problem, run: Counterexample) -> tuple[Floats, Floats]:
    """A counterexample's path and steps, as far as the moment at which it breaks the property."""
    noises = run.process_noise[: run.step], run.sensor_noise[: run.step]
    states, steps = _follow(problem, run.states[0], *noises, run.parameters)
    moment = run.time / problem.plant.dt
    before = steps < moment - 1e-9
    return np.vstack([states[before], run.state]), np.append(steps[before], moment)


def _follow(
    problem: Problem, x: Floats, process: Floats, sensor: Floats, unknowns: Floats | None
) -> tuple[Floats, Floats]:
    plant, states, controller = problem.plant, [x], running_controller(problem)
    parts = np.clip(_PATH_POINTS // problem.horizon, 1, _PERIOD_POINTS)
    parts = parts if plant.time == "continuous" else 1
    with np.errstate(all="ignore"):
        for k, (w, v) in enumerate(zip(process, sensor, strict=True)):
            u = controller(states[-1], v)
            for _ in range(parts):
                states.append(plant.step(states[-1], u, k, unknowns=unknowns, share=1 / parts))
            states[-1] = states[-1] + w
    return np.stack(states, axis=-2), np.arange(len(states)) / parts


def on_the_tubes_turn(problem: Problem, path: Floats, lower: Floats, upper: Floats) -> Floats:
    """The path, with whole turns added to its angles so that they lie by the tube's. A discrete
    plant's simulation wraps its angles, and its tube does not.
    """
    if problem.plant.time != "discrete":
        return path
    angles, steps, path = list(problem.plant.angles), path.shape[-2], path.copy()
    with np.errstate(all="ignore"):
        turns = np.round((path[..., angles] - (lower / 2 + upper / 2)[:steps, angles]) / _TURN)
    path[..., angles] -= _TURN * np.where(np.isfinite(turns), turns, 0.0)
    return path


def copies_in_view(region: Region, state: int, limits: tuple[float, float]) -> list[Region]:
    """The region at each turn of the angle `state` that shows between the limits."""
    if state not in region.axes or (axis := region.axes.index(state)) not in region.turning:
        return [region]
    box, turn = region.shape.bounds(), _TURN * np.eye(region.shape.dim)[axis]
    first = math.ceil((limits[0] - box.upper[axis]) / _TURN)
    last = math.floor((limits[1] - box.lower[axis]) / _TURN)
    if not 0 <= last - first < _MOST_COPIES:
        return [region]
    boxes = (Box(box.lower + k * turn, box.upper + k * turn) for k in range(first, last + 1))
    angles = [region.axes[i] for i in region.turning]
    return [Region(each, over=region.axes).repeating(angles, region.name) for each in boxes]
