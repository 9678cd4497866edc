"""Controllers trained by others, against reference sets from an independent simulation."""

import pytest

from benchmarks.cases import load_case
from nfl_safety_monitor import Analyzer, Verdict

LINEAR = [
    "double_integrator",
    "double_integrator_deep",
    "ground_robot",
    "ground_robot_faulty",
    "iss",
    "quadrotor",
    "quadrotor_noise",
    "wide_network",
]


@pytest.mark.parametrize("name", LINEAR)
def test_every_method_contains_the_expected_sets(shared, name):
    case = load_case(shared / "benchmarks" / name)
    for method in ("reach-lp", "affine", "auto"):
        result = Analyzer(case.problem, method=method).run()
        assert case.is_contained_in(result.lower, result.upper)
        assert not (case.violated and result.verdict is Verdict.VERIFIED)


@pytest.mark.parametrize(
    ("name", "method", "cells", "most"),
    [
        ("double_integrator", "reach-lp", None, 1200),
        ("double_integrator", "reach-lp", [4, 4], 25),
        ("quadrotor", "reach-lp", None, 2300),
        ("double_integrator", "affine", None, 2.1),
        ("quadrotor", "affine", None, 1.2),
    ],
)
def test_the_last_box_is_tight(shared, name, method, cells, most):
    case = load_case(shared / "benchmarks" / name)
    result = Analyzer(case.problem, method=method, cells=cells).run()
    assert case.error(result.lower[-1], result.upper[-1]) <= most
    assert cells is None or result.verdict is Verdict.VERIFIED


def test_no_grid_verifies_the_faulty_robot(shared):
    problem = load_case(shared / "benchmarks" / "ground_robot_faulty").problem
    for cells in ([2, 2], [7, 3], [40, 40]):
        assert Analyzer(problem, cells=cells).run().verdict is not Verdict.VERIFIED


ARCH = (
    "acc airplane attitude double_pendulum nav quad single_pendulum tora_remain tora_tanh unicycle"
)


@pytest.mark.parametrize("name", ARCH.split())
def test_the_competitions_cases_are_decided_and_contain_the_expected_sets(shared, name):
    case = load_case(shared / "benchmarks" / f"arch_{name}")
    for options in ({"method": "affine"}, {"budget_ms": 300_000}):
        result = Analyzer(case.problem, **options).run()
        assert case.is_contained_in(result.lower, result.upper, 1e-6)
    assert result.verdict is (Verdict.VIOLATED if name == "airplane" else Verdict.VERIFIED)


@pytest.mark.parametrize("method", ["affine", "auto"])
def test_duffing_is_tight_without_a_solver(shared, method):
    case = load_case(shared / "benchmarks" / "duffing")
    result = Analyzer(case.problem, method=method).run()
    assert case.is_contained_in(result.lower, result.upper)
    assert case.error(result.lower[-1], result.upper[-1]) <= 0.5
