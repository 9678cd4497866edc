"""A network laid out for the kernels, with the memory that they work in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.jit.lanes import LANES, padded, row_length
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.networks.activations import (
    BLEND,
    IDENTITY,
    MAXIMUM,
    OPERAND,
    PRODUCT,
    Activation,
)
from nfl_safety_monitor.networks.curves import CLIP, encode
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.networks.ranges import InputEllipsoid, new_input_ellipsoid
from nfl_safety_monitor.networks.relaxed import MOST_RELAXED, RelaxedNeurons, new_relaxed_neurons
from nfl_safety_monitor.networks.sparse import SparseRows, sparse_linear_map, sparse_rows
from nfl_safety_monitor.sets.linear_map import LinearMap, new_linear_map, padded_vector
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope

#: How many directions a backward pass carries at once.
BATCH = 32

#: The rows of one step of `CompiledLayer.trace`.
LOW, HIGH, ERROR, POINT = range(4)

#: The rows of a layer's `limits`, and those of its `bands`.
CLIP_LOW, CLIP_HIGH, IS_CURVED, DEAD_BELOW = range(4)
SLOPE, SHIFT, GAP, FLAG = range(4)

#: A neuron's role in a join, and by role how many inputs the join takes.
IS_PLAIN, IS_OPERAND, IS_PRODUCT, IS_BLEND, IS_MAXIMUM = range(5)
_ROLES: dict[Activation, int] = {
    OPERAND: IS_OPERAND,
    PRODUCT: IS_PRODUCT,
    BLEND: IS_BLEND,
    MAXIMUM: IS_MAXIMUM,
}
ARITY = (1, OPERAND.arity, PRODUCT.arity, BLEND.arity, MAXIMUM.arity)
#: The columns of a row of `CompiledLayer.planes`, after its three slopes: the offsets of the lower
#: and the upper plane, and the range of the output.
LEAST, MOST, FLOOR, CEILING = range(3, 7)

#: A product or a blend in float32 rounds up to four times, in whichever form it is written.
_FLOAT32_JOIN_ERROR = 2.0**-21
#: Below this, no sum inside a float32 layer can have overflowed.
_FLOAT32_LIMIT = 1e30
#: This many layers keep their rows to the end of a pass, where they guide the choice of a split.
_LAYERS_WITH_OWN_ROWS = 32


class CompiledLayer(Record):
    """One layer's weights and activations, and what the last pass left in it."""

    #: A sparse layer has its weights in `by_input` and `by_neuron`, and not in `linear`. The
    #: kernels of `networks.weights` take either kind.
    linear: LinearMap
    is_sparse: int
    by_input: SparseRows
    by_neuron: SparseRows
    #: Each neuron's activation, as `curves.encode` gives it.
    kinds: Indices
    a: Vector
    b: Vector
    #: The activations in a form for vector arithmetic. Its rows are: the two limits of a clip,
    #: which are infinite for any other kind; 1 for any other kind; and the input below which a
    #: neuron is dead, so that a forward pass may leave it out.
    limits: Matrix
    #: Whether every neuron needs its tightest range, as those of the last layer and of joins do.
    #: Otherwise a range need only be tight enough to decide the activation.
    needs_all_ranges: int
    #: Each neuron's role, the neurons that are joins, and a row of planes for each of those.
    roles: Indices
    joins: Indices
    planes: Matrix
    #: The relative error with which the controller's own runtime computes a join.
    join_error: float
    #: The neurons' values: before the activation, and then after it.
    values: Zonotope
    #: The first column of each vector of neurons that is not proved dead. A forward pass computes
    #: rows only for those vectors.
    awake: Indices
    awake_count: int
    #: Each neuron's output is slope·z + shift ± gap, for its input z. The row FLAG is scratch
    #: space.
    bands: Matrix
    #: After a forward pass: neuron fresh[t] was relaxed, and has a new symbol of weight
    #: fresh_weights[t].
    fresh: Indices
    fresh_weights: Vector
    fresh_count: int
    #: For backward passes: the lower slope, the lower offset, the upper slope, the upper offset.
    lines: Matrix
    #: The neurons whose lines are not both flat. A backward pass skips the others.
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
    """The layers, and the working memory that belongs to none of them."""

    inputs: int
    outputs: int
    layers: list[CompiledLayer]
    #: The step of each layer's `trace` that a forward pass writes, or -1 for none.
    recording: int
    relaxed: RelaxedNeurons
    #: The network's input, with its centre and its box but no generators.
    entrance: Zonotope
    ellipsoid: InputEllipsoid
    #: A backward pass ends with direction d bounded by coefficients[d]·input + constants[d].
    coefficients: Matrix
    constants: Vector


