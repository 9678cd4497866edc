"""The range of a state whose rate saturates, from the rates at the two edges of that range.

A linear bound on a rate that has a kink within the set is loose, and the looser set then reaches
farther past the kink. The bounds on a braking car's speed would therefore never settle. But only
the runs near an edge of the range can move that edge.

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
    #: The nodes of the plant's tape that are the operand of a kink in one of those rates. The kink
    #: is where the node is 0.
    bends: Indices
    #: A tape of those rates alone, which is evaluated on intervals.
    tape: Tape
    #: The lower and the upper bounds of `states` after the step.
    bounds: Matrix


def new_edges(tape: Tape | None, states: int) -> Edges:
    """Finds the saturating rates among the first `states` outputs of a continuous plant's tape.
    With no tape, there are none.
    """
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
    """Whether the node is a kink, from a `min` or a `max`, that depends on this state."""
    return tape.ops[node] == RAMP and state in inputs[node]


@kernel
def move_edges(edges: Edges, plant: Tape, lower: Floats, upper: Floats, h: float) -> bool:
    """Bounds the saturating states after a step of h from within [lower, upper], in `edges.bounds`.

    `plant` must have been evaluated on the step's enclosure. If no rate has a kink there, nothing
    is written and it returns False.
    """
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
    """h·a and h·b: how far state i can fall and rise during the step."""
    rate = plant.facts[plant.outputs[i]]
    return min(below(h * rate[LOWER]), 0.0), max(above(h * rate[UPPER]), 0.0)


@inlined
def _set_range(tape: Tape, j: int, low: float, high: float) -> None:
    """Makes input j of the tape the interval [low, high], with no symbols."""
    centre = 0.5 * low + 0.5 * high
    set_facts(tape, j, centre, 0.0, above(max(high - centre, centre - low)), low, high)
