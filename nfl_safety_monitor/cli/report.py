"""A result as a table for people, and as JSON for programs."""

from __future__ import annotations

import decimal
import json
import math
import sys
from collections.abc import Sequence
from itertools import compress

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plots.text import format_rounded
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample, Result, Verdict

_DIGITS = 5
_MAX_STATES = 12
_MAX_STEPS = 60
_MAX_MARGINS = 12
_GAP = "  "


def as_json(problem: Problem, result: Result, method: str) -> str:
    """The result as strict JSON. That has no infinity or NaN, so the largest float stands for no
    bound.
    """
    steps: list[dict[str, object]] = [
        {"lower": _finite(lower), "upper": _finite(upper)}
        for lower, upper in zip(result.lower, result.upper, strict=True)
    ]
    report = {
        "verdict": result.verdict.value,
        "reason": result.reason,
        "safety": result.safety.value,
        "reaches_goal": bool(result.reaches_goal),
        "first_unproved_step": result.first_unproved_step,
        "margins": [
            {"name": name, "margin": margin if math.isfinite(margin) else None}
            for name, margin in _margins(problem, result)
        ],
        "overran": bool(result.overran),
        "method": method,
        "cells": result.cells,
        "compute_ms": result.compute_ms,
        "states": list(problem.plant.states),
        "steps": steps,
        "counterexample": result.counterexample and _run_as_json(problem, result.counterexample),
    }
    if result.polytopes is not None:
        for k, step in enumerate(steps):
            pieces = result.polytopes[k] if k < len(result.polytopes) else None
            step["polytopes"] = pieces and [{"A": p.A.tolist(), "b": p.b.tolist()} for p in pieces]
    return json.dumps(report, allow_nan=False, default=int)


def as_table(problem: Problem, result: Result, method: str, width: int) -> str:
    """The bounds by step, in blocks of states that fit `width`, and then the verdict."""
    states, steps = problem.plant.states, _shown_steps(result)
    labels = ["step", *(f"{'* ' * (k == result.first_unproved_step)}{k}" for k in steps)]
    columns = [
        _column(name, result.lower[steps, state], result.upper[steps, state])
        for state, name in enumerate(states[:_MAX_STATES])
    ]
    lines = _blocks(_aligned(labels), columns, width)
    if result.first_unproved_step is not None:
        lines.append(f"* step {result.first_unproved_step} is the first that is not proved")
    if len(states) > _MAX_STATES or len(steps) < len(result.lower):
        lines.append(
            f"{len(columns)} of {len(states)} states and {len(steps)} of {len(result.lower)} "
            "steps are shown; --json gives all"
        )
    if result.polytopes is not None:
        lines.append("these are the boxes round the polytopes; --json and --plot give those")
    if problem.plant.angles:
        names = ", ".join(states[angle] for angle in problem.plant.angles)
        lines.append(f"the bounds on {names} hold up to whole turns")
    if result.counterexample is not None:
        lines += _run_as_table(problem, result.counterexample, width)
    lines += _margin_lines(problem, result)
    cells = f"{result.cells} cell{'s' * (result.cells != 1)}"
    lines.append(f"{method}, {cells}, {result.compute_ms:.3f} ms")
    only_goal_fails = result.safety is Verdict.VERIFIED and result.verdict is not Verdict.VERIFIED
    if not problem.regions:
        lines.append("there is no goal, avoid or stay_in, so only finite bounds are checked")
    elif (problem.avoid or problem.stay_in) and only_goal_fails:
        lines.append("safety (avoid and stay_in) is proved; the goal is not")
    lines.append(f"{result.verdict.value.upper()}: {result.reason}")
    return "\n".join(lines)


def _run_as_json(problem: Problem, run: Counterexample) -> dict[str, object]:
    return {
        "states": [_finite(state) for state in run.states],
        "process_noise": run.process_noise.tolist(),
        "sensor_noise": run.sensor_noise.tolist(),
        "role": run.role,
        "name": run.name,
        "step": run.step,
        "time": float(run.time),
        "state": _finite(run.state),
        "parameters": _parameters(problem, run),
    }


