"""Whether the fallback keeps the robot safe for ever, checked once at start-up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.schedule import Schedule
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import Node
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Verdict

_LENGTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_BUDGET_MS = 300
_ZERO_AT_ZERO = ("negate", "sin", "tan", "atan", "tanh", "abs", "sqrt", "wrap", "noise")

#: A number, a state's name where a value is exactly that state, or None for anything else.
_Value = float | str | None


def check_invariant_set(loop: Problem) -> int:
    """`loop` is the plant under the fallback, with the set as its goal. Returns an N for which
    every run from the set is safe for N steps and is then back in it, and so is safe for ever."""
    assert loop.goal is not None
    if Schedule(loop).varies:
        raise InputError(
            "fallback.invariant_set cannot be proved while the plant, the noise or a set varies "
            "by step; remove it, and the fallback is proved for a finite time"
        )
    for steps in _LENGTHS:
        problem = replace(loop, initial_set=loop.goal.shape, horizon=steps)
        result = Analyzer(problem, method="affine", budget_ms=_BUDGET_MS).run()
        if result.verdict is Verdict.VERIFIED:
            return steps
        if result.safety is Verdict.VIOLATED:
            break
    raise InputError(
        f"fallback.invariant_set is not proved: from it and under the fallback, {result.reason}; "
        "give a set that the fallback returns to, or remove it for a proof over a finite time"
    )


def stands_still(plant: Plant, command: Floats) -> bool:
    """Whether, under this command and without noise, every state stays exactly where it is."""
    if isinstance(plant, LinearPlant):
        rest = np.eye(len(plant.states)) * (plant.time == "discrete")
        return bool((rest == plant.A).all() and not (plant.B * command).any() and not plant.c.any())
    assert isinstance(plant, EquationPlant)
    fixed = [float(low) if low == high else None for low, high in plant.parameter_bounds.T]
    variables: list[_Value] = [*plant.states, *command.tolist(), *fixed]
    values: list[_Value] = []
    for node in plant.graph.nodes:
        values.append(_value(node, [values[i] for i in node.operands], variables))
    wanted = plant.states if plant.time == "discrete" else (0.0,) * len(plant.states)
    return tuple(values[i] for i in plant.graph.outputs) == wanted


def _value(node: Node, operands: list[_Value], variables: list[_Value]) -> _Value:
    """Follows exact zeros only. The recovery's own pass shows that no domain is left."""
    if not operands:
        return variables[node.variable] if node.op == "variable" else node.value
    first, last = operands[0], operands[-1]
    if node.op in ("add", "subtract") and last == 0:
        return first
    if node.op == "add" and first == 0:
        return last
    is_zero = first == 0 and (node.op in (*_ZERO_AT_ZERO, "divide", "multiply"))
    return 0.0 if is_zero or (node.op == "multiply" and last == 0) else None
