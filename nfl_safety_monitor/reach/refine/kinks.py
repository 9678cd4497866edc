"""Branch and bound on the undecided neurons of an unrolled loop, for one face of the tube.

A *case* narrows some neurons' inputs to one side of a kink. Every run falls in some case, so the
greatest of the cases' bounds holds for all. Unlike halving the start set, this also gains where it
is the noise that leaves a neuron undecided.

A case is bounded by substitution. A neuron's symbol η is defined by f(z) = λ·z + m + μ·η. On the
case's range, f(z) - s·z lies between two offsets, for any slope s. With the offset o that suits the
sign of e,

    0 <= e·((s - λ)·z + o - m - μ·η)

for any e. Adding this to the face's form, with e chosen to cancel η, leaves z, whose symbols come
earlier. Where the line that is needed touches the kink, any slope from 0 to 1 is tight there, so
that slope is tuned by subgradient steps.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, if_above, load, store, total
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance
from nfl_safety_monitor.networks.curves import clip
from nfl_safety_monitor.networks.relaxation import clip_offsets
from nfl_safety_monitor.networks.relaxed import (
    BAND_GAP,
    BAND_SHIFT,
    BAND_SLOPE,
    INPUT_HIGH,
    INPUT_LOW,
    LIMIT_HIGH,
    LIMIT_LOW,
    MOST_RELAXED,
)
from nfl_safety_monitor.reach.forward.loop import Loop
from nfl_safety_monitor.reach.refine.unrolled import Forms, Unrolled, new_unrolled

_MOST_CASES = 128
#: One search ends once the gap between the face and the best run has shrunk to this share.
_SHRINK = 0.25
#: A search is given up when doubling its turns leaves more than this share of its gap.
_SLOW = 0.88
#: The rows of a case: the ends of each neuron's range, and its slope where that is free.
_LOW, _HIGH, _FREE_SLOPE = range(3)
#: The rows of `lines`: each neuron's e, s and o, its kink if s is free or else NaN, and how fast
#: the bound changes with s.
_MULTIPLIER, _SLOPE, _OFFSET, _KINK, _RATE = range(5)
_NONE = -1


class Brancher(Record):
    """The cases of one search, and its working memory."""

    unrolled: Unrolled
    #: `loop.network.relaxed.facts`, and how many of those neurons come before the face's step.
    facts: Matrix
    neurons: int
    #: The face is `sign` times this form of `unrolled.states`.
    form: int
    sign: float
    #: After branching has failed to gain, it is skipped for `pause` cells, of which `pause_left`
    #: remain.
    pause: int
    pause_left: int
    #: The greatest value of the face on a known run.
    best: float
    #: By case: its rows, its bound, and the neuron to split next.
    cases: Stack
    bounds: Vector
    choices: Indices
    #: The last substitution's lines, its form, and the symbols at which that is greatest.
    lines: Matrix
    terms: Vector
    point: Vector


def new_brancher(loop: Loop) -> Brancher:
    unrolled = new_unrolled(loop)
    length = unrolled.states.terms.shape[1]
    return Brancher(
        unrolled=unrolled,
        facts=loop.network.relaxed.facts,
        cases=zeros(_MOST_CASES, 3, MOST_RELAXED),
        bounds=zeros(_MOST_CASES),
        choices=np.zeros(_MOST_CASES, dtype=np.int64),
        lines=zeros(5, MOST_RELAXED),
        terms=zeros(length),
        point=zeros(length),
    )


@optional_part
def branch_on_face(
    brancher: Brancher, rows: Matrix, inner: Matrix, row: int, axis: int, deadline: float
) -> bool:
    """Tightens the bound rows[row, axis] of the unrolled cell's tube, whose rows are as in
    `Tree.tubes`.

    It also widens `inner`, the box round known runs, by the runs that it meets. True if it reached
    its target, so that another call may gain more.
    """
    unrolled, step, sign = brancher.unrolled, row // 2, 1.0 if row % 2 else -1.0
    brancher.form, brancher.sign = (step - 1) * unrolled.successor.width + axis, sign
    brancher.neurons, brancher.best = unrolled.neurons[step], sign * inner[row, axis]
    root, known = brancher.cases[0], sign * rows[row, axis]
    for j in range(brancher.neurons):
        root[_LOW, j], root[_HIGH, j] = brancher.facts[j, INPUT_LOW], brancher.facts[j, INPUT_HIGH]
        root[_FREE_SLOPE, j] = brancher.facts[j, BAND_SLOPE]
    brancher.bounds[0], count, worst, target = math.inf, 1, 0, -math.inf
    review, reviewed_gap = 2, math.inf
    for turn in range(2 * _MOST_CASES):
        bound, neuron = brancher.bounds[worst], brancher.choices[worst]
        is_split = turn > 1 and neuron != _NONE
        if is_split:
            _split(brancher, worst, count, neuron)
            _bound_case(brancher, count)
            count += 1
        is_tuned = _bound_case(brancher, worst)
        if turn < 2 or turn % 8 == 0:
            _follow_run(brancher, inner, step)
        target = brancher.best + _SHRINK * (known - brancher.best)
        is_stuck = turn > 1 and is_tuned and not is_split and brancher.choices[worst] == _NONE
        is_stuck &= not brancher.bounds[worst] < bound
        worst = _worst_case(brancher.bounds, count)
        is_over = is_stuck or count == _MOST_CASES or brancher.bounds[worst] <= target
        if turn == review:
            gap = brancher.bounds[worst] - brancher.best
            is_over |= turn > 4 and not gap < _SLOW * reviewed_gap
            review, reviewed_gap = 2 * review, gap
        if is_over or (turn % 4 == 3 and monotonic() >= deadline):
            break
    bound = brancher.bounds[worst]
    rows[row, axis] = sign * min(bound, known)
    return bool(bound <= target and bound < known)


@inlined
def _worst_case(bounds: Floats, count: int) -> int:
    worst, most = 0, bounds[0]
    for case in range(1, count):
        if bounds[case] > most:
            worst, most = case, bounds[case]
    return worst


@inlined
def _split(brancher: Brancher, case: int, new: int, neuron: int) -> None:
    """Splits a case at a neuron's kink. It keeps the inputs below the kink, and the case `new`
    takes those above.
    """
    cases = brancher.cases
    for row in range(3):
        for j in range(0, brancher.neurons, LANES):
            store(cases, (new, row, j), load(cases, (case, row, j)))
    a, b = brancher.facts[neuron, LIMIT_LOW], brancher.facts[neuron, LIMIT_HIGH]
    kink = a if cases[case, _LOW, neuron] < a else b
    cases[case, _HIGH, neuron] = cases[new, _LOW, neuron] = kink
    brancher.bounds[new] = brancher.bounds[case]


@kernel
def _bound_case(brancher: Brancher, case: int) -> bool:
    """Lowers the case's bound, and prepares its next slopes and split. True if no slope moved."""
    bound = _substitute(brancher, brancher.cases[case])
    if abs(bound) < HUGE:
        brancher.bounds[case] = min(brancher.bounds[case], bound)
    brancher.choices[case], speed = _follow_lines(brancher, brancher.cases[case])
    _move_slopes(brancher, brancher.cases[case], (bound - brancher.best) / (speed + TINY))
    return speed == 0.0


