"""A network laid out for the kernels, with the memory that they work in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nfl_safety_monitor.jit.lanes import padded, row_length
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.networks.activations import IDENTITY
from nfl_safety_monitor.networks.curves import encode
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.sets.linear_map import LinearMap, new_linear_map, padded_vector
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope

#: How many directions a backward pass carries at once.
BATCH = 32

#: The rows of a layer's trace.
LOW, HIGH, ERROR, POINT = range(4)

#: Below this, no sum inside a float32 layer can have overflowed.
_FLOAT32_LIMIT = 1e30
#: So many layers keep their rows to the end of a pass, where they guide the choice of a split.
_LAYERS_WITH_OWN_ROWS = 32


class CompiledLayer(Record):
    linear: LinearMap
    #: Each neuron's activation, as `curves.encode` gives it.
    kinds: Indices
    a: Vector
    b: Vector
    #: The neurons' values: before the activation, and then after it.
    values: Zonotope
    #: The forward pass leaves neuron fresh[t] with a new symbol of weight fresh_weights[t].
    fresh: Indices
    fresh_weights: Vector
    fresh_count: int
    #: For backward passes: the lower slope, the lower offset, the upper slope, the upper offset.
    lines: Matrix
    #: The neurons whose lines are not both flat.
    sloped: Indices
    sloped_count: int
    #: A backward pass's coefficients on this layer's neurons, a row for each direction.
    coefficients: Matrix
    #: By step and neuron: its input's range and rounding error in the last recorded pass, and its
    #: input in the last simulated run.
    trace: Stack
    #: By step, relaxed neuron and axis of the start: that axis's share of the neuron's range.
    shares: Stack


class CompiledNetwork(Record):
    inputs: int
    outputs: int
    layers: list[CompiledLayer]
    #: The step that a forward pass is recorded as, or -1.
    recording: int
    #: The centre and the box of the input.
    entrance: Zonotope
    #: A backward pass ends with direction d bounded by coefficients[d]·input + constants[d].
    coefficients: Matrix
    constants: Vector


def compile_network(network: Network, steps: int = 0, axes: int = 0) -> CompiledNetwork:
    """With room to trace `steps` steps, and to share their ranges among `axes` axes."""
    layers = [
        _compile_layer(layer, values, steps, axes)
        for layer, values in zip(network.layers, _layer_values(network), strict=True)
    ]
    return CompiledNetwork(
        inputs=network.inputs,
        outputs=network.outputs,
        layers=layers,
        recording=-1,
        entrance=new_zonotope(network.inputs, 1),
        coefficients=zeros(BATCH, row_length(network.inputs)),
        constants=zeros(BATCH),
    )


def _layer_values(network: Network) -> Iterator[Zonotope]:
    """Each layer's values, with a row for every input and every neuron that may be relaxed so far.

    That many rows for each layer would grow with the square of the depth. A bound reads only the
    rows of the layer before, so deep layers of one width take turns in two sets of rows.
    """
    curved = [sum(each != IDENTITY for each in layer.activations) for layer in network.layers]
    rows = (1 + network.inputs + np.cumsum(curved)).tolist()
    shared: dict[tuple[int, int], Zonotope] = {}
    for index, layer in enumerate(network.layers):
        width, limit = layer.outputs, _FLOAT32_LIMIT if layer.float32 else HUGE
        if index < _LAYERS_WITH_OWN_ROWS:
            yield new_zonotope(width, rows[index], limit)
        else:
            turn = (width, index % 2)
            shared[turn] = new_zonotope(width, rows[-1], limit, sharing=shared.get(turn))
            yield shared[turn]


def _compile_layer(layer: Layer, values: Zonotope, steps: int, axes: int) -> CompiledLayer:
    kinds, a, b = np.array([encode(each, float32=layer.float32) for each in layer.activations]).T
    folding, width = layer.folding, layer.outputs
    return CompiledLayer(
        linear=new_linear_map(
            layer.weight,
            layer.bias,
            sizes=(folding.weight, folding.bias),
            roundings=folding.roundings,
            float32=layer.float32,
        ),
        kinds=kinds.astype(np.int64),
        a=padded_vector(a),
        b=padded_vector(b),
        values=values,
        fresh=np.zeros(width, dtype=np.int64),
        fresh_weights=zeros(width),
        lines=zeros(4, padded(width)),
        sloped=np.zeros(width, dtype=np.int64),
        coefficients=zeros(BATCH, row_length(width)),
        trace=zeros(steps, 4, padded(width)),
        shares=zeros(steps, width, axes),
    )
