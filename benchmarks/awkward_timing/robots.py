"""One robot for each kind of plant and fallback: its scenario, and physics written apart."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.scenarios import scenario_from
from nfl_safety_monitor import Layer, Network
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import Scenario

DT = 0.1
Vector = Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Robot:
    name: str
    scenario: Scenario
    #: Of the state, the command, the scenario's time, and an unknown constant from 0 to 1.
    rate: Callable[[Vector, Vector, float, float], Vector]
    #: Whether a state is in an avoid set at the scenario's time.
    hits: Callable[[Vector, float], bool]
    #: The box that it starts in, as (lower, upper) by state.
    start: Sequence[tuple[float, float]]
    #: Its controller is hostile, and mostly sends this.
    ram: Vector
    #: The states that the noise pushes. The bounds of the others cover what that does to them.
    pushed: Sequence[int] = ()
    #: How often it is drawn in the benchmark.
    weight: float = 1.0

    @property
    def is_feedback(self) -> bool:
        return self.scenario.fallback is not None and self.scenario.fallback.is_feedback


_CART = """
plant: {states: [x], dt: 0.1, time: continuous, A: [[0]], B: [[1]], input_limits: [[-2, 2]],
        process_noise: [[-0.002, 0.002]]}
"""


def _cart_at_a_door() -> Robot:
    """The door is shut for the first 0.6 s."""
    sets = "avoid: [{box: [[1, inf]], steps: [0, 6]}, {box: [[-inf, -1]]}]\n"
    return Robot(
        name="cart at a door",
        scenario=scenario_from(f"{_CART}{sets}horizon: 4\nfallback: {{command: [0]}}"),
        rate=lambda x, u, time, unknown: u,
        hits=lambda x, time: x[0] <= -1 or (x[0] >= 1 and time <= 0.6),
        start=[(0.2, 0.9)],
        ram=[2.0],
        pushed=[0],
        weight=3,
    )


def _homing_cart() -> Robot:
    fallback = "fallback: {gain: [[-4]], steps: 12, invariant_set: {box: [[-0.25, 0.25]]}}"
    sets = "avoid: [{box: [[1, inf]]}, {box: [[-inf, -0.33]]}]\n"
    return Robot(
        name="homing cart",
        scenario=scenario_from(f"{_CART}{sets}horizon: 2\n{fallback}"),
        rate=lambda x, u, time, unknown: u,
        hits=lambda x, time: not -0.33 < x[0] < 1,
        start=[(0.0, 0.8)],
        ram=[2.0],
        pushed=[0],
        weight=2,
    )


def _braking_mass() -> Robot:
    """A sampled plant, with a network whose tube counts too."""
    scenario = scenario_from("""
plant: {states: [x, v], dt: 0.1, time: euler, A: [[0, 1], [0, 0]], B: [[0], [1]],
        input_limits: [[-3, 3]], process_noise: [[0, 0], [-0.005, 0.005]]}
avoid: [{over: [x], box: [[1, inf]]}, {over: [x], box: [[-inf, -1]]}]
horizon: 3
fallback: {gain: [[0, -5]], steps: 10}""")
    return Robot(
        name="braking mass",
        scenario=replace(scenario, controller=Network([Layer([[-1, -2]], [0])])),
        rate=lambda x, u, time, unknown: (x[1], u[0]),
        hits=lambda x, time: abs(x[0]) >= 1,
        start=[(0.0, 0.6), (0.0, 0.8)],
        ram=[3.0],
        pushed=[1],
        weight=2,
    )


def _holding_mass() -> Robot:
    """Noise would carry it into a wall, if it were only braked."""
    scenario = scenario_from("""
plant: {states: [x, v], dt: 0.1, time: continuous, A: [[0, 1], [0, 0]], B: [[0], [1]],
        input_limits: [[-3, 3]], process_noise: [[-0.0005, 0.0005], [-0.01, 0.01]]}
avoid: [{over: [x], box: [[1, inf]]}, {over: [x], box: [[-inf, -1]]}]
horizon: 6
fallback: {hold: [x]}""")
    return Robot(
        name="holding mass",
        scenario=scenario,
        rate=lambda x, u, time, unknown: (x[1], u[0]),
        hits=lambda x, time: abs(x[0]) >= 1,
        start=[(0.2, 0.75), (0.0, 0.3)],
        ram=[3.0],
        pushed=[1],
    )


def _cart_with_lag() -> Robot:
    """Its stop takes longer than its horizon, and its lag is not known exactly."""
    scenario = scenario_from("""
