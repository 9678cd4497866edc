"""A zonotope through the network.

Every neuron is written as

    centre + J·d + E·ε ± slack.

Here d is the input's offset from its centre, and ε holds one symbol for each neuron that had to be
relaxed. The rows of a layer's `values` are the centre, then J with a row for each input, then E.
Carrying J, and not the input's generators, keeps the products with the weights small however many
generators there are. They enter only when a neuron's range is measured.

An activation is enclosed by a *band*, slope·z + shift ± gap, over the range of its input z. A
neuron is *undecided* if its activation is not linear on that range. Its gap then becomes a new
symbol.

Work goes only where it can change the result. A vector of neurons that interval arithmetic shows to
be dead gets no rows; the other vectors are *awake*. The generators measure only a vector in which
the input's box leaves some neuron undecided.
"""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part, part
from nfl_safety_monitor.jit.lanes import (
    LANES,
    fill,
    fma,
    if_above,
    larger,
    load,
    repeat,
    smaller,
    store,
    total,
)
from nfl_safety_monitor.jit.products import absolute_sums
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.jit.rounding import TINY, allowance
from nfl_safety_monitor.networks.compiled import (
    CLIP_HIGH,
    CLIP_LOW,
    DEAD_BELOW,
    ERROR,
    FLAG,
    GAP,
    HIGH,
    IS_CURVED,
    LOW,
    SHIFT,
    SLOPE,
    CompiledLayer,
    CompiledNetwork,
)
from nfl_safety_monitor.networks.curves import CLIP, is_linear, own_line
from nfl_safety_monitor.networks.joins import join_zonotope
from nfl_safety_monitor.networks.ranges import sum_generators
from nfl_safety_monitor.networks.relaxation import chord_band
from nfl_safety_monitor.networks.relaxed import RelaxedNeurons
from nfl_safety_monitor.networks.weights import bound_neurons, push_zonotope, write_input_weights
from nfl_safety_monitor.sets.zonotope import Zonotope


@part
def enclose(network: CompiledNetwork, seen: Zonotope, spread: Vector) -> bool:
    """Encloses the network's outputs, in the last layer's `values`. False if the bounds blew up.

    The input is any point of the measured zonotope `seen`, plus any point within ± `spread`. The
    box of `seen` must already cover that spread.
    """
    source, is_summed = _load_input(network, seen, spread), network.ellipsoid.count > 0
    for index in range(len(network.layers)):
        layer = network.layers[index]
        bound_neurons(layer, source)
        if not _find_awake(layer):
            return False
        push_zonotope(layer, source)
        layer.values.count = source.count
        if index == 0:
            for i in range(network.inputs):
                _append_row(layer, i, 1.0)
        else:
            before = network.layers[index - 1]
            for t in range(before.fresh_count):
                _append_row(layer, before.fresh[t], before.fresh_weights[t])
        if is_summed:
            sum_generators(network.ellipsoid, seen, layer.values, layer.awake[: layer.awake_count])
        if not _measure(layer, seen, spread, network.entrance.radius, is_summed):
            return False
        if network.recording >= 0:
            record(layer, network.recording, seen)
        if network.relaxed.is_on:
            list_relaxed(layer, network.relaxed)
        _relax(layer)
        _apply_bands(layer)
        if len(layer.joins) and not join_zonotope(layer):
            return False
        source = layer.values
    _append_fresh_symbols(network.layers[len(network.layers) - 1])
    return True


@optional_part
def assign_blame(
    network: CompiledNetwork, seen: Zonotope, importance: Vector, blame: Vector
) -> None:
    """After `enclose`, adds to blame[i] the part of the outputs' relaxation error that generator i
    of `seen` causes. It only guides splitting.

    A relaxed neuron's effect on the outputs, weighted by their `importance`, is shared among the
    generators by how far each moves that neuron.
    """
    output, row = network.layers[len(network.layers) - 1].values, 1 + network.inputs
    for index in range(len(network.layers)):
        layer = network.layers[index]
        for t in range(layer.fresh_count):
            neuron, effect = layer.fresh[t], 0.0
            for j in range(network.outputs):
                effect += abs(output.rows[row, j]) * importance[j]
            row += 1
            effect /= layer.values.radius[neuron] - layer.fresh_weights[t] + TINY
            for axis in range(len(blame) if effect > 0.0 else 0):
                blame[axis] += effect * _moved_by_axis(layer.values, neuron, seen, axis)


