"""The monitor beside a robot that does not obey it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.gate import Rules
from nfl_safety_monitor.gate.inputs import read_command
from nfl_safety_monitor.gate.monitor import Cycle, Monitor
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space import Surroundings


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The node's parameters that bear on a replay."""

    method: str
    cells: tuple[int, ...] | None
    budget_ms: float | None
    threads: int
    start_time: float | None
    timing: Timing
    rules: Rules


class RecordedMonitor(Monitor):
    """Watch-only, with a command that is judged kept apart from one that the robot got."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        clock: Callable[[], float],
        surroundings: Surroundings | None,
    ) -> None:
        analyzer = Analyzer(
            scenario,
            method=settings.method,
            cells=settings.cells,
            budget_ms=Timeline(scenario).budget_of_one(settings.budget_ms),
            safety_only=True,
            threads=settings.threads,
        )
        super().__init__(
            analyzer,
            clock=clock,
            fallback=scenario.fallback,
            timing=settings.timing,
            start_time=settings.start_time,
            rules=replace(settings.rules, watch_only=True),
            surroundings=surroundings,
        )

    def on_command(self, values: ArrayLike) -> Cycle:
        now = self._now()
        try:
            self._command = read_command(self._plant, values, now)
        except InputError as error:
            return self.on_fault("command", str(error))
        self._note_arrival(now)
        return self._changed()

    def on_applied(self, values: Floats) -> None:
        """The robot got this command, whatever the gate made of it."""
        self._prover.history.record(values, self._now(), self.timing)
