"""The one place that runs a solver.

A solver only proposes multipliers. Each bound is worked out from them by weak duality, over a box
that is known to hold the variables, so the solver's tolerance can only loosen it. A solve that
fails, ends inaccurate or reports a value that its multipliers do not bear out gives no bound.
"""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure

#: How far a solver's value may lie from the certified one, in a program scaled to unit size.
GAP = 1e-4

_CURE = "shrink the start set or rescale the states"


def solve(program: cp.Problem, **settings: Any) -> None:
    """Solves with Clarabel. Raises `SolverFailure` unless that ends at an accurate optimum."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(solver=cp.CLARABEL, warm_start=False, **settings)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the solver's Rust code is not an Exception.
        raise SolverFailure(f"the solver failed ({type(error).__name__}); {_CURE}") from error
    if program.status != cp.OPTIMAL:
        raise SolverFailure(f"the solver ended as '{program.status}'; {_CURE}")


def assign(parameter: cp.Parameter, value: Floats) -> None:
    if not np.isfinite(value).all():
        raise SolverFailure(f"the solver's program overflows; {_CURE}")
    parameter.value = value


def multipliers(constraint: cp.Constraint) -> Floats:
    """A solved constraint's dual values, in the constraint's shape."""
    values = constraint.dual_value
    if values is None or not np.isfinite(values).all():
        raise SolverFailure(f"the solver gave no multipliers; {_CURE}")
    return np.asarray(values, dtype=np.float64).reshape(constraint.shape)


def check_gap(reported: Floats | float, certified: Floats | float) -> None:
    """Raises `SolverFailure` if the solver's optimum is not the one that its multipliers prove."""
    if not np.all(np.abs(np.subtract(reported, certified)) <= GAP):
        raise SolverFailure(f"the solver's answer is inaccurate; {_CURE}")
