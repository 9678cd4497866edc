"""The robot that follows a scenario's own model."""

from dataclasses import replace

import numpy as np
import pytest

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot


def test_simulated_estimates_hold_the_true_state_and_keep_to_the_sensor_noise():
    C = np.array([[1, -2, 0, 0], [0, 0.5, 3, 0], [0, 0, 0, 0], [-1, 0, 0, 0]])
    noise = Box([-0.1, -0.3, 0, -0.02], [0.2, 0.1, 0, 0.5])
    robot = SimulatedRobot(
        replace(
            load_scenario(example_path("planar_robot")), observation=Observation(C, noise=noise)
        ),
        seed=3,
    )
    errors = []
    for _ in range(200):
        estimate, radius = robot.estimate()
        assert Box.around(estimate, radius).contains(robot.state)
        errors.append(estimate - robot.state)
        robot.advance(np.array([0.1, -0.1]))
    assert noise.contains(np.array(errors) @ C.T).all()
    assert np.abs(errors).max(axis=0)[:3].min() > 0.015


def test_the_simulator_asks_for_a_start():
    with pytest.raises(InputError, match="add initial_set"):
        SimulatedRobot(replace(load_scenario(example_path("planar_robot")), initial_set=None))
