"""An upper bound on one direction, by substituting backward through the whole horizon.

`affine` must enclose a neuron between two parallel lines. Going backward, the sign of the neuron's
coefficient is known, so one line is enough, and its slope is free. The neurons' ranges come from
the recorded forward pass, and each line holds over its neuron's whole range whatever its slope.

The best slope is that of the neuron's hull at the point where the bound is attained. A simulated
run from the last bound's corner shows where that is. One such round gains nearly all that gradient
descent on the slopes would.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part, part
from nfl_safety_monitor.jit.lanes import LANES, if_above, load, store
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Matrix
from nfl_safety_monitor.jit.rounding import HUGE, above, allowance
from nfl_safety_monitor.networks.backward import box_support
from nfl_safety_monitor.networks.compiled import ERROR, HIGH, LOW, POINT, CompiledLayer
from nfl_safety_monitor.networks.curves import evaluate, is_linear, own_line
from nfl_safety_monitor.networks.joins import draw_planes, split_joins
from nfl_safety_monitor.networks.relaxation import chord_band, tightest_line
from nfl_safety_monitor.networks.weights import pull_rows
from nfl_safety_monitor.reach.forward.closed_form import constant_part
from nfl_safety_monitor.reach.forward.loop import (
    is_commanded,
    noise_at,
    plant_at,
    sensor_at,
    tape_at,
)
from nfl_safety_monitor.reach.refine.gradient import apply_tape, pull_path, pull_tape
from nfl_safety_monitor.reach.refine.probe import Probe

#: The modes of `substitute`. The slopes are the chords, or those that are tight on the simulated
#: run, or that run's derivatives. The last gives the run's gradient, and no bound.
CHORDS, TUNED, GRADIENT = range(3)


@part
def substitute(probe: Probe, step: int, cell: Matrix, mode: int) -> float:
    """An upper bound on `probe.direction`·x at `step`, for starts in the padded (2, n) cell of the
    recorded pass. It is infinite if it blew up, or if the loop is not linear.

    It leaves the coefficients on the start in `probe.direction`, and the choices that attain the
    bound in `probe.corner`. The mode TUNED also adds to `probe.blame`.
    """
    loop, direction = probe.loop, probe.direction
    network, on_joint, column = loop.network, loop.on_joint, loop.command_column
    bound = 0.0
    for j in range(loop.memory.size):
        direction[0, column + j] = 0.0
    for k in range(step - 1, -1, -1):
        noise = noise_at(loop, loop.process_noise, k)
        _pick_corner(probe.corner[1 + k], direction, noise)
        if len(loop.plants):
            plant = plant_at(loop, k)
            bound = above(bound + constant_part(direction, 0, plant, loop.plant_errors[k], noise))
            multiply(on_joint, 0, direction, 1, loop.successor.live, plant.weight, plant.inputs)
        else:
            pull_plant(probe, k)
        if is_commanded(loop, k):
            bound = above(bound + box_support(on_joint, 0, column, loop.command, loop.command))
            for j in range(0, loop.states, LANES):
                store(direction, (0, j), load(on_joint, (0, j)))
            break
        last = len(network.layers) - 1
        for j in range(network.outputs):
            on_command = on_joint[0, column + j] if j < loop.inputs else 0.0
            on_memory = direction[0, column + j] if j < loop.memory.size else 0.0
            network.layers[last].coefficients[0, j] = on_command + on_memory
        for index in range(last, -1, -1):
            layer = network.layers[index]
            bound = above(bound + _through_activations(layer, k, mode, probe.blame))
            out = network.layers[index - 1].coefficients if index else network.coefficients
            pull_rows(layer, out, 1)
        on_seen, noise = network.coefficients, noise_at(loop, loop.sensor_noise, k)
        for j, i in enumerate(loop.memory.copies):
            if i >= 0:
                on_seen[0, i] += direction[0, column + j]
        _pick_corner(probe.corner[1 + k, column:], on_seen, noise)
        if len(loop.sensors):
            sensor = sensor_at(loop, k)
            bound = above(bound + constant_part(on_seen, 0, sensor, loop.sensor_errors[k], noise))
            multiply(direction, 0, on_seen, 1, loop.seen.live, sensor.weight, loop.states)
        else:
            pull_sensor(probe, k)
        for j in range(0, loop.states, LANES):
            store(direction, (0, j), load(direction, (0, j)) + load(on_joint, (0, j)))
    _pick_corner(probe.corner[0], direction, (cell[0], cell[1]))
    bound = above(bound + box_support(direction, 0, 0, cell[0], cell[1]))
    return bound if abs(bound) < HUGE and loop.is_linear else math.inf


@optional_part
def pull_plant(probe: Probe, k: int) -> None:
    """The run's gradient through a plant of equations, from `direction` to `on_joint`."""
    loop, tape = probe.loop, probe.loop.dynamics.plants[0]
    out, point, is_continuous = loop.on_joint[0], loop.on_joint[1], loop.dynamics.is_continuous
    for i in range(loop.states):
        point[i], out[i] = probe.states[k, i], probe.direction[0, i] if is_continuous else 0.0
    for j in range(loop.inputs):
        point[loop.command_column + j], out[loop.command_column + j] = probe.commands[k, j], 0.0
    if is_continuous:
        pull_path(loop, tape, point, probe.paths[k, : probe.samples + 1], probe.scratch[2], out)
    else:
        apply_tape(loop, tape, point, probe.scratch[2])
        pull_tape(loop, tape, probe.direction[0], 1.0, out)


