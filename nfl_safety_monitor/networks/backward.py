"""CROWN: linear bounds on the network's outputs, by substituting its layers backward.

A *direction* is a row of coefficients on a layer's neurons. Each is bounded from above only; a
lower bound is the upper one of its negative. A neuron whose coefficient is positive is replaced by
its upper line, and any other by its lower one.
"""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, if_above, larger, load, store, total
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance
from nfl_safety_monitor.networks.compiled import BATCH, IS_PLAIN, CompiledLayer, CompiledNetwork
from nfl_safety_monitor.networks.curves import CLIP, clip, is_linear, own_line
from nfl_safety_monitor.networks.joins import join_boxes, split_joins
from nfl_safety_monitor.networks.relaxation import chord_band, hull_slopes, offsets
from nfl_safety_monitor.networks.weights import bound_neurons, pull_rows, write_neuron_weights
from nfl_safety_monitor.sets.zonotope import Zonotope


@part
def relax_on_box(network: CompiledNetwork) -> bool:
    """Draws every neuron's lines for the box of `network.entrance`. False if the bounds blew up.

    Interval arithmetic bounds each layer first, and a backward pass then tightens only the neurons
    that it leaves undecided.
    """
    source = network.entrance
    for index in range(len(network.layers)):
        layer = network.layers[index]
        use_box_only(source)
        bound_neurons(layer, source)
        if not box_is_finite(layer.values):
            return False
        if index > 0:
            _tighten(network, index)
        _draw_lines(layer)
        if len(layer.joins) and not join_boxes(layer):
            return False
        source = layer.values
    return True


@kernel
def use_box_only(z: Zonotope) -> None:
    """Zeroes z's slack and sizes, which a forward pass may have left. The slack of z's image is
    then the map's own rounding error alone.
    """
    for j in range(0, z.width, LANES):
        store(z.slack, j, 0.0)
        store(z.size, j, 0.0)


@kernel
def box_is_finite(z: Zonotope) -> bool:
    """Whether z's box is within its limit. A NaN gives False."""
    sizes = fill(0.0)
    for j in range(0, z.width, LANES):
        sizes += abs(load(z.lower, j)) + abs(load(z.upper, j))
    return bool(total(sizes) < z.limit)


@kernel
def substitute(network: CompiledNetwork, last: int, count: int) -> None:
    """Carries `count` directions from the outputs of layer `last` back to the network's input.

    Direction d starts in row d of that layer's `coefficients`, and ends in row d of the network's.
    The offsets of the lines that it meets are added to `network.constants[d]`, rounded up.
    """
    for index in range(last, -1, -1):
        layer = network.layers[index]
        rows, lines, width = layer.coefficients, layer.lines, layer.linear.outputs
        for d in range(count if len(layer.joins) else 0):
            network.constants[d] = above(network.constants[d] + split_joins(layer, d))
        for d in range(count):
            sums = fill(0.0)
            for j in range(0, width, LANES):
                c = load(rows, (d, j))
                sums = fma(c, if_above(c, 0.0, load(lines, (3, j)), load(lines, (1, j))), sums)
                store(rows, (d, j), c * if_above(c, 0.0, load(lines, (2, j)), load(lines, (0, j))))
            network.constants[d] = above(network.constants[d] + total(sums))
        out = network.layers[index - 1].coefficients if index else network.coefficients
        pull_rows(layer, out, count)


@inlined
def box_support(rows: Floats, d: int, column: int, lower: Floats, upper: Floats) -> float:
    """The maximum of rows[d, column:]·x over the padded box [lower, upper], rounded up. A NaN stays
    NaN.
    """
    sums = sizes = fill(0.0)
    for j in range(0, len(lower), LANES):
        c = load(rows, (d, column + j))
        term = c * if_above(c, 0.0, load(upper, j), load(lower, j))
        sums, sizes = sums + term, sizes + abs(term)
    return float(total(fma(sizes, allowance(len(lower)), sums)) + TINY)


