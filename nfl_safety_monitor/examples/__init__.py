"""Scenarios that ship with the package, each in a folder with its controller."""

from __future__ import annotations

from pathlib import Path

from nfl_safety_monitor.errors import InputError

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    """The names that `example_path` takes."""
    return sorted(path.parent.name for path in _FOLDER.glob("*/scenario.yaml"))


def example_path(name: str) -> Path:
    """The scenario file of the bundled example `name`."""
    names = example_names()
    if name not in names:
        raise InputError(f"there is no example named {name!r}; use one of {', '.join(names)}")
    return _FOLDER / name / "scenario.yaml"
