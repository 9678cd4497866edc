"""Runs `reach-lp-solver` without an `Analyzer`, and checks its polytopes against runs."""

import numpy as np

from nfl_safety_monitor.reach.engine import checked_conditions
from nfl_safety_monitor.reach.solvers.lp import lp_engine
from nfl_safety_monitor.reach.verdicts import Concluder


def solve(problem, facets=None, command=None, process_noise=None, sensor_noise=None, first_step=0):
    conditions = checked_conditions(problem, command, process_noise, sensor_noise, first_step)
    return Concluder(problem).conclude(
        lp_engine(problem, facets=facets).run(problem.initial_set, conditions), 0
    )


def assert_polytopes_hold(result, runs):
    assert len(result.polytopes) == runs.shape[1]
    for (polytope,), states in zip(result.polytopes, runs.swapaxes(0, 1), strict=True):
        assert (states @ polytope.A.T <= polytope.b + 1e-10 * (1 + np.abs(polytope.b))).all()
