"""The timing of a fallback that acts on the state, and so is refreshed once in each step.

The proof and the sending both take their timing from here, so that they agree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.rollout import Plan, Refreshes
from nfl_safety_monitor.scenario.parameters import Parameters


def pause(plant: Plant) -> float:
    """Seconds into its step at which a command may first take effect. A sampled plant would
    otherwise read it as the last command of the step before."""
    return 0.0 if plant.time == "continuous" else plant.dt / 50


def oldest_age(plant: Plant, parameters: Parameters) -> int:
    """Over how many steps an estimate that is not stale may have to be reckoned."""
    age = parameters.state_timeout + parameters.actuation_delay
    if plant.time == "continuous":
        return math.ceil((age - RESOLUTION) / plant.dt)
    return math.ceil((age - pause(plant)) / plant.dt) - 1


def settling_times(plant: Plant, jitter: float, grid: Sequence[float]) -> list[float]:
    """When a continuous plant surely has the command of each step that begins on the grid, if that
    is within the step."""
    is_cut = RESOLUTION < jitter < plant.dt - RESOLUTION and plant.time == "continuous"
    return [begins + jitter for begins in grid[:-1]] if is_cut else []


def in_segments(plant: Plant, jitter: float, times: Floats, grid: Floats, wait: float) -> Refreshes:
    """Say which steps' commands may be in force in each segment between the `times`. Steps begin on
    the `grid`, and each command is sent `wait` seconds into its step.
    """
    dt, late = plant.dt, wait + jitter
    steps = grid.searchsorted(times[:-1], "right") - 1
    oldest = steps - np.ceil((late - (times[:-1] - grid[steps]) - RESOLUTION) / dt).clip(0)
    unsure = np.full(len(grid) - 1, min(late, dt) if plant.time == "continuous" else dt)
    return Refreshes(late / dt, steps, oldest.astype(np.int64), unsure)


def plan_of_feedback(plant: Plant, bounds: Floats, jitter: float, steps: int, wait: float) -> Plan:
    """Plan so many steps of the fallback alone, under noise within the (2, states) `bounds`.
    Nothing may vary by step.
    """
    grid = plant.dt * np.arange(steps + 1.0)
    times = np.array(sorted([*grid, *settling_times(plant, jitter, grid.tolist())]))
    noise = np.zeros((len(times) - 1, 2, len(plant.states)))
    noise[np.isin(times[1:], grid)] = bounds
    commands = np.zeros((0, 4, 2 * len(plant.inputs) + 1))
    refreshes = in_segments(plant, jitter, times, grid, wait)
    return Plan(times, np.zeros(len(times), dtype=np.int64), noise, commands, refreshes)
