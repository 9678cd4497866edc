"""`reach-sdp` and the decoupled methods hold every run."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds, random_box, random_loop

from benchmarks.cases import load_case
from nfl_safety_monitor import Analyzer, Ball, Box, InputError, Polytope, Verdict, load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.solvers import programs

DECOUPLED = ["decoupled", "decoupled-ibp"]
BASELINES = [*DECOUPLED, "reach-sdp"]


def small_loop(seed, states=None):
    """A ReLU and clip loop that is small enough for quick semidefinite programs."""
    rng = np.random.default_rng(seed)
    loop = random_loop(seed, states=states or int(rng.integers(1, 4)), horizon=2)
    outputs, inputs = min(loop.C.shape[1], 3), loop.B.shape[2]
    names = rng.choice(["relu", "relu", "clip", "identity"], size=5).tolist()
    layers = [
        (rng.normal(size=(5, outputs)), 0.3 * rng.normal(size=5), names),
        (rng.normal(size=(3, 5)), 0.3 * rng.normal(size=3), ["relu"] * 3),
        (0.5 * rng.normal(size=(inputs, 3)), rng.normal(size=inputs), ["identity"] * inputs),
    ]
    return replace(loop, layers=layers, C=loop.C[:, :outputs], sensor=loop.sensor[..., :outputs])


@pytest.mark.parametrize("method", DECOUPLED)
def test_decoupled_bounds_hold_random_runs(method, monkeypatch):
    monkeypatch.setattr("nfl_safety_monitor.reach.solvers.network_bounds._MAX_BOXES", 256)
    for seed in range(30):
        loop = random_loop(seed, horizon=2)
        result = Analyzer(loop.problem(), method=method).run()
        assert_holds(result, loop.runs(np.random.default_rng(seed)))


def test_semidefinite_bounds_hold_random_runs():
    for seed in range(25):
        loop = small_loop(seed)
        result = Analyzer(loop.problem(), method="reach-sdp").run()
        assert_holds(result, loop.runs(np.random.default_rng(seed)))


def test_semidefinite_bounds_hold_where_clips_saturate_on_both_sides():
    for seed in range(5):
        loop = small_loop(seed, states=2)
        loop.layers[0] = (*loop.layers[0][:2], ["clip"] * 5)
        loop.start = np.array([[-3.0, -2.0], [2.0, 3.0]])
        result = Analyzer(loop.problem(), method="reach-sdp").run()
        assert_holds(result, loop.runs(np.random.default_rng(seed)))


@pytest.mark.parametrize("method", BASELINES)
def test_commands_noise_and_the_first_step_are_followed(method):
    for seed in range(5):
        loop, rng = small_loop(seed), np.random.default_rng(seed)
        process, sensor = (random_box(rng, n.shape[2], 0.3) for n in (loop.process, loop.sensor))
        given = {"command": rng.normal(size=loop.B.shape[2]), "first_step": seed % 3}
        result = Analyzer(loop.problem(), method=method).run(
            process_noise=Box(*process), sensor_noise=Box(*sensor), **given
        )
        assert_holds(result, replace(loop, process=[process], sensor=[sensor]).runs(rng, **given))


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    "start",
    [
        Ball([0.3, -0.2], [0.5, 0.2], 2),
        Ball([0.3, -0.2], 0.4, 4),
        Polytope([[-1, 0], [0, -1], [1, 2]], [0.2, 0.1, 0.7]),
    ],
)
def test_shaped_starts_give_polytopes_that_hold_the_runs(method, start):
    loop, rng, box = small_loop(7, states=2), np.random.default_rng(0), start.bounds()
    points = box.lower + rng.random((3000, 2)) * (box.upper - box.lower)
    runs = loop.runs(rng, starts=points[start.contains(points)])
    result = Analyzer(loop.problem(), method=method, facets=6).run(start)
    assert_holds(result, runs)
    for (piece,), states in zip(result.polytopes, runs.swapaxes(0, 1), strict=True):
        assert (states @ piece.A.T <= piece.b + 1e-9).all()


def test_the_semidefinite_bound_is_far_tighter_than_the_decoupled_ones():
    problem = load_scenario(example_path("double_integrator"))
    results = [Analyzer(problem, method=method).run() for method in BASELINES]
    *decoupled, semidefinite = (np.prod(r.upper[-1] - r.lower[-1]) for r in results)
    assert 10 * semidefinite < min(decoupled)


def test_a_solver_that_understates_its_optimum_proves_nothing(monkeypatch):
    solve = programs.solve

    def understate(program, **settings):
        solve(program, **settings)
        top = program.objective.args[0]
        top.value = top.value - 0.01

    monkeypatch.setattr(programs, "solve", understate)
    result = Analyzer(load_scenario(example_path("double_integrator")), method="reach-sdp").run()
    assert result.verdict is Verdict.UNKNOWN
    assert "inaccurate" in result.reason


def test_smooth_activations_are_refused_by_name():
    loop = small_loop(0)
    loop.layers[1] = (*loop.layers[1][:2], ["tanh"] * 3)
    with pytest.raises(InputError, match="has tanh; use"):
        Analyzer(loop.problem(), method="reach-sdp")


def test_a_program_too_large_to_solve_is_not_started():
    loop = small_loop(0, states=100)
    result = Analyzer(loop.problem(), method="reach-sdp").run(Box.around(np.zeros(100), 1))
    assert result.verdict is Verdict.UNKNOWN
    assert "at most 80" in result.reason


@pytest.mark.parametrize("method", BASELINES)
def test_bounds_that_overflow_are_not_verified(method):
    loop = small_loop(1, states=2)
    problem = replace(loop, A=1e200 * loop.A, horizon=4).problem()
    assert Analyzer(problem, method=method).run().verdict is Verdict.UNKNOWN


@pytest.mark.parametrize("method", BASELINES)
def test_the_published_double_integrator_s_sets_are_contained(shared, method):
    case = load_case(shared / "benchmarks" / "double_integrator")
    result = Analyzer(case.problem, method=method).run()
    assert np.isfinite(result.upper - result.lower).all()
    assert case.is_contained_in(result.lower, result.upper)
