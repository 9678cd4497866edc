"""What only a large network gets: ellipsoids round merged generators, and no pass once swamped."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from random_loops import Loop, assert_holds, random_loop
from scipy.linalg import block_diag

from nfl_safety_monitor import Analyzer

SENSORS, HORIZON = 400, 3
#: So many states are driven by the commands. One more reports a neuron that watches them.
DRIVEN = 6


class NoiseSum:
    """The states turn, and are pushed by Σ gain_i·|v_i| over many sensors' noise v.

    The bands of |v| are exact, so the reachable set is a zonotope, and the run that goes farthest
    in any direction is known. Whatever the bounds lose is lost to merging.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.turn = np.linalg.qr(rng.normal(size=(DRIVEN, DRIVEN)))[0]
        self.gains = rng.normal(size=(DRIVEN, SENSORS)) / SENSORS
        self.watched = rng.normal(size=DRIVEN)

    def loop(self, threshold):
        n = DRIVEN + 1
        first = block_diag(np.vstack([np.eye(SENSORS), -np.eye(SENSORS)]), 1.0)
        layers = [
            (first, np.append(np.zeros(2 * SENSORS), -threshold), ["relu"] * len(first)),
            (block_diag(np.tile(self.gains, 2), 1.0), np.zeros(n), ["identity"] * n),
        ]
        A, C = block_diag(self.turn, 0.0), np.pad([self.watched], ((SENSORS, 0), (0, 1)))
        noise = np.append(np.ones(SENSORS), 0.0)
        return Loop(
            *(each[None] for each in (A, np.eye(n), np.zeros(n), C, np.zeros((2, n)))),
            sensor=np.array([[-noise, noise]]),
            limits=None,
            layers=layers,
            start=np.zeros((2, n)),
            euler=False,
            horizon=HORIZON,
        )

    def farthest_runs(self, loop, directions, step):
        """For each direction, the run that goes farthest along it at this step."""
        states = [np.zeros((len(directions), DRIVEN + 1))]
        for k in range(HORIZON):
            effects = directions @ np.linalg.matrix_power(self.turn, step - 1 - k) @ self.gains
            noise = np.pad(1.0 * (effects > 0), ((0, 0), (0, 1)))
            states.append(loop.step(states[-1], k, 0.0, noise))
        return np.stack(states, axis=1)


@pytest.mark.parametrize("seed", range(2))
def test_the_farthest_runs_lie_within_merged_generators_and_close_to_their_bounds(seed):
    case = NoiseSum(seed)
    directions = np.vstack([case.watched, np.eye(DRIVEN), -np.eye(DRIVEN)])
    farthest = case.farthest_runs(case.loop(0.0), directions[:1], HORIZON - 1)[0, -2, :DRIVEN]
    loop = case.loop(0.999 * farthest @ case.watched)
    analyzer = Analyzer(loop.problem(), method="affine")
    runs = np.vstack([case.farthest_runs(loop, directions, k + 1) for k in range(HORIZON)])
    assert runs[:, -1, DRIVEN].max() > 0
    for result in (analyzer.run(), analyzer.run()):
        assert_holds(result, runs)
        excess = (result.upper - result.lower)[-1] / np.ptp(runs[:, -1], axis=0)
        assert excess[:DRIVEN].max() < 1.5


def large_loop(seed, activation, horizon, states):
    loop, rng = random_loop(seed, states=states, horizon=horizon), np.random.default_rng(seed)
    widths = (loop.C.shape[1], 250, 200, loop.B.shape[2])
    layers = [
        (2 * rng.normal(size=(to, of)) / of**0.5, 0.1 * rng.normal(size=to), [activation] * to)
        for of, to in pairwise(widths)
    ]
    layers[-1] = (*layers[-1][:2], ["identity"] * widths[-1])
    return replace(loop, layers=layers)


def test_random_loops_with_large_networks_stay_in_the_tube():
    for seed in range(8):
        loop, rng = large_loop(seed, ("silu", "relu")[seed % 2], 4, 7), np.random.default_rng(seed)
        loop = replace(loop, start=0.1 * loop.start)
        options = {"command": rng.normal(size=loop.B.shape[2])} if seed % 3 == 0 else {}
        effort = {"budget_ms": 15, "tighten": True} if seed % 4 < 2 else {"method": "affine"}
        result = Analyzer(loop.problem(), **effort).run(**options)
        assert_holds(result, loop.runs(rng, 100, **options))


def test_a_swamped_network_gives_its_limits_and_is_bounded_afresh_from_a_small_start():
    for seed in range(2):
        loop, rng = large_loop(seed, "relu", 6, 3), np.random.default_rng(seed)
        m = loop.B.shape[2]
        # The first state grows whatever the command is, and the last is the first command.
        loop = replace(
            loop,
            A=np.diag([2.0, 0.0, 0.0])[None],
            B=np.eye(3, m, -2)[None],
            c=np.zeros((1, 3)),
            process=np.zeros((1, 2, 3)),
            sensor=0 * loop.sensor[:1],
            C=loop.C[:1],
            limits=np.array([[-0.1] * m, [0.2] * m]),
            start=np.array([[-1.0, 0, 0], [1.0, 0, 0]]),
            euler=False,
        )
        analyzer = Analyzer(loop.problem(), method="affine")
        result = analyzer.run()
        assert_holds(result, loop.runs(rng, 100))
        assert (result.lower[-1, 2], result.upper[-1, 2]) == pytest.approx((-0.1, 0.2))
        small = replace(loop, start=1e-9 * loop.start)
        again = analyzer.run(small.problem().initial_set)
        assert_holds(again, small.runs(rng, 20))
        assert (again.upper - again.lower).max() < 1e-3
