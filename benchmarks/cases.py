"""Finds the cases that the benchmarks run on."""

from __future__ import annotations

from pathlib import Path

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.paper.cases import Case, load_case

SHARED = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"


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
