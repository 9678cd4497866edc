"""`reach-sdp`: the baseline of Hu et al., one semidefinite program for each face of each step."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.rounding import EPSILON
from nfl_safety_monitor.reach.engine import Engine
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.baselines import observed_box, step_map
from nfl_safety_monitor.reach.solvers.network_bounds import NetworkBounds
from nfl_safety_monitor.reach.solvers.propagator import StateSet, Step, add_above, box_support
from nfl_safety_monitor.reach.solvers.sdp_constraints import Constraints, Forms, stacked
from nfl_safety_monitor.reach.solvers.sdp_program import Program
from nfl_safety_monitor.reach.solvers.stepwise import StepwiseEngine

_ACTIVATIONS = {"identity", "relu", "clip"}


def sdp_engine(problem: Problem, *, facets: int | ArrayLike | None = None) -> Engine:
    names = {each.name for layer in problem.network.layers for each in layer.activations}
    if others := sorted(names - _ACTIVATIONS):
        raise InputError(
            f"method 'reach-sdp' takes only ReLU and clip activations, and the controller has "
            f"{' and '.join(others)}; use 'auto' or 'reach-lp-solver'"
        )
    return StepwiseEngine(problem, SdpPropagator(problem), facets=facets)


class SdpPropagator:
    """The sensor noise joins the program as variables, and the process noise is added after it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._network = problem, NetworkBounds(problem.policy)
        n, layers = len(problem.plant.states), problem.policy.layers
        roundings = sum(layer.folding.roundings + layer.inputs + 2 for layer in layers)
        self._rho = (roundings + 4 * n + len(problem.plant.inputs) + 256) * EPSILON

    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        constraints = Constraints()
        x = constraints.variables(np.array([states.box.lower, states.box.upper]))
        constraints.add_faces(x, states.normals, states.offsets)
        if states.ball is not None:
            constraints.add_ball(x, states.ball)
        u = self._commands(constraints, x, states, step)
        if u is None:
            return np.full(len(directions), math.inf)
        following = stacked(x, u, constraints.one).mapped(*step_map(self._problem, step.number))
        forms, program = following.mapped(directions), Program(constraints, self._rho)
        most = np.array([program.most(forms[d]) for d in range(len(directions))])
        return add_above(most, box_support(directions, step.process_noise))

    def _commands(
        self, constraints: Constraints, x: Forms, states: StateSet, step: Step
    ) -> Forms | None:
        """Adds the observation and the network to the constraints. Returns the forms of the
        command, or None if the neurons' bounds blow up.
        """
        if step.command is not None:
            return constraints.constants(step.command)
        problem, noise = self._problem, step.sensor_noise
        boxes = self._network.crown(observed_box(problem, states.box, step))
        if not np.isfinite(boxes[-1]).all():
            return None
        seen = x.mapped(at_step(problem.sensor.C, step.number))
        seen += constraints.variables(np.array([noise.lower, noise.upper]))
        return constraints.add_network(problem.policy, seen, boxes)
