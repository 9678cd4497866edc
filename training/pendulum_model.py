"""Derive the example `inverted_pendulum` from Gymnasium's InvertedPendulum-v5.

This prints the parameters that the MuJoCo model has, the most by which MuJoCo's step differs from
the scenario's plant, and the regulator's gain.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import gymnasium
import numpy as np
from scipy.linalg import solve_discrete_are

from nfl_safety_monitor import load_scenario
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.regulator import linearised

#: The largest position, angle, speed, turn rate and action. Nothing depends on the position short
#: of the rail's stops, which no step from here reaches.
_REGION = np.array([0.8, 0.2, 2.5, 4.0, 3.0])
#: The regulator's weights of the states, beside an action's of 1.
_WEIGHTS = (10.0, 100.0, 2.0, 1.0)


def parameters_of(model: Any) -> dict[str, float]:
    pole, (forward, _, up) = model.body("pole"), model.body("pole").ipos
    mass, length = pole.mass[0], math.hypot(forward, up)
    return {
        "mass": model.body_mass.sum(),
        "moment": mass * length,
        "inertia": pole.inertia[0] + mass * length**2,
        "lean": math.atan2(forward, up),
        "gear": model.actuator_gear[0, 0],
        "damping": model.dof_damping[0],
        "g": -model.opt.gravity[2],
    }


def largest_misses(env: Any, plant: Plant, samples: int) -> Floats:
    """By state, over the region's corners, the middles between them, and random points in it."""
    grid = np.array(list(itertools.product((-1, 0, 1), repeat=len(_REGION)))) * _REGION
    inside = np.random.default_rng(0).uniform(-_REGION, _REGION, (samples, len(_REGION)))
    points, reached = np.vstack([grid, inside]), []
    for point in points:
        env.set_state(point[:2], point[2:4])
        reached.append(env.step(point[4:])[0])
    return np.asarray(np.abs(plant.step(points[:, :4], points[:, 4:]) - reached).max(axis=0))


def main() -> None:
    env: Any = gymnasium.make("InvertedPendulum-v5").unwrapped
    plant = load_scenario(example_path("inverted_pendulum")).plant
    A, B = linearised(plant, np.zeros(4), np.zeros(1))[:2]
    cost = solve_discrete_are(A, B, np.diag(_WEIGHTS), np.eye(1))
    gain = -np.linalg.solve(1 + B.T @ cost @ B, B.T @ cost @ A)
    print("parameters:", {name: round(float(x), 7) for name, x in parameters_of(env.model).items()})
    print("largest misses:", largest_misses(env, plant, 50_000))
    print("gain:", gain.round(2).tolist())


if __name__ == "__main__":
    main()
