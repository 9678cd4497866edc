"""A compiled layer's weights applied to boxes, zonotopes and rows, whether dense or sparse."""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.jit.lanes import LANES, load, store
from nfl_safety_monitor.jit.products import multiply, multiply_span
from nfl_safety_monitor.networks.compiled import CompiledLayer
from nfl_safety_monitor.networks.sparse import add_to_image, multiply_sparse, write_row
from nfl_safety_monitor.sets.linear_map import bound_image
from nfl_safety_monitor.sets.zonotope import Zonotope


@inlined
def bound_neurons(layer: CompiledLayer, source: Zonotope) -> None:
    """Sets the box and the slack of the neurons' inputs, by interval arithmetic from `source`."""
    bound_image(layer.linear, source, 0 if layer.is_sparse else source.live_count, layer.values)
    if layer.is_sparse:
        add_to_image(layer.by_input, source, layer.values)


@inlined
def push_rows(layer: CompiledLayer, out: Floats, rows: Floats, count: int, live: Ints) -> None:
    """out[r] = W·rows[r] for r < count, where only the columns in `live` are not zero."""
    if layer.is_sparse:
        multiply_sparse(out, rows, count, live, layer.by_input)
    else:
        multiply(out, 0, rows, count, live, layer.linear.transposed, layer.linear.outputs)


@inlined
def push_zonotope(layer: CompiledLayer, source: Zonotope) -> None:
    """Sets the rows of the layer's neurons to W times the rows of `source`. A dense layer writes
    only its awake vectors.
    """
    out, live, awake = layer.values.rows, source.live[: source.live_count], layer.awake
    if layer.is_sparse:
        multiply_sparse(out, source.rows, source.count, live, layer.by_input)
        return
    t, count = 0, layer.awake_count
    while t < count:
        first = end = awake[t]
        while t < count and awake[t] == end:
            t, end = t + 1, end + LANES
        multiply_span(out, 0, source.rows, source.count, live, layer.linear.transposed, first, end)


@inlined
def pull_rows(layer: CompiledLayer, out: Floats, count: int) -> None:
    """out[r] = coefficients[r]·W for r < count, over the layer's sloped neurons."""
    rows, sloped = layer.coefficients, layer.sloped[: layer.sloped_count]
    if layer.is_sparse:
        multiply_sparse(out, rows, count, sloped, layer.by_neuron)
    else:
        multiply(out, 0, rows, count, sloped, layer.linear.weight, layer.linear.inputs)


@inlined
def write_input_weights(layer: CompiledLayer, out: Floats, r: int, i: int, factor: float) -> None:
    """out[r] = factor·W[:, i]."""
    if layer.is_sparse:
        write_row(out, r, layer.by_input, i, factor)
    else:
        for j in range(0, layer.linear.outputs, LANES):
            store(out, (r, j), load(layer.linear.transposed, (i, j)) * factor)


@inlined
def write_neuron_weights(layer: CompiledLayer, out: Floats, r: int, j: int, factor: float) -> None:
    """out[r] = factor·W[j]."""
    if layer.is_sparse:
        write_row(out, r, layer.by_neuron, j, factor)
    else:
        for i in range(0, layer.linear.inputs, LANES):
            store(out, (r, i), load(layer.linear.weight, (j, i)) * factor)
