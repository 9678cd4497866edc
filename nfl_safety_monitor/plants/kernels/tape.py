"""Equations as a flat list of the few operations that the kernels know."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.lanes import row_length
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.plants.expressions import Graph
from nfl_safety_monitor.plants.kernels.functions import (
    ABS,
    ATAN,
    ATAN2,
    COS,
    EXP,
    LINEAR,
    LOG,
    MULTIPLY,
    NOISE,
    POWER,
    RAMP,
    SIN,
    TAN,
    TANH,
    WRAP,
)

#: The columns of `Tape.facts`. RADIUS and SIZE are as in a `Zonotope`, and `Tape.forms` describes
#: the others.
CENTRE, SLACK, RADIUS, SIZE, LOWER, UPPER, GAP, REACH = range(8)

_UNARY = {"exp": EXP, "log": LOG, "sin": SIN, "cos": COS, "tan": TAN, "atan": ATAN}
_UNARY |= {"tanh": TANH, "abs": ABS, "wrap": WRAP}
_EXACT: dict[str, Callable[..., Fraction]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
}

#: An operand while a tape is written: an int is a node's index, and a float is a constant.
Term = int | float


class Tape(Record):
    """A straight-line program, with room for its values on a set and at a point.

    The first `inputs` nodes are given. Each later one is an operation on the earlier nodes `left`
    and `right`.
    """

    inputs: int
    ops: Indices
    left: Indices
    right: Indices
    #: By node: α, β and γ of LINEAR, the exponent of POWER, or 1 for an ATAN2 that counts only up
    #: to whole turns.
    constants: Matrix
    outputs: Indices
    #: On a set: each node is CENTRE + forms[node]·ε ± SLACK, over the first `columns` symbols,
    #: and lies in [LOWER, UPPER]. GAP is what its own relaxation added. REACH is the inputs'
    #: radii carried by the magnitudes of the slopes, which scales the rounding of a gradient.
    forms: Matrix
    facts: Matrix
    columns: int
    #: WRAP treats an angle that comes this near to ±π as crossing it, since sensor noise may carry
    #: it across.
    guard: float
    #: The last node that left its domain, or -1.
    failed: int
    #: At a point: each node's value. At a point or on a set: its slopes on its two operands, and
    #: its weight in a backward pass.
    values: Vector
    slopes: Matrix
    adjoints: Vector


class TapeWriter:
    """Builds a tape, one operation at a time. Constants are folded only where that is exact, so the
    tape is the model itself.
    """

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._nodes: dict[tuple[int, int, int, float, float, float], int] = {}

    def tape(self, outputs: Sequence[Term], columns: int) -> Tape:
        """The finished tape with these outputs, and with room for `columns` symbols."""
        ends = [self._node_of(term) for term in outputs]
        rows = np.array([(LINEAR, 0, 0, 0.0, 0.0, 0.0)] * self._inputs + list(self._nodes))
        ops, left, right = rows[:, :3].astype(np.int64).T.copy()
        return Tape(
            inputs=self._inputs,
            ops=ops,
            left=left,
            right=right,
            constants=rows[:, 3:].copy(),
            outputs=np.array(ends, dtype=np.int64),
            forms=zeros(len(ops), row_length(columns)),
            facts=zeros(len(ops), 8),
            failed=-1,
            values=zeros(len(ops)),
            slopes=zeros(len(ops), 2),
            adjoints=zeros(len(ops)),
        )

    def part_of(self, tape: Tape, outputs: Sequence[int], columns: int = 1) -> Tape:
        """A tape of only the operations that these nodes of `tape` need, ordered by their depth and
        their first operand.
        """
        nodes, depths = nodes_behind(tape, outputs), [0] * len(tape.ops)
        for node in nodes:
            depths[node] = 1 + max(depths[tape.left[node]], depths[tape.right[node]])
        moved = {node: node for node in range(tape.inputs)}
        for node in sorted(nodes, key=lambda node: (depths[node], tape.left[node])):
            operands = moved[int(tape.left[node])], moved[int(tape.right[node])]
            moved[node] = self.add(int(tape.ops[node]), *operands, *tape.constants[node].tolist())
        return self.tape([moved[node] for node in outputs], columns)

    def graph(
        self, graph: Graph, variables: Sequence[Term], angles: Sequence[int]
    ) -> tuple[list[Term], list[Term]]:
        """Writes a graph over these variables. Returns its outputs twice: exactly, and up to whole
        turns.

        The exact outputs see the variables `angles` wrapped into [-π, π). Where whole turns make no
        difference, as under a sine, an angle is left unwrapped, so that a set which crosses ±π
        stays in one piece.
        """
        terms: list[Term] = []
        turning: list[Term] = []
        for node in graph.nodes:
            exact, loose = ([each[i] for i in node.operands] for each in (terms, turning))
            if node.op == "variable":
                free = variables[node.variable]
                term = self.apply("wrap", free) if node.variable in angles else free
            elif node.op == "constant":
                term = free = float(node.value)
            elif node.op in ("sin", "cos", "tan", "wrap"):
                term = self.apply(node.op, *loose)
                free = loose[0] if node.op == "wrap" else term
            elif node.op == "atan2":
                term, free = self.apply("atan2", *exact), self.apply("direction", *exact)
            else:
                term = free = self.apply(node.op, *exact)
                is_whole = any(isinstance(x, float) and x % 1 == 0 for x in exact)
                if node.op in ("add", "subtract", "negate") or (node.op == "multiply" and is_whole):
                    free = self.apply(node.op, *loose)
            terms.append(term)
            turning.append(free)
        return [terms[i] for i in graph.outputs], [turning[i] for i in graph.outputs]

    def matrix(self, rows: Floats, shifts: Floats, variables: Sequence[Term]) -> list[Term]:
        """Writes rows·variables + shifts, and returns a term for each row."""
        sums: list[Term] = []
        for row, shift in zip(rows, shifts, strict=True):
            sums.append(float(shift))
            for j in np.flatnonzero(row).tolist():
                sums[-1] = self.combine(float(row[j]), variables[j], 1.0, sums[-1])
        return sums

    def combine(self, alpha: float, a: Term, beta: float, b: Term) -> int:
        """The node of α·a + β·b."""
        if isinstance(a, float) and abs(alpha) == 1:
            alpha, a, beta, b = beta, b, alpha, a
        first = self._node_of(a)
        if isinstance(b, float) and abs(beta) == 1:
            return self.add(LINEAR, first, first, alpha, 0.0, beta * b)
        return self.add(LINEAR, first, self._node_of(b), alpha, beta)

    def apply(self, op: str, a: Term, b: Term = 0.0) -> Term:
        """The term for one of `expressions.OPERATIONS`, written with the operations of a tape. For
        example, max(a, b) becomes b + RAMP(a - b).
        """
        if (folded := _folded(op, a, b)) is not None:
            return folded
        if op in ("multiply", "min", "max") and isinstance(a, float):
            a, b = b, a
        if op in ("add", "subtract"):
            return self.combine(1.0, a, 1.0 if op == "add" else -1.0, b)
        if op == "negate" or (op == "multiply" and isinstance(b, float)):
            return self.combine(-1.0 if op == "negate" else b, a, 1.0, 0.0)
        if op == "divide":
            # The kernels' allowance covers the one rounding of a reciprocal.
            is_plain = isinstance(b, float) and 1e-100 < abs(b) < 1e100
            inverse = 1 / b if is_plain else self._power(b, -1.0)
            return self.combine(inverse, a, 1.0, 0.0) if is_plain else self._product(a, inverse)
        if op in ("min", "max"):
            sign = 1.0 if op == "max" else -1.0
            excess = self._unary(RAMP, self.combine(sign, a, -sign, b))
            return self.combine(sign, excess, 1.0, b)
        if op in ("power", "sqrt"):
            return self._power(a, 0.5 if op == "sqrt" else b)
        if op == "multiply":
            return self._product(a, b)
        if op == "noise":  # Two bounds may fold to one term, and yet belong to two noises.
            return self._unary(NOISE, a, float(len(self._nodes)))
        if op in ("atan2", "direction"):  # A direction is the same angle, up to whole turns.
            return self.add(ATAN2, self._node_of(a), self._node_of(b), float(op == "direction"))
        return self._unary(_UNARY[op], a)

    def _product(self, a: Term, b: Term) -> Term:
        if isinstance(a, float):
            return self.combine(a, b, 1.0, 0.0)
        return self._power(a, 2.0) if a == b else self.add(MULTIPLY, a, self._node_of(b))

    def _power(self, base: Term, exponent: Term) -> Term:
        if isinstance(exponent, int):
            return self._unary(EXP, self._product(self._unary(LOG, base), exponent))
        if exponent in (0.0, 1.0):
            return base if exponent else 1.0
        return self._unary(POWER, base, exponent)

    def _unary(self, op: int, a: Term, parameter: float = 0.0) -> int:
        return self.add(op, self._node_of(a), self._node_of(a), parameter)

    def _node_of(self, term: Term) -> int:
        """The node of a term. A constant gets a LINEAR node with no weights."""
        return term if isinstance(term, int) else self.add(LINEAR, 0, 0, 0.0, 0.0, term)

    def add(
        self, op: int, a: int, b: int, alpha: float = 0.0, beta: float = 0.0, gamma: float = 0.0
    ) -> int:
        """The node of one operation. Equal operations share a node."""
        key = (op, a, b, alpha, beta, gamma)
        return self._nodes.setdefault(key, self._inputs + len(self._nodes))


def nodes_behind(tape: Tape, outputs: Sequence[int]) -> list[int]:
    """These nodes and all that they need, without the inputs, in ascending order."""
    found, waiting = set[int](), list(outputs)
    while waiting:
        if (node := waiting.pop()) >= tape.inputs and node not in found:
            found.add(node)
            waiting += int(tape.left[node]), int(tape.right[node])
    return sorted(found)


def inputs_behind(tape: Tape) -> list[set[int]]:
    """By node, the inputs on which its value depends."""
    behind = [{node} for node in range(tape.inputs)]
    for node in range(tape.inputs, len(tape.ops)):
        weights = tape.constants[node, :2] if tape.ops[node] == LINEAR else (1.0, 1.0)
        operands = zip((tape.left[node], tape.right[node]), weights, strict=True)
        behind.append(set[int]().union(*(behind[each] for each, weight in operands if weight)))
    return behind


def _folded(op: str, a: Term, b: Term) -> float | None:
    """The result of arithmetic on constants, or None unless a float holds it exactly."""
    if op not in _EXACT or isinstance(a, int) or isinstance(b, int):
        return None
    try:
        exact = _EXACT[op](*map(Fraction, (a,) if op == "negate" else (a, b)))
        return float(exact) if float(exact) == exact else None
    except (ZeroDivisionError, OverflowError):
        return None


def domain_fault(tape: Tape) -> str:
    """If the last evaluation on a set left a function's domain, a phrase that says which. Otherwise
    the empty string.
    """
    if tape.failed < 0:
        return ""
    op, exponent = tape.ops[tape.failed], tape.constants[tape.failed, 0]
    if op == TAN:
        return "the argument of tan may reach a pole"
    if op == LOG:
        return "the argument of log, or a base with a varying exponent, may not be positive"
    if exponent % 1 == 0:
        return "a divisor may be zero"
    what = "the argument of sqrt" if exponent == 0.5 else f"a base raised to {exponent:g}"
    return f"{what} may {'be negative' if exponent > 0 else 'not be positive'}"
