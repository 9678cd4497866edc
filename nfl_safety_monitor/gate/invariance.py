"""Whether the fallback keeps the robot safe for ever."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate import refreshes
from nfl_safety_monitor.gate.fallback_rollout import FallbackRollout, Past
from nfl_safety_monitor.gate.schedule import Schedule
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import Node
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.lag import MOVE
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.reach.rollout import Tube

_LENGTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_BUDGET_MS = 300
#: A past is first tried with much room, which more proofs fit in, and then with less.
_ROOMS = (2.0, 1.2)
_ZERO_AT_ZERO = ("negate", "sin", "tan", "atan", "tanh", "abs", "sqrt", "wrap", "noise")

#: A number, a state's name where a value is exactly that state, or None for anything else.
_Value = float | str | None


class InvariantSet:
    """`loop` is the plant under the fallback, with the set as its goal. Making one proves the set
    for a fallback that is never late, and raises `InputError` if that fails.

    The runs of a fallback that `is_feedback` also depend on the last few steps, so those are part
    of what must recur: from the set and such a past, it returns to both.
    """

    def __init__(
        self, loop: Problem, timeline: Timeline, rollout: FallbackRollout, *, is_feedback: bool
    ) -> None:
        assert loop.goal is not None
        self._loop, self._box = loop, loop.goal.shape.bounds()
        self._timeline, self._rollout, self._is_feedback = timeline, rollout, is_feedback
        self._lengths = _LENGTHS[_LENGTHS.index(_steps_to_return(loop)) :]
        self._allowed_past = lru_cache(maxsize=256)(self._find_past)
        self._holds_for_a_constant = not is_feedback and self._bears_early_noise()

    def holds_after(self, tube: Tube, radius: Floats) -> bool:
        """For runs that end in the set, under estimates within `radius`."""
        if not self._is_feedback:
            return self._holds_for_a_constant
        plant, parameters = self._loop.plant, self._timeline.parameters
        age, jitter = refreshes.oldest_age(plant, parameters), parameters.delay_jitter
        memory = max(age, math.ceil((refreshes.pause(plant) + jitter) / plant.dt), 1)
        if memory > _LENGTHS[-1]:
            return False
        allowed = self._allowed_past(tuple(map(_rounded_up, radius.tolist())), memory, jitter, age)
        past = self._rollout.last_steps(tube, memory)
        return allowed is not None and self._rollout.fits(past, allowed)

    def _bears_early_noise(self) -> bool:
        """The proof at start-up adds a continuous plant's noise only as each step ends."""
        plant = self._loop.plant
        if plant.time != "continuous" or not plant.process_noise.any():
            return True
        for length in self._lengths:
            plan = refreshes.plan_of_feedback(plant, 0.0, length)._replace(refreshes=None)
            findings = self._rollout.run(self._box, plan, np.zeros(self._box.dim)).findings
            if min([findings.blow_up, *findings.unproved]) == NEVER:
                return True
        return False

    def _find_past(
        self, radius: tuple[float, ...], memory: int, jitter: float, _age: int
    ) -> Past | None:
        """One that recurs, with some room round the worst step of a run from the set."""
        rollout, plant = self._rollout, self._loop.plant

        def run(steps: int, past: Past | None) -> Tube:
            plan = refreshes.plan_of_feedback(plant, jitter, steps)
            return rollout.run(self._box, plan, np.array(radius), past)

        steps = max(self._lengths[0], 2 * memory + 2)
        if (first := run(steps, None)).findings.blow_up != NEVER:
            return None
        trace, region = rollout.last_steps(first, steps)
        reach = np.append(
            memory * trace[:, MOVE, : len(radius)].max(axis=0), [0] * len(plant.inputs)
        )
        for room in _ROOMS:
            margin = reach + (room - 1) * (region[1] - region[0]) / 2
            worst = np.tile(room * trace.max(axis=0), (memory, 1, 1))
            allowed = Past(worst, region + np.array([-margin, margin]))
            for length in self._lengths:
                *sets, goal = (tube := run(length, allowed)).findings.unproved
                if min([tube.findings.blow_up, *sets]) != NEVER:
                    break
                if goal == NEVER and rollout.fits(_left_by(rollout, tube, allowed), allowed):
                    return allowed
        return None


def _left_by(rollout: FallbackRollout, tube: Tube, past: Past) -> Past:
    """The steps of `past` that a short tube leaves among the last ones fit already."""
    steps = min(len(past.trace), len(tube.trace) - len(past.trace))
    return rollout.last_steps(tube, steps)._replace(trace=tube.trace[-len(past.trace) :])


def _rounded_up(radius: float) -> float:
    """To one of a few sizes, so that estimates of about one size share a proof."""
    return float(2 ** (math.floor(2 * math.log2(radius) + 1.001) / 2)) if radius else 0.0


def _steps_to_return(loop: Problem) -> int:
    """An N for which every run from the set is safe for N steps, and is then back in it."""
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