_NO_ROWS = sparse_rows(csr_array((1, 1)))


def compile_network(
    network: Network, steps: int = 0, axes: int = 0, generators: int = 0
) -> CompiledNetwork:
    """Lays a network out for the kernels. The other arguments allocate optional memory.

    `steps` is the length of each layer's trace. `axes` is the number of the start's axes among
    which a neuron's range is shared; if it is not 0, the relaxed neurons can be listed too.
    `generators` is the number of rows of an input that may come with an ellipsoid.
    """
    layers = [
        _compile_layer(layer, values, steps, axes, is_last=index == len(network.layers) - 1)
        for index, (layer, values) in enumerate(
            zip(network.layers, _layer_values(network), strict=True)
        )
    ]
    return CompiledNetwork(
        inputs=network.inputs,
        outputs=network.outputs,
        layers=layers,
        recording=-1,
        relaxed=new_relaxed_neurons(network.inputs, MOST_RELAXED if axes else 0),
        ellipsoid=new_input_ellipsoid(network.inputs if generators else 0, generators),
        entrance=new_zonotope(network.inputs, 1),
        coefficients=zeros(BATCH, row_length(network.inputs)),
        constants=zeros(BATCH),
    )


def _layer_values(network: Network) -> Iterator[Zonotope]:
    """Allocates each layer's zonotope, with a row for every input of the network and for every
    neuron that may be relaxed up to that layer.

    That many rows for each layer would grow with the square of the depth. A layer reads only the
    rows of the one before, so deep layers of one width take turns in two shared sets of rows.
    """
    exact = (IDENTITY, OPERAND)
    curved = [sum(each not in exact for each in layer.activations) for layer in network.layers]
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


def _compile_layer(
    layer: Layer, values: Zonotope, steps: int, axes: int, *, is_last: bool
) -> CompiledLayer:
    kinds, a, b = np.array([encode(each, float32=layer.float32) for each in layer.activations]).T
    roles = np.array([_ROLES.get(each, IS_PLAIN) for each in layer.activations], dtype=np.int64)
    joins, width = np.flatnonzero(roles > IS_OPERAND), layer.outputs
    is_sparse = isinstance(layer.matrix, csr_array)
    needs_all_ranges = is_last or len(joins) > 0
    return CompiledLayer(
        linear=sparse_linear_map(layer) if is_sparse else _dense_linear_map(layer),
        is_sparse=is_sparse,
        by_input=sparse_rows(layer.matrix.T) if is_sparse else _NO_ROWS,
        by_neuron=sparse_rows(layer.matrix) if is_sparse else _NO_ROWS,
        roles=roles,
        joins=joins,
        planes=zeros(len(joins), CEILING + 1),
        join_error=_FLOAT32_JOIN_ERROR if layer.float32 else 0.0,
        kinds=kinds.astype(np.int64),
        a=padded_vector(a),
        b=padded_vector(b),
        limits=_limits(kinds == CLIP, a, b, needs_all_ranges),
        needs_all_ranges=needs_all_ranges,
        values=values,
        awake=np.zeros(padded(width) // LANES, dtype=np.int64),
        bands=zeros(4, padded(width)),
        fresh=np.zeros(width, dtype=np.int64),
        fresh_weights=zeros(width),
        lines=zeros(4, padded(width)),
        sloped=np.zeros(width, dtype=np.int64),
        coefficients=zeros(BATCH, row_length(width)),
        trace=zeros(steps, 4, padded(width)),
        shares=zeros(steps, width, axes),
    )


def _limits(is_clip: Bools, a: Floats, b: Floats, needs_all_ranges: bool) -> Floats:
    """The rows of `CompiledLayer.limits`. The padding counts as dead."""
    limits, width = zeros(4, padded(len(a))), len(a)
    limits[CLIP_LOW, :width] = np.where(is_clip, a, -np.inf)
    limits[CLIP_HIGH, :width] = np.where(is_clip, b, np.inf)
    limits[IS_CURVED, :width] = ~is_clip
    limits[DEAD_BELOW, :width] = np.where(
        is_clip & (a == 0.0) & (not needs_all_ranges), 0.0, -np.inf
    )
    limits[DEAD_BELOW, width:] = np.inf
    return limits


def _dense_linear_map(layer: Layer) -> LinearMap:
    return new_linear_map(
        layer.weight,
        layer.bias,
        sizes=(layer.folding.weight, layer.folding.bias),
        roundings=layer.folding.roundings,
        float32=layer.float32,
    )
