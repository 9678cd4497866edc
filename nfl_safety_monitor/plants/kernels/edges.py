"""The range of a state whose rate saturates, from the rates at the two edges of that range.

A linear bound on a rate that bends within the set is loose, and the looser set then reaches farther
round the bend. A braking car's speed would so never settle. But only the runs near an edge can move
that edge.

Let the rate be within [a, b] on all runs during a step of h, with a <= 0 <= b, and let U be the
upper bound at its start. Let s >= a bound the rate wherever the state is in J = U + h·[a, b]. A run
above the line U + s·t is in J, so it cannot rise faster than the line, and therefore never got
above it. The lower bound is alike.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, zeros
from nfl_safety_monitor.jit.rounding import above, below
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, set_facts
from nfl_safety_monitor.plants.kernels.functions import RAMP
from nfl_safety_monitor.plants.kernels.tape import (
    LOWER,
    UPPER,
    Tape,
    TapeWriter,
    inputs_behind,
    nodes_behind,
)


class Edges(Record):
    #: The states whose rates saturate. None of those rates depends on another of these states.
    states: Indices
    #: The plant's nodes at whose 0 one of those rates bends.
    bends: Indices
    #: Those rates alone, for intervals.
    tape: Tape
    #: The lower and the upper bounds of `states` after the step.
    bounds: Matrix


def new_edges(tape: Tape | None, states: int) -> Edges:
    """For the first `states` outputs of a continuous plant's tape."""
    if tape is None or RAMP not in tape.ops:
        tape, states = TapeWriter(1).tape([], 1), 0
    rates, inputs = tape.outputs[:states].tolist(), inputs_behind(tape)
    bends = {
        i: [int(tape.left[x]) for x in nodes_behind(tape, [rate]) if _bends(tape, x, i, inputs)]
        for i, rate in enumerate(rates)
    }
    saturating = {i for i in bends if bends[i]}
    chosen = [i for i in sorted(saturating) if inputs[rates[i]] & saturating == {i}]
    return Edges(
        states=np.array(chosen, dtype=np.int64),
        bends=np.array([node for i in chosen for node in bends[i]], dtype=np.int64),
        tape=TapeWriter(tape.inputs).part_of(tape, [rates[i] for i in chosen]),
        bounds=zeros(2, len(chosen)),
    )


def _bends(tape: Tape, node: int, state: int, inputs: list[set[int]]) -> bool:
    return tape.ops[node] == RAMP and state in inputs[node]


@kernel
def move_edges(edges: Edges, plant: Tape, lower: Floats, upper: Floats, h: float) -> bool:
    """`plant` has been evaluated on the enclosure of a step of h from within `lower` and `upper`.
    Fills `edges.bounds`, unless no rate bends there."""
    is_bent = False
    for node in edges.bends:
        is_bent |= plant.facts[node, LOWER] < 0.0 < plant.facts[node, UPPER]
    if not is_bent:
        return False
    tape = edges.tape
    for side in range(2):
        edge = upper if side else lower
        for j in range(plant.inputs):
            _set_range(tape, j, plant.facts[j, LOWER], plant.facts[j, UPPER])
        for i in edges.states:
            fall, rise = _moves(plant, i, h)
            _set_range(tape, i, below(edge[i] + fall), above(edge[i] + rise))
        is_bounded = evaluate_forms(tape)
        for k, i in enumerate(edges.states):
            (fall, rise), rate = _moves(plant, i, h), tape.facts[tape.outputs[k]]
            if not is_bounded:
                edges.bounds[side, k] = math.inf if side else -math.inf
            elif side:
                edges.bounds[side, k] = above(edge[i] + max(above(h * rate[UPPER]), fall))
            else:
                edges.bounds[side, k] = below(edge[i] + min(below(h * rate[LOWER]), rise))
    return True


@inlined
def _moves(plant: Tape, i: int, h: float) -> tuple[float, float]:
    """h·a and h·b."""
    rate = plant.facts[plant.outputs[i]]
    return min(below(h * rate[LOWER]), 0.0), max(above(h * rate[UPPER]), 0.0)


@inlined
def _set_range(tape: Tape, j: int, low: float, high: float) -> None:
    centre = 0.5 * low + 0.5 * high
    set_facts(tape, j, centre, 0.0, above(max(high - centre, centre - low)), low, high)
