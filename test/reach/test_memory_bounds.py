"""Loops whose controller has a history, a last action or a hidden state."""

from dataclasses import replace

import numpy as np
import pytest
from model_builders import write_scenario
from random_loops import assert_holds
from remembering_support import Remembering, write_dense

from nfl_safety_monitor import (
    Analyzer,
    Box,
    ExpressionObservation,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
    load_scenario,
)
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.reach.branching.engine import BranchingEngine
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.simulation import sample_runs


@pytest.mark.parametrize("seed", range(24))
def test_the_tube_holds_the_runs_of_a_controller_that_remembers(tmp_path, seed):
    loop = Remembering.random(seed)
    scenario, runs = loop.scenario(tmp_path), loop.runs(np.random.default_rng(seed))
    options = [{}, {"cells": [2, 1, 2]}, {"budget_ms": 5, "tighten": True}][seed % 3]
    result = Analyzer(scenario, **options).run()
    assert_holds(result, runs)
    assert_holds(result, sample_runs(scenario, 20) if loop.time == "euler" else runs)


def _leaky(**changes):
    """u = -(x - h) and h⁺ = x: the command is the last step's move, backward."""
    cell = Network([Layer([[-1, 1], [1, 0]], [0, 0])])
    problem = Problem(
        plant=LinearPlant([[1]], [[1]], dt=1),
        controller=RecurrentNetwork(cell, 1),
        initial_set=Box([1], [2]),
        horizon=6,
    )
    return replace(problem, **changes)


def test_a_hidden_state_stays_tied_to_the_state_that_it_came_from():
    result = Analyzer(_leaky()).run()
    np.testing.assert_allclose(result.lower[:, 0], [1, 0, 1, 0, 1, 0, 1], atol=1e-9)
    np.testing.assert_allclose(result.upper[:, 0], [2, 0, 2, 0, 2, 0, 2], atol=1e-9)


def test_a_given_first_command_still_moves_the_hidden_state_on():
    result = Analyzer(_leaky(horizon=2)).run(command=[5.0])
    np.testing.assert_allclose(result.upper[:, 0], [2, 7, 2], atol=1e-9)


def test_a_hidden_state_that_is_known_only_roughly_widens_the_tube():
    memory = Remembered(np.array([0.0, 3.0]), np.array([0.0, 0.5]))
    result = Analyzer(_leaky(horizon=1)).run(memory=memory)
    np.testing.assert_allclose([result.lower[1, 0], result.upper[1, 0]], [2.5, 3.5], atol=1e-9)


def test_a_controller_remembers_its_own_command_and_not_a_correction_of_it(tmp_path):
    edit = ("file: controller.onnx", "file: echo.onnx")
    path = write_scenario(tmp_path, edit, extra="observation: {expressions: [{last: command}]}\n")
    write_dense(tmp_path / "echo.onnx", [(np.ones((1, 1)), np.zeros(1))])
    memory = Remembered(np.array([0.5]), np.zeros(1))
    result = Analyzer(load_scenario(path)).run(Box([0, 0], [0, 0]), command=[-1], memory=memory)
    np.testing.assert_allclose(result.upper[:, 1], [0, -0.1, -0.05, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_stepped_pass_bounds_how_far_each_run_has_moved(tmp_path, seed):
    loop = replace(Remembering.random(seed), time="continuous")
    scenario, runs, seen = loop.scenario(tmp_path), loop.runs(np.random.default_rng(seed)), []

    def forecast(progress):
        seen.append(progress.moved)
        return scenario.sensor.noise[0]

    BranchingEngine(scenario).sweep(scenario.initial_set, Conditions(), forecast)
    (lower, upper), moved = np.array(seen).transpose(1, 0, 2), runs[:, :-1] - runs[:, :1]
    assert (lower - 1e-9 <= moved).all() and (moved <= upper + 1e-9).all()
    assert (upper[0] - lower[0] < 1e-9).all()


def test_a_periods_box_holds_noise_that_comes_before_the_motion():
    plant = LinearPlant([[0]], [[0]], [1], dt=1, time="continuous", process_noise=Box([-0.5], [0]))
    problem = _leaky(plant=plant, horizon=1)
    sweep = BranchingEngine(problem, sweeps=True).sweep(Box([0], [0]), Conditions())
    assert sweep.periods[0, 0, 0] <= -0.5 and sweep.periods[0, 1, 0] >= 1


def test_a_breach_that_only_the_memory_causes_is_found():
    wall = Region(Box([1.9], [9]), steps=(2, 2), name="wall")
    run = Analyzer(_leaky(avoid=[wall])).run().counterexample
    assert (run.name, run.step) == ("wall", 2)
    assert run.states[2, 0] == run.states[0, 0] >= 1.9


@pytest.mark.parametrize("method", ["reach-lp", "reach-sdp", "decoupled", "lirpa"])
def test_a_method_that_would_forget_the_memory_is_refused(method):
    with pytest.raises(InputError, match="memory or discrete actions; use 'auto' or 'affine'"):
        Analyzer(_leaky(), method=method)


@pytest.mark.parametrize("heading", [0.0, 3.0, -3.1])
def test_the_bearing_of_a_goal_due_west_is_as_tight_as_any(heading):
    sensor = ExpressionObservation(["wrap(atan2(-y, -2 - x) - h)"], states=["x", "y", "h"])
    plant = LinearPlant(np.diag([1, 1, 0]), [[0], [0], [1]], dt=1, states=["x", "y", "h"])
    start = Box([-0.1, -0.1, heading + 0.5], [0.1, 0.1, heading + 0.6])
    problem = Problem(
        plant=plant, controller=Network([Layer([[1]], [0])]), observation=sensor, horizon=1
    )
    result = Analyzer(problem).run(start)
    x, y, h = np.random.default_rng(0).uniform(start.lower, start.upper, (500, 3)).T
    bearings = np.angle((-2 - x - 1j * y) * np.exp(-1j * h))
    assert result.lower[1, 2] <= bearings.min() and bearings.max() <= result.upper[1, 2]
    assert result.upper[1, 2] - result.lower[1, 2] < 0.22
