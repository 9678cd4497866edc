"""Turns a traced output into a `Graph`."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY
from nfl_safety_monitor.networks.graphs.functions import SQUARE
from nfl_safety_monitor.networks.graphs.graph import Graph, Node, Operation, without_joins
from nfl_safety_monitor.networks.graphs.operations import BY_NAME
from nfl_safety_monitor.networks.readers.discrete import CHOICE
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.tracer import ONE, Source, Tensor, Traced


def lower_graph(output: Tensor) -> Graph:
    """The graph with a node for each source that the output depends on, and one for the output."""
    if not isinstance(output, Traced) or set(output.terms) == {ONE}:
        raise InputError("its output does not depend on its input; export the whole policy")
    entry, *sources = _ancestors(output)
    values, nodes = {entry: 0}, list[Node]()
    for source in sources:
        assert source.argument is not None
        if source.provisional == "cube":
            nodes += _cube(_node(source.argument, values, SQUARE), len(nodes) + 1)
        else:
            nodes.append(_node(source.argument, values, _operation(source)))
        values[source] = len(nodes)
    return Graph(entry.size, [*nodes, _node(output, values, (IDENTITY,) * output.size)])


def _ancestors(output: Traced) -> list[Source]:
    """The sources that the output depends on, by depth. The first is the input."""
    found = dict.fromkeys(output.terms)
    waiting = list(found)
    while waiting:
        if (argument := waiting.pop().argument) is not None:
            waiting += [source for source in argument.terms if source not in found]
            found.update(dict.fromkeys(argument.terms))
    return sorted((source for source in found if source is not ONE), key=lambda each: each.depth)


def _operation(source: Source) -> Operation:
    name = source.provisional
    if not name:
        return without_joins(source.activations)
    if name == CHOICE:
        raise Unsupported(
            "its ArgMax must be its whole output, and follow only operators that "
            "docs/reference/controllers.md lists; export such a policy, with one Discrete action"
        )
    if name == "product":
        return "product"
    if name.lower() not in BY_NAME:
        what = "a comparison" if name == "step" else name
        raise Unsupported(
            f"neither the kernels nor auto_LiRPA can bound {what} of the input; export without it"
        )
    return BY_NAME[name.lower()]


def _node(argument: Traced, values: dict[Source, int], operation: Operation) -> Node:
    terms = {source: term.dense() for source, term in argument.terms.items()}
    if not all(np.isfinite(term).all() for term in terms.values()):
        raise InputError("its weights overflow; export a checkpoint that has not diverged")
    weights = {values[source]: terms[source] for source in terms if source is not ONE}
    bias = terms[ONE][..., 0] if ONE in terms else np.zeros((2, argument.size))
    return Node(weights, bias, operation, argument.roundings)


def _cube(square: Node, value: int) -> list[Node]:
    """z³ as two nodes: z², whose output is number `value`, and then z·z²."""

    def first_half(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, np.zeros_like(x)], axis=1)

    size = square.outputs
    weights = {source: first_half(weight) for source, weight in square.weights.items()}
    weights[value] = np.array([np.eye(2 * size, size, -size)] * 2)
    return [square, Node(weights, first_half(square.bias), "product", square.roundings)]
