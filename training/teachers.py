"""For each example, the MPC that teaches it and the states that it is taught on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.sets.shapes import Box
from training.mpc import Mpc

_ROUTE_ROUND_BOTH = [(0.0, 0.0), (2.2, 0.8), (5.1, -0.8), (7.0, 0.0)]
_ROUTE_WITHOUT_CRATE = [(0.0, 0.0), (2.2, 0.8), (5.1, 0.45), (7.0, 0.0)]
_TOP_SPEED = 1.2
_APPROACH_RATE = 1.5


@dataclass(frozen=True)
class Lesson:
    """The hidden layers to train, and the MPC's input at each state where it found one."""

    hidden: tuple[int, ...]
    states: Floats
    inputs: Floats


def double_integrator(plant: LinearPlant, rng: np.random.Generator) -> Lesson:
    """The paper's MPC: ten steps, Q = I, R = 1 and states in [-5, 5] by [-1, 1]."""
    limits = Box([-5, -1], [5, 1])
    mpc = Mpc(plant=plant, steps=10, Q=[1, 1], R=[1], state_limits=limits)
    return _lesson((10, 5), mpc, rng.uniform(limits.lower, limits.upper, (2420, 2)))


def quadrotor(plant: LinearPlant, rng: np.random.Generator) -> Lesson:
    """Fly to the origin at up to 1 m/s an axis. Half the states are near it, to hover well."""
    limits = Box([-np.inf] * 3 + [-1] * 3, [np.inf] * 3 + [1] * 3)
    mpc = Mpc(plant=plant, steps=12, Q=[1] * 6, R=[50, 50, 0.5], state_limits=limits)
    states = rng.uniform(-1, 1, (8000, 6)) * [5.5, 5.5, 5.5, 1.2, 1.2, 1.2]
    states[::2, :3] *= rng.random((4000, 1))
    return _lesson((32, 32), mpc, states)


def planar_robot(
    waypoints: list[tuple[float, float]], plant: LinearPlant, rng: np.random.Generator
) -> Lesson:
    """Track a route through `waypoints`, from states up to a metre beside it."""
    route = CubicSpline(*np.transpose(waypoints), bc_type="natural")
    mpc = Mpc(plant=plant, steps=20, Q=[4, 4, 1, 1], R=[0.3, 0.3])
    count, end = 12000, waypoints[-1][0]
    x = rng.uniform(-0.6, end + 0.7, count)
    y = route(x) + rng.triangular(-1, 0, 1, count)
    states = np.column_stack([x, y, rng.uniform(-0.4, 1.5, count), rng.uniform(-1.2, 1.2, count)])
    return _lesson((32, 32), mpc, states, _along(route, end, x, mpc))


def _along(route: CubicSpline, end: float, x: Floats, mpc: Mpc) -> Floats:
    """The states (count, steps, 4) of a point that follows y = route(x) and stops at `end`."""
    references = []
    for _ in range(mpc.steps):
        speed = _TOP_SPEED * np.tanh(_APPROACH_RATE * (end - x) / _TOP_SPEED)
        vx = speed / np.hypot(1, route(x, 1))
        x = x + mpc.plant.dt * vx
        references.append(np.column_stack([x, route(x), vx, vx * route(x, 1)]))
    return np.stack(references, axis=1)


def _lesson(
    hidden: tuple[int, ...], mpc: Mpc, states: Floats, references: Floats | None = None
) -> Lesson:
    inputs, solved = mpc.solve(states, references)
    return Lesson(hidden, states[solved], inputs[solved])


TEACHERS: dict[str, Callable[[LinearPlant, np.random.Generator], Lesson]] = {
    "planar_robot": partial(planar_robot, _ROUTE_ROUND_BOTH),
    "planar_robot_faulty": partial(planar_robot, _ROUTE_WITHOUT_CRATE),
    "double_integrator": double_integrator,
    "quadrotor": quadrotor,
}
