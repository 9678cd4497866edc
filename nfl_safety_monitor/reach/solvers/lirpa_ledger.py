"""Makes auto_LiRPA's pass over a graph sound: it draws the lines round each curve, and adds a
margin for rounding.

A value's *size* bounds the sum of the magnitudes of all terms in any linear bound on it. Each term
passes through at most N roundings, where N adds up all the widths of the graph, so such a bound is
off by less than N·ε·size. ReLUs and products are relaxed by auto_LiRPA on ranges that are off by as
much; their sizes are inflated to cover what that does to their lines.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.compiled import compile_network
from nfl_safety_monitor.networks.graphs.functions import Function
from nfl_safety_monitor.networks.graphs.graph import Graph, Node
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.reach.solvers.network_bounds import bound_layers
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure

_BLOWN_UP = "the controller's bounds are not finite"


def is_native(node: Node) -> bool:
    """Whether auto_LiRPA's own relaxation is used."""
    return node.names in (("identity",), ("relu",), ("product",))


class Ledger:
    """Keeps a box and a size for each value of the graph during one pass.

    Boxes are (2, size). Lines are (4, size): the lower slope and offset, then the upper ones.
    """

    def __init__(self, graph: Graph) -> None:
        self._nodes = graph.nodes
        widths = sum(node.bias.shape[1] + node.roundings + 16 for node in graph.nodes)
        self._unit = 4 * (graph.inputs + graph.outputs + widths) * EPSILON
        self._activations = {
            index: _Activations(node.operation)
            for index, node in enumerate(graph.nodes)
            if isinstance(node.operation, tuple) and not is_native(node)
        }
        self._values: dict[int, tuple[Floats, Floats]] = {}

    def begin(self, box: Floats) -> None:
        """Starts a pass over this box of inputs."""
        self._values = {0: (box, np.abs(box).max(axis=0))}

    def relax(self, index: int, claimed: Floats) -> tuple[Floats, Floats]:
        """The lines round a node's function and the box of its output, from the range that
        auto_LiRPA has `claimed` for its argument.
        """
        operation, (box, size) = self._nodes[index].operation, self._argument(index)
        box = self._meet(box, claimed, size)
        lines, image = (
            _band(operation, box)
            if isinstance(operation, Function)
            else self._activations[index].relax(box)
        )
        size = np.abs(lines[::2]).max(axis=0) * 2 * size + np.abs(lines[1::2]).max(axis=0)
        size = np.maximum(size, np.abs(image).max(axis=0))
        if not (size < HUGE).all():
            raise SolverFailure(_BLOWN_UP)
        if index + 1 in self._values:  # Lines drawn earlier may have been used too.
            size = np.maximum(size, self._values[index + 1][1])
        self._values[index + 1] = image, size
        return lines, image

    def settle(self, rows: Floats, claimed: Floats) -> Floats:
        """The sound box round rows·output, from the one that auto_LiRPA has `claimed`."""
        box, size = self._value(len(self._nodes))
        size = np.abs(rows) @ size
        return self._meet(self._widened(_image(rows, box), size), claimed, size)

    def _meet(self, box: Floats, claimed: Floats, size: Floats) -> Floats:
        """Intersects our box with auto_LiRPA's, after widening that for rounding. `maximum`, unlike
        `fmax`, keeps a NaN, which then fails the test.
        """
        claimed = self._widened(claimed, size)
        low, high = np.maximum(box[0], claimed[0]), np.minimum(box[1], claimed[1])
        if not ((low > -HUGE) & (low <= high) & (high < HUGE) & (size < HUGE)).all():
            raise SolverFailure(_BLOWN_UP)
        return np.array([low, high])

    def _widened(self, box: Floats, size: Floats) -> Floats:
        return np.asarray(box + np.outer([-1, 1], self._unit * size + TINY))

    def _argument(self, index: int) -> tuple[Floats, Floats]:
        """The box and the size of a node's argument, by interval arithmetic. Unlike linear bounds,
        that knows that a sum of squares is not negative.
        """
        node = self._nodes[index]
        box, reach, size = node.bias[[0, 0]], node.bias[1], node.bias[1]
        for source, (weight, magnitude) in node.weights.items():
            source_box, source_size = self._value(source)
            box = box + _image(weight, source_box)
            reach = reach + magnitude @ np.abs(source_box).max(axis=0)
            size = size + magnitude @ source_size
        return self._widened(box, reach), size

    def _value(self, source: int) -> tuple[Floats, Floats]:
        """The box and the size of a value. Those of the nodes that auto_LiRPA relaxes itself are
        worked out on demand.
        """
        if source not in self._values:
            node = self._nodes[source - 1]
            if not is_native(node):
                raise SolverFailure("auto_LiRPA passed over a part of the controller")
            box, size = self._argument(source - 1)
            if node.names == ("relu",):
                box, size = np.maximum(box, 0.0), 3 * size
            elif node.names == ("product",):
                half = node.outputs
                corners = (box[:, None, :half] * box[:, half:]).reshape(4, half)
                box = np.array([corners.min(axis=0), corners.max(axis=0)])
                size = 8 * size[:half] * size[half:]
            self._values[source] = box, size
        return self._values[source]


def _image(weight: Floats, box: Floats) -> Floats:
    return np.asarray(box @ np.maximum(weight, 0).T + box[::-1] @ np.minimum(weight, 0).T)


def _band(function: Function, box: Floats) -> tuple[Floats, Floats]:
    """The lines round a function and the box of its output. Each line is parallel to the chord, or
    flat where that is closer at the middle.
    """
    low, high = box
    if not function.is_defined(low, high).all():
        raise SolverFailure(f"the controller's {function.name} may get a value outside its domain")
    slope = np.where(high > low, (function(high) - function(low)) / (high - low), 0.0)
    least, most = function.offsets(slope, low, high)
    flat, middle = np.zeros_like(slope), slope * (low + high) / 2
    floor, ceiling = function.offsets(flat, low, high)
    lower = np.where(floor > middle + least, [flat, floor], [slope, least])
    upper = np.where(ceiling < middle + most, [flat, ceiling], [slope, most])
    return np.vstack([lower, upper]), np.array([floor, ceiling])


class _Activations:
    """Gets the kernels' own lines round activations, from a layer that only activates its input."""

    def __init__(self, activations: tuple[Activation, ...]) -> None:
        size = self._size = len(activations)
        self._network = compile_network(Network([Layer(np.eye(size), np.zeros(size), activations)]))

    def relax(self, box: Floats) -> tuple[Floats, Floats]:
        size, entrance, layer = self._size, self._network.entrance, self._network.layers[0]
        entrance.lower[:size], entrance.upper[:size] = box
        if not bound_layers(self._network, True):
            raise SolverFailure(_BLOWN_UP)
        image = np.array([layer.values.lower[:size], layer.values.upper[:size]])
        return np.array(layer.lines[:, :size]), image
