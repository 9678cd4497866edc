"""The MPC that teaches the bundled controllers, and the training script."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.shapes import Box
from training.mpc import Mpc


@pytest.fixture(scope="module")
def mpc():
    plant = load_scenario(example_path("double_integrator")).plant
    return Mpc(plant=plant, steps=10, Q=[1, 1], R=[1], state_limits=Box([-5, -1], [5, 1]))


def test_the_batched_mpc_agrees_with_cvxpy(mpc):
    import cvxpy as cp

    A, B, _ = mpc.plant.discrete()
    start, x, u = cp.Parameter(2), cp.Variable((2, 11)), cp.Variable((1, 10))
    last = cp.quad_form(x[:, 10], solve_discrete_are(A, B, np.eye(2), np.eye(1)))
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(x[:, :10]) + cp.sum_squares(u) + last),
        [
            x[:, 0] == start,
            x[:, 1:] == A @ x[:, :10] + B @ u,
            cp.abs(u) <= 1,
            cp.abs(x[0, 1:]) <= 5,
            cp.abs(x[1, 1:]) <= 1,
        ],
    )
    states = np.random.default_rng(0).uniform([-4, -1], [4, 1], (20, 2))
    inputs, solved = mpc.solve(states)
    assert solved.all()
    for state, found in zip(states, inputs, strict=True):
        start.value = state
        program.solve(solver=cp.CLARABEL)
        assert found == pytest.approx(u.value[:, 0], abs=1e-3)


def test_a_state_that_cannot_keep_to_the_limits_is_not_taught(mpc):
    assert mpc.solve(np.array([[4.9, 1.0], [0.0, 0.0]]))[1].tolist() == [False, True]


def test_training_gives_a_file_that_imitates_the_mpc(mpc, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="training needs the torch extra")
    from training.__main__ import train

    monkeypatch.setattr("training.imitation._UPDATES", 2000)
    train("double_integrator", 0, tmp_path)
    scenario = tmp_path / "double_integrator" / "scenario.yaml"
    scenario.write_bytes(example_path("double_integrator").read_bytes())
    states = np.random.default_rng(1).uniform([-4, -1], [4, 1], (500, 2))
    errors = load_scenario(scenario).policy(states) - mpc.solve(states)[0]
    assert np.sqrt(np.mean(errors**2)) < 0.05
