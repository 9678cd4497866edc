"""From what was proved to a verdict and its reason."""

from __future__ import annotations

from time import perf_counter

from nfl_safety_monitor.reach.engine import NEVER, Findings
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result, Verdict

_VERIFIED, _UNKNOWN = Verdict.VERIFIED, Verdict.UNKNOWN


def conclude(problem: Problem, findings: Findings, began: float) -> Result:
    """`began` is the `perf_counter` at the start of the analysis."""
    has_goal, unproved = problem.goal is not None, findings.unproved
    step = min([findings.blow_up, *(unproved[:-1] if has_goal else unproved)])
    reaches_goal = has_goal and unproved[-1] == NEVER == findings.blow_up
    safety = _VERIFIED if step == NEVER else _UNKNOWN
    verdict = safety if reaches_goal or not has_goal else _UNKNOWN
    reason, run = _reason(problem, findings, step, verdict), findings.counterexample
    # A run can contradict a proof only by its own rounding, at the very edge of a set.
    if run is not None and run.role != "goal" and safety is _UNKNOWN:
        verb = "enters avoid" if run.role == "avoid" else "leaves stay_in"
        verdict = safety = Verdict.VIOLATED
        is_between = run.time < run.step * problem.plant.dt
        when = (
            f"between steps {run.step - 1} and {run.step}" if is_between else f"at step {run.step}"
        )
        reason = f"a run {verb} set '{run.name}' {when}"
    elif run is not None and run.role == "goal" and not reaches_goal:
        verdict, missed = Verdict.VIOLATED, f"a run ends outside '{run.name}'"
        reason = (
            f"safe over {run.step} steps, but {missed}"
            if step == NEVER
            else f"{reason}, and {missed}"
        )
    else:
        run = None
    hull = findings.hull
    if problem.plant.unknowns.size:
        hull = hull[:, :, : len(problem.plant.states)]
    if findings.overran:
        reason += "; the first pass overran the budget"
    return Result(
        verdict,
        safety,
        reaches_goal,
        reason,
        hull[0],
        hull[1],
        None if step == NEVER else step,
        findings.cells,
        1e3 * (perf_counter() - began),
        findings.polytopes,
        tuple(findings.margins[: len(problem.avoid)]),
        run,
        findings.overran,
    )


def _reason(problem: Problem, findings: Findings, step: int, verdict: Verdict) -> str:
    if verdict is _VERIFIED:
        return f"proved over {problem.horizon} steps"
    if step == NEVER:
        goal = problem.regions[-1][1]
        return f"safe over {problem.horizon} steps, but not proved to be in '{goal}' by then"
    if step == findings.blow_up:
        if findings.failure:
            return f"no bounds from step {step} on: {findings.failure}"
        return f"the bounds blow up at step {step}; shorten the horizon or shrink the start set"
    role, name, _ = problem.regions[findings.unproved.index(step)]
    verb = "touch avoid" if role == "avoid" else "leave stay_in"
    return f"the tube may {verb} set '{name}' at step {step}"