@inlined
def _moved_by_axis(values: Zonotope, neuron: int, seen: Zonotope, axis: int) -> float:
    """How far generator `axis` of `seen` moves a neuron: |J·generator|."""
    part = 0.0
    for i in range(seen.width):
        part += seen.rows[1 + axis, i] * values.rows[1 + i, neuron]
    return abs(part)


@optional_part
def record(layer: CompiledLayer, step: int, seen: Zonotope) -> None:
    """Keeps the range and the rounding error of each neuron's input as this `step` of the layer's
    trace. For an undecided neuron it also keeps each axis's share of that range.
    """
    values, trace = layer.values, layer.trace
    for j in range(0, values.width, LANES):
        store(trace, (step, LOW, j), load(values.lower, j))
        store(trace, (step, HIGH, j), load(values.upper, j))
        store(trace, (step, ERROR, j), load(values.slack, j))
    for j in layer.fresh[: layer.fresh_count]:
        unit = 1.0 / values.radius[j]
        for axis in range(layer.shares.shape[2]):
            layer.shares[step, j, axis] = unit * _moved_by_axis(values, j, seen, axis)


@optional_part
def list_relaxed(layer: CompiledLayer, relaxed: RelaxedNeurons) -> None:
    """Appends the undecided neurons of a layer of clips to `relaxed`, with the bands that `_relax`
    will draw for them. If they do not fit, only the count grows.
    """
    values, first = layer.values, relaxed.count
    relaxed.count += layer.fresh_count
    for t in range(layer.fresh_count if relaxed.count <= len(relaxed.facts) else 0):
        j, facts = layer.fresh[t], relaxed.facts[first + t]
        a, b, low, high = layer.a[j], layer.b[j], values.lower[j], values.upper[j]
        slope, shift, gap, _, _ = _band(CLIP, a, b, low, high)
        for i, fact in enumerate(
            (a, b, low, high, values.slack[j], values.size[j], slope, shift, gap)
        ):
            facts[i] = fact
        for g in range(values.count + t):
            relaxed.columns[first + t, g] = values.rows[g, j] if g < values.count else 0.0


@inlined
def _load_input(network: CompiledNetwork, seen: Zonotope, spread: Floats) -> Zonotope:
    """Copies the centre and the bounds of the input, widened by `spread`, to `network.entrance`."""
    entrance = network.entrance
    for i in range(0, network.inputs, LANES):
        store(entrance.rows, (0, i), load(seen.rows, (0, i)))
        store(entrance.slack, i, load(seen.slack, i))
        store(entrance.lower, i, load(seen.lower, i))
        store(entrance.upper, i, load(seen.upper, i))
        store(entrance.radius, i, load(seen.radius, i) + load(spread, i))
        store(entrance.size, i, load(seen.size, i) + load(spread, i))
    return entrance


@inlined
def _find_awake(layer: CompiledLayer) -> bool:
    """Lists in `layer.awake` the vectors with a neuron that its box does not prove dead. False if
    the box of a dead vector blew up.
    """
    values, count, sizes = layer.values, 0, fill(0.0)
    for j in range(0, values.width, LANES):
        is_awake = total(
            if_above(load(layer.limits, (DEAD_BELOW, j)), load(values.upper, j), 0.0, 1.0)
        )
        layer.awake[count] = j
        count += is_awake > 0.0
        sizes += if_above(is_awake, 0.0, 0.0, abs(load(values.lower, j)))
    layer.awake_count = count
    return bool(total(sizes) < values.limit)


