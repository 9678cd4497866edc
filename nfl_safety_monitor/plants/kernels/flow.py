"""One validated step of ż = f(z) on a zonotope. The commands are entries of z that do not move,
except within their slack, where they may do so at any time.

1. Enclose. Guess that over the step every run's rate stays within β of W(ε), its rate at the
   start. The runs then stay in a known set E. If f on E lies strictly within that guess, no run can
   be the first to leave it, so it holds.
2. Linearise. On E, f(z) = M·(z - c) + F ± e. The matrix M may be any: e includes its residual.
3. Propagate. The series of the matrix exponential moves the centre and the generators. Its
   truncation and its rounding are a defect in the equation, so they join e. A comparison system
   bounds what e and the earlier slack can do by the end of the step.

Beside the zonotope runs a box, which `edges.py` narrows where a rate saturates.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, load, padded, repeat, store, total
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, zeros
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance, below
from nfl_safety_monitor.plants.kernels.edges import Edges, move_edges
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, load_inputs, set_facts
from nfl_safety_monitor.plants.kernels.tape import CENTRE, LOWER, RADIUS, SIZE, SLACK, UPPER, Tape
from nfl_safety_monitor.sets.zonotope import Zonotope

#: The rows of `Flow.vectors`. For the set: its centre, slack, box and spread. For W: its centre,
#: spread and error. Then β, e, and room for sums.
Z_CENTRE, Z_SLACK, Z_LOWER, Z_UPPER, Z_SPREAD, W_CENTRE, W_SPREAD, W_ERROR = range(8)
BETA, ERROR, FIRST, SECOND, THIRD, FOURTH = range(8, 14)

_MOST_TERMS = 30


class Flow(Record):
    states: int
    #: The set's generators, and the first column after their padding.
    generators: int
    end: int
    #: A row for each entry of z: the generators of the set, and those of W.
    set: Matrix
    rates: Matrix
    vectors: Matrix
    #: M, transposed.
    jacobian: Matrix
    #: Two successive terms of the series, with the centre in column `end`.
    terms: Stack
    edges: Edges


def flow_columns(entries: int, generators: int) -> int:
    """A tape's symbols in a flow: the generators, time, and one box symbol for each entry."""
    return padded(generators) + padded(1 + entries)


def new_flow(states: int, entries: int, generators: int, edges: Edges) -> Flow:
    return Flow(
        states=states,
        set=zeros(entries, padded(generators)),
        rates=zeros(entries, padded(generators)),
        vectors=zeros(FOURTH + 1, padded(entries)),
        jacobian=zeros(entries, padded(states)),
        terms=zeros(2, entries, padded(generators) + LANES),
        edges=edges,
    )


@kernel
def begin_flow(flow: Flow, tape: Tape, z: Zonotope) -> None:
    load_inputs(tape, z)
    flow.generators, flow.end = tape.columns, (tape.columns + LANES - 1) // LANES * LANES
    v = flow.vectors
    for i in range(tape.inputs):
        facts = tape.facts[i]
        v[Z_CENTRE, i], v[Z_SLACK, i], v[Z_SPREAD, i] = facts[CENTRE], facts[SLACK], facts[RADIUS]
        v[Z_LOWER, i], v[Z_UPPER, i] = facts[LOWER], facts[UPPER]
        v[W_CENTRE, i] = v[W_SPREAD, i] = v[BETA, i] = v[FOURTH, i] = 0.0
        for j in range(0, flow.end, LANES):
            store(flow.set, (i, j), load(tape.forms, (i, j)))
            store(flow.rates, (i, j), 0.0)


@kernel
def end_flow(flow: Flow, z: Zonotope) -> None:
    """Writes the states to z, which is left to be measured."""
    v, z.count = flow.vectors, 1 + flow.generators
    for i in range(flow.states):
        z.rows[0, i], z.slack[i] = v[Z_CENTRE, i], v[Z_SLACK, i]
        z.lower[i], z.upper[i] = v[Z_LOWER, i], v[Z_UPPER, i]
        for g in range(flow.generators):
            z.rows[1 + g, i] = flow.set[i, g]


