"""Finds the cases that the benchmarks run on."""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.paper.cases import Case, load_case

SHARED = Path(__file__).resolve().parents[2] / "shared" / "benchmarks"
COURSE = SHARED.parent / "course"


def course_module(name: str) -> ModuleType:
    """Imports a script of the driving course, and writes nothing into its folder."""
    sys.dont_write_bytecode = True
    if str(COURSE) not in sys.path:
        sys.path.append(str(COURSE))
    return import_module(name)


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
