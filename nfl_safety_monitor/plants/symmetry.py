"""Whether a plant moves alike wherever it stands and whichever way it faces.

If it does, its motion relative to its own pose can be bounded without knowing that pose. The
equations are compared as polynomials with exact coefficients, so True is a proof. False only means
that none was found.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import Graph, Node
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant

#: The coefficient of each product of factors. A factor is a node's index, or one of those below.
_Polynomial = dict[tuple[int, ...], Fraction]
_COS, _SIN = -1, -2
_MOST_TERMS = 200


def ignores_position(plant: Plant, *states: int) -> bool:
    """Whether moving the start along these states moves every run by as much."""
    if isinstance(plant, LinearPlant):
        still = np.eye(len(plant.states)) * (plant.time == "discrete")
        return bool((plant.A[:, :, list(states)] == still[:, list(states)]).all())
    assert isinstance(plant, EquationPlant)
    changes, tainted = _changes(plant, None), _depending_on(plant.graph, states)
    return not any(_uses(change, tainted) for change in changes)


def ignores_heading(plant: Plant, x: int, y: int, heading: int) -> bool:
    """Whether turning the start turns every run by as much: the heading enters only as the
    rotation of a velocity (forward, left) into x and y."""
    if not isinstance(plant, EquationPlant):
        return False
    changes, tainted = _changes(plant, heading), _depending_on(plant.graph, (heading,))
    tainted |= {_COS, _SIN}
    forward, minus_left = _cofactor(changes[x], _COS), _cofactor(changes[x], _SIN)
    cos: _Polynomial = {(_COS,): Fraction(1)}
    sin: _Polynomial = {(_SIN,): Fraction(1)}
    others = [change for index, change in enumerate(changes) if index not in (x, y)]
    return (
        not any(_uses(each, tainted) for each in (forward, minus_left, *others))
        and changes[x] == _sum(_product(forward, cos), _product(minus_left, sin), 1)
        and changes[y] == _sum(_product(forward, sin), _product(minus_left, cos), -1)
    )


def is_constant(plant: Plant, state: int) -> bool:
    """Whether neither the equations nor noise ever move this state, as with one that carries a
    goal.
    """
    if plant.process_noise[:, :, state].any():
        return False
    if isinstance(plant, LinearPlant):
        still = np.eye(len(plant.states))[state] * (plant.time == "discrete")
        return not any(each[:, state].any() for each in (plant.A - still, plant.B, plant.c))
    assert isinstance(plant, EquationPlant)
    return not _changes(plant, None)[state]


def with_causes(plant: Plant, states: set[int]) -> set[int]:
    """These states, and all states on which their motion depends, directly or not."""
    n = len(plant.states)
    if isinstance(plant, LinearPlant):
        causes = [set(plant.A[:, state].nonzero()[1].tolist()) for state in range(n)]
    else:
        assert isinstance(plant, EquationPlant)
        behind = plant.graph.variables_behind()
        causes = [{index for index in behind[node] if index < n} for node in plant.graph.outputs]
    while more := set().union(*(causes[each] for each in states)) - states:
        states = states | more
    return states


def _changes(plant: EquationPlant, heading: int | None) -> list[_Polynomial]:
    """Each state's rate, or its change in one step, as a polynomial.

    A node that is neither a sum nor a product is one opaque factor. The cosine and the sine of the
    state `heading` are the factors _COS and _SIN.
    """
    nodes, values = plant.graph.nodes, list[_Polynomial]()
    for index, node in enumerate(nodes):
        operands = [values[each] for each in node.operands]
        value: _Polynomial | None = None
        if node.op == "constant":
            value = {(): Fraction(node.value)} if node.value else {}
        elif node.op in ("add", "subtract"):
            value = _sum(operands[0], operands[1], 1 if node.op == "add" else -1)
        elif node.op == "negate":
            value = _sum({}, operands[0], -1)
        elif node.op == "multiply" and len(operands[0]) * len(operands[1]) <= _MOST_TERMS:
            value = _product(*operands)
        elif node.op in ("cos", "sin") and _is_variable(nodes[node.operands[0]], heading):
            value = {(_COS if node.op == "cos" else _SIN,): Fraction(1)}
        values.append({(index,): Fraction(1)} if value is None else value)
    changes = [values[output] for output in plant.graph.outputs]
    for index, node in enumerate(nodes if plant.time == "discrete" else ()):
        if node.op == "variable" and node.variable < len(changes):
            changes[node.variable] = _sum(changes[node.variable], values[index], -1)
    if plant.time == "discrete":  # A state that no equation names is forgotten at each step.
        named = {node.variable for node in nodes if node.op == "variable"}
        unknown: _Polynomial = {(len(nodes),): Fraction(1)}
        changes = [each if state in named else unknown for state, each in enumerate(changes)]
    return changes


def _is_variable(node: Node, variable: int | None) -> bool:
    return node.op == "variable" and node.variable == variable


def _depending_on(graph: Graph, variables: Collection[int]) -> set[int]:
    """The nodes that depend on these variables. It includes the index past the last node, which
    stands for an unknown value.
    """
    behind = graph.variables_behind()
    return {len(behind), *(node for node, own in enumerate(behind) if own.intersection(variables))}


def _uses(polynomial: _Polynomial, factors: set[int]) -> bool:
    return any(factors.intersection(term) for term in polynomial)


def _cofactor(polynomial: _Polynomial, factor: int) -> _Polynomial:
    """The terms that hold `factor`, divided by it."""
    return {
        tuple(sorted((Counter(term) - Counter([factor])).elements())): value
        for term, value in polynomial.items()
        if factor in term
    }


def _sum(a: _Polynomial, b: _Polynomial, sign: int) -> _Polynomial:
    total = {term: a.get(term, Fraction(0)) + sign * b.get(term, Fraction(0)) for term in a | b}
    return {term: value for term, value in total.items() if value}


def _product(a: _Polynomial, b: _Polynomial) -> _Polynomial:
    total: _Polynomial = {}
    for term, value in a.items():
        scaled = {tuple(sorted(term + other)): value * each for other, each in b.items()}
        total = _sum(total, scaled, 1)
    return total
