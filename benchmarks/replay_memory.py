"""Replaying a bag five times as long: the memory, the report's size and the time."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.bags import drive, write_bag
from benchmarks.report import Table
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario

EXAMPLE, STEPS = "planar_robot", (600, 3000)
_REPLAY = """
import sys
from nfl_safety_monitor.cli.main import main
code = main(sys.argv[1:])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(code)
"""


def main() -> list[Table]:
    table = Table("replay_memory", ("measure", *(f"{n:,} periods" for n in STEPS), "ratio"))
    _measure(20)  # Compiling takes more memory than any replay.
    names = "peak memory, MB", "report, MB", "seconds"
    for name, short, long in zip(names, *map(_measure, STEPS), strict=True):
        table.add(name, short, long, f"{long / short:.2f}×")
    return [table]


def _measure(steps: int) -> tuple[float, float, float]:
    """In a process of its own, since a peak cannot be reset."""
    with tempfile.TemporaryDirectory() as folder:
        bag = write_bag(Path(folder, "bag"), drive(load_scenario(example_path(EXAMPLE)), steps))
        out, start = Path(folder, "report.html"), time.perf_counter()
        words = ["replay", str(bag), EXAMPLE, "--out", str(out), "--json"]
        done = subprocess.run(
            [sys.executable, "-c", _REPLAY, *words], capture_output=True, text=True, check=True
        )
        peak = int(done.stdout.split()[-1]) / 1024
        return peak, out.stat().st_size / 2**20, time.perf_counter() - start