@kernel
def find_rates(flow: Flow, tape: Tape) -> bool:
    """Sets W, and a first M, from the set as it is."""
    _place_enclosure(flow, tape, 0.0)
    if not evaluate_forms(tape):
        return False
    v = flow.vectors
    for i, node in enumerate(tape.outputs):
        sums = fill(0.0)
        for j in range(0, flow.end, LANES):
            store(flow.rates, (i, j), load(tape.forms, (node, j)))
            sums += abs(load(tape.forms, (node, j)))
        v[W_CENTRE, i], v[W_SPREAD, i] = tape.facts[node, CENTRE], total(sums)
        v[W_ERROR, i] = tape.facts[node, SLACK]
    _read_jacobian(flow, tape)
    return True


@kernel
def _place_enclosure(flow: Flow, tape: Tape, h: float) -> None:
    """Makes the tape's inputs E = {z + t·(W ± β)} for t in [0, h]."""
    v, forms, end, rho = flow.vectors, tape.forms, flow.end, allowance(flow.end)
    tape.columns = end + 1 + tape.inputs
    for i in range(tape.inputs):
        sums = fill(0.0)
        for j in range(0, end, LANES):
            row = fma(load(flow.rates, (i, j)), 0.5 * h, load(flow.set, (i, j)))
            store(forms, (i, j), row)
            sums += abs(row)
        for j in range(end, tape.columns, LANES):
            store(forms, (i, j), 0.0)
        drift, spread = h * v[W_CENTRE, i], h * v[W_SPREAD, i]
        stray = h * v[BETA, i] if h > 0.0 else 0.0
        moved = abs(drift) + spread + stray
        box = v[Z_SLACK, i] + 0.5 * spread + stray + 1e-100
        box += rho * (abs(v[Z_CENTRE, i]) + v[Z_SPREAD, i] + box + moved)
        forms[i, end], forms[i, end + 1 + i] = 0.5 * drift, box
        fall, rise = drift - spread - stray - rho * moved, drift + spread + stray + rho * moved
        floor = v[Z_LOWER, i] if fall >= 0.0 else below(v[Z_LOWER, i] + fall)
        ceiling = v[Z_UPPER, i] if rise <= 0.0 else above(v[Z_UPPER, i] + rise)
        spread = total(sums) + 0.5 * abs(drift) + box
        set_facts(tape, i, v[Z_CENTRE, i] + 0.5 * drift, spread, 0.0, floor, ceiling)


@kernel
def enclose_step(flow: Flow, tape: Tape, h: float) -> bool:
    """Finds an E for a step of h, and leaves the tape evaluated on it. False if none is found."""
    v, n = flow.vectors, flow.states
    for i in range(n):
        v[BETA, i] = 0.0
    for _ in range(3):
        for i in range(tape.inputs):
            v[FIRST, i] = h * (abs(v[W_CENTRE, i]) + v[W_SPREAD, i] + v[BETA, i]) + v[Z_SLACK, i]
        _absolute_product(flow, v[FIRST], tape.inputs, v[SECOND])
        for i in range(n):
            v[BETA, i] = 1.15 * v[SECOND, i] + 2.0 * v[W_ERROR, i] + 1e-90
    for _ in range(6):
        _place_enclosure(flow, tape, h)
        if not evaluate_forms(tape):
            return False
        holds = True
        for i, node in enumerate(tape.outputs):
            v[FOURTH, i] = _distance_from_rate(flow, tape, i, node)
            holds &= v[FOURTH, i] < v[BETA, i]
        if holds:
            return True
        for i in range(n):
            v[BETA, i] = max(v[BETA, i], 1.3 * v[FOURTH, i])
    return False


