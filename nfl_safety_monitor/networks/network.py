"""A feed-forward network as a chain of layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY, OPERAND, Activation, Join

#: A layer's weights. Those of a convolution are nearly all zero, and too many to store them all.
Weights: TypeAlias = Floats | csr_array


def _dense(matrix: Weights) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


class Folding:
    """What the rounding bound must know of several linear operations that were folded into one
    layer.

    `weight` and `bias` are what the same operations give with every coefficient replaced by its
    absolute value. `roundings` is the most roundings on any path from an input to an output.
    `matrix` is `weight` as it was given, dense or sparse.
    """

    def __init__(self, weight: Weights, bias: Floats, roundings: int) -> None:
        self.matrix, self.bias, self.roundings = weight, bias, roundings

    @property
    def weight(self) -> Floats:
        return _dense(self.matrix)


class Layer:
    """activation(weight·x + bias), with `weight` of shape (outputs, inputs).

    `activation` is one for the whole layer or one for each neuron. A skip connection is a run of
    identity neurons that carries a value to the layer that uses it. With `float32`, bounds also
    cover the layer's evaluation in that precision.

    A weight that is given as SciPy's `csr_array` stays sparse in `matrix` and in the kernels.
    The attribute `weight` is always dense.
    """

    def __init__(
        self,
        weight: ArrayLike | csr_array,
        bias: ArrayLike,
        activation: str | Activation | Sequence[Activation] = IDENTITY,
        *,
        folding: Folding | None = None,
        float32: bool = False,
    ) -> None:
        self.float32 = float32
        self.matrix = _checked_weight(weight)
        self.bias = checked(bias, "a layer's bias", 1)
        self.outputs, self.inputs = self.matrix.shape
        if isinstance(activation, str):
            activation = Activation(activation)
        self.activations = (
            (activation,) * self.outputs
            if isinstance(activation, Activation)
            else tuple(activation)
        )
        if not (self.inputs and 0 < self.outputs == self.bias.size == len(self.activations)):
            raise InputError(
                f"a layer has weights of shape {self.matrix.shape}, {self.bias.size} biases and "
                f"{len(self.activations)} activations; give one of each for every row"
            )
        self.folding = folding or Folding(abs(self.matrix), np.abs(self.bias), self.inputs + 1)
        self._groups: dict[Activation, list[int]] = {}
        for neuron, each in enumerate(self.activations):
            self._groups.setdefault(each, []).append(neuron)
        self._check_operands()

    @property
    def weight(self) -> Floats:
        return _dense(self.matrix)

    def with_activations(self, activations: Sequence[Activation], *, float32: bool) -> Layer:
        return Layer(self.matrix, self.bias, activations, folding=self.folding, float32=float32)

    def with_inputs(self, count: int) -> Layer:
        """The same layer with `count` inputs. Inputs that are cut off count as zero, and new ones
        are ignored.
        """
        folding = self.folding
        resized = Folding(_with_columns(folding.matrix, count), folding.bias, folding.roundings)
        weight = _with_columns(self.matrix, count)
        return Layer(weight, self.bias, self.activations, folding=resized, float32=self.float32)

    def __call__(self, x: Floats) -> Floats:
        return self.activate(weighted(self.matrix, x) + self.bias)

    def activate(self, z: Floats) -> Floats:
        """The outputs of the neurons whose inputs are `z`, along its last axis."""
        if len(self._groups) == 1:
            return self.activations[0](z)
        y = np.empty_like(z)
        for each, neurons in self._groups.items():
            taken = np.add.outer(neurons, range(each.arity)) if isinstance(each, Join) else neurons
            y[..., neurons] = each(z[..., taken])
        return y

    def _check_operands(self) -> None:
        """Checks that each join is followed by its operands, since the kernels read them without a
        check.
        """
        needed = [
            neuron + offset
            for each, neurons in self._groups.items()
            if isinstance(each, Join)
            for neuron in neurons
            for offset in range(1, each.arity)
        ]
        if sorted(needed) != self._groups.get(OPERAND, []):
            raise InputError("a layer's joins and operands do not match; put each after its join")


def weighted(matrix: Weights, x: Floats) -> Floats:
    """matrix·x for each vector along the last axis of `x`."""
    if isinstance(matrix, np.ndarray):
        return x @ matrix.T
    return np.asarray(x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(*x.shape[:-1], -1)


def _with_columns(matrix: Weights, count: int) -> Weights:
    resized = csr_array(matrix, copy=True)
    resized.resize(matrix.shape[0], count)
    return _dense(resized) if isinstance(matrix, np.ndarray) else resized


def _checked_weight(weight: ArrayLike | csr_array) -> Weights:
    if not isinstance(weight, csr_array):
        return checked(weight, "a layer's weight", 2)
    checked(weight.data, "a layer's weight", 1)
    return weight.astype(np.float64)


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
