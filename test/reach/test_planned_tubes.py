"""A tube along a plan holds a cart whose noise comes at any moment of its step."""

import numpy as np
import pytest

from nfl_safety_monitor import Box, Layer, LinearPlant, Network, Problem
from nfl_safety_monitor.reach.rollout import Plan, PlannedRollout

STEPS, CUTS, TICKS = 4, 3, 60


@pytest.mark.parametrize("seed", range(5))
def test_the_box_between_any_two_times_holds_every_run(seed):
    rng, count = np.random.default_rng(seed), STEPS * CUTS
    plant = LinearPlant([[0]], [[1]], dt=1, time="continuous")
    idle = Network([Layer(np.zeros((1, 1)), np.zeros(1))])
    rollout = PlannedRollout(Problem(plant=plant, controller=idle, horizon=1))
    speeds, bounds = rng.uniform(-2, 2, count), rng.uniform(0, 0.3, (STEPS, 2)) * [-1, 1]
    noise, commands = np.zeros((count, 2, 1)), np.zeros((count, 4, 3))
    noise[CUTS - 1 :: CUTS, :, 0], commands[:, :, :2] = bounds, speeds[:, None, None]
    plan = Plan(np.arange(count + 1) / CUTS, np.arange(count + 1) // CUTS, noise, commands)
    tube = rollout.run(Box([-0.01], [0.01]), plan)

    moves = np.tile(np.repeat(speeds, TICKS // CUTS) / TICKS, (400, 1))
    for run in moves:
        pushes = bounds[np.arange(STEPS), rng.integers(2, size=STEPS)]
        run[TICKS * np.arange(STEPS) + rng.integers(TICKS, size=STEPS)] += pushes
    runs = np.cumsum(np.column_stack([rng.choice([-0.01, 0.01], len(moves)), moves]), axis=1)
    ends = [(tick, tick) for tick in range(0, runs.shape[1], TICKS // CUTS)]
    for first, last in [*ends, *np.sort(rng.integers(runs.shape[1], size=(100, 2)))]:
        (low,), (high,) = tube.around(first / TICKS, last / TICKS)
        seen = runs[:, first : last + 1]
        assert low - 1e-9 <= seen.min() and seen.max() <= high + 1e-9
        assert high - low <= np.ptp(seen) + 2.5
