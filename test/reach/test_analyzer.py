"""Verdicts, reasons and refusals of the public API."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import nfl_safety_monitor
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Polygon,
    Polytope,
    Problem,
    Region,
    Verdict,
)

#: x moves from [0, 0.5] by 1 a step, and y stays in [-1, 1].
DRIFT = Problem(
    plant=LinearPlant(np.eye(2), [[1], [0]], dt=1, input_limits=Box([-2], [2])),
    controller=Network([Layer([[0, 0]], [1])]),
    initial_set=Box([0, -1], [0.5, 1]),
    horizon=4,
)
WALL = Box([3.2], [3.3])


def run(problem=DRIFT, *, options=None, **changes):
    return Analyzer(replace(problem, **changes)).run(**(options or {}))


def test_finite_bounds_with_no_property_are_verified():
    result = run()
    assert (result.verdict, result.reaches_goal) == (Verdict.VERIFIED, False)
    assert result.upper[:, 0] == pytest.approx([0.5, 1.5, 2.5, 3.5, 4.5])


def test_the_reason_names_the_set_that_fails_first_and_its_step():
    lane = Region(Box([-1], [1.7]), over=[0], name="lane")
    result = run(avoid=[Region(WALL, over=[0], name="wall")], stay_in=[lane])
    assert result.safety is not Verdict.VERIFIED and result.first_unproved_step == 2
    assert "'lane' at step 2" in result.reason


@pytest.mark.parametrize(
    ("steps", "first_step", "safe"),
    [((0, 2), 0, True), ((3, 3), 0, False), ((4, 9), 0, True), ((4, 9), 1, False)],
)
def test_a_set_applies_only_at_its_steps(steps, first_step, safe):
    result = run(avoid=[Region(WALL, over=[0], steps=steps)], options={"first_step": first_step})
    assert (result.verdict is Verdict.VERIFIED) == safe


def test_missing_the_goal_leaves_safety_verified():
    result = run(goal=Region(Box([4.2], [5]), over=[0]))
    assert result.safety is Verdict.VERIFIED and result.first_unproved_step is None
    assert result.verdict is not Verdict.VERIFIED and not result.reaches_goal
    assert run(goal=Region(Box([3.9], [5]), over=[0])).reaches_goal


def test_the_start_itself_is_checked_and_may_touch_the_edge_of_stay_in():
    assert run(avoid=[Region(Box([-1], [0]), over=[0])]).first_unproved_step == 0
    edge = Region(Polytope([[-1, 0]], [0]))
    assert run(stay_in=[edge]).verdict is Verdict.VERIFIED


def test_the_first_step_takes_the_clipped_command():
    assert run(options={"command": [-7]}).lower[:3, 0] == pytest.approx([0, -2, -1])


def test_a_tube_that_passes_on_both_sides_of_an_obstacle_is_safe():
    spreading = replace(
        DRIFT,
        plant=LinearPlant(np.eye(2), [[0], [1]], [1, 0], dt=1),
        controller=Network([Layer([[0, 1]], [0])]),
        avoid=[Region(Box([2.5, -0.1], [5, 0.1]))],
        initial_set=Polygon([[0, -1], [0.1, -1], [-9, 0], [0.1, 1], [0, 1], [-9.1, 0]]),
    )
    assert Analyzer(spreading).run().verdict is not Verdict.VERIFIED
    result = Analyzer(spreading, cells=[10, 10]).run()
    assert result.verdict is Verdict.VERIFIED and result.lower[4, 1] < -1 < 1 < result.upper[4, 1]


@pytest.mark.parametrize("method", ["reach-lp", "affine", "auto"])
@pytest.mark.parametrize("gain", [1e60, -1e308])
def test_bounds_that_blow_up_are_unknown_and_never_nan(method, gain):
    problem = replace(DRIFT, plant=LinearPlant(gain * np.ones((2, 2)), [[1], [0]], dt=1))
    result = Analyzer(problem, method=method).run()
    assert result.verdict is result.safety is Verdict.UNKNOWN and "blow up" in result.reason
    assert (result.lower[-1] == -np.inf).all() and (result.upper[-1] == np.inf).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([1], [0]), "reversed"),
        (lambda: Box([np.nan], [0]), "NaN"),
        (lambda: Ball([0], -1), "negative"),
        (lambda: Ball([0], 1, 0.5), "norm"),
        (lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), "cross"),
        (lambda: Region(WALL, steps=(0, 0.3 / 0.1)), "whole numbers"),
        (lambda: Layer([[np.inf]], [0]), "finite"),
        (lambda: LinearPlant([[1, 0]], [[1]], dt=1), "A must have shape"),
        (lambda: replace(DRIFT, avoid=[Region(WALL)]), "over"),
        (lambda: replace(DRIFT, horizon=0), "horizon"),
        (lambda: Analyzer(DRIFT, method="magic"), "unknown method"),
        (lambda: Analyzer(DRIFT, cells=[4]), "each of 2 states"),
        (lambda: Analyzer(DRIFT, cells=[10**6, 10**6]), "at most"),
        (lambda: run(initial_set=None), "initial_set"),
        (lambda: run(initial_set=Polytope([[1, 1]], [0])), "unbounded"),
        (lambda: run(initial_set=Polytope([[1, 1], [-1, -1]], [0, -1])), "no point"),
        (lambda: run(options={"command": [np.nan]}), "NaN"),
        (lambda: run(options={"command": [1, 2]}), "give 1"),
        (lambda: run(options={"start": WALL}), "give all 2"),
        (lambda: run(options={"process_noise": WALL}), "2 finite entries"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_library_loads_no_torch_cvxpy_or_ros():
    program = "import sys; from nfl_safety_monitor import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "nfl_safety_monitor.reach.analyzer" in loaded
    assert not {"torch", "cvxpy", "rclpy", "gymnasium"} & set(loaded)


def test_every_public_name_has_a_docstring():
    for name in nfl_safety_monitor.__all__:
        assert getattr(nfl_safety_monitor, name).__doc__, name


def test_boxes_at_the_samples_do_not_stand_in_for_an_integration_that_failed():
    """The spring swings through the wall 100,000 times a step, and is at 1 at every sample."""
    rate = 2e5 * np.pi
    problem = Problem(
        plant=LinearPlant([[0, rate], [-rate, 0]], [[0], [0]], dt=1, time="continuous"),
        controller=Network([Layer([[0, 0]], [0])]),
        initial_set=Box([1, 0], [1, 0]),
        horizon=2,
        avoid=[Region(Box([-2, -2], [-0.5, 2]))],
    )
    result = Analyzer(problem).run()
    assert result.lower[:, 0].min() > 0.9 and result.safety is not Verdict.VERIFIED
