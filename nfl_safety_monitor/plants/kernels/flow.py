"""One validated step of ż = f(z) on a zonotope.

The entries of z are the states and then the commands. A command does not move, except within its
slack, where it may do so at any time.

- Enclose (`enclose_step`). Guess that over the step every run's rate stays within β of W(ε), its
  rate at the start. The runs then stay in a known set E. If f on E lies strictly within that guess,
  no run can be the first to leave it, so the guess holds.
- Linearise. On E, f(z) = M·(z - c) + F ± e. Here c is the centre of E, M is the product of the
  slopes of the tape's relaxations, and e is their slack plus the rounding of M.
- Propagate (`propagate`). The series of the matrix exponential is summed, and then moves the set.
  Its truncation and its rounding are a defect in the equation, so they join e. A comparison system
  bounds what e and the earlier slack can do by the end of the step.

A period is `begin_flow`, then `find_rates`, `enclose_step` and `propagate` for each step, and then
`end_flow`. Beside the zonotope runs a box, which `edges.py` narrows where a rate saturates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from nfl_safety_monitor.jit.compiler import inlined, kernel, part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, padded, repeat, store, total
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, zeros
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance, below
from nfl_safety_monitor.networks.sparse import SparseRows
from nfl_safety_monitor.plants.kernels.edges import Edges, move_edges
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, load_inputs, set_facts
from nfl_safety_monitor.plants.kernels.pattern import (
    BLOCK,
    absolute_row_times,
    combine_rows,
    in_blocks,
    new_pattern,
    row_times,
    with_powers,
)
from nfl_safety_monitor.plants.kernels.rows import distance, write_blend
from nfl_safety_monitor.plants.kernels.tape import (
    CENTRE,
    LOWER,
    RADIUS,
    REACH,
    SIZE,
    SLACK,
    UPPER,
    Tape,
    inputs_behind,
)
from nfl_safety_monitor.sets.zonotope import Zonotope

#: The rows of `Flow.vectors`, each with a column for every entry of z. For the set: its centre,
#: slack, box and radius (SPREAD). For W: its centre, radius and slack (ERROR). Then β, e, and
#: scratch space.
Z_CENTRE, Z_SLACK, Z_LOWER, Z_UPPER, Z_SPREAD, W_CENTRE, W_SPREAD, W_ERROR = range(8)
BETA, ERROR, _MOVED, _OFFSET, _WEIGHT, _TERM, _SIZE, _ENVELOPE, _MEAN, _ZEROS = range(8, 18)

_MOST_TERMS = 30


class Flow(Record):
    """The set that is being integrated, and the working memory of one step."""

    states: int
    #: The number of the set's generators, and that number rounded up to whole vectors.
    generators: int
    end: int
    #: The generators of the set are `sets[current]`, with a row for each entry of z and a column
    #: for each symbol. A step writes the other half, and then swaps them.
    sets: Stack
    current: int
    #: The generators of W.
    rates: Matrix
    vectors: Matrix
    #: M, and the sum of its series.
    jacobian: SparseRows
    transition: SparseRows
    #: Two successive terms of the series, and their sum. Each has a column for every entry of z,
    #: and then one for the centre.
    terms: Stack
    edges: Edges


def flow_columns(entries: int, generators: int) -> int:
    """The number of symbols that a tape needs in a flow: the set's generators, one for time, and
    one for the box of each entry.
    """
    return padded(generators) + padded(1 + entries)


def new_flow(tapes: Sequence[Tape], generators: int, edges: Edges) -> Flow:
    """Allocates a flow for sets of up to this many generators, under any of these tapes
    of rates.
    """
    entries = tapes[0].inputs if tapes else 0
    rows = [set[int]() for _ in (tapes[0].outputs if tapes else ())]
    for tape in tapes:
        behind = inputs_behind(tape)
        for row, node in zip(rows, tape.outputs, strict=True):
            row |= behind[node]
    return Flow(
        states=len(rows),
        sets=zeros(2, entries, in_blocks(generators)),
        rates=zeros(entries, in_blocks(generators)),
        vectors=zeros(_ZEROS + 1, padded(entries + 1)),
        jacobian=new_pattern(rows, entries),
        transition=new_pattern(with_powers(rows), entries),
        terms=zeros(3, entries, padded(entries + 1)),
        edges=edges,
    )


@kernel
def begin_flow(flow: Flow, tape: Tape, z: Zonotope) -> None:
    """Loads the live columns of z, which are the states and the commands, as the set to
    integrate.
    """
    load_inputs(tape, z)
    flow.generators, flow.end = tape.columns, (tape.columns + LANES - 1) // LANES * LANES
    v, flow.current = flow.vectors, 0
    for i in range(tape.inputs):
        facts = tape.facts[i]
        v[Z_CENTRE, i], v[Z_SLACK, i], v[Z_SPREAD, i] = facts[CENTRE], facts[SLACK], facts[RADIUS]
        v[Z_LOWER, i], v[Z_UPPER, i] = facts[LOWER], facts[UPPER]
        v[W_CENTRE, i] = v[W_SPREAD, i] = 0.0
        for j in range(0, (flow.end + BLOCK - 1) // BLOCK * BLOCK, LANES):
            row = load(tape.forms, (i, j)) if j < flow.end else fill(0.0)
            store(flow.sets, (0, i, j), row)
            store(flow.sets, (1, i, j), row)
            store(flow.rates, (i, j), 0.0)


@kernel
def end_flow(flow: Flow, z: Zonotope) -> None:
    """Writes the states to z, which the caller must measure."""
    v, z.count = flow.vectors, 1 + flow.generators
    for i in range(flow.states):
        z.rows[0, i], z.slack[i] = v[Z_CENTRE, i], v[Z_SLACK, i]
        z.lower[i], z.upper[i] = v[Z_LOWER, i], v[Z_UPPER, i]
        for g in range(flow.generators):
            z.rows[1 + g, i] = flow.sets[flow.current, i, g]


@kernel
def find_rates(flow: Flow, tape: Tape) -> bool:
    """Evaluates the rates on the set as it is, which gives W and a first M. False if they cannot be
    bounded.
    """
    _place_enclosure(flow, tape, 0.0)
    if not evaluate_forms(tape):
        return False
    v = flow.vectors
    for i, node in enumerate(tape.outputs):
        form = tape.forms[node]
        v[W_SPREAD, i] = write_blend(flow.rates[i], 1.0, form, 0.0, form, flow.end)
        v[W_CENTRE, i], v[W_ERROR, i] = tape.facts[node, CENTRE], tape.facts[node, SLACK]
    _read_jacobian(flow, tape)
    return True


@kernel
def _place_enclosure(flow: Flow, tape: Tape, h: float) -> None:
    """Makes the tape's inputs E = {z + t·(W ± β) for t in [0, h]}.

    With t = h/2·(1 + τ), that is z + h/2·W on the set's own symbols, plus h/2·(W's centre) on a
    symbol τ for time. All that remains goes to one box symbol for each entry.
    """
    v, forms, end, rho = flow.vectors, tape.forms, flow.end, allowance(flow.end)
    generators, tape.columns = flow.sets[flow.current], end + 1 + tape.inputs
    for i in range(tape.inputs):
        middle = write_blend(forms[i], 0.5 * h, flow.rates[i], 1.0, generators[i], end)
        # Stores of a plain 0 would become a call of memset, which costs more than these few.
        for j in range(0, 1 + tape.inputs, LANES):
            store(forms, (i, end + j), load(v, (_ZEROS, j)))
        drift, spread = h * v[W_CENTRE, i], h * v[W_SPREAD, i]
        stray = h * v[BETA, i] if h > 0.0 else 0.0
        moved = abs(drift) + spread + stray
        box = v[Z_SLACK, i] + 0.5 * spread + stray + 1e-100
        box += rho * (abs(v[Z_CENTRE, i]) + v[Z_SPREAD, i] + box + moved)
        forms[i, end], forms[i, end + 1 + i] = 0.5 * drift, box
        fall, rise = drift - spread - stray - rho * moved, drift + spread + stray + rho * moved
        floor = v[Z_LOWER, i] if fall >= 0.0 else below(v[Z_LOWER, i] + fall)
        ceiling = v[Z_UPPER, i] if rise <= 0.0 else above(v[Z_UPPER, i] + rise)
        spread = middle + 0.5 * abs(drift) + box
        set_facts(tape, i, v[Z_CENTRE, i] + 0.5 * drift, spread, 0.0, floor, ceiling)


@kernel
def enclose_step(flow: Flow, tape: Tape, h: float) -> bool:
    """Finds an E for a step of h, and leaves the tape evaluated on it. False if none is found.

    Each failed attempt raises β to a little more than the rates were seen to stray.
    """
    v, n = flow.vectors, flow.states
    _guess_drift(flow, tape, h)
    for _ in range(6):
        _place_enclosure(flow, tape, h)
        if not evaluate_forms(tape):
            return False
        holds = True
        for i, node in enumerate(tape.outputs):
            v[_MOVED, i] = _distance_from_rate(flow, tape, i, node)
            holds &= v[_MOVED, i] < v[BETA, i]
        if holds:
            return True
        for i in range(n):
            v[BETA, i] = max(v[BETA, i], 1.3 * v[_MOVED, i])
    return False


@inlined
def _guess_drift(flow: Flow, tape: Tape, h: float) -> None:
    """A first guess of β: |M| times how far each entry may move in the step. `enclose_step` checks
    it.
    """
    v = flow.vectors
    for j in range(tape.inputs):
        unsure = v[Z_SLACK, j] + 1e-11 * (abs(v[Z_CENTRE, j]) + v[Z_SPREAD, j])
        v[_MOVED, j] = v[_OFFSET, j] = h * (abs(v[W_CENTRE, j]) + v[W_SPREAD, j]) + unsure
    for _ in range(3):
        for i in range(flow.states):
            drift = absolute_row_times(flow.jacobian, i, v[_MOVED])
            v[BETA, i] = 1.15 * drift + 2.0 * v[W_ERROR, i] + 1e-90
            v[_MOVED, i] = v[_OFFSET, i] + h * v[BETA, i]


@inlined
def _distance_from_rate(flow: Flow, tape: Tape, i: int, node: int) -> float:
    """An upper bound on |f_i - W_i| over E, for the same values of the set's symbols."""
    sums, facts, v = fill(0.0), tape.facts[node], flow.vectors
    for j in range(flow.end, tape.columns, LANES):
        sums += abs(load(tape.forms, (node, j)))
    spread = distance(tape.forms[node], flow.rates[i], flow.end) + total(sums)
    farthest = abs(facts[CENTRE] - v[W_CENTRE, i]) + spread + facts[SLACK]
    return float(farthest * (1.0 + allowance(tape.columns)))


