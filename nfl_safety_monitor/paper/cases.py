"""A scenario with the reference sets that its bounds are judged against."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_text
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.simulation import sample_runs
from nfl_safety_monitor.scenario.load import load_scenario

_RUNS = 20_000
#: The most numbers to simulate, so that a large plant does not fill the memory.
_RUN_VALUES = 8_000_000


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem
    #: The box round the simulated states at each step.
    lower: Floats
    upper: Floats
    #: Whether expected.json says that a run broke the property.
    violated: bool
    #: Where the boxes are from, in words.
    reference: str

    def is_contained_in(self, lower: Floats, upper: Floats, tolerance: float = 1e-9) -> bool:
        room = tolerance * (1 + np.maximum(np.abs(self.lower), np.abs(self.upper)))
        return bool((lower <= self.lower + room).all() and (upper >= self.upper - room).all())

    def widening(self, lower: Floats, upper: Floats, step: int = -1) -> Floats:
        """A step's widths over the simulated ones, for the states that the runs spread in."""
        simulated = self.upper[step] - self.lower[step]
        return np.asarray((upper - lower)[simulated > 0] / simulated[simulated > 0])

    def error(self, lower: Floats, upper: Floats, step: int = -1) -> float:
        """The volume of a step's box over that of the simulated one, minus 1."""
        with np.errstate(over="ignore"):
            return float(np.prod(self.widening(lower, upper, step)) - 1)


def sampled_case(name: str, problem: Problem) -> Case:
    values = (problem.horizon + 1) * len(problem.plant.states)
    runs = sample_runs(problem, int(np.clip(_RUN_VALUES // values, 2, _RUNS)))
    lower, upper = runs.min(axis=0), runs.max(axis=0)
    return Case(name, problem, lower, upper, False, f"{len(runs):,} sampled runs")


def load_case(folder: Path) -> Case:
    """Uses the folder's expected.json, or sampled runs where it has none."""
    problem, path = load_scenario(folder / "scenario.yaml"), folder / "expected.json"
    if problem.initial_set is None:
        raise InputError(f"{problem.path}: initial_set: missing; add the set that runs start in")
    if not path.exists():
        return sampled_case(folder.name, problem)
    text, shape = read_text(path, 64 * MEGABYTE), (problem.horizon + 1, len(problem.plant.states))
    try:
        expected = json.loads(text)
        lower, upper = (
            np.array([step[side] for step in expected["steps"]], dtype=np.float64)
            for side in ("lower", "upper")
        )
        is_valid = lower.shape == upper.shape == shape and bool((lower <= upper).all())
    except (ValueError, KeyError, TypeError, RecursionError):
        is_valid = False
    if not is_valid:
        raise InputError(
            f'{path}: expected {{"steps": [{{"lower": [...], "upper": [...]}}, ...]}} with '
            f"{shape[0]} steps of {shape[1]} states; correct it, or remove it to use sampled runs"
        )
    return Case(folder.name, problem, lower, upper, bool(expected.get("violated")), path.name)
