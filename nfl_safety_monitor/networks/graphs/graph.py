"""A controller as a graph of linear maps, functions of one number, and products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY, Activation, Join
from nfl_safety_monitor.networks.graphs.functions import Function
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.networks.readers.errors import Unsupported

#: An activation for each entry, one function for all, or the first half times the second.
Operation = tuple[Activation, ...] | Function | Literal["product"]

_NO_FLOAT32 = "the method 'lirpa' does not bound float32 rounding; set the precision to float64"


def without_joins(activations: tuple[Activation, ...]) -> tuple[Activation, ...]:
    """Returns the activations, or raises if one is a join, which only the kernels bound."""
    if any(isinstance(each, Join) for each in activations):
        raise Unsupported(
            "the method 'lirpa' does not take max pooling or recurrent layers; use 'auto', on a "
            "network of only the operators that docs/reference/controllers.md lists"
        )
    return activations


@dataclass(frozen=True, eq=False)
class Node:
    """operation(bias + Σ weights[i]·value[i]). Value 0 is the graph's input, and value i + 1 is the
    output of node i.

    Each weight and the bias have a first axis of two: the numbers, and then the magnitudes that
    scale the errors of the `roundings` that made them.
    """

    weights: dict[int, Floats]
    bias: Floats
    operation: Operation
    roundings: int = 0

    @classmethod
    def of_layer(cls, layer: Layer, source: int) -> Node:
        if layer.float32:
            raise InputError(_NO_FLOAT32)
        folding, activations = layer.folding, without_joins(layer.activations)
        weight, bias = [layer.weight, folding.weight], [layer.bias, folding.bias]
        return cls({source: np.array(weight)}, np.array(bias), activations, folding.roundings)

    @classmethod
    def linear(cls, weights: dict[int, Floats]) -> Node:
        size = len(next(iter(weights.values())))
        both = {source: np.array([weight, np.abs(weight)]) for source, weight in weights.items()}
        return cls(both, np.zeros((2, size)), (IDENTITY,) * size)

    @property
    def outputs(self) -> int:
        return int(self.bias.shape[1] // (2 if self.operation == "product" else 1))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the different functions that the node applies."""
        if isinstance(self.operation, tuple):
            return tuple(dict.fromkeys(each.name for each in self.operation))
        return (self.operation if isinstance(self.operation, str) else self.operation.name,)

    def __call__(self, values: Sequence[Floats]) -> Floats:
        return self.operate(self.argument(values))

    def argument(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(self.bias[0] + sum(values[i] @ w[0].T for i, w in self.weights.items()))

    @cached_property
    def operate(self) -> Callable[[Floats], Floats]:
        size = self.outputs
        if isinstance(self.operation, str):
            return lambda z: z[..., :size] * z[..., size:]
        if isinstance(self.operation, Function):
            return self.operation
        if len(set(self.operation)) == 1:
            return self.operation[0]
        return Layer(np.eye(size), np.zeros(size), self.operation)


class Graph(Network):
    """A `Network` that can be evaluated, but has no layers for the kernels to take."""

    def __init__(self, inputs: int, nodes: Sequence[Node]) -> None:
        self.nodes = tuple(nodes)
        self.inputs, self.outputs = inputs, self.nodes[-1].outputs

    @classmethod
    def of(cls, network: Network) -> Graph:
        """Any network as a graph."""
        if isinstance(network, Graph):
            return network
        return cls(
            network.inputs, [Node.of_layer(each, i) for i, each in enumerate(network.layers)]
        )

    @property
    def layers(self) -> NoReturn:  # type: ignore[override]
        """Always raises. Code that would hand the controller to the kernels asks for these."""
        raise self.refusal("this analysis")

    def refusal(self, what: str) -> InputError:
        """The error that says that `what` cannot take this controller, and which of its operations
        are the cause.
        """
        names = {n.names[0] for n in self.nodes if not isinstance(n.operation, tuple)}
        return InputError(
            f"{what} cannot take the controller's {', '.join(sorted(names)) or 'graph'}, which "
            "only the method 'lirpa' bounds, forward and on a linear plant; use that, or export "
            "a network of linear layers and activations"
        )

    def __call__(self, observations: ArrayLike) -> Floats:
        values = [np.asarray(observations, dtype=np.float64)]
        with np.errstate(all="ignore"):
            for node in self.nodes:
                values.append(node(values))
        return values[-1]

    def rescaled(self, scale: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> Graph:
        gain, shift = self._per_output(scale, "scale"), self._per_output(offset, "offset")
        if (gain == 1).all() and not shift.any():
            return self
        return self._followed_by(Layer(np.diag(gain), shift))

    def clipped(self, lower: Floats, upper: Floats) -> Graph:
        clips = [Activation("clip", a, b) for a, b in zip(lower, upper, strict=True)]
        return self._followed_by(Layer(np.eye(self.outputs), np.zeros(self.outputs), clips))

    def in_float32(self) -> Graph:
        raise InputError(_NO_FLOAT32)

    def _followed_by(self, layer: Layer) -> Graph:
        return Graph(self.inputs, [*self.nodes, Node.of_layer(layer, len(self.nodes))])