@part
def propagate(flow: Flow, tape: Tape, h: float) -> bool:
    """After `enclose_step`, moves the set on by h. If it returns False, the set is as it was."""
    v = flow.vectors
    _read_jacobian(flow, tape)
    _bound_errors(flow, tape)
    _sum_series(flow, tape, h)
    if not _find_envelope(flow, h):
        return False
    _bound_deviation(flow, tape, h)
    has_edges = move_edges(flow.edges, tape, v[Z_LOWER], v[Z_UPPER], h)
    before, after = flow.sets[flow.current], flow.sets[1 - flow.current]
    flow.current = 1 - flow.current
    for i, node in enumerate(tape.outputs):
        v[Z_CENTRE, i] += flow.terms[2, i, tape.inputs]
        centre = v[Z_CENTRE, i]
        radius = combine_rows(flow.transition, i, before, after, flow.end) + v[Z_SLACK, i]
        radius += allowance(flow.end) * (abs(centre) + radius)
        fall, rise = below(h * tape.facts[node, LOWER]), above(h * tape.facts[node, UPPER])
        v[Z_LOWER, i] = max(below(v[Z_LOWER, i] + fall), centre - radius)
        v[Z_UPPER, i] = min(above(v[Z_UPPER, i] + rise), centre + radius)
        v[Z_SPREAD, i] = radius
    if has_edges:
        for k, i in enumerate(flow.edges.states):
            v[Z_LOWER, i] = max(v[Z_LOWER, i], flow.edges.bounds[0, k])
            v[Z_UPPER, i] = min(v[Z_UPPER, i], flow.edges.bounds[1, k])
    return True


