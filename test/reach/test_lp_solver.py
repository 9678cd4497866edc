"""`reach-lp-solver` on linear plants, and what the stepwise engine makes of a solver."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from random_loops import assert_holds, draw, random_box, random_loop
from solver_support import assert_polytopes_hold, solve

from benchmarks.cases import load_case
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    EquationPlant,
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
from nfl_safety_monitor.reach.solvers import programs
from nfl_safety_monitor.reach.solvers.facets import facet_normals
from nfl_safety_monitor.reach.solvers.lp import lp_engine

DIAGONALS = [[1, 1], [1, -1], [-1, 1], [-1, -1]]


def assert_agree(ours, theirs):
    np.testing.assert_allclose(ours.lower, theirs.lower, rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours.upper, theirs.upper, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_programs_agree_with_the_closed_form_on_boxes(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    problem, options = loop.problem(), {}
    if seed % 2:
        loop.process = random_box(rng, loop.A.shape[-1], 0.1)[None]
        loop.sensor = random_box(rng, loop.C.shape[1], 0.1)[None]
        options = {"command": rng.normal(size=loop.B.shape[-1]), "first_step": 1}
    runs = loop.runs(rng, **options)
    if seed % 2:
        options |= {"process_noise": Box(*loop.process[0]), "sensor_noise": Box(*loop.sensor[0])}
    result = solve(problem, **options)
    assert_holds(result, runs)
    assert_agree(result, Analyzer(problem, method="reach-lp").run(**options))
    assert result.polytopes is None


@pytest.mark.parametrize("name", ["double_integrator", "quadrotor_noise"])
def test_they_agree_on_the_papers_systems(shared, name):
    problem = load_case(shared / "benchmarks" / name).problem
    assert_agree(solve(problem), Analyzer(problem, method="reach-lp").run())


@pytest.mark.parametrize("seed", range(12))
def test_polytopes_hold_every_run_from_a_polytope(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 3
    loop = random_loop(seed, states=n)
    points, normals = draw(rng, loop.start, 300)[:12], rng.normal(size=(6 * n, n))
    normals = np.vstack([normals, np.eye(n), -np.eye(n)])
    start = Polytope(normals, (points @ normals.T).max(axis=0) + 1e-12)
    result = solve(loop.problem(initial_set=start), 4 * n + 1 if seed % 2 else normals[:5])
    runs = loop.runs(rng, starts=np.tile(points, (30, 1)))
    assert_holds(result, runs)
    assert_polytopes_hold(result, runs)


@pytest.mark.parametrize("norm", [1, 1.01, 1.5, 2, 3, 100, np.inf])
def test_a_ball_gives_the_dual_norms_bound(norm):
    rng, loop = np.random.default_rng(0), random_loop(3, states=3)
    ball = Ball([0.5, -1, 0.2], [0.3, 0, 0.6], norm)
    units = rng.normal(size=(500, 3)) * [1, 0, 1]
    units /= np.linalg.norm(units, norm, axis=1, keepdims=True)
    problem = loop.problem(initial_set=ball)
    result = solve(problem)
    assert_holds(result, loop.runs(rng, starts=ball.center + ball.radius * units))
    assert_agree(result, Analyzer(problem, method="reach-lp").run())


def resting(plant=None, **changes):
    """The diamond |x| + |y| <= 1, which stays where it is."""
    problem = Problem(
        plant=plant or LinearPlant(np.eye(2), np.zeros((2, 1)), dt=1),
        controller=Network([Layer([[1, 1]], [0])]),
        initial_set=Polytope(DIAGONALS, np.ones(4)),
        horizon=2,
    )
    return replace(problem, **changes)


@pytest.mark.parametrize("start", [None, Polygon([[1, 0], [0, 1], [-1, 0], [0, -1]])])
def test_facets_lose_nothing_of_a_set_that_has_them(start):
    problem = resting(initial_set=start) if start else resting()
    (last,) = solve(problem, DIAGONALS).polytopes[-1]
    np.testing.assert_allclose(last.b / np.abs(last.A).max(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("role", "shape"),
    [
        ("avoid", lambda gap: Box([0.5 + gap, 0.5 + gap], [2, np.inf])),
        ("avoid", lambda gap: Polytope([[-1, -2], [-2, -1]], [-1.5 - gap, -1.5 - gap])),
        ("avoid", lambda gap: Ball([1, 1], 0.5**0.5 - gap)),
        ("avoid", lambda gap: Polygon([[0.5 + gap, 0.5], [2, 0.5], [1, 1], [0.5, 2]])),
        ("stay_in", lambda gap: Polytope([[1, 0.9], [-1, 0.5]], [1 + gap, 2])),
        ("stay_in", lambda gap: Ball([0, 0], 1 + gap)),
        ("stay_in", lambda gap: Polygon([[1 + gap, 0], [0, 1.2], [-1.2, 0], [0, -1.2]])),
    ],
)
def test_the_property_is_checked_on_the_polytope(role, shape):
    def verdict(gap, facets):
        return solve(resting(**{role: [Region(shape(gap))]}), facets).verdict

    assert verdict(0.02, DIAGONALS) is Verdict.VERIFIED
    assert verdict(0.02, None) is Verdict.UNKNOWN
    assert verdict(0, DIAGONALS) is verdict(-1e-4, DIAGONALS) is Verdict.UNKNOWN


def test_timed_sets_follow_the_first_step():
    problem = resting(avoid=[Region(Box([0], [1]), over=[1], steps=(5, 6))])
    assert solve(problem, first_step=2).verdict is Verdict.VERIFIED
    assert solve(problem, first_step=4).first_unproved_step == 1


@pytest.fixture(params=["linear", "polynomial"])
def easy(request):
    """A problem that each kind of program verifies."""
    plant = EquationPlant(["x1 + x2*x1/9", "x2"], inputs=["u"], dt=1)
    return resting(plant if request.param == "polynomial" else None, goal=Region(Ball([0, 0], 50)))


def assert_gives_up(problem, words):
    result = solve(problem, DIAGONALS)
    assert result.verdict is result.safety is Verdict.UNKNOWN and not result.reaches_goal
    assert "step 1" in result.reason and words in result.reason
    assert (result.lower[1:] == -np.inf).all() and (result.upper[1:] == np.inf).all()


def test_a_solver_that_raises_verifies_nothing(easy, monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    assert solve(easy).verdict is Verdict.VERIFIED
    monkeypatch.setattr(cp.Problem, "solve", fail)
    assert_gives_up(easy, "failed")


def test_a_solver_that_stops_early_verifies_nothing(easy, monkeypatch):
    real = programs.solve
    monkeypatch.setattr(programs, "solve", lambda program, **_: real(program, max_iter=1))
    assert_gives_up(easy, "ended as")


def test_a_solver_that_ends_inaccurate_verifies_nothing(easy, monkeypatch):
    monkeypatch.setattr(cp.Problem, "status", cp.OPTIMAL_INACCURATE)
    assert_gives_up(easy, "optimal_inaccurate")


@pytest.mark.parametrize("gain", [0.0, 0.9, -1.0])
def test_wrong_multipliers_are_noticed_and_could_only_loosen(easy, monkeypatch, gain):
    right, real = solve(easy, DIAGONALS), programs.multipliers
    monkeypatch.setattr(programs, "multipliers", lambda each: gain * real(each))
    assert_gives_up(easy, "inaccurate")
    monkeypatch.setattr(programs, "GAP", np.inf)
    assert (solve(easy, DIAGONALS).polytopes[1][0].b >= right.polytopes[1][0].b - 1e-5).all()


@pytest.mark.parametrize(("gain", "size"), [(1e60, 1), (1, 1e300)])
def test_bounds_that_blow_up_verify_nothing(gain, size):
    plant = LinearPlant(gain * np.eye(2), np.ones((2, 1)), dt=1)
    result = solve(resting(plant, horizon=5, initial_set=Box([-size, 0], [size, 1])), 8)
    assert result.verdict is Verdict.UNKNOWN and np.isinf(result.upper[-1]).all()


def test_a_number_of_facets_counts_the_boxes_own():
    assert [len(facet_normals(*each)) for each in [(4, 2), (8, 2), (6, 3), (20, 3)]] == [
        0,
        4,
        0,
        14,
    ]


@pytest.mark.parametrize("facets", [2, True, 10**6, 4.5, [[0, 0]], [[1, 2, 3]], [[np.nan, 1]], "x"])
def test_bad_facets_are_refused(facets):
    with pytest.raises(InputError, match="facet"):
        lp_engine(resting(), facets=facets)
