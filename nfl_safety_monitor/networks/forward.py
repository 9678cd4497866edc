"""A zonotope through the network.

Every neuron is written as  centre + J·d + E·ε ± slack.  Here d is the input's offset from its
centre, and ε holds one symbol for each neuron that had to be relaxed. Carrying J, and not the
input's generators, keeps the products with the weights small however many generators there are;
they enter only when a neuron's range is measured. Rows of a layer's values: the centre, J, then E.
"""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part, part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, repeat, store
from nfl_safety_monitor.jit.products import absolute_column_sums
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.jit.rounding import TINY, allowance
from nfl_safety_monitor.networks.compiled import ERROR, HIGH, LOW, CompiledLayer, CompiledNetwork
from nfl_safety_monitor.networks.curves import is_linear, own_line
from nfl_safety_monitor.networks.joins import join_zonotope
from nfl_safety_monitor.networks.relaxation import chord_band
from nfl_safety_monitor.networks.weights import bound_neurons, push_rows, write_input_weights
from nfl_safety_monitor.sets.zonotope import Zonotope, cut_box


@part
def enclose(network: CompiledNetwork, seen: Zonotope, spread: Vector) -> bool:
    """Encloses the outputs on the measured zonotope `seen`, widened by a box of half-widths
    `spread` that its own box already covers. The last layer's values hold the result.

    False if the bounds blew up.
    """
    source = _enter(network, seen, spread)
    for index in range(len(network.layers)):
        layer = network.layers[index]
        _apply_weights(layer, source)
        if index == 0:
            for i in range(network.inputs):
                _append_row(layer, i, 1.0)
        else:
            before = network.layers[index - 1]
            for t in range(before.fresh_count):
                _append_row(layer, before.fresh[t], before.fresh_weights[t])
        if not _measure(layer.values, seen, spread, network.entrance.radius):
            return False
        if network.recording >= 0:
            _record(layer, network.recording, seen)
        _activate(layer)
        if len(layer.joins) and not join_zonotope(layer):
            return False
        source = layer.values
    _append_fresh_symbols(network.layers[len(network.layers) - 1])
    return True


@optional_part
def assign_blame(
    network: CompiledNetwork, seen: Zonotope, importance: Vector, blame: Vector
) -> None:
    """After `enclose`: shares each relaxation's weighted effect on the outputs among the first
    generators of `seen`, by their parts in that neuron's range. It only guides splitting."""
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
                blame[axis] += effect * _part(layer.values, neuron, seen, axis)


@inlined
def _part(values: Zonotope, neuron: int, seen: Zonotope, axis: int) -> float:
    """How far one of the first generators of `seen` moves a neuron."""
    part = 0.0
    for i in range(seen.width):
        part += seen.rows[1 + axis, i] * values.rows[1 + i, neuron]
    return abs(part)


@kernel
def _record(layer: CompiledLayer, step: int, seen: Zonotope) -> None:
    values, trace = layer.values, layer.trace
    for j in range(0, values.width, LANES):
        store(trace, (step, LOW, j), load(values.lower, j))
        store(trace, (step, HIGH, j), load(values.upper, j))
        store(trace, (step, ERROR, j), load(values.slack, j))
    for j in range(values.width):
        if not is_linear(layer.kinds[j], layer.a[j], layer.b[j], values.lower[j], values.upper[j]):
            unit = 1.0 / values.radius[j]
            for axis in range(layer.shares.shape[2]):
                layer.shares[step, j, axis] = unit * _part(values, j, seen, axis)


@inlined
def _enter(network: CompiledNetwork, seen: Zonotope, spread: Floats) -> Zonotope:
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
def _apply_weights(layer: CompiledLayer, source: Zonotope) -> None:
    """The neurons' inputs over the symbols of `source`, which are left to be measured."""
    values = layer.values
    bound_neurons(layer, source)
    push_rows(layer, values.rows, source.rows, source.count, source.live[: source.live_count])
    for j in range(0, values.width, LANES):
        store(values.rows, (0, j), load(values.rows, (0, j)) + load(layer.linear.bias, j))
    values.count = source.count