@inlined
def _distance_from_rate(flow: Flow, tape: Tape, i: int, node: int) -> float:
    """The most that f_i on E can differ from W_i, for the same ε."""
    sums, facts, v = fill(0.0), tape.facts[node], flow.vectors
    for j in range(0, flow.end, LANES):
        sums += abs(load(tape.forms, (node, j)) - load(flow.rates, (i, j)))
    for j in range(flow.end, tape.columns, LANES):
        sums += abs(load(tape.forms, (node, j)))
    distance = abs(facts[CENTRE] - v[W_CENTRE, i]) + total(sums) + facts[SLACK]
    return float(distance * (1.0 + allowance(tape.columns)))


@part
def propagate(flow: Flow, tape: Tape, h: float) -> bool:
    """After `enclose_step`: moves the set on by h. If False, the set is as it was."""
    v, n = flow.vectors, flow.states
    _read_jacobian(flow, tape)
    _bound_residuals(flow, tape)
    if not _is_contraction(flow, h):
        return False
    _sum_series(flow, tape, h)
    if not _bound_deviation(flow, h):
        for i in range(n):
            v[Z_SLACK, i] = math.inf
    has_edges = move_edges(flow.edges, tape, v[Z_LOWER], v[Z_UPPER], h)
    for i, node in enumerate(tape.outputs):
        sums = fill(0.0)
        for j in range(0, flow.end, LANES):
            sums += abs(load(flow.set, (i, j)))
        centre, radius = v[Z_CENTRE, i], total(sums) + v[Z_SLACK, i]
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
    size = 0.0
    for i in range(flow.states):
        size += abs(flow.vectors[Z_CENTRE, i]) + flow.vectors[Z_SPREAD, i]
    return size < HUGE


@inlined
def _read_jacobian(flow: Flow, tape: Tape) -> None:
    """Each box symbol moves one entry alone, so its column is that entry's slope."""
    for j in range(tape.inputs):
        column = flow.end + 1 + j
        unit = 1.0 / tape.forms[j, column]
        for i, node in enumerate(tape.outputs):
            flow.jacobian[j, i] = tape.forms[node, column] * unit


@kernel
def _absolute_product(flow: Flow, vector: Floats, count: int, out: Floats) -> None:
    """out = |M|·vector over the first `count` entries, rounded up."""
    for i in range(0, flow.states, LANES):
        sums = fill(0.0)
        for j in range(count):
            sums = fma(abs(load(flow.jacobian, (j, i))), repeat(vector, j), sums)
        store(out, i, sums * (1.0 + allowance(count)))


@kernel
def _bound_residuals(flow: Flow, tape: Tape) -> None:
    """e: the tape's slack, whatever of its forms M does not explain, and the commands' slack."""
    v, forms = flow.vectors, tape.forms
    for j in range(tape.inputs):
        v[FIRST, j] = tape.facts[j, SIZE]
    _absolute_product(flow, v[FIRST], tape.inputs, v[SECOND])
    for i, node in enumerate(tape.outputs):
        sums = fill(0.0)
        for column in range(0, tape.columns, LANES):
            rest = load(forms, (node, column))
            for j in range(tape.inputs):
                rest = fma(load(forms, (j, column)), -flow.jacobian[j, i], rest)
            sums += abs(rest)
        size = tape.facts[node, SIZE] + v[SECOND, i]
        v[ERROR, i] = tape.facts[node, SLACK] + total(sums) + allowance(tape.columns) * size + TINY
    for j in range(tape.inputs):
        v[FIRST, j] = v[Z_SLACK, j] if j >= flow.states else 0.0
    _absolute_product(flow, v[FIRST], tape.inputs, v[SECOND])
    for i in range(flow.states):
        v[ERROR, i] += v[SECOND, i]


@kernel
def _is_contraction(flow: Flow, h: float) -> bool:
    """Whether the step is short enough for `_bound_deviation`, tried before anything is changed."""
    v = flow.vectors
    for i in range(flow.states):
        v[THIRD, i] = v[Z_SLACK, i] + h * v[ERROR, i]
    return _find_envelope(flow, h, 8)


