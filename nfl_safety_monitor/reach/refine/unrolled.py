"""A linear loop with a piecewise linear network, reduced to its undecided neurons.

Over one cell, all but a few neurons of the whole horizon keep to one linear piece. A forward pass
that merges no generators writes every state, and the input of each of those few, as a *form*:

    terms[0] + Σ terms[g]·ε_g ± slack,  with |ε_g| <= 1.

A symbol ε is an axis of the cell, a noise term, or a neuron's place within its band. A neuron's
input has only symbols that come before its own. `kinks.py` bounds the states from these forms, at a
cost that no longer depends on the size of the network.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, fma, larger, load, padded, smaller, store
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import allowance
from nfl_safety_monitor.networks.curves import CLIP
from nfl_safety_monitor.networks.forward import enclose
from nfl_safety_monitor.networks.relaxed import MOST_RELAXED, SIZE, SLACK
from nfl_safety_monitor.reach.forward.controller_memory import set_column
from nfl_safety_monitor.reach.forward.loop import Loop, is_commanded, noise_at, plant_at, sensor_at
from nfl_safety_monitor.sets.linear_map import map_zonotope
from nfl_safety_monitor.sets.zonotope import Zonotope, add_box, measure, new_zonotope, set_box

#: The most terms of a form, and the most numbers in the forms of all states.
_MOST_TERMS, _MOST_NUMBERS = 512, 2**21
#: A slack becomes a symbol once it is this share of its value's radius.
_WORTH_A_SYMBOL = 1e-9


class Forms(Record):
    """Row r has lengths[r] terms, and zeros up to a whole vector."""

    terms: Matrix
    lengths: Indices
    slack: Vector
    #: Bounds the sum of the magnitudes of a form's terms.
    size: Vector


class Unrolled(Record):
    #: State i of step k is form (k - 1)·n + i, for 1 <= k <= `steps`.
    states: Forms
    steps: int
    #: The input of each neuron in `loop.network.relaxed`, and the symbol of its band.
    inputs: Forms
    symbols: Indices
    #: By step: how many of those neurons come before it.
    neurons: Indices
    #: As the zonotopes of the same names in `Loop`, but with room for every symbol.
    joint: Zonotope
    seen: Zonotope
    successor: Zonotope
    no_spread: Vector


def can_unroll(loop: Loop) -> bool:
    """Whether the loop is linear, its activations are all clips, and a few steps fit in a form."""
    layers = loop.network.layers
    is_piecewise = all((each.kinds == CLIP).all() and not len(each.joins) for each in layers)
    return bool(loop.is_linear) and is_piecewise and 4 * loop.states + loop.seen.width < _MOST_TERMS


def new_unrolled(loop: Loop) -> Unrolled:
    """Allocates the forms. Unless `can_unroll`, there is room for no steps."""
    n, terms = loop.states, _MOST_TERMS if can_unroll(loop) else 1
    steps = min(loop.horizon, _MOST_NUMBERS // (n * terms)) if can_unroll(loop) else 0
    joint = new_zonotope(loop.joint.width, terms)
    joint.live[:], joint.live_count = loop.joint.live, loop.joint.live_count
    return Unrolled(
        states=_new_forms(steps * n, terms),
        inputs=_new_forms(MOST_RELAXED, terms),
        symbols=np.zeros(MOST_RELAXED, dtype=np.int64),
        neurons=np.zeros(1 + steps, dtype=np.int64),
        joint=joint,
        seen=new_zonotope(loop.seen.width, terms),
        successor=new_zonotope(n, terms),
        no_spread=zeros(padded(loop.seen.width)),
    )


def _new_forms(count: int, terms: int) -> Forms:
    lengths = np.zeros(count, dtype=np.int64)
    return Forms(
        terms=zeros(count, padded(terms) + 8),
        lengths=lengths,
        slack=zeros(count),
        size=zeros(count),
    )


@optional_part
def unroll(unrolled: Unrolled, loop: Loop, tube: Stack, deadline: float) -> None:
    """Writes the forms for the cell `tube[0]`, whose runs are known to lie in `tube`.

    It sets `unrolled.steps` to how far it got. It ends early when the neurons or the symbols
    outgrow their room, the bounds blow up, or the time is up.
    """
    joint, network = unrolled.joint, loop.network
    set_box(joint, tube[0, 0], tube[0, 1], loop.states)
    unrolled.steps = network.relaxed.count = 0
    network.recording, network.relaxed.is_on = -1, True
    for k in range(min(len(unrolled.neurons) - 1, loop.horizon)):
        room = len(joint.rows) - joint.count - loop.seen.width - loop.states
        if room < 0 or monotonic() >= deadline:
            break
        if is_commanded(loop, k):
            for j in range(loop.inputs):
                set_column(joint, loop.command_column + j, loop.command[j], 0.0)
        elif not _add_command(unrolled, loop, k, room):
            break
        if not _advance(unrolled, loop, k, tube[k + 1]):
            break
        unrolled.steps, unrolled.neurons[k + 1] = k + 1, network.relaxed.count
    network.relaxed.is_on = False


@kernel
def _add_command(unrolled: Unrolled, loop: Loop, k: int, room: int) -> bool:
    """Writes step k's command to `joint`, and the forms of its undecided neurons. False if there
    are more than `room` of those, or the bounds blow up.
    """
    joint, seen, network, column = unrolled.joint, unrolled.seen, loop.network, loop.command_column
    map_zonotope(sensor_at(loop, k), joint, loop.states, seen)
    lower, upper = noise_at(loop, loop.sensor_noise, k)
    first = network.relaxed.count
    if not (_add_noise(seen, lower, upper) and enclose(network, seen, unrolled.no_spread)):
        return False
    fresh = network.relaxed.count - first
    if network.relaxed.count > MOST_RELAXED or fresh > room:
        return False
    for t in range(fresh):
        _write_input(unrolled, loop, first + t, t)
    output = network.layers[len(network.layers) - 1].values
    multiply(joint.rows, column, seen.rows, seen.count, seen.live, output.rows[1:], output.width)
    for j in range(0, output.width, LANES):
        size, rho = load(output.size, j), allowance(seen.width)
        store(joint.rows, (0, column + j), load(output.rows, (0, j)))
        for t in range(fresh):
            store(
                joint.rows, (seen.count + t, column + j), load(output.rows, (1 + seen.width + t, j))
            )
        store(joint.lower, column + j, load(output.lower, j))
        store(joint.upper, column + j, load(output.upper, j))
        store(joint.slack, column + j, fma(size, rho, load(output.slack, j)))
        store(joint.size, column + j, size * (1 + 4 * rho))
    for g in range(joint.count, seen.count + fresh):
        for j in range(0, loop.states, LANES):
            store(joint.rows, (g, j), 0.0)
    joint.count = seen.count + fresh
    return True


@kernel
def _write_input(unrolled: Unrolled, loop: Loop, neuron: int, place: int) -> None:
    """Writes the form of a listed neuron's input. It is undecided neuron number `place` of its
    step.

    Its J is multiplied by the generators of the observation, and that product rounds as a linear
    map does.
    """
    seen, forms, relaxed = unrolled.seen, unrolled.inputs, loop.network.relaxed
    row, column, length = forms.terms[neuron], relaxed.columns[neuron], seen.count + place
    store(row, length - length % LANES, 0.0)
    row[0] = column[0]
    for g in range(1, seen.count):
        term = 0.0
        for i in range(seen.width):
            term += seen.rows[g, i] * column[1 + i]
        row[g] = term
    for t in range(place):
        row[seen.count + t] = column[1 + seen.width + t]
    size, rho = relaxed.facts[neuron, SIZE], allowance(seen.width)
    forms.slack[neuron] = relaxed.facts[neuron, SLACK] + rho * size
    forms.size[neuron] = size * (1 + 4 * rho)
    forms.lengths[neuron] = unrolled.symbols[neuron] = length


@kernel
def _advance(unrolled: Unrolled, loop: Loop, k: int, box: Floats) -> bool:
    """Moves `joint` to step k + 1, which is known to lie in `box`, and writes that step's forms."""
    joint, successor, forms, n = unrolled.joint, unrolled.successor, unrolled.states, loop.states
    map_zonotope(plant_at(loop, k), joint, joint.live_count, successor)
    lower, upper = noise_at(loop, loop.process_noise, k)
    if not _add_noise(successor, lower, upper):
        return False
    count = joint.count = successor.count
    for j in range(0, n, LANES):
        for g in range(count):
            store(joint.rows, (g, j), load(successor.rows, (g, j)))
        store(joint.lower, j, larger(load(successor.lower, j), load(box, (0, j))))
        store(joint.upper, j, smaller(load(successor.upper, j), load(box, (1, j))))
        store(joint.slack, j, load(successor.slack, j))
        store(joint.size, j, load(successor.size, j))
    for i in range(n):
        form = k * n + i
        store(forms.terms, (form, count - count % LANES), 0.0)
        for g in range(count):
            forms.terms[form, g] = successor.rows[g, i]
        forms.lengths[form], forms.slack[form] = count, successor.slack[i]
        forms.size[form] = successor.size[i]
    return True


@kernel
def _add_noise(z: Zonotope, lower: Floats, upper: Floats) -> bool:
    """Adds a box to z and measures it. False if it blew up.

    A slack that is not negligible becomes a symbol, since the loop would otherwise grow it as an
    interval. That changes neither radius nor size.
    """
    add_box(z, lower, upper, z.slack)
    if not measure(z):
        return False
    for i in range(z.width):
        if z.slack[i] > _WORTH_A_SYMBOL * z.radius[i]:
            for j in range(0, z.width, LANES):
                store(z.rows, (z.count, j), 0.0)
            z.rows[z.count, i], z.slack[i] = z.slack[i], 0.0
            z.count += 1
    return True