@inlined
def _append_row(layer: CompiledLayer, neuron: int, weight: float) -> None:
    """Appends the row of a symbol that only input `neuron` of the layer has, with this weight. That
    is a column of W times the weight, and needs no matrix product.
    """
    values, row = layer.values, layer.values.count
    write_input_weights(layer, values.rows, row, neuron, weight)
    values.count = row + 1


@kernel
def _measure(
    layer: CompiledLayer, seen: Zonotope, spread: Floats, reach: Floats, is_summed: bool
) -> bool:
    """Bounds the input of each awake neuron, and lists the undecided ones in `fresh`. For the
    others it draws the exact band. False if the bounds blew up.

    With |d| <= reach, a neuron's radius is |J|·reach + Σ|E| + slack. Where that leaves a neuron
    undecided, or the layer needs its tightest ranges, the first term becomes Σ_g |J·generator_g| +
    |J|·spread. If `is_summed`, `sum_generators` has left that sum over g in `radius`.
    """
    values, limits, bands = layer.values, layer.limits, layer.bands
    rows, inputs, count = values.rows, seen.width, values.count
    rho, sizes, undecided = allowance(count + seen.count), fill(0.0), 0
    for t in range(layer.awake_count):
        j = layer.awake[t]
        centre = load(rows, (0, j)) + load(layer.linear.bias, j)
        own, linear = load(values.slack, j), _absolute_product(rows, j, reach, inputs)
        for g in range(1 + inputs, count):
            own += abs(load(rows, (g, j)))
        size = abs(centre) + linear + own
        radius = fma(size, rho, linear + own)
        low = larger(load(values.lower, j), centre - radius)
        high = smaller(load(values.upper, j), centre + radius)
        if layer.needs_all_ranges or total(_is_undecided(limits, j, low, high)) > 0.0:
            if is_summed:
                shared = load(values.radius, j)
            else:
                shared = absolute_sums(seen.rows, seen.count, inputs, rows, j)
            radius = fma(size, rho, shared + _absolute_product(rows, j, spread, inputs) + own)
            low, high = larger(low, centre - radius), smaller(high, centre + radius)
            store(bands, (FLAG, j), _is_undecided(limits, j, low, high))
            for i in range(j, min(j + LANES, values.width)):
                layer.fresh[undecided] = i
                undecided += bands[FLAG, i] > 0.0
        slope = _is_within_limits(limits, j, low, high)
        store(bands, (SLOPE, j), slope)
        store(bands, (SHIFT, j), (1.0 - slope) * _clipped(limits, j, low))
        store(bands, (GAP, j), 0.0)
        store(rows, (0, j), centre)
        store(values.lower, j, low)
        store(values.upper, j, high)
        store(values.radius, j, radius)
        store(values.size, j, size * (1 + 2 * rho))
        sizes += size * (1 + 2 * rho)
    layer.fresh_count = undecided
    return bool(total(sizes) < values.limit)


@inlined
def _absolute_product(rows: Floats, j: int, widths: Floats, inputs: int) -> Any:
    """|J|·widths, for the vector of neurons that starts at j."""
    sums = fill(0.0)
    for i in range(inputs):
        sums = fma(abs(load(rows, (1 + i, j))), repeat(widths, i), sums)
    return sums


@inlined
def _is_within_limits(limits: Floats, j: int, low: Any, high: Any) -> Any:
    """1 in the lanes whose range lies within their clip's limits, and 0 in the others."""
    a, b = load(limits, (CLIP_LOW, j)), load(limits, (CLIP_HIGH, j))
    return if_above(a, low, 0.0, if_above(high, b, 0.0, 1.0))