def _parameters(problem: Problem, run: Counterexample) -> dict[str, float]:
    """The run's value of each parameter that is given as a range."""
    plant = problem.plant
    if not isinstance(plant, EquationPlant):
        return {}
    names = compress(plant.parameters, np.less(*plant.parameter_bounds))
    return dict(zip(names, run.parameters.tolist(), strict=True))


def _run_as_table(problem: Problem, run: Counterexample, width: int) -> list[str]:
    """The run as far as the moment at which it breaks the property."""
    steps = list(range(0, run.step, math.ceil(run.step / _MAX_STEPS) or 1))
    rows = np.vstack([run.states[steps], run.state])
    columns = [
        _aligned([name, *(f"{value:.{_DIGITS}g}" for value in rows[:, state])])
        for state, name in enumerate(problem.plant.states[:_MAX_STATES])
    ]
    when, last = f"at step {run.step}", str(run.step)
    if run.time < run.step * problem.plant.dt:
        when, last = (
            f"between steps {run.step - 1} and {run.step}",
            f"{run.time / problem.plant.dt:.{_DIGITS}g}",
        )
    lines = [
        "",
        f"a run that breaks '{run.name}' {when}, after {run.time:.{_DIGITS}g} s; "
        "--json gives it with its noise",
    ]
    if values := _parameters(problem, run):
        lines.append("with " + ", ".join(f"{k} = {v:.{_DIGITS}g}" for k, v in values.items()))
    return [*lines, *_blocks(_aligned(["step", *map(str, steps), last]), columns, width)]


def _margins(problem: Problem, result: Result) -> list[tuple[str, float]]:
    names = [name for role, name, _ in problem.regions if role == "avoid"]
    return list(zip(names, result.margins, strict=True))


def _margin_lines(problem: Problem, result: Result) -> list[str]:
    """A line for the margin to each avoid set, the nearest first."""
    margins = sorted(_margins(problem, result), key=lambda pair: pair[1])
    lines = [f"margin to '{name}': {_clearance(margin)}" for name, margin in margins[:_MAX_MARGINS]]
    if len(lines) < len(margins):
        lines.append(f"the least {len(lines)} of {len(margins)} margins; --json gives all")
    return lines


def _clearance(margin: float) -> str:
    if margin == math.inf:
        return "it applies at no step"
    return f"at least {_outward(float(margin), decimal.ROUND_FLOOR)}" if margin else "none proved"


def _finite(values: Floats) -> list[float]:
    """The values, with the largest float for infinity. Unlike null, that still compares as a bound
    should.
    """
    return [min(max(value, -sys.float_info.max), sys.float_info.max) for value in values.tolist()]


def _shown_steps(result: Result) -> list[int]:
    last = len(result.lower) - 1
    spaced = range(0, last, math.ceil(last / _MAX_STEPS))
    return sorted({*spaced, last, result.first_unproved_step or 0})


def _column(name: str, lower: Floats, upper: Floats) -> list[str]:
    lows = _aligned([_outward(value, decimal.ROUND_FLOOR) for value in lower.tolist()])
    highs = _aligned([_outward(value, decimal.ROUND_CEILING) for value in upper.tolist()])
    return _aligned([name, *(f"[{a}, {b}]" for a, b in zip(lows, highs, strict=True))])


def _outward(value: float, rounding: str) -> str:
    """A bound as text, rounded so that it is still a bound when it is read back as a float."""
    if not math.isfinite(value):
        return "-inf" if rounding == decimal.ROUND_FLOOR else "inf"
    # By its shortest text 0.1 stays 0.1, where its exact value would round up to 0.10001.
    return format_rounded(repr(value + 0.0), _DIGITS, rounding)


def _aligned(cells: Sequence[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.rjust(width) for cell in cells]


def _blocks(labels: list[str], columns: Sequence[list[str]], width: int) -> list[str]:
    lines: list[str] = []
    block = labels
    for column in columns:
        if block is not labels and len(block[0] + _GAP + column[0]) > width:
            lines += [*block, ""]
            block = labels
        block = [left + _GAP + right for left, right in zip(block, column, strict=True)]
    return [*lines, *block, ""]
