"""Runs analyses for the experiments, checks each against simulation, and counts the outcomes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from nfl_safety_monitor.paper.cases import Case
from nfl_safety_monitor.paper.document import duration, number
from nfl_safety_monitor.paper.sources import Sources
from nfl_safety_monitor.paper.timing import measure
from nfl_safety_monitor.paper.worker import Worker, describe
from nfl_safety_monitor.reach.compiled import COMPILED_METHODS
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.reach.simulation import sample_runs

_POLYTOPE_RUNS = 2000


class Outcome(str, Enum):
    PASSED = "passed"
    #: The result contradicts simulation, or another result that it must equal.
    WRONG = "WRONG"
    FAILED = "no result"
    TIME_LIMIT = "time limit"
    SKIPPED = "not tried"


@dataclass(frozen=True)
class Trial:
    """One analysis. Without a result its numbers are NaN, which plots leave out."""

    case: Case
    outcome: Outcome
    result: Result | None = None

    def __bool__(self) -> bool:
        return self.result is not None

    @property
    def ms(self) -> float:
        return math.nan if self.result is None else self.result.compute_ms

    @property
    def error(self) -> float:
        return self.error_at(-1)

    def error_at(self, step: int) -> float:
        if self.result is None:
            return math.nan
        return self.case.error(self.result.lower[step], self.result.upper[step], step)

    @property
    def time(self) -> str:
        return duration(self.ms) if self else self.outcome.value

    @property
    def check(self) -> str:
        return self.outcome.value

    @property
    def columns(self) -> list[str]:
        """Time, error and check."""
        return [duration(self.ms if self else None), number(self.error), self.check]


class Lab:
    """Runs and checks analyses. `progress` is told what is about to run."""

    def __init__(self, sources: Sources, time_limit: float, progress: Callable[[str], None]):
        self.sources, self.time_limit, self.progress = sources, time_limit, progress
        self.outcomes: Counter[Outcome] = Counter()
        self._remarks: list[str] = []
        self._worker = Worker()

    def close(self) -> None:
        self._worker.close()

    def run(self, case: Case, method: str, **options: Any) -> Trial:
        """Run one analysis, and check it against simulation. A fault in it is never raised: it
        becomes the trial's outcome, with a remark.
        """
        settings = ", ".join(f"{key} {value}" for key, value in options.items() if value)
        label = f"{method} on {case.name}" + (f" ({settings})" if settings else "")
        self.progress(label)
        try:
            found = self._measure(case, {"method": method, **options})
        except TimeoutError:
            remark = f"{label} was stopped after {self.time_limit:g} s; raise --time-limit for it."
            return Trial(case, self.record(Outcome.TIME_LIMIT, remark))
        except Exception as error:
            found = describe(error)
        if isinstance(found, Result) and not np.isfinite([found.lower, found.upper]).all():
            found = found.reason
        if isinstance(found, str):
            return Trial(case, self.record(Outcome.FAILED, f"{label} gave no result: {found}"))
        remark = f"{label} contradicts the simulated runs."
        return Trial(case, self.check(_is_sound(case, found), remark), found)

    def check(self, passed: bool, remark: str) -> Outcome:
        """Counts a check. `remark` goes into the report if it did not pass."""
        return self.record(Outcome.PASSED) if passed else self.record(Outcome.WRONG, remark)

    def record(self, outcome: Outcome, remark: str = "") -> Outcome:
        self.outcomes[outcome] += 1
        self._remarks.append(remark)
        return outcome

    def take_remarks(self) -> list[str]:
        """What went wrong since the last call."""
        remarks, self._remarks = self._remarks, []
        return remarks

    def _measure(self, case: Case, options: dict[str, Any]) -> Result | str:
        if options["method"] in COMPILED_METHODS and not options.get("facets"):
            return measure(case.problem, options)
        return self._worker.measure(case.problem, options, self.time_limit)


def _is_sound(case: Case, result: Result) -> bool:
    if case.violated and result.verdict is Verdict.VERIFIED:
        return False
    if result.polytopes:
        steps = sample_runs(case.problem, _POLYTOPE_RUNS).swapaxes(0, 1)
        for states, union in zip(steps, result.polytopes, strict=True):
            held = [(states @ p.A.T <= p.b + 1e-9 * (1 + np.abs(p.b))).all(axis=1) for p in union]
            if not np.any(held, axis=0).all():
                return False
    return case.is_contained_in(result.lower, result.upper)


def grid(case: Case, side: int) -> list[int]:
    """`side` by `side` cells over the first two states."""
    return [side, side] + [1] * (len(case.problem.plant.states) - 2)
