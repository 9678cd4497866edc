"""Bounds on a controller's outputs alone, over a box of observations."""

from __future__ import annotations

import logging

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure
from nfl_safety_monitor.sets.shapes import Box

_LOG = logging.getLogger(__name__)


def output_bounds(network: Network, box: Box) -> Floats:
    """Lower and upper bounds (2, outputs) on the network over the box, infinite where none are
    found.

    They are the tighter of `affine`'s and CROWN's. A recurrent policy starts from a zero hidden
    state.
    """
    if isinstance(network, RecurrentNetwork):
        network = network.first_step()
    if isinstance(network, Graph):
        return _by_lirpa(network, box)
    problem = output_problem(network, box)
    results = [Analyzer(problem, method=method).run() for method in ("affine", "reach-lp")]
    lower, upper = [each.lower[1] for each in results], [each.upper[1] for each in results]
    return np.array([np.max(lower, axis=0), np.min(upper, axis=0)])


def output_problem(network: Network, box: Box) -> Problem:
    """A problem of one step, whose next state is the network's output on the box.

    The box enters as sensor noise, so the state has only as many entries as the output, however
    many inputs there are.
    """
    size = network.outputs
    return Problem(
        plant=LinearPlant(np.zeros((size, size)), np.eye(size), dt=1.0),
        controller=network,
        observation=Observation(np.zeros((network.inputs, size)), noise=box),
        initial_set=Box(np.zeros(size), np.zeros(size)),
        horizon=1,
    )


def _by_lirpa(graph: Graph, box: Box) -> Floats:
    from nfl_safety_monitor.reach.solvers.lirpa_bounds import GraphBounds

    try:
        return GraphBounds(graph).bound(np.eye(graph.outputs), np.array([box.lower, box.upper]))
    except SolverFailure as failure:
        _LOG.warning("no bounds on this box: %s", failure)
        return np.outer([-np.inf, np.inf], np.ones(graph.outputs))
