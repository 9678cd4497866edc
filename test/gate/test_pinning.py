"""A box that is relative to the robot, placed in the world."""

import numpy as np
import pytest
from obstacle_support import moving_set, moving_sets

from nfl_safety_monitor import Box, Monitor
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.estimation.pinning import Pinning
from nfl_safety_monitor.reach.rollout import PoseStates


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("pinned", [(3, 0), (3, 0, 2)])
def test_every_relative_state_from_every_true_pose_is_in_the_world_s_box(seed, pinned):
    rng = np.random.default_rng(seed)
    center, radius = rng.uniform(-9, 9, 4), rng.uniform(0, [0.01, 0.1, 3][seed % 3], 4)
    estimate = Estimate(center, radius, Box(center - radius, center + radius), 0.0, 0.0, None)
    lower, upper = np.sort(rng.uniform(-2, 2, (2, 5, 4)), axis=0)
    low, high = Pinning(PoseStates(3, 0, 2, 0.0), pinned).in_world(lower, upper, estimate)
    states = np.where(rng.random((500, 5, 4)) < 0.5, lower, upper)
    true = center + radius * np.clip(rng.uniform(-2, 2, (500, 1, 4)), -1, 1)
    heading = true[..., 2] * (len(pinned) == 3)
    place = (states[..., 3] + 1j * states[..., 0]) * np.exp(1j * heading)
    states[..., 3], states[..., 0] = true[..., 3] + place.real, true[..., 0] + place.imag
    states[..., 2] += heading
    assert (low <= states).all() and (states <= high).all()
    assert (high - low <= 1.1 * np.ptp(states, axis=0) + 12 * radius.max()).all()


def test_an_endless_box_stays_endless_when_it_is_turned():
    estimate = Estimate(np.ones(3), np.zeros(3), Box(np.ones(3), np.ones(3)), 0.0, 0.0, None)
    pinning = Pinning(PoseStates(0, 1, 2, 0.0), (0, 1, 2))
    low, high = pinning.in_world(np.array([-np.inf, 0, 0]), np.array([np.inf, 1, 0]), estimate)
    assert (low[:2] == -np.inf).all() and (high[:2] == np.inf).all()


@pytest.mark.parametrize("heading", [0.0, 1.6, 3.1, -1.6])
def test_noise_along_the_worlds_axes_counts_whichever_way_the_robot_faces(tmp_path, heading):
    """A wind may push the robot 5 cm along x in each step, toward a post that is 15 cm away."""
    (tmp_path / "s.yaml").write_text("""
plant: {model: differential_drive, dt: 0.1, time: continuous,
        process_noise: [[0, 0.05], [0, 0], [0, 0]]}
horizon: 3
fallback: {command: [0, 0]}
obstacles: {position: [x, y], heading: heading, footprint: {radius: 0.1},
            sources: [{type: moving_sets, topic: sets, latched: true}]}""")
    monitor = Monitor(tmp_path / "s.yaml", lambda: 1.0)
    for post, is_open in ((0.25, False), (0.6, True)):
        sets = moving_sets(moving_set([[post, 0]]), frame="map", stamp=1.0)
        assert monitor.step([0, 0, heading], [0, 0], messages={"sets": sets}).gate_open == is_open
