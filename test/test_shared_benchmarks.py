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
