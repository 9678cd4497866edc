"""A Jackal in 50 cluttered worlds, with four drivers and the course's own physics."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from benchmarks.cases import SHARED
from benchmarks.report import Table

_COURSE = SHARED.parent / "course"
_DRIVERS = ("learned", "careless", "careful", "hostile")


def _cross(driver: str) -> dict[str, Any]:
    command = [sys.executable, "-B", str(_COURSE / "barn.py"), driver]
    return dict(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def main() -> list[Table]:
    columns = ("driver", "worlds with a collision", "worlds crossed", "commands changed")
    table = Table("course", (*columns, "least gap, m"))
    if not _COURSE.is_dir():
        print("skipped, since ../shared is absent")
        return [table]
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # Time is simulated, so load changes nothing.
        results = dict(zip(_DRIVERS, pool.map(_cross, _DRIVERS), strict=True))
    for driver, each in sorted(results.items()):
        changed = f"{each['changed']:.1%}"
        table.add(driver, len(each["collided"]), each["arrived"], changed, each["least_gap"])
    return [table]
