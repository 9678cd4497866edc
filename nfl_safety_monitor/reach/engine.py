"""The interface of every method: an `Engine` takes a start set and `Conditions`, and returns
`Findings`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, Ints, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample
from nfl_safety_monitor.sets.boxes import added
from nfl_safety_monitor.sets.shapes import Box, Polytope, Shape

#: Stands in for the step of a failure when there was none. It is greater than any step.
NEVER = 2**62
MAX_CELLS = 10_000_000


class Conditions(NamedTuple):
    """The checked arguments of one `Analyzer.run`. The command is already clipped."""

    command: Floats | None = None
    process_noise: Box | None = None
    sensor_noise: Box | None = None
    first_step: int = 0
    #: In place of the memory that the controller starts with, as `ControlLaw.act` takes it.
    memory: Remembered | None = None


def checked_conditions(
    problem: Problem,
    command: ArrayLike | None,
    process_noise: Box | None,
    sensor_noise: Box | None,
    first_step: int,
    memory: Remembered | None = None,
) -> Conditions:
    """Checks the arguments of one run against the problem, and clips the command.

    Sensor noise that replaces the problem's is widened again by the bounds of any values from
    outside the plant.
    """
    plant, clipped = problem.plant, None
    if not 0 <= first_step < NEVER // 2 or first_step % 1:
        raise InputError(f"first_step is {first_step}; give a whole number of steps from 0")
    if command is not None:
        values = checked(command, "the command", 1)
        if len(values) != len(plant.inputs):
            raise InputError(f"the command has {len(values)} entries; give {len(plant.inputs)}")
        clipped = plant.clip(values)
    for name, noise, size in (
        ("process_noise", process_noise, len(plant.states)),
        ("sensor_noise", sensor_noise, problem.sensor.outputs),
    ):
        if noise is not None and not (noise.dim == size and noise.is_finite):
            raise InputError(f"{name} must have {size} finite entries")
    if sensor_noise is not None and (outside := problem.sensor.outside) is not None:
        sensor_noise = Box(*added(np.array([sensor_noise.lower, sensor_noise.upper]), outside))
    return Conditions(clipped, process_noise, sensor_noise, int(first_step), memory)


@dataclass(slots=True, eq=False)
class Findings:
    """A tube, and what was proved of it."""

    #: The box round all cells, as (2, horizon + 1, states): lower bounds, then upper ones.
    hull: Floats
    #: For each of `Problem.regions`, the first step at which it is not proved, or NEVER.
    unproved: list[int]
    #: For each of them that is an avoid set, the least proved distance to it.
    margins: list[float]
    #: The first step with no finite bounds, or NEVER.
    blow_up: int
    cells: int = 1
    #: Why the bounds end at `blow_up`, where more is known than that they grew.
    failure: str = ""
    #: If facets were asked for: for each step with bounds, polytopes whose union holds it.
    polytopes: list[list[Polytope]] | None = None
    #: A confirmed run that breaks the property.
    counterexample: Counterexample | None = None
    #: Whether the first pass alone took longer than the budget.
    overran: bool = False


class Engine(Protocol):
    """Computes a tube: by one method, or by splitting the start set and calling another engine."""

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        """Bounds the runs from `start`, whose size the caller has checked. Raises `InputError` if
        it is unbounded.
        """


def cell_counts(cells: Sequence[int] | None, states: int, most: int = MAX_CELLS) -> Ints:
    """The checked number of cells along each state, with at most `most` cells in all."""
    counts = [1] * states if cells is None else list(cells)
    if len(counts) != states or not all(isinstance(c, int | np.integer) and c > 0 for c in counts):
        raise InputError(
            f"cells is {counts}; give a count of 1 or more for each of {states} states"
        )
    if math.prod(map(int, counts)) > most:
        raise InputError(f"cells is {counts}; give at most {most:,} cells in all")
    return np.array(counts, dtype=np.int64)


def checked_budget(budget_ms: float) -> float:
    budget = float(checked(budget_ms, "the budget", 0))
    if budget < 0:
        raise InputError(f"the budget is {budget:g} ms; give 0 or more")
    return budget