@kernel
def is_finite(flow: Flow) -> bool:
    """Whether the set is still below `HUGE`. A NaN gives False."""
    size = 0.0
    for i in range(flow.states):
        size += abs(flow.vectors[Z_CENTRE, i]) + flow.vectors[Z_SPREAD, i]
    return size < HUGE


@inlined
def _read_jacobian(flow: Flow, tape: Tape) -> None:
    """Reads M from the forms of the rates. Each box symbol moves one entry of z alone, so its
    coefficient in a rate, divided by that in the entry, is the slope.
    """
    jacobian, forms, first = flow.jacobian, tape.forms, flow.end + 1
    for i, node in enumerate(tape.outputs):
        for p in range(jacobian.starts[i], jacobian.starts[i + 1]):
            j = jacobian.columns[p]
            jacobian.values[p] = forms[node, first + j] / forms[j, first + j]


@inlined
def _bound_errors(flow: Flow, tape: Tape) -> None:
    """Sets e: the slack of each rate, the rounding of M, and |M| times the commands' slack.

    Each node is α·a + β·b + γ ± δ on E, so by induction it is within its slack of its centre plus
    the exact products of those slopes times z - c. M holds these products after two roundings a
    node and one more, so it errs on z - c by at most that share of the node's REACH.
    """
    v, facts, rho = flow.vectors, tape.facts, allowance(len(tape.ops))
    for j in range(tape.inputs):
        v[_MOVED, j] = v[Z_SLACK, j] if j >= flow.states else 0.0
    for i, node in enumerate(tape.outputs):
        rounding = rho * (facts[node, SIZE] + facts[node, REACH]) + TINY
        commands = absolute_row_times(flow.jacobian, i, v[_MOVED])
        v[ERROR, i] = facts[node, SLACK] + rounding + commands


