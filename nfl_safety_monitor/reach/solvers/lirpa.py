"""`lirpa`: the paper's Algorithm 1, with auto_LiRPA bounding each step of the closed loop."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON
from nfl_safety_monitor.networks.graphs.graph import Graph, Node
from nfl_safety_monitor.reach.engine import Engine
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.baselines import step_map
from nfl_safety_monitor.reach.solvers.lirpa_bounds import GraphBounds
from nfl_safety_monitor.reach.solvers.propagator import (
    SolverFailure,
    StateSet,
    Step,
    add_above,
    box_support,
)
from nfl_safety_monitor.reach.solvers.stepwise import StepwiseEngine
from nfl_safety_monitor.sets.shapes import Box


def lirpa_engine(problem: Problem, *, facets: int | ArrayLike | None = None) -> Engine:
    return StepwiseEngine(problem, LirpaPropagator(problem), facets=facets)


class LirpaPropagator:
    """Bounds d·(A·x + B·u) as one function of x and the sensor noise, so feedback is not lost."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._policy = problem, Graph.of(problem.policy)
        self._loops: dict[int, GraphBounds] = {}
        first = _with_state(self._policy, problem.sensor.C[0])
        with suppress(SolverFailure):  # Loads whatever a first cycle would wait for.
            self._loop(0).bound(np.eye(first.outputs), np.zeros((2, first.inputs)))

    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        box, n = states.box, states.box.dim
        weight, weight_size = step_map(self._problem, step.number)
        slopes = directions @ weight
        if step.command is None:
            most, commands = self._under_feedback(slopes[:, :-1], box, step)
        else:
            ends = [np.concatenate([end, step.command]) for end in (box.lower, box.upper)]
            most, commands = box_support(slopes[:, :-1], Box(*ends)), np.abs(step.command)
        sizes = np.concatenate([np.maximum(-box.lower, box.upper), commands, [1.0]])
        return add_above(
            most,
            slopes[:, -1],
            box_support(directions, step.process_noise),
            (n + 8) * EPSILON * (np.abs(directions) @ (weight_size @ sizes)),
        )

    def _under_feedback(self, slopes: Floats, box: Box, step: Step) -> tuple[Floats, Floats]:
        """An upper bound on each row's product with [x, u], where u is the controller's command,
        and a bound on the magnitude of u.
        """
        noise, count = step.sensor_noise, len(slopes)
        rows = np.vstack([slopes, np.eye(slopes.shape[1])[box.dim :]])
        inputs = np.hstack([[box.lower, box.upper], [noise.lower, noise.upper]])
        bounds = self._loop(step.number).bound(rows, inputs)
        return bounds[1, :count], np.abs(bounds[:, count:]).max(axis=0)

    def _loop(self, step: int) -> GraphBounds:
        sensors = self._problem.sensor.C
        index = min(step, len(sensors) - 1)
        if index not in self._loops:
            self._loops[index] = GraphBounds(_with_state(self._policy, sensors[index]))
        return self._loops[index]


def _with_state(policy: Graph, C: Floats) -> Graph:
    """The graph from [x, v] to [x, policy(C·x + v)]."""
    (seen, n), m = C.shape, policy.outputs
    nodes = [Node.linear({0: np.hstack([C, np.eye(seen)])})]
    for node in policy.nodes:
        nodes.append(replace(node, weights={i + 1: each for i, each in node.weights.items()}))
    state = np.vstack([np.eye(n, n + seen), np.zeros((m, n + seen))])
    return Graph(n + seen, [*nodes, Node.linear({0: state, len(nodes): np.eye(n + m, m, -n)})])