@kernel
def _find_envelope(flow: Flow, h: float, rounds: int) -> bool:
    """Seeks S > THIRD + h·|M|·S, and leaves it in FIRST, with |M|·S in SECOND."""
    v, n = flow.vectors, flow.states
    for i in range(n):
        v[FIRST, i] = 1.2 * v[THIRD, i]
    for _ in range(rounds + n):
        _absolute_product(flow, v[FIRST], n, v[SECOND])
        holds = True
        for i in range(n):
            holds &= (v[THIRD, i] + h * v[SECOND, i]) * (1.0 + 1e-9) < v[FIRST, i]
        if holds:
            return True
        for i in range(n):
            v[FIRST, i] = 1.1 * (v[THIRD, i] + h * v[SECOND, i])
    return False


@kernel
def _sum_series(flow: Flow, tape: Tape, h: float) -> None:
    """T₁ = h·(M·(z - c) + F), and T_k = (h/k)·M·T_(k-1). The polynomial Σ T_k·(t/h)^k misses the
    equation by M times its last term, and by the rounding of each."""
    v, n, end, count = flow.vectors, flow.states, flow.end, tape.inputs
    for j in range(count):
        for column in range(0, end, LANES):
            store(flow.terms, (0, j, column), load(flow.set, (j, column)))
        store(flow.terms, (0, j, end), 0.0)
        flow.terms[0, j, end] = v[Z_CENTRE, j] - tape.facts[j, CENTRE]
        v[THIRD, j] = abs(v[Z_CENTRE, j]) + v[Z_SPREAD, j] + tape.facts[j, SIZE]
        v[FIRST, j] = 0.0
    for k in range(1, _MOST_TERMS + 1):
        last, term, is_small = flow.terms[(k - 1) % 2], flow.terms[k % 2], True
        for i in range(n):
            sums = fill(0.0)
            for column in range(0, end + 1, LANES):
                row = fill(0.0)
                for j in range(count if k == 1 else n):
                    row = fma(load(last, (j, column)), repeat(flow.jacobian, (j, i)), row)
                store(term, (i, column), row * (h / k))
                if column < end:
                    store(flow.set, (i, column), load(flow.set, (i, column)) + row * (h / k))
                    sums += abs(row)
            if k == 1:
                term[i, end] += h * tape.facts[tape.outputs[i], CENTRE]
            v[Z_CENTRE, i] += term[i, end]
            v[FIRST, i] = total(sums) * (h / k) + abs(term[i, end])
            v[THIRD, i] += v[FIRST, i]
            is_small &= v[FIRST, i] <= 1e-5 * v[Z_SPREAD, i] + 1e-11 * v[THIRD, i] + 1e-60
        if is_small:
            break
    for j in range(count):
        v[FIRST, j] += allowance(count + end) * v[THIRD, j]
    _absolute_product(flow, v[FIRST], count, v[SECOND])
    for i in range(n):
        v[ERROR, i] += v[SECOND, i]
        v[FOURTH, i] = allowance(_MOST_TERMS) * v[THIRD, i]


@kernel
def _bound_deviation(flow: Flow, h: float) -> bool:
    """y = z - polynomial obeys ẏ = M·y ± e. An envelope S bounds |y| over the step; then each
    entry is a scalar equation with its own diagonal term, whose damping is kept."""
    v = flow.vectors
    for i in range(flow.states):
        v[THIRD, i] = v[Z_SLACK, i] + h * v[ERROR, i]
    if not _find_envelope(flow, h, 100):
        return False
    for i in range(flow.states):
        own = flow.jacobian[i, i]
        growth = math.exp(own * h) if own != 0.0 else 1.0
        forcing = v[ERROR, i] + (v[SECOND, i] - abs(own) * v[FIRST, i] * (1.0 - 1e-12))
        slack = growth * v[Z_SLACK, i] + h * max(1.0, growth) * forcing
        v[Z_SLACK, i] = slack * (1.0 + 1e-12) + v[FOURTH, i]
    return True
