"""Rewrites a tape as a shorter one for exactly the same function.

It pays for equations that are evaluated many times a step.
"""

from __future__ import annotations

from typing import NamedTuple

from nfl_safety_monitor.plants.kernels.functions import LINEAR
from nfl_safety_monitor.plants.kernels.tape import Tape, TapeWriter, nodes_behind


class _Sum(NamedTuple):
    """Σ weights[node]·node + shift."""

    weights: dict[int, float]
    shift: float


def shortened(tape: Tape, columns: int) -> Tape:
    """The shorter tape, with room for `columns` symbols.

    A sum absorbs the sums that it reads, where that is exact. Nodes that no output needs are
    dropped. The others are ordered by depth and operand, which puts a sine beside the cosine of the
    same angle.
    """
    writer, moved = TapeWriter(tape.inputs), {node: node for node in range(tape.inputs)}
    sums = {node: _Sum({node: 1.0}, 0.0) for node in range(tape.inputs)}
    for node in nodes_behind(tape, tape.outputs.tolist()):
        op, a, b = int(tape.ops[node]), moved[int(tape.left[node])], moved[int(tape.right[node])]
        alpha, beta, gamma = tape.constants[node].tolist()
        whole = _expanded(alpha, a, beta, b, gamma, sums) if op == LINEAR else None
        if whole is None:
            moved[node] = writer.add(op, a, b, alpha, beta, gamma)
        else:
            moved[node] = _write_sum(writer, whole)
        sums.setdefault(moved[node], whole or _Sum({moved[node]: 1.0}, 0.0))
    merged = writer.tape([moved[node] for node in tape.outputs.tolist()], 1)
    return TapeWriter(tape.inputs).part_of(merged, merged.outputs.tolist(), columns)


def _expanded(
    alpha: float, a: int, beta: float, b: int, gamma: float, sums: dict[int, _Sum]
) -> _Sum | None:
    """α·a + β·b + γ as one sum, with both, one or neither of a and b expanded into their own
    `sums`. None if no such sum fits in a node.
    """
    plain_a, plain_b = _Sum({a: 1.0}, 0.0), _Sum({b: 1.0}, 0.0)
    for pair in ((sums[a], sums[b]), (sums[a], plain_b), (plain_a, sums[b]), (plain_a, plain_b)):
        is_unary = a == b and beta == 0.0
        terms = [(alpha, pair[0])] if is_unary else [(alpha, pair[0]), (beta, pair[1])]
        if (whole := _exact_sum(terms, gamma)) is not None:
            return whole
    return None


def _exact_sum(terms: list[tuple[float, _Sum]], shift: float) -> _Sum | None:
    """Σ factor·sum + shift, or None if that would round or has more than two terms.

    A weight may stand for a reciprocal, whose rounding a node allows for in proportion to the
    weight. So no two weights are added, and one of any two that are multiplied is ±1.
    """
    weights: dict[int, float] = {}
    for factor, inner in terms:
        if abs(factor) != 1.0 and (inner.shift or {*map(abs, inner.weights.values())} != {1.0}):
            return None
        if (shift and inner.shift) or weights.keys() & inner.weights.keys():
            return None
        weights |= {node: factor * weight for node, weight in inner.weights.items()}
        shift = shift or factor * inner.shift
    return _Sum(weights, shift) if len(weights) <= 2 else None


def _write_sum(writer: TapeWriter, whole: _Sum) -> int:
    """The node for a sum of one or two terms."""
    (a, alpha), *others = whole.weights.items()
    if not others and (alpha, whole.shift) == (1.0, 0.0):
        return a
    b, beta = others[0] if others else (a, 0.0)
    return writer.add(LINEAR, a, b, alpha, beta, whole.shift)
