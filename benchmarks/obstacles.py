"""The rover's cycle among live obstacles: a 1,080-beam scan, and a map of a million cells.

The rover crosses a hall with pillars. In each period a state, a command and an obstacle message
arrive, and each starts a cycle. The clock is simulated, so that load cannot close the gate.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from benchmarks.messages import header, laser_scan, odometry, twist
from benchmarks.report import Table
from benchmarks.scenarios import editable_scenario, scenario_from
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot

BEAMS, CELLS, RESOLUTION = 1080, 1000, 0.02
RUNS, PERIODS = 5, 60

_PILLARS = np.array([x + 1j * y for x in range(-6, 9, 2) for y in (-6, -4, -2, 2, 4, 6)])
_PILLAR_RADIUS, _HALL_RADIUS, _MAP_YAW = 0.3, 9.5, 0.3
_DEVIATIONS = [0.003] * 5

#: Gives the message for the robot's state, the period and the time.
_Sender = Callable[[Floats, int, float], Any]


def _scan(state: Floats, period: int, time: float) -> Fields:
    angles = np.linspace(-0.75 * np.pi, 0.75 * np.pi, BEAMS)
    local = (np.append(_PILLARS, 0) - complex(*state[:2])) / np.exp(1j * (state[2] + angles))[
        :, None
    ]
    inside = _PILLAR_RADIUS**2 - local.imag[:, :-1] ** 2
    hits = local.real[:, :-1] - np.sqrt(inside.clip(0))
    wall = local.real[:, -1] + np.sqrt(_HALL_RADIUS**2 - local.imag[:, -1] ** 2)
    ranges = np.where((inside > 0) & (hits > 0), hits, wall[:, None]).min(axis=1)
    return laser_scan(ranges, angles, "base_link", time)


def _map_sender(*, is_changing: bool) -> _Sender:
    """The hall on a turned grid. Every message has cells of its own, as one from DDS has."""
    turn = np.exp(1j * _MAP_YAW)
    corner = -(1 + 1j) * CELLS * RESOLUTION / 2 * turn
    ticks = (np.arange(CELLS) + 0.5) * RESOLUTION
    points = corner + turn * (ticks + 1j * ticks[:, None])
    cells = np.where(np.abs(points) > _HALL_RADIUS, -1, 0).astype(np.int8)
    for pillar in _PILLARS:
        cells[np.abs(points - pillar) < _PILLAR_RADIUS] = 100
    origin = Fields(
        position=Fields(x=corner.real, y=corner.imag),
        orientation=Fields(x=0.0, y=0.0, z=np.sin(_MAP_YAW / 2), w=np.cos(_MAP_YAW / 2)),
    )
    info = Fields(resolution=RESOLUTION, width=CELLS, height=CELLS, origin=origin)

    def send(state: Floats, period: int, time: float) -> Fields:
        cells[-30, CELLS // 2] = 100 * (is_changing and period % 2)
        return Fields(header=header("odom", time), info=info, data=array("b", cells.tobytes()))

    return send


def _rover(source: dict[str, Any]) -> Scenario:
    content = editable_scenario(example_path("rover"))
    content["obstacles"]["sources"] = [source]
    return scenario_from(content)


def _drive(scenario: Scenario, send: _Sender | None, seed: int) -> list[list[float]]:
    """For each period: the milliseconds of the three cycles, and whether the command passed."""
    now, robot, rows = 1.0, SimulatedRobot(scenario, seed=seed), []
    monitor = Monitor(scenario, lambda: now, budget_ms=0)
    for period in range(PERIODS):
        now = 1.0 + period * scenario.plant.dt
        command = scenario.policy(scenario.sensor(robot.state))
        state = odometry(robot.state.tolist(), _DEVIATIONS, now)
        message = send and send(robot.state, period, now)
        began = perf_counter()
        monitor.on_message("odom", state)
        stated = perf_counter()
        if scenario.obstacles:
            monitor.on_message(scenario.obstacles.sources[0].topic, message)
        read = perf_counter()
        cycle = monitor.on_message("cmd_vel_policy", twist(*command))
        times = [read - stated, stated - began, perf_counter() - read]
        rows.append([*(1e3 * time for time in times), cycle.gate_open])
        robot.advance(command if cycle.gate_open else np.zeros_like(command))
    return rows


def main() -> list[Table]:
    scan, grid = _rover({"type": "scan"}), _rover({"type": "grid"})
    cases: dict[str, tuple[Scenario, _Sender | None]] = {
        "no obstacles": (replace(grid, obstacles=None), None),
        "a new scan of 1,080 beams": (scan, _scan),
        "the same 1,000 x 1,000 map again": (grid, _map_sender(is_changing=False)),
        "a changed 1,000 x 1,000 map": (grid, _map_sender(is_changing=True)),
    }
    rows: dict[str, list[list[float]]] = {name: [] for name in cases}
    for seed in range(RUNS):
        for name, (scenario, send) in cases.items():
            rows[name] += _drive(scenario, send, seed)
    cycles = ["its cycle ms", "state's cycle ms", "command's cycle ms"]
    table = Table("obstacles", ["message", *cycles, "gate open"])
    for name, measured in rows.items():
        medians, opened = np.median(measured, axis=0)[:-1], np.mean(measured, axis=0)[-1]
        has_message = cases[name][1] is not None
        shown = medians.tolist() if has_message else ["", *medians[1:]]
        # A closed gate skips work, so its time would flatter.
        table.add(name, *shown, f"{opened:.0%}")
    return [table]