@inlined
def _sum_series(flow: Flow, tape: Tape, h: float) -> None:
    """Sums the Taylor series of the linear equation's solution, and adds its defect to e.

    Write a point of the set as z = z₀ + g, where z₀ is its centre. Then P₁·(g, 1) = h·(M·(z - c) +
    F), and P_k = (h/k)·M·P_(k-1). The polynomial z + Σ P_k·(g, 1)·(t/h)^k misses the equation by M
    times its last term, and by the rounding of each term, which is in proportion to |M| times the
    term before.

    It leaves I + Σ P_k in `transition`, and a bound on the sum of all terms' magnitudes in _SIZE.
    """
    v, n, count, jacobian = flow.vectors, flow.states, tape.inputs, flow.jacobian
    for j in range(count):
        v[_OFFSET, j] = v[Z_CENTRE, j] - tape.facts[j, CENTRE]
        v[_WEIGHT, j], v[_TERM, j] = v[Z_SPREAD, j], 0.0
        v[_SIZE, j] = abs(v[Z_CENTRE, j]) + v[Z_SPREAD, j] + tape.facts[j, SIZE]
    v[_WEIGHT, count], whole = 1.0, flow.terms[2]
    _place_first_term(flow, tape, h)
    for k in range(2, _MOST_TERMS + 1):
        last, term, is_small = flow.terms[k % 2], flow.terms[1 - k % 2], True
        for i in range(n):
            sums = fill(0.0)
            for column in range(0, count + 1, LANES):
                row = fill(0.0)
                for p in range(jacobian.starts[i], jacobian.starts[i + 1]):
                    row = fma(
                        load(last, (jacobian.columns[p], column)), repeat(jacobian.values, p), row
                    )
                row *= h / k
                store(term, (i, column), row)
                store(whole, (i, column), load(whole, (i, column)) + row)
                sums = fma(abs(row), load(v, (_WEIGHT, column)), sums)
            v[_TERM, i] = total(sums)
            v[_SIZE, i] += v[_TERM, i]
            is_small &= v[_TERM, i] <= 1e-5 * v[Z_SPREAD, i] + 1e-11 * v[_SIZE, i] + 1e-60
        if is_small:
            break
    for j in range(count):
        v[_TERM, j] += allowance(2 * count) * v[_SIZE, j]
    transition = flow.transition
    for i in range(n):
        v[ERROR, i] += absolute_row_times(jacobian, i, v[_TERM])
        whole[i, i] += 1.0
        for p in range(transition.starts[i], transition.starts[i + 1]):
            transition.values[p] = whole[i, transition.columns[p]]


