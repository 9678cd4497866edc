"""Policies that drive a TurtleBot on its laser: their tubes, and how early those warn.

The robot is MuJoCo's, the controller is the bundled one, and the clock is simulated.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
import yaml

from benchmarks.cases import SHARED
from benchmarks.messages import laser_scan, odometry, twist
from benchmarks.report import Table
from benchmarks.scenarios import editable_scenario, scenario_from
from nfl_safety_monitor import (
    Analyzer,
    Box,
    Layer,
    Monitor,
    Network,
    Observation,
    Problem,
)
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.controller import Controller
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.simulation.demo_summary import outside_of
from nfl_safety_monitor.simulation.rover import Rover, demo_world

DRLNAV = SHARED.parent / "policies" / "turtlebot3_drlnav_ddpg.pt"
#: What the example's scenario needs in place of its own sections, for that policy.
_DRLNAV_SECTIONS = """
observation:
  expressions:
  - {ranges: scan, count: 40, angles: [0, 6.28], clip: [0, 3.5], scale: 1/3.5, max_age: 0, min_gap: 0.2}
  - {values: [goal_distance], clip: [0, 5.94], scale: 1/5.94, noise: [-0.0005, 0.0005]}
  - {values: [goal_bearing], scale: 1/pi, noise: [-0.006, 0.006]}
  - {last: output}
controller:
  activation: relu, relu, tanh
  output_scale: [0.11, 2]
  output_offset: [0.11, 0]
horizon: 5
"""  # noqa: E501
_SEEDS, _ROOMS, _MOST_STEPS = 3, 12, 200
#: Half the length and the width of a base that is wider than both policies expect.
_WIDE_HULL, _CORNERS = np.array([0.2, 0.3]), np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
_HEADING = 2
_REPORTED_STEPS = (5, 10)


@dataclass
class Drive:
    #: The true state before each command, and by monitor the cycle of that command.
    states: list[Floats] = field(default_factory=list)
    cycles: list[list[Cycle]] = field(default_factory=list)
    #: The seconds that the first monitor took in each period.
    seconds: list[float] = field(default_factory=list)
    touched: bool = False
    arrived: bool = False


def laser_scenario(*, is_shared: bool, is_wide: bool = False) -> Scenario:
    """The example `turtlebot`. `is_shared` puts the third-party policy in place of ours, and
    `is_wide` widens the robot.
    """
    content = editable_scenario(example_path("turtlebot"))
    if is_shared:
        content |= yaml.safe_load(_DRLNAV_SECTIONS)
        content["controller"]["file"] = str(DRLNAV)
    if is_wide:
        content["obstacles"]["footprint"]["polygon"] = (_WIDE_HULL * _CORNERS).tolist()
    return scenario_from(content)


class Clock:
    now = 100.0

    def __call__(self) -> float:
        return self.now


def drive(
    scenario: Scenario,
    rover: Rover,
    clock: Clock,
    monitors: Sequence[Monitor],
    steps: int = _MOST_STEPS,
) -> Drive:
    """Drive until the goal, a contact, or the last step. The robot obeys the first monitor, or
    without one the controller.
    """
    controller = Controller(scenario, Frames(scenario.topics), Schedule(scenario), clock)
    run, sensors = Drive(cycles=[[] for _ in monitors]), rover.sensors
    assert scenario.goal is not None
    while len(run.states) < steps and not (run.touched or run.arrived):
        scan: Any = laser_scan(rover.scan(), sensors.beam_angles, "laser", clock.now)
        scan.range_min, scan.range_max = sensors.range_limits
        state = odometry(rover.odometry().tolist(), sensors.odometry_error / 3**0.5, clock.now)
        controller.on_feed("scan", scan)
        command = held = controller.on_state(state)
        assert command is not None
        for index, monitor in enumerate(monitors):
            began = perf_counter()
            monitor.on_message("odom", state)
            monitor.on_message("scan", scan)
            run.cycles[index].append(cycle := monitor.on_message("cmd_vel_policy", twist(*command)))
            if index == 0:
                run.seconds.append(perf_counter() - began)
                held = cycle.output
        run.states.append(rover.state)
        rover.advance(np.zeros(2) if held is None else held)
        clock.now += scenario.plant.dt
        run.touched, run.arrived = bool(rover.touching), bool(scenario.goal.contains(rover.state))
    return run


def escapes(run: Drive, *, is_gated: bool) -> tuple[int, int]:
    """How many true states lay outside a tube, and how many were compared."""
    cycles, outside = run.cycles[0], []
    for first, cycle in enumerate(cycles):
        if (tube := cycle.result) is not None:
            is_diverted = [is_gated and each.intervenes for each in cycles[first:]]
            bounds = np.array([tube.lower, tube.upper])
            outside += outside_of(bounds, run.states[first:], is_diverted, [_HEADING])
    return sum(outside), len(outside)


def _shrinkage(scenario: Scenario, run: Drive) -> Floats:
    """For each cycle and reported step: the area of the position's box and the width of the
    heading's under any commands after the first, over those of the policy's tube."""
    plant = scenario.plant
    anything = Observation(np.zeros((2, len(plant.states))), noise=plant.input_limits)
    passing = Network([Layer(np.eye(2), np.zeros(2))])
    blind = Analyzer(
        Problem(plant=plant, controller=passing, observation=anything, horizon=scenario.horizon)
    )
    ratios = []
    for cycle in run.cycles[-1]:
        if (own := cycle.result) is not None:
            other = blind.run(Box(own.lower[0], own.upper[0]), command=cycle.asked)
            x, y, heading = ((other.upper - other.lower) / (own.upper - own.lower)).T[:3]
            ratios.append(np.array([x * y, heading]).T[list(_REPORTED_STEPS)])
    return np.array(ratios)


def _room_with_a_post(seed: int) -> str:
    """The demo's walls, the wider base, and one post somewhere on the way to the goal."""
    x, y = np.random.default_rng(seed).uniform([1.0, -0.15], [2.0, 0.35])
    post = f'<geom class="obstacle" name="post" type="cylinder" size="0.12 1" pos="{x} {y} 0"/>'
    room = re.sub(r'<geom name="(bin|vase|crate)".*', "", demo_world("turtlebot"))
    room = room.replace('size="0.07 0.089', f'size="{_WIDE_HULL[0]} {_WIDE_HULL[1]}')
    return room.replace('<body name="base"', f'{post}<body name="base"')