plant:
  equations: {x: v, v: (u - v) / lag}
  inputs: [u]
  parameters: {lag: [0.2, 0.24]}
  dt: 0.1
  time: continuous
  input_limits: [[-2, 2]]
avoid: [{over: [x], box: [[1, inf]]}, {over: [x], box: [[-inf, -1]]}]
horizon: 2
fallback: {command: [0]}""")
    return Robot(
        name="cart with lag",
        scenario=scenario,
        rate=lambda x, u, time, unknown: (x[1], (u[0] - x[1]) / (0.2 + 0.04 * unknown)),
        hits=lambda x, time: abs(x[0]) >= 1,
        start=[(0.2, 0.8), (0.0, 0.3)],
        ram=[2.0],
    )


def _boat() -> Robot:
    """Nonlinear, with an unknown thrust, and a network as its fallback."""
    scenario = scenario_from("""
plant:
  equations: {x: v, v: thrust * u - 0.3 * v^3}
  inputs: [u]
  parameters: {thrust: [0.9, 1.1]}
  dt: 0.1
  time: continuous
  input_limits: [[-3, 3]]
  process_noise: [[-0.0005, 0.0005], [-0.005, 0.005]]
avoid: [{over: [x], box: [[1, inf]]}, {over: [x], box: [[-inf, -1]]}]
horizon: 6
fallback: {command: [0]}""")
    brake = Network([Layer([[0, 1.5]], [0], "tanh"), Layer([[-2.5]], [0])])
    return Robot(
        name="boat",
        scenario=replace(scenario, fallback=Fallback(brake, np.zeros(1))),
        rate=lambda x, u, time, unknown: (x[1], (0.9 + 0.2 * unknown) * u[0] - 0.3 * x[1] ** 3),
        hits=lambda x, time: abs(x[0]) >= 1,
        start=[(0.0, 0.6), (0.0, 0.6)],
        ram=[3.0],
        pushed=[1],
    )


def _cart_on_a_belt() -> Robot:
    """The belt runs sideways from 0.3 s to 0.7 s."""
    belt = [[0, 0]] * 3 + [[0, 2]] * 4 + [[0, 0]]
    scenario = scenario_from(f"""
plant: {{states: [x, y], dt: 0.1, time: continuous, A: [[0, 0], [0, 0]], B: [[1], [0]], c: {belt},
        input_limits: [[-2, 2]]}}
avoid: [{{box: [[0.8, inf], [0.3, 0.4]]}}]
horizon: 6
fallback: {{command: [0]}}""")
    return Robot(
        name="cart on a belt",
        scenario=scenario,
        rate=lambda x, u, time, unknown: (u[0], 2.0 * (0.3 <= time < 0.7)),
        hits=lambda x, time: x[0] >= 0.8 and 0.3 <= x[1] <= 0.4,
        start=[(0.0, 0.6), (-0.1, 0.1)],
        ram=[2.0],
        weight=2,
    )


def _drive() -> Robot:
    """All that it may hit is in `sensors.py`."""
    scenario = scenario_from("""
plant: {model: differential_drive, dt: 0.1, time: continuous, input_limits: [[-1, 1], [-2, 2]]}
horizon: 2
fallback: {command: [0, 0]}
obstacles:
  position: [x, y]
  heading: heading
  footprint: {radius: 0.1}
  max_speed: 1
  max_turn_rate: 2
  clear_at_start: 0.15
  sources:
  - {type: scan, topic: scan, timeout: 0.4, min_width: 0.15}
  - {type: moving_sets, topic: people, timeout: 0.4}
  - {type: moving_sets, topic: zone, latched: true}""")
    return Robot(
        name="drive",
        scenario=scenario,
        rate=lambda x, u, time, unknown: (u[0] * math.cos(x[2]), u[0] * math.sin(x[2]), u[1]),
        hits=lambda x, time: False,
        start=[(-0.05, 0.05), (-0.05, 0.05), (-1.0, 1.0)],
        ram=[1.0, 0.0],
        weight=0.5,
    )


@cache
def all_robots() -> dict[str, Robot]:
    makers = (
        *(_cart_at_a_door, _homing_cart, _braking_mass, _holding_mass, _cart_with_lag),
        *(_boat, _cart_on_a_belt, _drive),
    )
    return {robot.name: robot for robot in (make() for make in makers)}