@optional_part
def pull_sensor(probe: Probe, k: int) -> None:
    """The run's gradient through an observation of equations, from the network's input to
    `direction`.
    """
    loop, tape = probe.loop, tape_at(probe.loop, probe.loop.dynamics.sensors, k)
    apply_tape(loop, tape, probe.observed[k], loop.network.coefficients[1])
    for i in range(probe.direction.shape[1]):
        probe.direction[0, i] = 0.0
    pull_tape(loop, tape, loop.network.coefficients[0], 1.0, probe.direction[0])


@inlined
def _pick_corner(out: Floats, coefficients: Floats, box: tuple[Floats, Floats]) -> None:
    """Writes the corner of the box at which coefficients[0]·x is greatest."""
    for j in range(0, len(box[0]), LANES):
        store(out, j, if_above(load(coefficients, (0, j)), 0.0, load(box[1], j), load(box[0], j)))


@kernel
def _through_activations(layer: CompiledLayer, k: int, mode: int, blame: Floats) -> float:
    """Replaces each neuron by a line, which turns the coefficients on the layer's outputs into
    coefficients on W·x. Returns the constant term, widened for rounding.
    """
    coefficients, trace, bias = layer.coefficients[0], layer.trace[k], layer.linear.bias
    constant = errors = sizes = 0.0
    if len(layer.joins):
        lower, upper = (POINT, POINT) if mode == GRADIENT else (LOW, HIGH)
        draw_planes(layer, trace[lower], trace[upper])
        constant = split_joins(layer, 0)
        sizes = abs(constant)
    count = 0
    for j in range(layer.linear.outputs):
        c, kind, a, b = coefficients[j], layer.kinds[j], layer.a[j], layer.b[j]
        low, high, at = trace[LOW, j], trace[HIGH, j], trace[POINT, j]
        if mode == GRADIENT:
            slope, offset = evaluate(kind, a, b, at)[1], 0.0
        elif is_linear(kind, a, b, low, high):
            slope, offset, _, _ = own_line(kind, a, b, low, high)
        elif mode == CHORDS:
            slope, least, most, _, _ = chord_band(kind, a, b, low, high)
            offset = most if c > 0.0 else least
        else:
            at = at if low <= at <= high else low if at < low else high
            slope, offset = tightest_line(kind, a, b, low, high, at, c > 0.0)
            middle = 0.5 * (low + high)
            loss = slope * (at + middle) + 2.0 * offset
            loss -= evaluate(kind, a, b, at)[0] + evaluate(kind, a, b, middle)[0]
            for axis in range(len(blame)):
                blame[axis] += abs(c * loss) * layer.shares[k, j, axis]
        constant += c * (offset + slope * bias[j])
        errors += abs(c * slope) * trace[ERROR, j]
        sizes += abs(c * offset)
        coefficients[j], layer.sloped[count] = c * slope, j
        count += c * slope != 0.0
    layer.sloped_count = count
    return constant + (errors + sizes * allowance(layer.linear.outputs))
