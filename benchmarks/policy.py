"""One cycle with a real locomotion policy: MuJoCo Playground's for the Unitree Go1."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.report import Table
from benchmarks.timing import median_ms
from nfl_safety_monitor import (
    Analyzer,
    Box,
    LinearPlant,
    Network,
    Observation,
    Problem,
    load_network,
)

FILE = Path(__file__).resolve().parents[2] / "shared/policies/tf2onnx_playground_go1.onnx"
JOINTS, DT, RADIUS = 12, 0.02, 1e-3
STIFFNESS, DAMPING, ACTION_SCALE = 350.0, 25.0, 0.5


def main() -> list[Table]:
    table = Table("policy", ("method", "horizon", "ms", "widest joint angle, rad"))
    if not FILE.is_file():
        print("Skipped: needs the third-party controllers in ../shared, which is absent.")
        return []
    network = load_network(FILE)
    for horizon in (1, 5, 10):
        methods = "affine", "auto"
        analyzers = [Analyzer(legs(network, horizon), method=method) for method in methods]
        cycles = [analyzer.run for analyzer in analyzers]
        for method, cycle, ms in zip(methods, cycles, median_ms(cycles), strict=True):
            result = cycle()
            width = (result.upper - result.lower)[-1, :JOINTS].max()
            table.add(method, horizon, ms, width)
    return [table]


def legs(network: Network, horizon: int) -> Problem:
    """Twelve position servos under a trunk that is held still.

    The states are the joints' angles, their speeds and the last action. The policy sees them after
    nine readings of the trunk, and before three of the joystick.
    """
    one, zero, n = np.eye(JOINTS), np.zeros((JOINTS, JOINTS)), 3 * JOINTS
    speed = np.hstack([-DT * STIFFNESS * one, (1 - DT * DAMPING) * one, zero])
    push = DT * STIFFNESS * ACTION_SCALE * one
    A = np.vstack([np.eye(JOINTS, n) + DT * speed, speed, np.zeros((JOINTS, n))])
    rest = np.zeros(network.inputs)
    rest[8] = -1.0  # Gravity's direction.
    return Problem(
        plant=LinearPlant(A, np.vstack([DT * push, push, one]), dt=DT),
        controller=network,
        observation=Observation(
            np.eye(network.inputs, n, -9), noise=Box(rest - RADIUS, rest + RADIUS)
        ),
        initial_set=Box(np.full(n, -RADIUS), np.full(n, RADIUS)),
        horizon=horizon,
    )