def _warned_for(cycles: Sequence[Cycle], dt: float) -> float:
    """The seconds for which the monitor had been refusing when the run ended."""
    return dt * next((i for i, x in enumerate(reversed(cycles)) if not x.intervenes), len(cycles))


def _in_the_demos_room(name: str, scenario: Scenario, table: Table) -> None:
    """Add the row for gated runs in the demo's room. A second monitor watches each, with a horizon
    that reaches the last reported step.
    """
    runs, farther = [], replace(scenario, horizon=_REPORTED_STEPS[-1])
    for seed in range(_SEEDS):
        clock, rover = Clock(), Rover(scenario.plant.dt, seed=seed, world=demo_world("turtlebot"))
        monitors = [Monitor(scenario, clock), Monitor(farther, clock, watch_only=True)]
        runs.append(drive(scenario, rover, clock, monitors))
    outside, compared = np.sum([escapes(run, is_gated=True) for run in runs], axis=0)
    ratios = np.median(np.vstack([_shrinkage(farther, run) for run in runs]), axis=0)
    table.add(
        *(name, f"{sum(run.arrived for run in runs)} of {_SEEDS}"),
        f"{np.mean([x.intervenes for run in runs for x in run.cycles[0]]):.1%}",
        f"{outside} of {compared:,}",
        *(f"{area:.1f} and {heading:.1f}" for area, heading in ratios),
        float(np.median([each for run in runs for each in run.seconds])) / scenario.plant.dt,
    )


def _past_a_post(name: str, scenario: Scenario, table: Table) -> None:
    """Add the row for how early each monitor warns of a post. Nothing is gated here, so both watch
    the same run to its end.
    """
    dt, blind = scenario.plant.dt, replace(scenario, controller=None, observation=None, feeds=())
    runs = []
    for seed in range(_ROOMS):
        clock, rover = Clock(), Rover(dt, seed=seed, world=_room_with_a_post(seed))
        monitors = [
            Monitor(scenario, clock, watch_only=True),
            Monitor(blind, clock, watch_only=True, closes="late"),
        ]
        runs.append(drive(scenario, rover, clock, monitors))
    crashes, others = ([run for run in runs if run.touched == x] for x in (True, False))
    leads = np.array([[_warned_for(each, dt) for each in run.cycles] for run in crashes])
    refusals = [[x.intervenes for run in others for x in run.cycles[i]] for i in (0, 1)]
    refused = " and ".join(f"{np.mean(each):.1%}" for each in refusals if each) or "no such run"
    spans = [f"{np.median(x):.1f} ({x.min():.1f} to {x.max():.1f})" for x in leads.T] or ["", ""]
    outside, compared = np.sum([escapes(run, is_gated=False) for run in runs], axis=0)
    table.add(name, f"{len(crashes)} of {_ROOMS}", *spans, refused, f"{outside} of {compared:,}")


def main() -> list[Table]:
    smaller = [f"smaller at {step / 10:g} s: area and heading" for step in _REPORTED_STEPS]
    columns = ["policy", "arrived", "commands changed", "states outside the tube"]
    tubes = Table("laser_tubes", [*columns, *smaller, "share of a period"])
    columns = ["policy", "collided", "warned s before, early", "the same, blind"]
    warnings = Table(
        "laser_warnings",
        [*columns, "refused without a collision: early and blind", "states outside the tube"],
    )
    for name in ["turtlebot", "turtlebot3_drlnav"][: 1 + DRLNAV.exists()]:
        is_shared = name != "turtlebot"
        _in_the_demos_room(name, laser_scenario(is_shared=is_shared), tubes)
        _past_a_post(name, laser_scenario(is_shared=is_shared, is_wide=True), warnings)
    return [tubes, warnings]
