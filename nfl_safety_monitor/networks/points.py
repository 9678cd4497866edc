"""Evaluates a compiled network at a single point. It serves searches, and no proof rests on it."""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.networks.compiled import (
    IS_BLEND,
    IS_OPERAND,
    IS_PLAIN,
    IS_PRODUCT,
    POINT,
    CompiledLayer,
    CompiledNetwork,
)
from nfl_safety_monitor.networks.curves import CLIP, clip, evaluate
from nfl_safety_monitor.networks.weights import push_rows


@kernel
def run_network(network: CompiledNetwork, live: Ints, step: int) -> None:
    """Evaluates the network on the input in `network.coefficients[0]`, which is zero but for the
    entries in `live`.

    The output is left in row 0 of the last layer's `coefficients`. Unless `step` is -1, each
    neuron's input is kept in that step of its layer's trace.
    """
    values = network.coefficients
    for index in range(len(network.layers)):
        layer = network.layers[index]
        push_rows(layer, layer.coefficients, values, 1, live)
        values, live = layer.coefficients, layer.sloped[: _activate(layer, step)]


@kernel
def _activate(layer: CompiledLayer, step: int) -> int:
    """Adds the bias and applies the activations. Lists the outputs that are not zero in
    `layer.sloped`, and returns their number.
    """
    values, bias, count = layer.coefficients[0], layer.linear.bias, 0
    for j in range(layer.linear.outputs):
        z, a, b = values[j] + bias[j], layer.a[j], layer.b[j]
        if step >= 0:
            layer.trace[step, POINT, j] = z
        if layer.roles[j] != IS_PLAIN:
            values[j] = _joined(layer.roles[j], z, values, bias, j)
        elif layer.kinds[j] == CLIP:
            values[j] = clip(z, a, b)
        else:
            values[j] = evaluate(layer.kinds[j], a, b, z)[0]
        layer.sloped[count] = j
        count += values[j] != 0.0
    return count


@inlined
def _joined(role: int, z: float, values: Floats, bias: Floats, j: int) -> float:
    """The output of the join or operand j, whose input is z. The entries of `values` after j still
    hold W·x.
    """
    if role == IS_OPERAND:
        return 0.0
    second = float(values[j + 1] + bias[j + 1])
    if role == IS_BLEND:
        return (1.0 - z) * second + z * float(values[j + 2] + bias[j + 2])
    return z * second if role == IS_PRODUCT else max(z, second)
