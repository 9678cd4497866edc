"""Scenarios that the benchmarks write for themselves."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import yaml

from nfl_safety_monitor.scenario.load import Scenario, load_scenario


def editable_scenario(path: Path) -> dict[str, Any]:
    """A scenario file's keys. The controller's path is made absolute, so that it holds anywhere."""
    content: dict[str, Any] = yaml.safe_load(path.read_text("utf-8"))
    if "controller" in content:
        content["controller"]["file"] = str(path.parent / content["controller"]["file"])
    return content


def write_scenario(folder: Path, content: dict[str, Any] | str) -> Path:
    """Write these keys, or this text, as the folder's scenario.yaml."""
    path = folder / "scenario.yaml"
    path.write_text(content if isinstance(content, str) else yaml.safe_dump(content), "utf-8")
    return path


def scenario_from(content: dict[str, Any] | str) -> Scenario:
    """Load these keys, or this text, as a scenario."""
    with tempfile.TemporaryDirectory() as folder:
        return load_scenario(write_scenario(Path(folder), content))
