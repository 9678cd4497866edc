"""Runs a demo: starts its processes, waits until they hear each other, and records them."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.monitor.kernels import for_monitor
from nfl_safety_monitor.plots.animation import Run
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.ros.environment import isolate
from nfl_safety_monitor.ros.simulated.recorder import Recorder, recorder
from nfl_safety_monitor.scenario.load import Scenario, load_scenario
from nfl_safety_monitor.simulation.crowd import Crowd
from nfl_safety_monitor.simulation.demo_catalog import DEMOS, Demo
from nfl_safety_monitor.simulation.demo_processes import Children, DemoError
from nfl_safety_monitor.simulation.demo_summary import is_over
from nfl_safety_monitor.simulation.recording import Recording
from nfl_safety_monitor.simulation.rover import Rover, demo_world

_START_SECONDS = 900.0
_STALL_SECONDS = 60.0
_PROGRESS_SECONDS = 10.0
_DRAIN_SECONDS = 15.0
# Simulated seconds past the end, in which the markers of the last step arrive.
_LAST_MARKERS = 0.15
# Simulated time waits for the analysis, so a busy machine need not cost it a proof.
_BUDGET_MS = 20
_SIM_TIME = "use_sim_time:=true"


def load_demo(name: str, own_scenario: Path | None) -> tuple[Demo, Scenario]:
    """The demo of this name, with its bundled scenario or the user's own."""
    demo = DEMOS[name]
    scenario = load_scenario(own_scenario or example_path(demo.example))
    if own_scenario is None:
        return demo, scenario
    if scenario.controller is None or scenario.fallback is None:
        raise InputError(
            f"{own_scenario}: a demo needs a policy and a gate; give `controller` and `fallback`"
        )
    return replace(demo, title="Your scenario"), scenario


def record_runs(
    demo: Demo, scenario: Scenario, gates: Sequence[bool], *, seed: int, logs: Path
) -> tuple[list[Run], Crowd | Rover | None]:
    """Record a run for each entry of `gates`, which says whether its gate is on. Also return the
    world in which the robot drove, for drawing, or None if it was the scenario's own model.
    """
    world: Crowd | Rover | None = None
    if demo.world == "people":
        world = Crowd(scenario.plant.dt)
    elif demo.world == "mujoco":
        world = Rover(scenario.plant.dt, world=demo_world(demo.room))
    obstacles, runs = [each.name for each in world.obstacles()] if world else [], []
    for gate in gates:
        title = f"{demo.title}, gate {'on' if gate else 'off'}"
        say(f"{title}: starting the simulator, the controller and the monitor...")
        runs.append(Run(title, record(demo, scenario, obstacles, gate=gate, seed=seed, logs=logs)))
    return runs, world


def record(
    demo: Demo, problem: Scenario, obstacles: Sequence[str], *, gate: bool, seed: int, logs: Path
) -> Recording:
    """Run the demo's three processes to the end, and return what was heard from them. Raises
    `DemoError` if one dies or falls silent.
    """
    # The kernels are compiled here, where the user sees the progress. The monitor would log it.
    prepare(for_monitor(problem, problem.parameters(budget_ms=_BUDGET_MS)))
    environment = isolate()
    # The matrices are tiny, and idle BLAS threads spin on the cores that the nodes need.
    environment.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with Children(environment, logs) as children:
        for name, command in _command_lines(demo, problem.path, gate=gate, seed=seed).items():
            children.start(name, command)
        with recorder(problem, obstacles) as node:
            _wait_until_ready(node, children)
            say("Running...")
            _record_to_end(node, children, problem, demo)
    return node.recording


def say(text: str) -> None:
    """Print progress on standard error, which leaves standard output to the result."""
    print(text, file=sys.stderr, flush=True)


def _command_lines(demo: Demo, scenario: Path, *, gate: bool, seed: int) -> dict[str, list[str]]:
    """The command line of each process. Without the gate the monitor only watches, and hands every
    command on unchanged.
    """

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
    while awaited := _what_is_missing(node.recording):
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


def _what_is_missing(recording: Recording) -> str | None:
    """What the run is still waiting for, or None. An open gate shows that the monitor hears both
    the simulator and the controller.
    """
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


def _record_to_end(node: Recorder, children: Children, problem: Problem, demo: Demo) -> None:
    """Record until the run is over, and then wait for the messages of its last step."""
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
    """Whether statuses and commands have been heard past `end`. On a busy machine they come well
    after the simulator's steps.
    """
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