@inlined
def _is_undecided(limits: Floats, j: int, low: Any, high: Any) -> Any:
    """1 in the lanes whose activation is not a clip, or whose range holds a kink, and 0 in the
    others.
    """
    a, b = load(limits, (CLIP_LOW, j)), load(limits, (CLIP_HIGH, j))
    is_kinked = if_above(
        high, a, if_above(b, low, 1.0 - _is_within_limits(limits, j, low, high), 0.0), 0.0
    )
    return is_kinked + load(limits, (IS_CURVED, j))


@inlined
def _clipped(limits: Floats, j: int, z: Any) -> Any:
    return smaller(larger(z, load(limits, (CLIP_LOW, j))), load(limits, (CLIP_HIGH, j)))


@kernel
def _relax(layer: CompiledLayer) -> None:
    """Draws the band of each neuron in `fresh`, and turns the range of its input into that of its
    output. A neuron whose activation proves linear after all leaves the list.
    """
    lower, upper, bands, fresh = layer.values.lower, layer.values.upper, layer.bands, 0
    for t in range(layer.fresh_count):
        j = layer.fresh[t]
        kind, a, b, low, high = layer.kinds[j], layer.a[j], layer.b[j], lower[j], upper[j]
        if is_linear(kind, a, b, low, high):
            (slope, shift, floor, ceiling), gap = own_line(kind, a, b, low, high), 0.0
        else:
            slope, shift, gap, floor, ceiling = _band(kind, a, b, low, high)
            layer.fresh[fresh], layer.fresh_weights[fresh] = j, gap
            fresh += 1
        bands[SLOPE, j], bands[SHIFT, j], bands[GAP, j] = slope, shift, gap
        lower[j], upper[j] = floor, ceiling
    layer.fresh_count = fresh


@inlined
def _band(
    kind: int, a: float, b: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    """The band of an activation on [low, high]: its slope, shift and gap, and then a lower and an
    upper bound on the output.
    """
    slope, least, most, floor, ceiling = chord_band(kind, a, b, low, high)
    return slope, 0.5 * (least + most), 0.5 * (most - least), floor, ceiling


@kernel
def _apply_bands(layer: CompiledLayer) -> None:
    """Turns each neuron's input z into its output slope·z + shift, and lists in `live` the outputs
    that are not always zero.

    The gap widens the radius and the size here. Its row is added by the next layer, or by
    `_append_fresh_symbols`.
    """
    values, bands, rows = layer.values, layer.bands, layer.values.rows
    t = live = 0
    for j in range(0, values.width, LANES):
        store(values.lower, j, _clipped(layer.limits, j, load(values.lower, j)))
        store(values.upper, j, _clipped(layer.limits, j, load(values.upper, j)))
        if t == layer.awake_count or layer.awake[t] != j:
            store(values.slack, j, 0.0)
            store(values.size, j, 0.0)
            continue
        slope, shift, gap = load(bands, (SLOPE, j)), load(bands, (SHIFT, j)), load(bands, (GAP, j))
        store(bands, (FLAG, j), abs(slope) + abs(shift) + gap)
        store(rows, (0, j), fma(load(rows, (0, j)), slope, shift))
        for g in range(1, values.count):
            store(rows, (g, j), load(rows, (g, j)) * slope)
        size = fma(abs(slope), load(values.size, j), abs(shift) + gap)
        store(values.slack, j, fma(abs(slope), load(values.slack, j), size * allowance(0)))
        store(values.radius, j, fma(abs(slope), load(values.radius, j), gap))
        store(values.size, j, size * (1 + 2 * allowance(0)))
        for i in range(j, min(j + LANES, values.width)):
            values.live[live] = i
            live += bands[FLAG, i] != 0.0
        t += 1
    values.live_count = live


@inlined
def _append_fresh_symbols(layer: CompiledLayer) -> None:
    """Gives each relaxed neuron of the last layer a row that holds its gap."""
    values = layer.values
    for t in range(layer.fresh_count):
        for j in range(0, values.width, LANES):
            store(values.rows, (values.count, j), 0.0)
        values.rows[values.count, layer.fresh[t]] = layer.fresh_weights[t]
        values.count += 1
