"""Compares a graph with the runtime of its model, as `readers/self_check.py` does for a network."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.graphs.graph import Graph

_SCALES = np.repeat([0.01, 0.1, 1.0, 10.0, 100.0], 4)[:, None]
_TRIALS, _FEWEST = 8, 4
#: Float32's unit roundoff, times the factor by which a difference may exceed it.
_DISTURBANCE = 64 * 2.0**-24
#: The functions that runtimes compute to a relative error.
_RELATIVE = {
    "identity",
    "relu",
    "clip",
    "leaky_relu",
    "product",
    "square",
    "sqrt",
    "reciprocal",
    "exp",
}


def self_check(graph: Graph, reference: Callable[[Floats], ArrayLike], runtime: str) -> None:
    """Raises an `InputError` unless `reference` agrees with the graph on sample points.

    Half of the points are positive, so that some lie in the domain of a log or a root.
    """
    rng = np.random.default_rng(0)
    points = _SCALES * rng.normal(size=(len(_SCALES), graph.inputs))
    points = np.vstack([points, np.abs(points)]).astype(np.float32).astype(np.float64)
    ours = graph(points)
    theirs = np.array([np.ravel(reference(point)) for point in points], dtype=np.float64)
    if theirs.shape != ours.shape:
        raise _mismatch(f"{runtime} gives {theirs.shape[1]} outputs, not {graph.outputs}")
    with np.errstate(all="ignore"):
        moved = np.abs(_disturbed(graph, points, rng) - ours).max(axis=0)
        allowed = moved + _DISTURBANCE * (np.abs(ours) + 1e-2)
        compared = np.isfinite(theirs + allowed).all(axis=1)
        wrong = compared[:, None] & (np.abs(theirs - ours) > allowed)
    for at in map(tuple, np.argwhere(wrong)):
        raise _mismatch(
            f"output {at[1]} is {ours[at]:.7g} as read, but {theirs[at]:.7g} in {runtime}"
        )
    if compared.sum() < _FEWEST:
        raise _mismatch("the output is NaN or infinite at nearly every sample point")


def _disturbed(graph: Graph, points: Floats, rng: np.random.Generator) -> Floats:
    """The outputs, with every sum and function disturbed as float32 would disturb it."""
    values = [np.array([points] * _TRIALS)]
    for node in graph.nodes:
        terms = node.bias[1] + sum(np.abs(values[i]) @ w[1].T for i, w in node.weights.items())
        y = node.operate(
            node.argument(values) + _DISTURBANCE * terms * rng.uniform(-1, 1, terms.shape)
        )
        # Runtimes approximate bounded curves to an absolute error, however small the result.
        floor = not _RELATIVE.issuperset(node.names)
        values.append(y + _DISTURBANCE * (np.abs(y) + floor) * rng.uniform(-1, 1, y.shape))
    return values[-1]


def _mismatch(detail: str) -> InputError:
    return InputError(
        f"the self-check failed: {detail}; export the model in evaluation mode and in float32"
    )
