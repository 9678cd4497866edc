"""Whether a constant command lets a plant stand exactly still, and which states must be 0 for that.

The equations are evaluated symbolically and with no rounding, since "nearly still" would drift.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import Node
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant

_ZERO_AT_ZERO = ("sin", "tan", "atan", "tanh", "abs", "sqrt", "wrap", "noise", "divide", "multiply")

#: The bounds of a number, or a state's name where a value is exactly that state.
_Value = tuple[float, float] | str
_ZERO, _ANY = (0.0, 0.0), (-math.inf, math.inf)


def speeds_of(plant: Plant, command: Floats) -> list[int] | None:
    """The plant's speeds under this command, or None if it is not shown to stand still.

    The speeds are states such that, wherever they are all 0, no state moves. Process noise is left
    out. None of them can be dropped from the list.
    """
    speeds = set(range(len(plant.states)))
    if not _stands_still(plant, command, speeds):
        return None
    for state in sorted(speeds):
        if _stands_still(plant, command, speeds - {state}):
            speeds.remove(state)
    return sorted(speeds)


def _stands_still(plant: Plant, command: Floats, zero: Collection[int]) -> bool:
    """Whether no state moves while the states in `zero` are 0, whatever the others are."""
    free = [state for state in range(len(plant.states)) if state not in zero]
    if isinstance(plant, LinearPlant):
        moved = plant.A - np.eye(len(plant.states)) * (plant.time == "discrete")
        return not (moved[:, :, free].any() or (plant.B * command).any() or plant.c.any())
    assert isinstance(plant, EquationPlant)
    states: list[_Value] = [_ZERO if i in zero else name for i, name in enumerate(plant.states)]
    bounds = np.hstack([(command, command), plant.parameter_bounds]).T.tolist()
    variables = [*states, *((low, high) for low, high in bounds)]
    values: list[_Value] = []
    for node in plant.graph.nodes:
        values.append(_value(node, [values[i] for i in node.operands], variables))
    wanted = states if plant.time == "discrete" else [_ZERO] * len(states)
    return [values[i] for i in plant.graph.outputs] == wanted


def _value(node: Node, operands: list[_Value], variables: list[_Value]) -> _Value:
    """What is known of a node from its operands, by the rules that need no rounding: 0·x = 0, x + 0
    = x and so on. Any other node may have any value.

    Domains are ignored here, since the pass that bounds a tube fails if one is left.
    """
    if not operands:
        return variables[node.variable] if node.op == "variable" else (node.value, node.value)
    first, last = operands[0], operands[-1]
    (low, high), (other_low, other_high) = (
        _ANY if isinstance(x, str) else x for x in (first, last)
    )
    if node.op in ("add", "subtract") and last == _ZERO:
        return first
    if node.op == "add" and first == _ZERO:
        return last
    if node.op == "negate" or (node.op == "subtract" and first == _ZERO):
        return -other_high, -other_low
    if node.op in ("min", "max"):
        pick = min if node.op == "min" else max
        return pick(low, other_low), pick(high, other_high)
    keeps_zero = node.op in _ZERO_AT_ZERO or (node.op == "power" and other_low > 0)
    is_zero = (first == _ZERO and keeps_zero) or (node.op == "multiply" and last == _ZERO)
    return _ZERO if is_zero else _ANY
