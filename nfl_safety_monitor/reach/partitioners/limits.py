"""When a partitioner ends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import perf_counter

from nfl_safety_monitor.reach.engine import Conditions, Engine, Findings
from nfl_safety_monitor.sets.shapes import Shape

#: The most passes of a refinement that was given no limit.
DEFAULT_CALLS = 200


@dataclass(frozen=True)
class Limits:
    """Refinement ends at whichever limit comes first. The first pass always runs to its end."""

    max_calls: int | None = None
    budget_ms: float | None = None
    #: Whether to refine only the cells on which the property is not proved.
    until_proved: bool = False

    def or_default(self) -> Limits:
        if self.max_calls is None and self.budget_ms is None:
            return Limits(DEFAULT_CALLS, None, self.until_proved)
        return self


class Meter:
    """Calls the engine during one run, and keeps count of the calls and the time."""

    def __init__(self, engine: Engine, conditions: Conditions, limits: Limits) -> None:
        self._engine, self._conditions = engine, conditions
        self._calls_left = math.inf if limits.max_calls is None else limits.max_calls
        budget_ms = math.inf if limits.budget_ms is None else limits.budget_ms
        self._deadline = perf_counter() + budget_ms / 1e3
        self._last_seconds = 0.0

    def run(self, start: Shape) -> Findings:
        began = perf_counter()
        findings = self._engine.run(start, self._conditions)
        self._last_seconds = perf_counter() - began
        self._calls_left -= 1
        return findings

    def has_calls(self, calls: int) -> bool:
        return calls <= self._calls_left

    def allows(self, calls: int, other_seconds: float = 0.0) -> bool:
        """Whether that many more calls fit in the limits, with `other_seconds` to spare, if each
        takes as long as the last.
        """
        ends = perf_counter() + other_seconds + calls * self._last_seconds
        return self.has_calls(calls) and ends < self._deadline