@inlined
def _place_first_term(flow: Flow, tape: Tape, h: float) -> None:
    """Writes P₁ as the first term of the series, and as its sum so far."""
    v, jacobian, count = flow.vectors, flow.jacobian, tape.inputs
    term, whole = flow.terms[0], flow.terms[2]
    for i, node in enumerate(tape.outputs):
        for column in range(0, count + 1, LANES):
            store(term, (i, column), 0.0)
            store(whole, (i, column), 0.0)
        move = h * (row_times(jacobian, i, v[_OFFSET]) + tape.facts[node, CENTRE])
        term[i, count] = whole[i, count] = move
        v[_SIZE, i] += abs(move) + h * absolute_row_times(jacobian, i, v[_WEIGHT])
        for p in range(jacobian.starts[i], jacobian.starts[i + 1]):
            j = jacobian.columns[p]
            term[i, j] = whole[i, j] = h * jacobian.values[p]


@inlined
def _find_envelope(flow: Flow, h: float) -> bool:
    """Bounds the deviation y = z - polynomial over the whole step. False if no bound is found.

    y obeys ẏ = M·y ± e, and is 0 for the commands. This seeks an S > slack + B·h/2, where B = e +
    |M|·S. Then Y = slack + B·t is at least slack + ∫(e + |M|·Y), so it bounds |y| by Grönwall's
    comparison. The mean of Y over the step is left in _MEAN.
    """
    v, n = flow.vectors, flow.states
    for i in range(n):
        v[_ENVELOPE, i] = 1.2 * (v[Z_SLACK, i] + 0.5 * h * v[ERROR, i])
    for _ in range(8 + n):
        holds = True
        for i in range(n):
            rise = v[ERROR, i] + absolute_row_times(flow.jacobian, i, v[_ENVELOPE])
            v[_MEAN, i] = v[Z_SLACK, i] + 0.5 * h * rise
            if not v[_MEAN, i] * (1.0 + 1e-9) < v[_ENVELOPE, i]:
                v[_ENVELOPE, i], holds = 1.1 * v[_MEAN, i], False
        if holds:
            return True
    return False


@inlined
def _bound_deviation(flow: Flow, tape: Tape, h: float) -> None:
    """Sets the slack to a bound on |y| at the end of the step.

    Each entry obeys a scalar equation ẏ = a·y + forcing, with a from the diagonal of M. The forcing
    is e plus the mean bound on the other entries. So the entry's own damping is kept. exp(a·t) is
    convex, so its integral is below the trapezoid.

    The slack also takes the rounding of the series' sum, and of its product with the set.
    """
    v, jacobian, rho = flow.vectors, flow.jacobian, allowance(_MOST_TERMS + tape.inputs)
    for i in range(flow.states):
        growth, others = 1.0, 0.0
        for p in range(jacobian.starts[i], jacobian.starts[i + 1]):
            if jacobian.columns[p] == i:
                growth = math.exp(jacobian.values[p] * h)
            else:
                others += abs(jacobian.values[p]) * v[_MEAN, jacobian.columns[p]]
        forcing = 0.5 * (1.0 + growth) * v[ERROR, i] + max(1.0, growth) * others
        slack = growth * v[Z_SLACK, i] + h * forcing
        v[Z_SLACK, i] = slack * (1.0 + rho) + rho * v[_SIZE, i] + TINY
