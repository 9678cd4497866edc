"""The time of a new process with an empty cache and with a full one, beside the release's."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter

from benchmarks.release import RELEASE, ROOT, environment_for, release_tree
from benchmarks.report import Table
from nfl_safety_monitor.ros.environment import isolate

_WARM_RUNS = 7
#: Both versions say this as soon as their monitor can take a state.
_READY = "no state has arrived"


def _verify(tree: Path, cache: str) -> float:
    command = [sys.executable, "-m", "nfl_safety_monitor", "verify", "double_integrator"]
    began, environment = perf_counter(), environment_for(tree, cache)
    subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)
    return perf_counter() - began


def _demo_monitor(tree: Path, cache: str) -> float:
    """The seconds from the start of the default demo's node until it is ready."""
    command = [sys.executable, "-m", "nfl_safety_monitor.ros.monitor", "--ros-args"]
    command += ["-p", "scenario:=planar_robot_faulty", "-p", "budget_ms:=20"]
    began, environment = perf_counter(), environment_for(tree, cache)
    with subprocess.Popen(
        command, cwd=tree, env=environment, stderr=subprocess.PIPE, text=True
    ) as node:
        assert node.stderr is not None
        is_ready = any(_READY in line for line in node.stderr)
        seconds = perf_counter() - began
        node.terminate()
    if not is_ready:
        raise RuntimeError(f"the node of {tree} ended before it was ready")
    return seconds


def _compare(table: Table, name: str, run: Callable[[Path, str], float], old: Path) -> None:
    with ExitStack() as stack:
        trees = [(x, stack.enter_context(tempfile.TemporaryDirectory())) for x in (old, ROOT)]
        cold = [run(*each) for each in trees]
        turns = [[run(*each) for each in trees] for _ in range(_WARM_RUNS)]
    warm = [statistics.median(times) for times in zip(*turns, strict=True)]
    for cache, (before, now) in (("empty", cold), ("full", warm)):
        table.add(name, cache, before, now, now / before)


def main() -> list[Table]:
    table = Table("first-start", ("process", "cache", f"{RELEASE}, s", "now, s", "ratio"))
    if old := release_tree():
        isolate()
        # Neither the ROS messages nor Python's own bytecode are timed.
        for tree, node in ((old, "ros.monitor_node"), (ROOT, "ros.node.monitor_node")):
            imports = f"import nfl_safety_monitor.msg, nfl_safety_monitor.{node}"
            command = [sys.executable, "-c", f"{imports}, nfl_safety_monitor.cli.verify"]
            subprocess.run(command, cwd=tree, env=environment_for(tree, ""), check=True)
        _compare(table, "`verify double_integrator`", _verify, old)
        _compare(table, "the demo's monitor, until it is ready", _demo_monitor, old)
    return [table]