@inlined
def _substitute(brancher: Brancher, case: Floats) -> float:
    """An upper bound on the face over the runs of a case. It eliminates the neurons' symbols from
    the last to the first.

    `sizes` bounds the magnitudes of all products that are summed, whether here or in μ and m, and
    so bounds their rounding. What rounding leaves of a cancelled symbol is bounded like any other
    term.
    """
    states, inputs, facts = brancher.unrolled.states, brancher.unrolled.inputs, brancher.facts
    form, terms, lines = brancher.form, brancher.terms, brancher.lines
    length, constant = states.lengths[form], 0.0
    slack, sizes = states.slack[form], states.size[form]
    for g in range(0, length, LANES):
        store(terms, g, load(states.terms, (form, g)) * brancher.sign)
    for j in range(brancher.neurons - 1, -1, -1):
        symbol, a, b = brancher.unrolled.symbols[j], facts[j, LIMIT_LOW], facts[j, LIMIT_HIGH]
        chord, shift, gap = facts[j, BAND_SLOPE], facts[j, BAND_SHIFT], facts[j, BAND_GAP]
        e, low, high = terms[symbol] / gap, case[_LOW, j], case[_HIGH, j]
        kink, slope = a if e < 0.0 else b, case[_FREE_SLOPE, j]
        if not low < kink < high:
            is_kinked = low < a < high or low < b < high
            kink, slope = math.nan, chord if is_kinked else 1.0 if a <= low and high <= b else 0.0
        least, most = clip_offsets(a, b, low, high, slope)
        offset, weight = most if e > 0.0 else least, e * (slope - chord)
        terms[symbol] -= e * gap
        for g in range(0, symbol if weight != 0.0 else 0, LANES):
            store(terms, g, fma(load(inputs.terms, (j, g)), weight, load(terms, g)))
        constant += e * (offset - shift)
        slack += abs(weight) * inputs.slack[j]
        sizes += abs(weight) * inputs.size[j] + abs(e) * (abs(offset) + abs(shift) + gap)
        lines[_MULTIPLIER, j], lines[_SLOPE, j], lines[_OFFSET, j] = e, slope, offset
        lines[_KINK, j] = kink
    centre, terms[0], sums = terms[0], 0.0, fill(0.0)
    for g in range(0, length, LANES):
        sums += abs(load(terms, g))
        store(brancher.point, g, if_above(load(terms, g), 0.0, 1.0, -1.0))
    brancher.point[0] = 1.0
    rho = allowance(length + 2 * brancher.neurons)
    return above(centre + constant + total(sums) + (slack + rho * (sizes + slack)))


