"""Skips a network on an input so wide that each output is bounded only by its clip's limits.

Such an input *swamps* the network. A pass over it is the dearest of all, since every neuron is
undecided, and a pass over a wider input would show no more. The limits hold for any input, so when
to skip is only a question of tightness.
"""

from __future__ import annotations

from nfl_safety_monitor.jit.compiler import optional_part
from nfl_safety_monitor.jit.lanes import LANES, store
from nfl_safety_monitor.jit.rounding import HUGE, above
from nfl_safety_monitor.networks.compiled import SLOPE, CompiledNetwork
from nfl_safety_monitor.networks.curves import CLIP
from nfl_safety_monitor.sets.zonotope import Zonotope

#: An output is swamped once its limits span no more than this share of the range of the clip's
#: input.
_SWAMPED_SLOPE = 0.25


@optional_part
def take_limits_if_swamped(network: CompiledNetwork, seen: Zonotope) -> bool:
    """Replaces `enclose` if its last call swamped every output, on a box that lies within that of
    `seen`.

    The outputs then become the box of their limits, and it returns True. Otherwise it changes
    nothing.
    """
    layer, before = network.layers[len(network.layers) - 1], network.entrance
    values = layer.values
    for j in range(values.width):
        a, b = layer.a[j], layer.b[j]
        is_spanned = values.lower[j] == a and values.upper[j] == b and abs(a) + abs(b) < HUGE
        if not (layer.kinds[j] == CLIP and is_spanned and layer.bands[SLOPE, j] <= _SWAMPED_SLOPE):
            return False
    for i in range(seen.width):
        if not (seen.lower[i] <= before.lower[i] and before.upper[i] <= seen.upper[i]):
            return False
    values.count = 1 + network.inputs
    for g in range(values.count):
        for j in range(0, values.width, LANES):
            store(values.rows, (g, j), 0.0)
    for j in range(values.width):
        middle = 0.5 * layer.a[j] + 0.5 * layer.b[j]
        half = above(max(layer.b[j] - middle, middle - layer.a[j]))
        values.rows[0, j], values.slack[j], values.radius[j] = middle, half, half
        values.size[j] = above(abs(middle) + half)
    return True
