"""The bundled scenarios load, and their controllers behave as their comments say."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.messages import estimate, numbers
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.reach.simulation import sample_runs
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot


@cache
def example(name):
    return load_scenario(example_path(name))


@cache
def analyzer(name):
    return Analyzer(example(name))


def episode(name, seed, steps):
    """The node's own cycle and gate without ROS: the true states, and the commands replaced."""
    scenario = example(name)
    robot = SimulatedRobot(scenario, seed=seed)
    monitor = Monitor(scenario, lambda: robot.step * scenario.plant.dt, budget_ms=0)
    states, replaced = [robot.state], 0
    for _ in range(steps):
        state, radius = robot.estimate()
        monitor.on_message("state", estimate(state, radius))
        cycle = monitor.on_message("command_in", numbers(scenario.policy(state)))
        robot.advance(cycle.output)
        states.append(robot.state)
        replaced += cycle.corrected or not cycle.gate_open
    return np.array(states), replaced


def is_safe(scenario, states):
    return not any(region.contains(states).any() for region in scenario.avoid) and all(
        region.contains(states).all() for region in scenario.stay_in
    )


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_proved_safe_over_its_horizon(name):
    if example(name).controller is None:
        pytest.skip("it gates any controller, so it has no tube of its own")
    assert analyzer(name).run().safety is Verdict.VERIFIED


@pytest.mark.parametrize("name", ["moon_lander", "", "..", "quadrotor/../quadrotor"])
def test_an_unknown_example_lists_the_known_ones(name):
    with pytest.raises(InputError, match=r"double_integrator, .*planar_robot"):
        example_path(name)


@pytest.mark.parametrize(
    ("name", "hidden"),
    [("double_integrator", [10, 5]), ("quadrotor", [32, 32]), ("quadrotor_noise", [32, 32])],
)
def test_the_papers_examples_have_its_network_sizes(name, hidden):
    assert [layer.outputs for layer in example(name).controller.layers[:-1]] == hidden


def test_the_double_integrator_has_the_papers_whole_property():
    assert Analyzer(example("double_integrator"), cells=(4, 4)).run().verdict is Verdict.VERIFIED


def test_the_quadrotor_flies_to_the_origin():
    runs = sample_runs(replace(example("quadrotor_noise"), horizon=120), 100)
    assert np.abs(runs[:, -1]).max() < 0.2


def test_the_planar_robots_differ_in_their_controller_and_in_correcting_it():
    good, faulty = (
        example_path(name).read_text(encoding="utf-8").splitlines()[1:]
        for name in ("planar_robot", "planar_robot_faulty")
    )
    assert good == faulty[:-2] and faulty[-1].startswith("  correct: true")


def test_the_faulty_controller_always_hits_the_crate_without_the_gate():
    scenario = example("planar_robot_faulty")
    runs = sample_runs(replace(scenario, horizon=150), 500)
    pillar, crate = scenario.avoid
    assert crate.contains(runs).any(axis=1).all()
    assert not pillar.contains(runs).any()


@pytest.mark.parametrize("seed", range(2))
def test_the_gate_steers_the_faulty_controller_round_the_crate(seed):
    states, replaced = episode("planar_robot_faulty", seed, 220)
    assert is_safe(example("planar_robot_faulty"), states)
    assert replaced > 0
    assert example("planar_robot_faulty").goal.contains(states[-1])


@pytest.mark.parametrize("seed", range(2))
def test_the_gate_lets_the_good_controller_reach_its_goal(seed):
    states, replaced = episode("planar_robot", seed, 170)
    assert is_safe(example("planar_robot"), states)
    assert example("planar_robot").goal.contains(states[-1])
    assert replaced < 0.02 * 170
