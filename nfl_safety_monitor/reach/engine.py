"""What every way of computing a tube takes and gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.shapes import Box, Shape

#: In place of a step, where nothing failed.
NEVER = 2**62


class Conditions(NamedTuple):
    """The checked arguments of one `Analyzer.run`. The command is already clipped."""

    command: Floats | None = None
    process_noise: Box | None = None
    sensor_noise: Box | None = None
    first_step: int = 0


def checked_conditions(
    problem: Problem,
    command: ArrayLike | None,
    process_noise: Box | None,
    sensor_noise: Box | None,
    first_step: int,
) -> Conditions:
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
    return Conditions(clipped, process_noise, sensor_noise, int(first_step))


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


class Engine(Protocol):
    """A propagator, or a partitioner round one."""

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        """Raises `InputError` if `start` is unbounded. Its size has been checked."""
