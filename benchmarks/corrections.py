"""What a corrected cycle costs, beside a plain one of the same run."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.cases import COURSE, course_module
from benchmarks.messages import estimate, numbers
from benchmarks.report import Table
from nfl_safety_monitor import Cycle, Monitor, load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot

#: Worlds in which both drivers graze something.
_WORLDS = {"careless": ("192", "216", "240", "276", "288"), "learned": ("24", "228", "276")}
Times = dict[str, list[float]]


class _Timed(Monitor):
    """Enters the time of each command's cycle in `times`, by what came of it."""

    times: Times

    def on_message(self, topic: str, message: Any) -> Cycle:
        began = time.perf_counter()
        cycle = super().on_message(topic, message)
        if topic == self.scenario.topics.command.input and cycle.gate_open:
            kind = "corrected" if cycle.corrected else "plain"
            self.times[kind].append(time.perf_counter() - began)
        return cycle


def _planar_robot(has_network: bool) -> None:
    scenario, clock = load_scenario(example_path("planar_robot_faulty")), [1.0]
    gated = scenario if has_network else replace(scenario, controller=None)
    for seed in range(20):
        robot = SimulatedRobot(scenario, seed=seed)
        monitor = _Timed(gated, lambda: clock[0], budget_ms=0)
        for _ in range(130):
            clock[0] += scenario.plant.dt
            state, radius = robot.estimate()
            monitor.on_message("state", estimate(state, radius, clock[0]))
            output = monitor.on_message("command_in", numbers(scenario.network(state))).output
            assert output is not None
            robot.advance(output)


def _jackal(driver: str) -> None:
    barn = course_module("barn")
    worlds = {name: barn.shared_worlds()[name] for name in _WORLDS[driver]}
    settings = {**barn.PARAMETERS, "correct": True}
    barn.tournament(
        driver, lambda clock: _Timed(COURSE / "scenario.yaml", clock, **settings), worlds
    )


def main() -> list[Table]:
    columns = (
        "plain, median ms",
        "corrected cycles",
        "median ms",
        "99th percentile",
        "medians' ratio",
    )
    table = Table("corrections", ("robot", *columns))
    cases: list[tuple[str, Any, Any]] = [
        ("planar robot, with its network's tube", _planar_robot, True),
        ("planar robot, any controller", _planar_robot, False),
        *((f"Jackal, {each} driver", _jackal, each) for each in _WORLDS if COURSE.is_dir()),
    ]
    for name, run, argument in cases:
        _Timed.times = times = defaultdict[str, list[float]](list)
        run(argument)
        plain, (usual, slow) = (
            np.median(times["plain"]),
            np.percentile(times["corrected"], [50, 99]),
        )
        table.add(
            name, 1e3 * plain, len(times["corrected"]), 1e3 * usual, 1e3 * slow, usual / plain
        )
    return [table]
