"""The paper's decoupled baselines, which bound the controller first and the plant after it.

They assume that any command in the controller's range may meet any state, which is what Reach-LP
avoids, so they lose all that feedback does to shrink the set.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON
from nfl_safety_monitor.reach.engine import Engine
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.baselines import observed_box, step_map
from nfl_safety_monitor.reach.solvers.network_bounds import NetworkBounds
from nfl_safety_monitor.reach.solvers.propagator import StateSet, Step, add_above, box_support
from nfl_safety_monitor.reach.solvers.stepwise import StepwiseEngine
from nfl_safety_monitor.reach.solvers.support import SupportSolver
from nfl_safety_monitor.sets.shapes import Box


def decoupled_engine(
    problem: Problem, *, facets: int | ArrayLike | None = None, intervals: bool = False
) -> Engine:
    """The paper's CL-CROWN or, with `intervals`, its CL-SG-IBP."""
    return StepwiseEngine(problem, DecoupledPropagator(problem, intervals), facets=facets)


class DecoupledPropagator:
    """d·x⁺ <= max d·A·x + max d·(B·u + c) + max d·w, with u anywhere in a box of commands."""

    def __init__(self, problem: Problem, intervals: bool) -> None:
        self._problem, self._intervals = problem, intervals
        self._network, self._solver = NetworkBounds(problem.policy), SupportSolver()

    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        n, box = states.box.dim, states.box
        commands = self._commands(box, step)
        weight, weight_size = step_map(self._problem, step.number)
        slopes = directions @ weight
        if not (np.isfinite(commands).all() and np.isfinite(slopes).all()):
            return np.full(len(directions), math.inf)
        inputs = Box(*np.column_stack([commands, np.ones(2)]))
        sizes = np.abs([[*box.lower, *inputs.lower], [*box.upper, *inputs.upper]]).max(axis=0)
        return add_above(
            self._most_over_states(slopes[:, :n], states),
            box_support(slopes[:, n:], inputs),
            box_support(directions, step.process_noise),
            (n + 8) * EPSILON * (np.abs(directions) @ (weight_size @ sizes)),
        )

    def _commands(self, box: Box, step: Step) -> Floats:
        """The (2, inputs) box round the commands on this box of states."""
        if step.command is not None:
            return np.array([step.command, step.command])
        seen = observed_box(self._problem, box, step)
        if self._intervals:
            return self._network.guided_intervals(seen)
        return self._network.crown(seen)[-1]

    def _most_over_states(self, slopes: Floats, states: StateSet) -> Floats:
        if states.ball is None and not len(states.normals):
            return box_support(slopes, states.box)
        return self._solver.most(slopes, states)
