"""One run of a demo: start the processes, wait until they hear each other, and record."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.monitor.kernels import for_monitor
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.ros.environment import isolate
from nfl_safety_monitor.ros.recorder import Recorder, recorder
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.simulation.demo_catalog import Demo
from nfl_safety_monitor.simulation.demo_processes import Children, DemoError
from nfl_safety_monitor.simulation.demo_summary import is_over
from nfl_safety_monitor.simulation.recording import Recording

_START_SECONDS = 900.0
_STALL_SECONDS = 60.0
_PROGRESS_SECONDS = 10.0
_DRAIN_SECONDS = 15.0
# Simulated seconds past the end, in which the markers of the last step arrive.
_LAST_MARKERS = 0.15
# Simulated time waits for the analysis, so a busy machine need not cost it a proof.
_BUDGET_MS = 20
_SIM_TIME = "use_sim_time:=true"


def record(
    demo: Demo, problem: Scenario, obstacles: Sequence[str], *, gate: bool, seed: int, logs: Path
) -> Recording:
    """Raises `DemoError` if a process dies or falls silent."""
    # Here the progress is seen, where the monitor would tell only its log.
    prepare(for_monitor(problem, problem.parameters(budget_ms=_BUDGET_MS)))
    environment = isolate()
    # The matrices are tiny, and idle BLAS threads spin on the cores that the nodes need.
    environment.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with Children(environment, logs) as children:
        for name, command in _commands(demo, problem.path, gate=gate, seed=seed).items():
            children.start(name, command)
        with recorder(problem, obstacles) as node:
            _wait_until_ready(node, children)
            say("Running...")
            _follow(node, children, problem, demo)
    return node.recording


def say(text: str) -> None:
    """Progress goes to standard error, which leaves standard output to the result."""
    print(text, file=sys.stderr, flush=True)


def _commands(demo: Demo, scenario: Path, *, gate: bool, seed: int) -> dict[str, list[str]]:
    """Without the gate the monitor only watches, and hands every command on unchanged."""

    def node(module: str, *parameters: str) -> list[str]:
        # ROS reads a value as YAML, which a path is only in quotes.
        path = json.dumps(str(scenario.absolute()), ensure_ascii=False)
        values = (f"scenario:={path}", *parameters)
        options = [word for value in values for word in ("-p", value)]
        return [sys.executable, "-m", f"nfl_safety_monitor.ros.{module}", "--ros-args", *options]

    simulator = ["simulator"] if demo.world == "model" else ["rover"]
    simulator += ["people:=true"] * (demo.world == "people")
    simulator += [f"room:={demo.room}"] * (demo.world == "mujoco")
    watching = [] if gate else ["watch_only:=true"]
    return {
        "monitor": node("monitor", _SIM_TIME, f"budget_ms:={_BUDGET_MS}", *watching),
        "controller": node("controller"),
        "simulator": node(*simulator, f"seed:={seed}", "paused:=true", "publish_clock:=true"),
    }


def _wait_until_ready(node: Recorder, children: Children) -> None:
    began, reports = time.monotonic(), 0
    while awaited := _awaited(node.recording):
        children.check()
        node.listen()
        if node.recording.statuses and node.recording.statuses[-1].gate_open:
            node.read_markers()
        waited = time.monotonic() - began
        if waited > _START_SECONDS:
            raise DemoError(f"gave up after {waited:.0f} s of waiting for {awaited}")
        if waited > (reports + 1) * _PROGRESS_SECONDS:
            reports += 1
            say(f"  {waited:.0f} s: waiting for {awaited}")
    # What the monitor said while the processes were finding each other is no part of the run.
    del node.recording.statuses[:-1], node.recording.drawings[:-1]


def _awaited(recording: Recording) -> str | None:
    """An open gate shows that the monitor hears both the simulator and the controller."""
    if not recording.steps:
        return "the simulator"
    if not recording.commands:
        return "the controller"
    if not recording.statuses:
        return "the monitor"
    if not recording.statuses[-1].gate_open:
        return f"the gate to open: {recording.statuses[-1].reason}"
    if not recording.drawings or not recording.drawings[-1].tube:
        return "the monitor's markers"
    return None


def _follow(node: Recorder, children: Children, problem: Problem, demo: Demo) -> None:
    recording, steps = node.recording, node.recording.steps
    limit = round(demo.seconds / problem.plant.dt)
    while not is_over(recording, problem, limit, demo.patience):
        _await_step(node, children)
    count, end, until = len(steps), steps[-1].stamp, time.monotonic() + _DRAIN_SECONDS
    while not _has_caught_up(recording, end) and time.monotonic() < until:
        node.listen()
    node.read_markers(end)
    del steps[count:]
    if steps[-1].number != count - 1:
        raise DemoError("some of the simulator's steps were lost, so the counts would be wrong")


def _has_caught_up(recording: Recording, end: float) -> bool:
    """On a busy machine the other topics are heard well after the simulator's."""
    return min(recording.statuses[-1].stamp, recording.commands[-1].heard) > end + _LAST_MARKERS


def _await_step(node: Recorder, children: Children) -> None:
    steps = node.recording.steps
    count, deadline = len(steps), time.monotonic() + _STALL_SECONDS
    while len(steps) == count:
        children.check()
        if count == 1:
            node.start_simulator()
        node.listen()
        if time.monotonic() > deadline:
            raise DemoError(f"the simulator stood at step {count - 1} for {_STALL_SECONDS:.0f} s")
