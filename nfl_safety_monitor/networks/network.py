"""A feed-forward network as a chain of dense layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY, Activation


@dataclass(frozen=True)
class Folding:
    """What the rounding bound must know of several linear operations folded into one layer.

    `weight` and `bias` are what the same operations give with every coefficient replaced by its
    absolute value. `roundings` is the most roundings on any path from an input to an output.
    """

    weight: Floats
    bias: Floats
    roundings: int


class Layer:
    """activation(weight·x + bias), with `weight` of shape (outputs, inputs).

    `activation` is one for the whole layer or one for each neuron. A skip connection is a run of
    identity neurons that carries a value to the layer that uses it. With `float32`, bounds also
    cover the layer's evaluation in that precision.
    """

    def __init__(
        self,
        weight: ArrayLike,
        bias: ArrayLike,
        activation: str | Activation | Sequence[Activation] = IDENTITY,
        *,
        folding: Folding | None = None,
        float32: bool = False,
    ) -> None:
        self.float32 = float32
        self.weight = checked(weight, "a layer's weight", 2)
        self.bias = checked(bias, "a layer's bias", 1)
        self.outputs, self.inputs = self.weight.shape
        if isinstance(activation, str):
            activation = Activation(activation)
        self.activations = (
            (activation,) * self.outputs
            if isinstance(activation, Activation)
            else tuple(activation)
        )
        if not self.weight.size or not self.outputs == self.bias.size == len(self.activations):
            raise InputError(
                f"a layer has weights of shape {self.weight.shape}, {self.bias.size} biases and "
                f"{len(self.activations)} activations; give one of each for every row"
            )
        self.folding = folding or Folding(np.abs(self.weight), np.abs(self.bias), self.inputs + 1)
        self._groups: dict[Activation, list[int]] = {}
        for neuron, each in enumerate(self.activations):
            self._groups.setdefault(each, []).append(neuron)

    def with_activations(self, activations: Sequence[Activation], *, float32: bool) -> Layer:
        return Layer(self.weight, self.bias, activations, folding=self.folding, float32=float32)

    def __call__(self, x: Floats) -> Floats:
        z: Floats = x @ self.weight.T + self.bias
        if len(self._groups) == 1:
            return self.activations[0](z)
        for activation, neurons in self._groups.items():
            z[..., neurons] = activation(z[..., neurons])
        return z


class Network:
    """The controller: observations in, commands out."""

    #: Whether the outputs are known to be the scores of discrete actions: the greatest chooses.
    is_discrete = False

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers = tuple(layers)
        if not self.layers:
            raise InputError("a network needs at least one layer")
        for index, layer in enumerate(self.layers[1:]):
            if layer.inputs != self.layers[index].outputs:
                raise InputError(
                    f"layer {index + 2} takes {layer.inputs} values, but layer {index + 1} "
                    f"gives {self.layers[index].outputs}"
                )
        self.inputs, self.outputs = self.layers[0].inputs, self.layers[-1].outputs

    def __call__(self, observations: ArrayLike) -> Floats:
        """The outputs (..., outputs) at the points (..., inputs), in float64."""
        x = np.asarray(observations, dtype=np.float64)
        for layer in self.layers:
            x = layer(x)
        return x

    def rescaled(self, scale: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> Network:
        """The network whose output is scale·output + offset."""
        gain, shift = self._per_output(scale, "scale"), self._per_output(offset, "offset")
        if (gain == 1).all() and not shift.any():
            return self
        return Network([*self.layers, Layer(np.diag(gain), shift)])

    def in_float32(self) -> Network:
        """The network as deployed in float32: its bounds cover that arithmetic's rounding too."""
        network = Network(
            [
                layer.with_activations([a.in_float32() for a in layer.activations], float32=True)
                for layer in self.layers
            ]
        )
        network.is_discrete = self.is_discrete
        return network

    def clipped(self, lower: Floats, upper: Floats) -> Network:
        """The network whose output is limited to [lower, upper]."""
        clips = [Activation("clip", a, b) for a, b in zip(lower, upper, strict=True)]
        *body, last = self.layers
        if set(last.activations) == {IDENTITY}:
            return Network([*body, last.with_activations(clips, float32=last.float32)])
        return Network([*self.layers, Layer(np.eye(self.outputs), np.zeros(self.outputs), clips)])

    def _per_output(self, value: ArrayLike, name: str) -> Floats:
        array = checked(value, f"the output {name}", 0, 1)
        if array.size not in (1, self.outputs):
            raise InputError(f"the output {name} has {array.size} entries; give {self.outputs}")
        return np.broadcast_to(array, self.outputs)
