"""Time between samples, domains, unknown parameters and angles, on plants with known answers."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    EquationPlant,
    ExpressionObservation,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
    Verdict,
)
from nfl_safety_monitor.plants.exponential import exponential
from nfl_safety_monitor.reach.forward.loop import new_loop

AMPLE = 20_000


def problem_of(equations, start, *, horizon=3, gain=None, dt=1.0, time="continuous", **options):
    """The command is gain·state, or 1."""
    sets = {key: options.pop(key) for key in ("avoid", "stay_in", "goal") if key in options}
    return Problem(
        plant=EquationPlant(equations, inputs=["u"], dt=dt, time=time, **options),
        controller=Network([Layer([gain or [0] * len(equations)], [0 if gain else 1])]),
        initial_set=Box(*np.transpose(start)),
        horizon=horizon,
        **sets,
    )


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_thin_wall_between_two_samples_is_crossed(is_linear):
    problem = problem_of(
        {"x": "u"}, [[0, 0.01]], avoid=[Region(Box([1.43], [1.4301]), name="wall")]
    )
    if is_linear:
        problem = replace(problem, plant=LinearPlant([[0]], [[1]], dt=1, time="continuous"))
    for options in ({"method": "affine"}, {"cells": [5]}, {"budget_ms": 20, "tighten": True}):
        assert Analyzer(problem, **options).run().first_unproved_step == 2
    result = Analyzer(problem).run()
    run = result.counterexample
    assert result.verdict is Verdict.VIOLATED and run.step == 2
    assert 1.43 <= run.states[0, 0] + run.time <= 1.4301
    sampled = replace(problem, plant=LinearPlant([[0]], [[1]], dt=1, time="euler"))
    assert Analyzer(sampled).run().verdict is Verdict.VERIFIED


@pytest.mark.parametrize(("ceiling", "verdict"), [(0.124, "violated"), (0.127, "verified")])
@pytest.mark.parametrize("is_linear", [True, False])
def test_the_top_of_a_throw_is_found_between_the_samples(is_linear, ceiling, verdict):
    limit = [Region(Box([-9], [ceiling]), over=[0])]
    problem = problem_of({"x": "v", "v": "-u"}, [[0, 0], [0.5, 0.5]], horizon=1, stay_in=limit)
    if is_linear:
        plant = LinearPlant([[0, 1], [0, 0]], [[0], [-1]], dt=1, time="continuous")
        problem = replace(problem, plant=plant)
    assert Analyzer(problem).run().verdict == verdict


def test_a_set_applies_between_two_samples_only_if_it_applies_at_both():
    def verdict(steps):
        wall = [Region(Box([1.4], [1.5]), steps=steps)]
        return Analyzer(problem_of({"x": "u"}, [[0, 0]], avoid=wall)).run().verdict

    assert [verdict(s) for s in ((0, 1), (1, 2), (2, 3))] == ["verified", "violated", "verified"]


def test_the_margin_counts_the_time_between_samples():
    post = [Region(Ball([0.5, 0.3], 0.1))]
    result = Analyzer(problem_of({"x": "u", "y": "0"}, [[0, 0], [0, 0]], avoid=post)).run()
    assert 0.19 < result.margins[0] <= 0.2


def test_a_start_on_the_edge_may_move_inward():
    problem = problem_of({"x": "-x"}, [[0.5, 1]], dt=0.1, stay_in=[Region(Box([0], [1]))])
    assert Analyzer(problem).run().verdict is Verdict.VERIFIED


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("sqrt(x)", "sqrt may be negative"),
        ("log(x)", "argument of log"),
        ("1 / x", "divisor may be zero"),
        ("tan(x + 1.55)", "pole"),
        ("x^-0.5", "raised to -0.5"),
    ],
)
@pytest.mark.parametrize("time", ["euler", "continuous"])
def test_leaving_a_domain_is_unknown_with_the_reason_and_the_step(equation, cause, time):
    problem = problem_of({"x": "-0.3", "y": equation}, [[0.4, 0.7], [0, 0]], time=time)
    result = Analyzer(problem).run()
    step = 2 if time == "continuous" else 3
    assert (result.verdict, result.first_unproved_step) == (Verdict.UNKNOWN, step)
    assert cause in result.reason and f"step {step}" in result.reason


def test_a_run_that_escapes_in_finite_time_has_no_bounds():
    result = Analyzer(problem_of({"x": "x^2"}, [[0.6, 0.7]]), budget_ms=20).run()
    assert result.verdict is Verdict.UNKNOWN and "step 2" in result.reason
    assert result.lower[1, 0] <= 1.5 and 7 / 3 <= result.upper[1, 0] < 2.7


def test_a_stiff_plant_is_integrated():
    result = Analyzer(problem_of({"x": "-2000 * (x - sin(u))"}, [[0, 5]], dt=0.05)).run()
    assert [result.lower[-1, 0], result.upper[-1, 0]] == pytest.approx([np.sin(1)] * 2, abs=1e-5)


def test_an_unknown_parameter_is_one_constant_for_the_whole_run():
    equations, start = {"x": "p * s", "s": "-2 * s"}, [[0, 0], [1, 1]]
    problem = problem_of(equations, start, horizon=2, time="euler", parameters={"p": [1, 3]})
    result = Analyzer(problem).run()
    assert result.upper.shape == (3, 2)
    assert result.upper[:, 0] - result.lower[:, 0] == pytest.approx([0, 2, 0], abs=1e-9)


@pytest.mark.parametrize(("wall", "verdict"), [(3.01, "verified"), (2.99, "violated")])
def test_parameters_are_split_and_searched(wall, verdict):
    avoid = [Region(Box([wall], [np.inf]))]
    problem = problem_of({"x": "u / (1 + m^2)"}, [[0, 0]], parameters={"m": [-1, 3]}, avoid=avoid)
    result = Analyzer(problem, budget_ms=AMPLE).run()
    assert result.verdict == verdict
    if verdict == "violated":
        assert 3 / (1 + result.counterexample.parameters[0] ** 2) >= wall


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_a_linear_observation_has_a_column_for_each_unknown(count):
    parameters = {f"p{i}": [0, 1] for i in range(count)}
    problem = problem_of({"x": "u"}, [[1, 1]], gain=[1], time="discrete", parameters=parameters)
    loop = new_loop(problem)
    assert loop.sensors[0].inputs == loop.states == 1 + count
    assert Analyzer(problem).run().upper[:, 0] == pytest.approx([1] * 4)


def test_a_run_that_only_reaches_the_edge_is_no_counterexample():
    for gain in np.linspace(1, 8, 15):
        plant = LinearPlant([[-gain]], [[gain]], dt=0.02, time="continuous")
        problem = problem_of({"v": "u"}, [[0, 1]], stay_in=[Region(Box([-1], [1]))])
        assert Analyzer(replace(problem, plant=plant)).run().verdict is not Verdict.VIOLATED


def test_every_angle_is_within_a_whole_turn():
    circle = [Region(Box([-np.pi], [np.pi]))]
    assert Analyzer(turning([2, 2.1], stay_in=circle)).run().verdict is Verdict.VERIFIED


def turning(start, **options):
    return problem_of({"a": "0.5"}, [start], angles=["a"], **options)


@pytest.mark.parametrize(
    ("start", "avoid", "safe"),
    [
        ([2.5, 2.6], [-2.9, -2.8], False),
        ([2.5, 2.6], [-2.1, -2.0], True),
        ([-3.2, -3.1], [3.0, 3.05], True),
        ([-3.3, -3.1], [3.0, 3.05], False),
        ([100, 100.1], [0, 0.1], False),
        ([0, 5.5], [-0.2, -0.1], False),
    ],
)
def test_a_set_over_an_angle_repeats_every_turn(start, avoid, safe):
    result = Analyzer(turning(start, avoid=[Region(Box(*np.transpose([avoid])))])).run()
    assert result.verdict is (Verdict.VERIFIED if safe else Verdict.VIOLATED)


def test_a_range_of_angles_may_span_the_cut():
    upright = [Region(Box([2.0], [4.2]))]
    assert Analyzer(turning([-4.1, -4], stay_in=upright)).run().verdict is Verdict.VERIFIED
    assert Analyzer(turning([-3.2, -3.1], stay_in=upright)).run().verdict is Verdict.VIOLATED


def test_the_controller_sees_a_wrapped_angle_and_both_sides_of_the_cut():
    def commands(start, **changes):
        options = {"horizon": 1, "gain": [1, 0], "time": "euler", "angles": ["a"]}
        problem = problem_of({"a": "0", "x": "u"}, [start, [0, 0]], **options)
        result = Analyzer(replace(problem, **changes)).run()
        return [result.lower[1, 1], result.upper[1, 1]]

    assert commands([3.3, 3.4]) == pytest.approx([3.3 - 2 * np.pi, 3.4 - 2 * np.pi])
    assert commands([3.1, 3.2]) == pytest.approx([-np.pi, np.pi])
    noisy = ExpressionObservation(["a", "x"], states=["a", "x"], noise=Box([-0.1, 0], [0.1, 0]))
    assert commands([3.0, 3.1], observation=noisy)[0] <= -np.pi
    sine = ExpressionObservation(["sin(2*a - pi)", "x"], states=["a", "x"])
    assert commands([3.1, 3.2], observation=sine) == pytest.approx([-0.1165, 0.0831], abs=1e-3)


def test_the_matrix_exponential_is_within_its_error_bound():
    rng, exact = np.random.default_rng(0), np.vectorize(Fraction, otypes=[object])
    for scale in (0.01, 1, 6):
        matrix = scale * rng.normal(size=(3, 3))
        power, error = exponential(matrix, 0.7)
        series = term = exact(np.eye(3))
        for k in range(1, 90):
            term = term @ exact(matrix) * Fraction(0.7) / k
            series = series + term
        assert (abs(series - exact(power)) <= exact(error)).all()
        assert error.max() < 1e-9 * np.abs(power).max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: Analyzer(p, method="reach-lp"), "'auto' or 'affine'"),
        (lambda p: Analyzer(p, method="reach-lp-solver"), "'auto' or 'affine'"),
        (lambda p: turning([0, 1], avoid=[Region(Box([3], [np.inf]))]), "both ends"),
        (lambda p: problem_of({"x": "u"}, [[0, 0]], angles=["q"]), "names of states"),
        (lambda p: LinearPlant([[-1]], [[1]], dt=1, time="euler", angles=["x1"]), "equations"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_cure(make, message):
    with pytest.raises(InputError, match=message):
        make(problem_of({"x": "sin(x)"}, [[0, 1]]))