@inlined
def _append_row(layer: CompiledLayer, neuron: int, weight: float) -> None:
    """A symbol that only one of the layer's inputs has needs no matrix product."""
    values, row = layer.values, layer.values.count
    write_input_weights(layer, values.rows, row, neuron, weight)
    values.count = row + 1


@kernel
def _measure(values: Zonotope, seen: Zonotope, spread: Floats, reach: Floats) -> bool:
    """radius = Σ_g |J·generator_g| + |J|·spread + Σ|E| + slack, where |d| <= reach."""
    rows, inputs, count = values.rows, seen.width, values.count
    rho = allowance(count + seen.count)
    absolute_column_sums(values.radius, seen.rows, seen.count, inputs, rows, values.width)
    for j in range(0, values.width, LANES):
        own, noisy, linear = load(values.slack, j), fill(0.0), fill(0.0)
        for i in range(inputs):
            gain = abs(load(rows, (1 + i, j)))
            noisy, linear = fma(gain, repeat(spread, i), noisy), fma(gain, repeat(reach, i), linear)
        for g in range(1 + inputs, count):
            own += abs(load(rows, (g, j)))
        size = abs(load(rows, (0, j))) + linear + own
        store(values.radius, j, fma(size, rho, load(values.radius, j) + noisy + own))
        store(values.size, j, size * (1 + 2 * rho))
    return cut_box(values)


@kernel
def _activate(layer: CompiledLayer) -> None:
    """f(z) = slope·z + shift ± gap for each neuron, and lists the neurons that are not dead."""
    values, kinds = layer.values, layer.kinds
    lower, upper, spare = values.lower, values.upper, values.spare
    live = fresh = 0
    for j in range(values.width):
        low, high, a, b = lower[j], upper[j], layer.a[j], layer.b[j]
        if is_linear(kinds[j], a, b, low, high):
            (slope, shift, floor, ceiling), gap = own_line(kinds[j], a, b, low, high), 0.0
        else:
            slope, least, most, floor, ceiling = chord_band(kinds[j], a, b, low, high)
            shift, gap = 0.5 * (least + most), 0.5 * (most - least)
            layer.fresh[fresh], layer.fresh_weights[fresh] = j, gap
            fresh += 1
        spare[0, j], spare[1, j], spare[2, j] = slope, shift, gap
        lower[j], upper[j] = floor, ceiling
        values.live[live] = j
        live += (floor != 0.0) | (ceiling != 0.0) | (slope != 0.0) | (gap != 0.0)
    values.live_count, layer.fresh_count = live, fresh
    _apply_bands(values)


@inlined
def _apply_bands(values: Zonotope) -> None:
    rows, spare = values.rows, values.spare
    for j in range(0, values.width, LANES):
        slope, shift, gap = load(spare, (0, j)), load(spare, (1, j)), load(spare, (2, j))
        store(rows, (0, j), fma(load(rows, (0, j)), slope, shift))
        for g in range(1, values.count):
            store(rows, (g, j), load(rows, (g, j)) * slope)
        size = fma(abs(slope), load(values.size, j), abs(shift) + gap)
        store(values.slack, j, fma(abs(slope), load(values.slack, j), size * allowance(0)))
        store(values.radius, j, fma(abs(slope), load(values.radius, j), gap))
        store(values.size, j, size * (1 + 2 * allowance(0)))


@inlined
def _append_fresh_symbols(layer: CompiledLayer) -> None:
    values = layer.values
    for t in range(layer.fresh_count):
        for j in range(0, values.width, LANES):
            store(values.rows, (values.count, j), 0.0)
        values.rows[values.count, layer.fresh[t]] = layer.fresh_weights[t]
        values.count += 1
