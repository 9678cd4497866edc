"""One step of a plant's equations on a box, forward or backward, by interval arithmetic.

Unlike the affine forms, these boxes may be infinite: a robot's position can be anywhere while its
speed is bounded. A box is (2, inputs of the tape), and only its first `states` columns move.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, zeros
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.plants.kernels.functions import (
    ABS,
    ATAN,
    ATAN2,
    COS,
    HALF_TURN,
    LINEAR,
    MULTIPLY,
    RAMP,
    SIN,
    TANH,
    WRAP,
    band,
)
from nfl_safety_monitor.plants.kernels.tape import Tape
from nfl_safety_monitor.reach.backward.cuts import copy_rows

Interval = tuple[float, float]

#: A bound beyond this is taken to be infinite.
_FAR = 1e100
_SUBSTEPS = 8
#: A side of a guessed enclosure becomes infinite once this many attempts have failed.
_TRIES = 12


class Intervals(Record):
    tape: Tape
    states: int
    #: The period of a continuous plant, whose tape gives rates. 0 if it gives the next state.
    duration: float
    #: Each as (nodes, 2): a node's range, and the intervals with which the node is slope·(one
    #: state) + rest.
    ranges: Matrix
    slopes: Matrix
    rests: Matrix
    #: Room for two boxes.
    guess: Matrix
    reached: Matrix


def new_intervals(tape: Tape, states: int, duration: float) -> Intervals:
    by_node = {name: zeros(len(tape.ops), 2) for name in ("ranges", "slopes", "rests")}
    boxes = {name: zeros(2, tape.inputs) for name in ("guess", "reached")}
    return Intervals(tape=tape, states=states, duration=duration, **by_node, **boxes)


@entry
def step_box(work: Intervals, box: Matrix, limit: Matrix, is_forward: bool) -> None:
    """Replaces the box by one that holds the states a step later, or a step earlier, of all runs
    that keep within `limit`. On a continuous plant it holds the states in between too."""
    if work.duration > 0.0:
        for _ in range(_SUBSTEPS):
            _sweep(work, box, limit, (1.0 if is_forward else -1.0) * work.duration / _SUBSTEPS)
    elif is_forward:
        _image(work, box)
    else:
        _preimage(work, box, limit)


@kernel
def _sweep(work: Intervals, box: Floats, limit: Floats, h: float) -> None:
    """Widens the box to hold the flow over the time h, which may be negative.

    Guess a wider box. To pass a side of `box`, a state must be in the slab between that side and
    the guess's, so it gets no farther than h times the fastest outward rate in that slab. If that
    is short of the guess on every side, no run can be the first to leave the guess.
    """
    guess, reached, tries, holds = work.guess, work.reached, 0, False
    copy_rows(box, guess)
    while not holds:
        tries, holds = tries + 1, True
        for i in range(work.states):
            for side in range(2):
                out = 2.0 * side - 1.0
                edge, far = out * box[side, i], out * guess[side, i]
                if far < math.inf:
                    move = _outward_move(work, box, limit, i, side, h)
                    needed = _rounded((edge, edge + move), abs(edge), abs(edge) + move)[1]
                    if not needed < far:
                        far = needed + 0.5 * move + 1e-9 * abs(edge) + TINY
                        guess[side, i], holds = out * (far if tries < _TRIES else math.inf), False
                    far = needed
                reached[side, i] = out * far
    for i in range(work.states):
        box[0, i], box[1, i] = reached[0, i], reached[1, i]


@kernel
def _outward_move(
    work: Intervals, box: Floats, limit: Floats, i: int, side: int, h: float
) -> float:
    """The farthest that state i gets past one side of the box, while runs keep within the guess."""
    ranges = work.ranges
    for j in range(work.tape.inputs):
        low, high = work.guess[0, j], work.guess[1, j]
        if j == i:
            low, high = (box[1, j], high) if side else (low, box[0, j])
        ranges[j, 0] = min(max(low, limit[0, j]), limit[1, j])
        ranges[j, 1] = min(max(high, limit[0, j]), limit[1, j])
    _evaluate(work)
    low, high = _product((h, h), _at(ranges, work.tape.outputs[i]))
    return max(high if side else -low, 0.0)


@kernel
def _image(work: Intervals, box: Floats) -> None:
    """Replaces the box by that of the next states, in discrete time.

    Each state's linear terms in itself are taken together, which keeps x + dt·(u - x) from growing.
    """
    _evaluate_on(work, box)
    for i in range(work.states):
        slope, rest = _separate(work, i)
        low, high = _sum(1.0, _product(slope, _at(work.ranges, i)), 1.0, rest, 0.0)
        plain = _at(work.ranges, work.tape.outputs[i])
        box[0, i], box[1, i] = max(low, plain[0]), min(high, plain[1])


@kernel
def _preimage(work: Intervals, box: Floats, limit: Floats) -> None:
    """Replaces the box by one round the states within `limit` that step into it, in discrete time.

    Each state's equation is solved for that state, x = (next - rest)/slope, with the others in the
    best box so far. Each round can pass a bound down one link of a chain of states.
    """
    before = work.guess
    copy_rows(limit, before)
    for _ in range(work.states + 1):
        _evaluate_on(work, before)
        for i in range(work.states):
            slope, rest = _separate(work, i)
            if slope[0] > 1e-9 or slope[1] < -1e-9:
                inverse = 1.0 / slope[1], 1.0 / slope[0]
                inverse = _rounded(inverse, abs(inverse[0]), abs(inverse[1]))
                low, high = _product(inverse, _sum(1.0, (box[0, i], box[1, i]), -1.0, rest, 0.0))
                low = min(max(low, before[0, i]), before[1, i])
                before[0, i], before[1, i] = low, max(min(high, before[1, i]), low)
    copy_rows(before, box)


@kernel
def _separate(work: Intervals, i: int) -> tuple[Interval, Interval]:
    """After `_evaluate`, writes the next value of state i as slope·(state i) + rest, and returns
    those two intervals. It follows the state through sums and products.
    """
    tape, slopes, rests = work.tape, work.slopes, work.rests
    for node in range(len(tape.ops)):
        slope, rest = (0.0, 0.0), _at(work.ranges, node)
        if node == i:
            slope, rest = (1.0, 1.0), (0.0, 0.0)
        elif node >= tape.inputs and tape.ops[node] == LINEAR:
            slope = _linear(tape, slopes, node, 0.0)
            rest = _linear(tape, rests, node, tape.constants[node, 2])
        elif node >= tape.inputs and tape.ops[node] == MULTIPLY:
            for a, b in ((tape.left[node], tape.right[node]), (tape.right[node], tape.left[node])):
                if max(-slopes[a, 0], slopes[a, 1]) > 1 / _FAR:
                    factor = _at(work.ranges, b)
                    slope, rest = _product(_at(slopes, a), factor), _product(_at(rests, a), factor)
        (slopes[node, 0], slopes[node, 1]), (rests[node, 0], rests[node, 1]) = slope, rest
    return _at(slopes, tape.outputs[i]), _at(rests, tape.outputs[i])


@kernel
def _evaluate_on(work: Intervals, box: Floats) -> None:
    for j in range(work.tape.inputs):
        work.ranges[j, 0], work.ranges[j, 1] = box[0, j], box[1, j]
    _evaluate(work)


@kernel
def _evaluate(work: Intervals) -> None:
    """Fills the range of every node from those of the inputs."""
    tape, ranges = work.tape, work.ranges
    for node in range(tape.inputs, len(tape.ops)):
        op, a = tape.ops[node], _at(ranges, tape.left[node])
        if op == LINEAR:
            value = _linear(tape, ranges, node, tape.constants[node, 2])
        elif op == MULTIPLY:
            value = _product(a, _at(ranges, tape.right[node]))
        else:
            value = _function(op, tape.constants[node, 0], a)
        ranges[node, 0], ranges[node, 1] = value


@kernel
def _function(op: int, parameter: float, a: Interval) -> Interval:
    """The range of an operation other than a sum or a product. One that may leave its domain is
    unbounded.
    """
    if op == RAMP:
        return max(a[0], 0.0), max(a[1], 0.0)
    if op == ABS:
        return max(a[0], -a[1], 0.0), max(-a[0], a[1])
    if op != ATAN2 and a[0] > -_FAR and a[1] < _FAR:
        _, _, _, floor, ceiling = band(op, parameter, a[0], a[1])
        return _rounded((floor, ceiling), 0.0, 0.0)
    size = 1.0 if op in (SIN, COS, TANH) else HALF_TURN if op in (ATAN, ATAN2, WRAP) else math.inf
    return -size, size


@kernel
def _linear(tape: Tape, values: Floats, node: int, shift: float) -> Interval:
    a, b = _at(values, tape.left[node]), _at(values, tape.right[node])
    return _sum(tape.constants[node, 0], a, tape.constants[node, 1], b, shift)


@kernel
def _sum(alpha: float, a: Interval, beta: float, b: Interval, shift: float) -> Interval:
    """α·a + β·b + shift."""
    x, y = _product((alpha, alpha), a), _product((beta, beta), b)
    sizes = abs(x[0]) + abs(y[0]) + abs(shift), abs(x[1]) + abs(y[1]) + abs(shift)
    return _rounded((x[0] + y[0] + shift, x[1] + y[1] + shift), sizes[0], sizes[1])


@kernel
def _product(a: Interval, b: Interval) -> Interval:
    """The product of two intervals. An infinite end stands for any finite number, so zero times it
    is zero.
    """
    low, high = math.inf, -math.inf
    for x in a:
        for y in b:
            corner = 0.0 if x == 0.0 or y == 0.0 else x * y
            low, high = min(low, corner), max(high, corner)
    return _rounded((low, high), abs(low), abs(high))


@inlined
def _rounded(value: Interval, low_size: float, high_size: float) -> Interval:
    """The interval widened for the rounding of terms of these sizes. An end that is NaN or beyond
    `_FAR` becomes infinite.
    """
    low = value[0] - (4 * EPSILON * low_size + TINY)
    high = value[1] + (4 * EPSILON * high_size + TINY)
    return low if abs(low) < _FAR else -math.inf, high if abs(high) < _FAR else math.inf


@inlined
def _at(values: Floats, node: int) -> Interval:
    return values[node, 0], values[node, 1]
