"""Three robots: the monitor's model of each, and physics written apart from that model."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor import (
    Ball,
    Box,
    EquationPlant,
    ExpressionObservation,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
    load_network,
    load_scenario,
)
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.fallback import Fallback

Policy = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class Robot:
    name: str
    problem: Problem
    fallback: Fallback
    #: The monitor's parameters of time.
    timing: Mapping[str, float]
    periods: int
    #: The half-widths of the error of each estimate.
    error: Floats
    #: The state after a command is held for a time, with a slip between 0 and 1.
    move: Callable[[Floats, Floats, float, float], Floats]
    #: Whether it takes one command a period, the last to arrive, as a simulator does.
    latches: bool
    #: The fastest command towards a point.
    towards: Callable[[Floats, Floats], Floats]
    faulty: Policy
    #: Points of the obstacles for a hostile controller to aim at.
    targets: Floats

    def good(self, state: Floats) -> Floats:
        return self.problem.network(self.problem.sensor(state))


def all_robots() -> list[Robot]:
    """Each has a fallback that is proved for ever."""
    return [_stopping_drive(), _homing_mass(), holding_mass()]


def _timing(dt: float, delay: float, jitter: float) -> dict[str, float]:
    return {"state_timeout": 4.5 * dt, "actuation_delay": delay, "delay_jitter": jitter}


def _move_mass(state: Floats, command: Floats, time: float, slip: float) -> Floats:
    position = state[:2] + time * state[2:] + time * time / 2 * command
    return np.concatenate([position, state[2:] + time * command])


def _push_towards(state: Floats, point: Floats) -> Floats:
    return np.asarray(50 * (point - state[:2] - 0.3 * state[2:]))


def holding_mass(periods: int = 160) -> Robot:
    """The demo's robot."""
    scenario = load_scenario(example_path("planar_robot"))
    assert scenario.fallback is not None
    return Robot(
        name="holding mass",
        problem=scenario,
        fallback=scenario.fallback,
        timing=_timing(0.05, 0.05, 0.01),
        periods=periods,
        error=np.array([0.03, 0.03, 0.02, 0.02]),
        move=_move_mass,
        latches=True,
        towards=_push_towards,
        faulty=load_network(example_path("planar_robot_faulty").with_name("controller.onnx")),
        targets=np.array([[2.2, -0.4], [5.1, 0.5], [1.0, 2.0], [-1.0, 0.0]]),
    )


def _move_drive(state: Floats, command: Floats, time: float, slip: float) -> Floats:
    distance, turn = (0.8 + 0.2 * slip) * command[0] * time, command[1] * time
    chord, middle = distance * np.sinc(turn / (2 * math.pi)), state[2] + turn / 2
    x, y = state[0] + chord * math.cos(middle), state[1] + chord * math.sin(middle)
    return np.array([x, y, math.remainder(state[2] + turn, 2 * math.pi)])


def _drive_towards(state: Floats, point: Floats) -> Floats:
    bearing = math.atan2(point[1] - state[1], point[0] - state[0]) - state[2]
    return np.array([5 * math.cos(bearing), 5 * math.sin(bearing)])


def _stopping_drive() -> Robot:
    """A differential drive with unknown slip. Once stopped it stays so, for ever."""
    plant = EquationPlant(
        {"x": "grip * v * cos(heading)", "y": "grip * v * sin(heading)", "heading": "w"},
        inputs=["v", "w"],
        parameters={"grip": [0.8, 1.0]},
        dt=0.1,
        time="continuous",
        input_limits=Box([-1.5, -2], [1.5, 2]),
        angles=["heading"],
    )
    ahead, left = "(5 - x)*cos(heading) - y*sin(heading)", "(x - 5)*sin(heading) - y*cos(heading)"
    posts = np.array([[1.5, 0.9], [2.5, -0.95], [3.6, 0.9]])
    problem = Problem(
        plant=plant,
        observation=ExpressionObservation([ahead, left], states=plant.states),
        controller=Network([Layer([[0.8, 0], [0, 0.4]], [0, 0], "tanh")]),
        initial_set=Box([-0.2, -0.1, -0.2], [0.2, 0.1, 0.2]),
        horizon=8,
        avoid=[
            *(Region(Ball(post, 0.3), over=[0, 1]) for post in posts),
            Region(Box([-1.01, -9], [-1, 9]), over=[0, 1], name="thin wall"),
        ],
    )
    return Robot(
        name="stopping drive",
        problem=problem,
        fallback=Fallback(Network([Layer(np.zeros((2, 3)), [0, 0])]), np.zeros(2)),
        timing=_timing(0.1, 0.13, 0.03),
        periods=60,
        error=np.array([0.02, 0.02, 0.02]),
        move=_move_drive,
        latches=False,
        towards=_drive_towards,
        faulty=lambda state: np.array([1.2, 0.35]),
        targets=np.vstack([posts, [-3, 0]]),
    )


def _homing_mass() -> Robot:
    """A mass in a room, whose fallback flies home into a set that it keeps returning to."""
    plant = LinearPlant(
        np.eye(4, k=2),
        np.eye(4, 2, k=-2),
        dt=0.1,
        time="continuous",
        input_limits=Box([-4, -4], [4, 4]),
        process_noise=Box.around(np.zeros(4), [0.001, 0.001, 0.01, 0.01]),
    )
    gain = -np.hstack([np.eye(2), 2 * np.eye(2)])
    problem = Problem(
        plant=plant,
        controller=Network([Layer(gain, [0.8, 0.4])]),
        initial_set=Box([-0.3, -0.3, 0, 0], [0.3, 0.3, 0, 0]),
        horizon=10,
        stay_in=[Region(Box([-2.5, -2.5], [2.5, 2.5]), over=[0, 1], name="room")],
    )
    home = Fallback(
        Network([Layer(gain, [0, 0])]).clipped(np.full(2, -4.0), np.full(2, 4.0)),
        np.zeros(2),
        state_error=np.array([0.15, 0.15, 0.4, 0.4]),
        steps=70,
        invariant_set=Box.around(np.zeros(4), [1.5, 1.5, 1.1, 1.1]),
    )
    return Robot(
        name="homing mass",
        problem=problem,
        fallback=home,
        timing=_timing(0.1, 0.06, 0.02),
        periods=60,
        error=np.array([0.02, 0.02, 0.02, 0.02]),
        move=_move_mass,
        latches=False,
        towards=_push_towards,
        faulty=lambda state: np.asarray(0.8 * state[:2] + 0.3),
        targets=np.array([[4.0, 0], [0, -4], [4, 4], [-4, 1]]),
    )