@inlined
def _follow_lines(brancher: Brancher, case: Floats) -> tuple[int, float]:
    """Evaluates the relaxed loop at `point`, with each neuron on its line, to guide the next turn.

    Returns the neuron whose line loses the most, and the squared length of the subgradient. In that
    length, each slope is scaled by all that it can change.
    """
    unrolled, facts, lines, point = (
        brancher.unrolled,
        brancher.facts,
        brancher.lines,
        brancher.point,
    )
    choice, most, speed = _NONE, 0.0, 0.0
    for j in range(brancher.neurons):
        a, b, low, high = facts[j, LIMIT_LOW], facts[j, LIMIT_HIGH], case[_LOW, j], case[_HIGH, j]
        z, e = _value(unrolled.inputs, j, point), lines[_MULTIPLIER, j]
        y, lines[_RATE, j] = lines[_SLOPE, j] * z + lines[_OFFSET, j], 0.0
        point[unrolled.symbols[j]] = _place_in_band(facts, j, z, y)
        is_free, loss = low < lines[_KINK, j], e * (y - clip(z, a, b))
        if is_free:
            rate, slope = e * (z - lines[_KINK, j]), lines[_SLOPE, j]
            if (rate > 0.0 and slope > 0.0) or (rate < 0.0 and slope < 1.0):
                lines[_RATE, j] = rate / (abs(e) * (high - low))
                speed += rate * lines[_RATE, j]
        if (
            (low < a < high or low < b < high)
            and loss > most
            and (not is_free or (low < a and b < high))
        ):
            choice, most = j, loss
    return choice, speed


@inlined
def _move_slopes(brancher: Brancher, case: Floats, stride: float) -> None:
    """Moves the free slopes along the subgradient by `stride`, which is Polyak's step towards the
    best run.
    """
    for j in range(brancher.neurons):
        if brancher.lines[_RATE, j] != 0.0:
            slope = case[_FREE_SLOPE, j] - stride * brancher.lines[_RATE, j]
            case[_FREE_SLOPE, j] = min(slope, 1.0) if slope > 0.0 else 0.0


@kernel
def _follow_run(brancher: Brancher, inner: Floats, step: int) -> None:
    """Evaluates the true loop at `point`. If that run is the best so far, it widens `inner` up to
    `step`.
    """
    unrolled, facts, point = brancher.unrolled, brancher.facts, brancher.point
    for j in range(brancher.neurons):
        z = _value(unrolled.inputs, j, point)
        y = clip(z, facts[j, LIMIT_LOW], facts[j, LIMIT_HIGH])
        point[unrolled.symbols[j]] = _place_in_band(facts, j, z, y)
    value = brancher.sign * _value(unrolled.states, brancher.form, point)
    if not brancher.best < value < math.inf:
        return
    brancher.best, n = value, unrolled.successor.width
    for k in range(1, step + 1):
        for i in range(n):
            value = _value(unrolled.states, (k - 1) * n + i, point)
            inner[2 * k, i] = min(inner[2 * k, i], value)
            inner[2 * k + 1, i] = max(inner[2 * k + 1, i], value)


@inlined
def _place_in_band(facts: Floats, j: int, z: float, y: float) -> float:
    """The value of neuron j's symbol at which its input z gives the output y."""
    return float((y - facts[j, BAND_SLOPE] * z - facts[j, BAND_SHIFT]) / facts[j, BAND_GAP])


@inlined
def _value(forms: Forms, form: int, point: Floats) -> float:
    """A form's value at these values of the symbols."""
    sums = fill(0.0)
    for g in range(0, forms.lengths[form], LANES):
        sums = fma(load(forms.terms, (form, g)), load(point, g), sums)
    return total(sums)
