"""A scenario with the reference sets that its bounds are judged against."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfl_safety_monitor import Problem, load_scenario
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.simulation import sample_runs

SHARED = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"


@dataclass(frozen=True)
class Case:
    name: str
    problem: Problem
    #: The box round the simulated states at each step.
    lower: Floats
    upper: Floats
    violated: bool

    def is_contained_in(self, lower: Floats, upper: Floats, tolerance: float = 1e-9) -> bool:
        room = tolerance * (1 + np.maximum(np.abs(self.lower), np.abs(self.upper)))
        return bool((lower <= self.lower + room).all() and (upper >= self.upper - room).all())

    def error(self, lower: Floats, upper: Floats) -> float:
        """The volume of a last step's box over that of the simulated one, minus 1."""
        return float(np.prod((upper - lower) / (self.upper[-1] - self.lower[-1])) - 1)


def load_case(folder: Path) -> Case:
    """Uses the folder's expected.json, or 20,000 runs where it has none."""
    problem, reference = load_scenario(folder / "scenario.yaml"), folder / "expected.json"
    if not reference.exists():
        runs = sample_runs(problem, 20_000)
        return Case(folder.name, problem, runs.min(axis=0), runs.max(axis=0), violated=False)
    expected = json.loads(reference.read_text())
    lower, upper = (np.array([s[side] for s in expected["steps"]]) for side in ("lower", "upper"))
    return Case(folder.name, problem, lower, upper, expected["violated"])


def find_cases(*names: str) -> list[Case]:
    """Third-party cases from ../shared, or else the bundled examples of the same names."""
    cases = []
    for name in names:
        if (SHARED / name).is_dir():
            cases.append(load_case(SHARED / name))
            continue
        try:
            cases.append(load_case(example_path(name).parent))
            print(f"{name}: ../shared is absent, so this is the bundled example")
        except ValueError:
            print(f"{name}: skipped, since ../shared is absent")
    return cases