@kernel
def _tighten(network: CompiledNetwork, index: int) -> None:
    """Narrows the input range of a layer's undecided neurons, by a backward pass to the network's
    input box.

    The neurons of joins and of the last layer are always included. Each neuron takes two
    directions, so BATCH / 2 go at a time.
    """
    layer, rows = network.layers[index], network.layers[index - 1].coefficients
    values, linear, box, undecided = layer.values, layer.linear, network.entrance, layer.sloped
    count = 0
    for j in range(values.width):
        undecided[count] = j
        is_needed = layer.roles[j] != IS_PLAIN or index == len(network.layers) - 1
        count += is_needed or not _is_decided(layer, j)
    for first in range(0, count, BATCH // 2):
        batch = min(BATCH // 2, count - first)
        for t in range(batch):
            j = undecided[first + t]
            write_neuron_weights(layer, rows, 2 * t, j, 1.0)
            write_neuron_weights(layer, rows, 2 * t + 1, j, -1.0)
            network.constants[2 * t] = above(values.slack[j] + linear.bias[j])
            network.constants[2 * t + 1] = above(values.slack[j] - linear.bias[j])
        substitute(network, index - 1, 2 * batch)
        for d in range(2 * batch):
            j = undecided[first + d // 2]
            most = box_support(network.coefficients, d, 0, box.lower, box.upper)
            most = above(most + network.constants[d])
            if d % 2 == 0 and -HUGE < most < values.upper[j]:
                values.upper[j] = most
            if d % 2 == 1 and -HUGE < most < -values.lower[j]:
                values.lower[j] = -most


@inlined
def _is_decided(layer: CompiledLayer, j: int) -> bool:
    """Whether neuron j's activation is linear over its whole input range."""
    values = layer.values
    return is_linear(layer.kinds[j], layer.a[j], layer.b[j], values.lower[j], values.upper[j])


@kernel
def _draw_lines(layer: CompiledLayer) -> None:
    """Sets each neuron's lower and upper line, and turns the box of its input into that of its
    output.
    """
    values, lines = layer.values, layer.lines
    live = sloped = 0
    for j in range(values.width):
        kind, a, b = layer.kinds[j], layer.a[j], layer.b[j]
        low, high = values.lower[j], values.upper[j]
        floor, ceiling = clip(low, a, b), clip(high, a, b)
        if _is_decided(layer, j):
            over, most, floor, ceiling = own_line(kind, a, b, low, high)
            under, least = over, most
        elif kind == CLIP:
            under, over = hull_slopes(a, b, low, high, 0.5 * (low + high))
            least = offsets(kind, a, b, low, high, under)[0]
            most = offsets(kind, a, b, low, high, over)[1]
        else:
            over, least, most, floor, ceiling = chord_band(kind, a, b, low, high)
            under = over
        lines[0, j], lines[1, j], lines[2, j], lines[3, j] = under, least, over, most
        values.lower[j], values.upper[j] = floor, ceiling
        values.live[live] = layer.sloped[sloped] = j
        live += (floor != 0.0) | (ceiling != 0.0)
        sloped += (under != 0.0) | (over != 0.0)
    values.live_count, layer.sloped_count = live, sloped
    _absorb_bias(layer)


@inlined
def _absorb_bias(layer: CompiledLayer) -> None:
    """Rewrites the lines as functions of W·x, by moving the bias into their offsets. They are moved
    apart by all that the layer can lose to rounding.
    """
    lines, rho = layer.lines, allowance(layer.values.width)
    for j in range(0, layer.values.width, LANES):
        bias, error = load(layer.linear.bias, j), load(layer.values.slack, j)
        under, least = load(lines, (0, j)), load(lines, (1, j))
        over, most = load(lines, (2, j)), load(lines, (3, j))
        margin = fma(larger(abs(under), abs(over)), error, (abs(least) + abs(most)) * rho)
        store(lines, (1, j), fma(under, bias, least) - margin)
        store(lines, (3, j), fma(over, bias, most) + margin)
