"""A Jackal in 50 cluttered worlds, with four drivers and the course's own physics."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

from benchmarks.cases import COURSE
from benchmarks.report import Table

_DRIVERS = ("learned", "careless", "careful", "hostile")


def _cross(driver: str, corrects: bool) -> dict[str, Any]:
    command = [sys.executable, "-B", str(COURSE / "barn.py"), driver, *["--correct"] * corrects]
    return dict(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def main() -> list[Table]:
    columns = ("driver", "correct", "worlds with a collision", "worlds crossed", "commands changed")
    table = Table("course", (*columns, "median s", "least gap, m"))
    if not COURSE.is_dir():
        print("skipped, since ../shared is absent")
        return [table]
    with ThreadPoolExecutor(os.cpu_count()) as pool:  # Time is simulated, so load changes nothing.
        cases = list(product(_DRIVERS, (False, True)))
        results = dict(zip(cases, pool.map(_cross, *zip(*cases, strict=True)), strict=True))
    for (driver, corrects), each in sorted(results.items()):
        counts = len(each["collided"]), each["arrived"], f"{each['changed']:.1%}"
        table.add(
            driver, str(corrects).lower(), *counts, each["median_seconds"] or "", each["least_gap"]
        )
    return [table]
