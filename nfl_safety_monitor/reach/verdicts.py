"""From what an engine proved to a verdict and its reason."""

from __future__ import annotations

from time import perf_counter
from typing import NamedTuple

from nfl_safety_monitor.reach.engine import NEVER, Findings
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample, Result, Verdict

_VERIFIED, _UNKNOWN = Verdict.VERIFIED, Verdict.UNKNOWN


class _Judgement(NamedTuple):
    """The fields of a `Result` that do not depend on the tube's numbers."""

    verdict: Verdict
    safety: Verdict
    reaches_goal: bool
    reason: str
    first_unproved_step: int | None
    counterexample: Counterexample | None


class Concluder:
    """Turns the `Findings` of one problem into results.

    Working out the verdict and its text takes as long as a small pass does, so the last judgement
    is reused until the findings differ in what they prove.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._avoided = problem, len(problem.avoid)
        self._states = len(problem.plant.states) if problem.plant.unknowns.size else None
        #: All that `_judge` read of the last findings, and what it made of them.
        self._last: tuple[object, _Judgement] | None = None

    def conclude(self, findings: Findings, began: float) -> Result:
        """The result for these findings. `began` is the `perf_counter` at the start of the
        analysis.
        """
        hull, overran, last = findings.hull, findings.overran, self._last
        grounds = *findings.unproved, findings.blow_up, findings.failure, findings.counterexample
        if last is None or grounds != last[0]:
            last = self._last = grounds, _judge(self._problem, findings)
        verdict, safety, reaches_goal, reason, step, run = last[1]
        if self._states is not None:
            hull = hull[:, :, : self._states]
        return Result(
            verdict,
            safety,
            reaches_goal,
            f"{reason}; the first pass overran the budget" if overran else reason,
            hull[0],
            hull[1],
            step,
            findings.cells,
            1e3 * (perf_counter() - began),
            findings.polytopes,
            tuple(findings.margins[: self._avoided]),
            run,
            overran,
        )


def _judge(problem: Problem, findings: Findings) -> _Judgement:
    """Safety is verified if no avoid or stay_in set failed and the bounds stayed finite. The whole
    property also needs the goal. A counterexample counts only against a part that is not proved.
    """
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
    return _Judgement(verdict, safety, reaches_goal, reason, None if step == NEVER else step, run)


def _reason(problem: Problem, findings: Findings, step: int, verdict: Verdict) -> str:
    """The sentence for a verdict without a counterexample. `step` is the first at which safety is
    not proved.
    """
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
