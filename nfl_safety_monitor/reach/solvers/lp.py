"""`reach-lp-solver`: the paper's Algorithm 1 with its programs given to a solver."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.reach.engine import Engine
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.polynomial import PolynomialPropagator
from nfl_safety_monitor.reach.solvers.propagator import StateSet, Step, add_above, box_support
from nfl_safety_monitor.reach.solvers.relaxation import StepRelaxation
from nfl_safety_monitor.reach.solvers.stepwise import StepwiseEngine
from nfl_safety_monitor.reach.solvers.support import SupportSolver


def lp_engine(problem: Problem, *, facets: int | ArrayLike | None = None) -> Engine:
    """The engine that solves linear programs for a linear plant, and semidefinite ones for a
    polynomial plant.

    No zonotope keeps the shape of a polynomial plant's set, and boxing it at each step loses more
    than the relaxation does. So by default that set has twice the facets of a box.
    """
    plant = problem.plant
    if isinstance(plant, EquationPlant):
        propagator = PolynomialPropagator(problem, plant)
        return StepwiseEngine(
            problem, propagator, facets=facets, default_facets=4 * len(plant.states)
        )
    return StepwiseEngine(problem, LinearPropagator(problem), facets=facets)


class LinearPropagator:
    """Maximises the relaxation's M·x + N over the set, and keeps interval bounds where tighter."""

    def __init__(self, problem: Problem) -> None:
        self._relaxation, self._solver = StepRelaxation(problem), SupportSolver()

    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        successor = self._relaxation.relax(states.box, step)
        if successor is None:
            return np.full(len(directions), math.inf)
        slopes, constants = self._relaxation.lines(directions)
        most = add_above(self._solver.most(slopes, states), constants)
        return np.minimum(most, box_support(directions, successor))
