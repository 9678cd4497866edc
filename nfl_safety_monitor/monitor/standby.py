"""What stands in for the monitor while its kernels compile."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.states import GateState
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.jit.workers import describe_progress
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.kernels import for_monitor
from nfl_safety_monitor.monitor.transforms import Transforms
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters


class Standby:
    """It takes no message and proves nothing. Each cycle says how far the compilation is, and gives
    the fallback that needs no state. Its other members are as `Monitor`'s."""

    deadline = None

    def __init__(
        self,
        scenario: Scenario,
        clock: Callable[[], float],
        parameters: Parameters,
        log: Callable[[str], object],
    ) -> None:
        self._scenario, self._clock, self.parameters, self._log = scenario, clock, parameters, log
        topics = scenario.topics
        self._commands = Commands(topics.command, Frames(topics, Transforms(clock)))
        self._progress = "compiling kernels for this first start"
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._compile, daemon=True)
        self._thread.start()

    def is_ready(self) -> bool:
        """Whether a `Monitor` would now start at once. Raises what ended the compilation."""
        is_over = not self._thread.is_alive()
        if self._failure:
            raise self._failure
        return is_over

    def tick(self) -> Cycle:
        fallback = None if self.parameters.watch_only else self._scenario.fallback
        return Cycle(
            output=fallback.command(None) if fallback else None,
            state=GateState.FAULT,
            reason=self._progress,
            verdict=None,
            stamp=self._clock(),
            watch_only=self.parameters.watch_only,
        )

    def reset(self) -> Cycle:
        return self.tick()

    def stop(self, reason: str) -> Cycle:
        return self.tick()

    def configure(self, /, **parameters: object) -> Cycle:
        self.parameters = self.parameters.changed(**parameters)
        return self.tick()

    def fill_command(self, message: Any, output: Floats) -> None:
        self._commands.fill(message, output)

    def _compile(self) -> None:
        try:
            prepare(for_monitor(self._scenario, self.parameters), self._report)
        except Exception as error:  # It is raised on the thread that asks.
            self._failure = error

    def _report(self, done: int, total: int, seconds: float) -> None:
        self._progress = describe_progress(done, total, seconds)
        self._log(self._progress)
