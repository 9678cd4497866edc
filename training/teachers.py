"""For each example, the controller that teaches it and the states that it is taught on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from scipy.interpolate import CubicSpline

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.sets.shapes import Box
from training.flexible_structure import flexible_structure
from training.laser import potential_field
from training.mpc import Mpc
from training.rover import ROUND_BOTH, WITHOUT_PALLET, pursuit

_ROUTE_ROUND_BOTH = [(0.0, 0.0), (2.2, 0.8), (5.1, -0.8), (7.0, 0.0)]
_ROUTE_THAT_CLIPS_THE_CRATE = [(0.0, 0.0), (2.2, 0.8), (5.1, -0.12), (7.0, 0.0)]
_TOP_SPEED = 1.2
_APPROACH_RATE = 1.5


@dataclass(frozen=True)
class Lesson:
    """The networks to train, and the MPC's input at each state where it found one."""

    #: The hidden layers of each network, by its file's name.
    networks: dict[str, tuple[int, ...]]
    states: Floats
    inputs: Floats
    #: A generated plant, which the scenario reads from a file.
    plant: LinearPlant | None = None


def read_plant(scenario: Path) -> LinearPlant:
    """Read the scenario's plant alone. `load_scenario` would need the controller that is yet to be
    trained.
    """
    plant = yaml.safe_load(scenario.read_text(encoding="utf-8"))["plant"]
    return LinearPlant(
        plant["A"],
        plant["B"],
        plant.get("c"),
        dt=plant["dt"],
        time=plant["time"],
        input_limits=Box(*np.transpose(plant["input_limits"])),
    )


def double_integrator(scenario: Path, rng: np.random.Generator) -> Lesson:
    """The paper's MPC: ten steps, Q = I, R = 1 and states in [-5, 5] by [-1, 1]."""
    limits = Box([-5, -1], [5, 1])
    mpc = Mpc(plant=read_plant(scenario), steps=10, Q=[1, 1], R=[1], state_limits=limits)
    return _lesson((10, 5), mpc, rng.uniform(limits.lower, limits.upper, (2420, 2)))


def double_integrator_deep(scenario: Path, rng: np.random.Generator) -> Lesson:
    """The same samples, for one to ten hidden layers of five neurons."""
    networks = {f"layers_{depth}.onnx": (5,) * depth for depth in range(1, 11)}
    return replace(double_integrator(scenario, rng), networks=networks)


def duffing(scenario: Path, rng: np.random.Generator) -> Lesson:
    """An MPC on the oscillator's linear part. The cubic spring only pulls toward the origin."""
    model = yaml.safe_load(scenario.read_text(encoding="utf-8"))["plant"]
    A = [[0, 1], [-1, -2 * model["parameters"]["damping"]]]
    plant = LinearPlant(A, [[0], [1]], dt=model["dt"], time="euler", input_limits=Box([-4], [4]))
    mpc = Mpc(plant=plant, steps=10, Q=[1, 1], R=[0.5])
    return _lesson((10, 5), mpc, rng.uniform([-3, -6], [3, 6], (4000, 2)))


def space_station(scenario: Path, rng: np.random.Generator) -> Lesson:
    """Damp every mode of the generated stand-in."""
    model = yaml.safe_load(scenario.read_text(encoding="utf-8"))["plant"]
    plant = flexible_structure(model["dt"], Box(*np.transpose(model["input_limits"])), rng)
    size = len(plant.states)
    mpc = Mpc(plant=plant, steps=3, Q=[1] * size, R=[10] * len(plant.inputs))
    return replace(_lesson((10, 10), mpc, rng.uniform(-2, 2, (12000, size))), plant=plant)


def quadrotor(scenario: Path, rng: np.random.Generator) -> Lesson:
    """Fly to the origin at up to 1 m/s an axis. Half the states are near it, to hover well."""
    limits = Box([-np.inf] * 3 + [-1] * 3, [np.inf] * 3 + [1] * 3)
    mpc = Mpc(plant=read_plant(scenario), steps=12, Q=[1] * 6, R=[50, 50, 0.5], state_limits=limits)
    states = rng.uniform(-1, 1, (8000, 6)) * [5.5, 5.5, 5.5, 1.2, 1.2, 1.2]
    states[::2, :3] *= rng.random((4000, 1))
    return _lesson((32, 32), mpc, states)


def planar_robot(
    waypoints: list[tuple[float, float]], scenario: Path, rng: np.random.Generator
) -> Lesson:
    """Track a route through `waypoints`, from states up to a metre beside it."""
    route = CubicSpline(*np.transpose(waypoints), bc_type="natural")
    mpc = Mpc(plant=read_plant(scenario), steps=20, Q=[4, 4, 1, 1], R=[0.3, 0.3])
    count, end = 12000, waypoints[-1][0]
    x = rng.uniform(-0.6, end + 0.7, count)
    y = route(x) + rng.triangular(-1, 0, 1, count)
    states = np.column_stack([x, y, rng.uniform(-0.4, 1.5, count), rng.uniform(-1.2, 1.2, count)])
    return _lesson((32, 32), mpc, states, _along(route, end, x, mpc))


def rover(waypoints: list[tuple[float, float]], _: Path, rng: np.random.Generator) -> Lesson:
    return Lesson({"controller.onnx": (32, 32)}, *pursuit(waypoints, 20000, rng))


def turtlebot(_: Path, rng: np.random.Generator) -> Lesson:
    return Lesson({"controller.onnx": (48, 32)}, *potential_field(60000, rng))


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
    return Lesson({"controller.onnx": hidden}, states[solved], inputs[solved])


TEACHERS: dict[str, Callable[[Path, np.random.Generator], Lesson]] = {
    "planar_robot": partial(planar_robot, _ROUTE_ROUND_BOTH),
    "planar_robot_faulty": partial(planar_robot, _ROUTE_THAT_CLIPS_THE_CRATE),
    "rover": partial(rover, ROUND_BOTH),
    "rover_faulty": partial(rover, WITHOUT_PALLET),
    "turtlebot": turtlebot,
    "double_integrator": double_integrator,
    "double_integrator_deep": double_integrator_deep,
    "quadrotor": quadrotor,
    "duffing": duffing,
    "space_station": space_station,
}
