"""Bounds on *joins*, the neurons that combine several inputs: products, blends and maxima.

On the box of its inputs z, a join lies between two parallel planes, Σ slope_i·z_i + [least, most].
The planes keep its dependence on whatever moves the inputs, and its own range over the box is kept
beside them. Every pass first treats the inputs as identity neurons, and then comes here.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, optional_part
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.jit.rounding import allowance
from nfl_safety_monitor.networks.compiled import (
    ARITY,
    CEILING,
    FLOOR,
    IS_BLEND,
    IS_MAXIMUM,
    LEAST,
    MOST,
    CompiledLayer,
)
from nfl_safety_monitor.networks.curves import CLIP
from nfl_safety_monitor.networks.relaxation import chord_band
from nfl_safety_monitor.sets.zonotope import NEGLIGIBLE, Zonotope

#: Exceeds what underflow loses, also where float32 flushes a value to zero.
_UNDERFLOW = 1e-30


@optional_part
def draw_planes(layer: CompiledLayer, lower: Vector, upper: Vector) -> None:
    """Fills `layer.planes` for the box [lower, upper] of the neurons' inputs. If the box is a
    point, the planes are tangent there.
    """
    rho = 4 * allowance(layer.linear.outputs)
    for t in range(len(layer.joins)):
        j, plane = layer.joins[t], layer.planes[t]
        if layer.roles[j] == IS_MAXIMUM:
            _maximum_planes(plane, lower, upper, j, rho)
        else:
            is_blend = layer.roles[j] == IS_BLEND
            start = (lower[j + 1], upper[j + 1]) if is_blend else (0.0, 0.0)
            end = lower[j + 1 + is_blend], upper[j + 1 + is_blend]
            _blend_planes(plane, (lower[j], upper[j]), start, end, rho + layer.join_error)
            if not is_blend:  # A product is a blend that starts from zero.
                plane[1] = plane[2]


@inlined
def _maximum_planes(plane: Floats, lower: Floats, upper: Floats, j: int, rho: float) -> None:
    """The planes of max(x, y) = x + relu(y - x), from the band of that ReLU. They are exact where y
    - x keeps its sign.
    """
    slope, least, most, _, _ = chord_band(CLIP, 0.0, math.inf, lower[j + 2], upper[j + 2])
    error = rho * (max(-lower[j], upper[j]) + max(-lower[j + 2], upper[j + 2])) + _UNDERFLOW
    plane[0], plane[1], plane[2] = 1.0, 0.0, slope
    plane[LEAST], plane[MOST] = least - error, most + error
    plane[FLOOR], plane[CEILING] = max(lower[j], lower[j + 1]), max(upper[j], upper[j + 1])


@inlined
def _blend_planes(
    plane: Floats,
    gate: tuple[float, float],
    start: tuple[float, float],
    end: tuple[float, float],
    rho: float,
) -> None:
    """The planes of (1 - g)·x + g·y, from the ranges of the gate g, the start x and the end y.

    With ḡ, x̄ and ȳ at the middles of those ranges,

        (1 - g)·x + g·y = (ȳ - x̄)·(g - ḡ) + (1 - ḡ)·x + ḡ·y + (g - ḡ)·((y - ȳ) - (x - x̄)),

    and the last term is at most the gate's half-width times the sum of the other two half-widths.
    The blend is linear in each input, so its range is that over the corners. No term exceeds twice
    `size`, so that scales every rounding: here, in the passes that use the planes, and in the
    runtime.
    """
    g, x, y = 0.5 * (gate[0] + gate[1]), 0.5 * (start[0] + start[1]), 0.5 * (end[0] + end[1])
    gap = 0.25 * (gate[1] - gate[0]) * ((start[1] - start[0]) + (end[1] - end[0]))
    reach = max(-gate[0], gate[1])
    size = (1.0 + reach) * max(-start[0], start[1]) + reach * max(-end[0], end[1])
    error = rho * size + _UNDERFLOW
    plane[0], plane[1], plane[2] = y - x, 1.0 - g, g
    plane[LEAST], plane[MOST] = (x - y) * g - gap - error, (x - y) * g + gap + error
    floor, ceiling = math.inf, -math.inf
    for share in gate:
        kept = (1.0 - share) * start[0], (1.0 - share) * start[1]
        taken = share * end[0], share * end[1]
        floor = min(floor, min(kept[0], kept[1]) + min(taken[0], taken[1]))
        ceiling = max(ceiling, max(kept[0], kept[1]) + max(taken[0], taken[1]))
    plane[FLOOR], plane[CEILING] = floor - error, ceiling + error


@optional_part
def join_boxes(layer: CompiledLayer) -> bool:
    """Draws the planes, and turns the box of the joins' inputs into that of their outputs.

    False if the bounds blew up.
    """
    values, sizes = layer.values, 0.0
    draw_planes(layer, values.lower, values.upper)
    for t in range(len(layer.joins)):
        j, plane = layer.joins[t], layer.planes[t]
        values.lower[j], values.upper[j] = plane[FLOOR], plane[CEILING]
        sizes += abs(plane[FLOOR]) + abs(plane[CEILING])
        for i in range(j + 1, j + ARITY[layer.roles[j]]):
            values.lower[i] = values.upper[i] = 0.0
    live = 0
    for j in range(values.width):
        values.live[live] = j
        live += (values.lower[j] != 0.0) | (values.upper[j] != 0.0)
    values.live_count = live
    return sizes < values.limit


@optional_part
def join_zonotope(layer: CompiledLayer) -> bool:
    """Applies the joins to the layer's activated values. False if the bounds blew up.

    The gap between a join's planes becomes a fresh symbol, or slack if it is negligible.
    """
    values, rows, planes = layer.values, layer.values.rows, layer.planes
    if not join_boxes(layer):
        return False
    for g in range(values.count):
        for t in range(len(layer.joins)):
            j = layer.joins[t]
            combined = planes[t, 0] * rows[g, j] + planes[t, 1] * rows[g, j + 1]
            if ARITY[layer.roles[j]] == 3:
                combined += planes[t, 2] * rows[g, j + 2]
                rows[g, j + 2] = 0.0
            rows[g, j], rows[g, j + 1] = combined, 0.0
    sizes = 0.0
    for t in range(len(layer.joins)):
        j = layer.joins[t]
        gap = _add_offsets(values, j, ARITY[layer.roles[j]], planes[t])
        if gap > NEGLIGIBLE * values.size[j] + 4 * _UNDERFLOW:
            layer.fresh[layer.fresh_count], layer.fresh_weights[layer.fresh_count] = j, gap
            layer.fresh_count += 1
        else:
            values.slack[j] += gap
        sizes += values.size[j]
    return sizes < values.limit


@inlined
def _add_offsets(values: Zonotope, j: int, arity: int, plane: Floats) -> float:
    """Completes join j after its rows have been combined, and returns half the gap between its
    planes.

    It moves the centre midway between the planes, and combines the slacks, radii and sizes of the
    inputs by the magnitudes of the slopes.
    """
    shift, gap = 0.5 * (plane[LEAST] + plane[MOST]), 0.5 * (plane[MOST] - plane[LEAST])
    slack, radius, size = 0.0, gap, abs(shift) + gap
    for i in range(arity):
        gain = abs(plane[i])
        slack += gain * values.slack[j + i]
        radius += gain * values.radius[j + i]
        size += gain * values.size[j + i]
        values.slack[j + i] = values.radius[j + i] = values.size[j + i] = 0.0
    rho = allowance(arity)
    values.rows[0, j] += shift
    values.slack[j], values.radius[j] = slack + rho * size, radius + 2 * rho * size
    values.size[j] = size * (1 + 2 * rho)
    return float(gap)


@optional_part
def split_joins(layer: CompiledLayer, d: int) -> float:
    """Turns direction d's coefficients on the joins into coefficients on their inputs, by the
    planes that were drawn last. Returns the constant that this adds to the upper bound.
    """
    coefficients, constant = layer.coefficients[d], 0.0
    for t in range(len(layer.joins)):
        j = layer.joins[t]
        c = coefficients[j]
        constant += c * layer.planes[t, MOST if c > 0.0 else LEAST]
        for i in range(ARITY[layer.roles[j]]):
            coefficients[j + i] = c * layer.planes[t, i]
    return constant
