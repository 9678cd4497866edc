"""One cycle: the latest inputs give a tube, a verdict and the gate's decision."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.runtime.gate import Fallback, Gate
from nfl_safety_monitor.runtime.inputs import (
    Command,
    Estimate,
    read_command,
    read_estimate,
    read_noise,
)
from nfl_safety_monitor.runtime.timeline import Timeline, weakest
from nfl_safety_monitor.runtime.timing import Timing
from nfl_safety_monitor.sets.shapes import Box

_Input = TypeVar("_Input", Estimate, Command)


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Cycle:
    """The status and the output come from this one record, so they cannot disagree."""

    #: The stamp of the state that was analysed, or the time where there was none.
    stamp: float
    #: None where an input could not be used or the analysis failed.
    result: Result | None
    #: None where an input could not be used.
    verdict: Verdict | None
    reason: str
    gate_open: bool
    #: What to send now. None while the robot holds a proved command, or without a gate.
    output: Floats | None


class Monitor:
    """Every `on_*` method and `tick` runs a cycle, and none raises on bad input.

    Each input is kept as its latest value, or as the reason why that cannot be used. `clock`
    gives seconds. Without a fallback there is no gate. Step 0 of the scenario is at
    `start_time`, or else at the first usable state's stamp. One thread uses it at a time.
    """

    def __init__(
        self,
        analyzer: Analyzer,
        *,
        clock: Callable[[], float],
        fallback: Fallback | None = None,
        timing: Timing | None = None,
        start_time: float | None = None,
    ) -> None:
        self.timeline = Timeline(analyzer.problem, start_time)
        self._analyzer, self._clock, self._plant = analyzer, clock, analyzer.problem.plant
        self._timing = timing or Timing.for_period(self._plant.dt)
        self._gate = None
        if fallback is not None:
            self._gate = Gate(fallback, dt=self._plant.dt, tolerance=self._timing.hold_tolerance)
        self._estimate: Estimate | str = "no state has arrived"
        self._command: Command | str = "no command has arrived"
        self._process_noise: Box | None = None
        self._sensor_noise: Box | None = None
        self._noise_fault: str | None = None
        # What is known of the latest state and noise, by the first step's command.
        self._analyses: dict[Command | None, Result] = {}

    def on_state(self, state: ArrayLike, radius: ArrayLike, stamp: float | None = None) -> Cycle:
        now = self._clock()
        self._analyses.clear()
        try:
            stamp = now if stamp is None else stamp
            self._estimate = read_estimate(self._plant, state, radius, stamp, now)
        except InputError as error:
            self._estimate = str(error)
        return self.tick()

    def on_command(self, values: ArrayLike) -> Cycle:
        if isinstance(self._command, Command):
            self._analyses.pop(self._command, None)
        try:
            self._command = read_command(self._plant, values, self._clock())
        except InputError as error:
            self._command = str(error)
        return self.tick()

    def on_noise(
        self, process: tuple[ArrayLike, ArrayLike], sensor: tuple[ArrayLike, ArrayLike]
    ) -> Cycle:
        """Each is (lower, upper). Bad bounds keep the gate closed until good ones arrive."""
        outputs = self._analyzer.problem.sensor.outputs
        self._analyses.clear()
        try:
            self._process_noise = read_noise("process", len(self._plant.states), *process)
            self._sensor_noise = read_noise("sensor", outputs, *sensor)
            self._noise_fault = None
        except InputError as error:
            self._noise_fault = str(error)
        return self.tick()

    def tick(self) -> Cycle:
        """Call this at the rate, and at `deadline`."""
        now = self._clock()
        estimate = _usable(self._estimate, now, self._timing.state_timeout)
        if isinstance(estimate, str):
            return self._closed(estimate)
        if self.timeline.start is None:
            self.timeline.start = estimate.stamp
        try:
            self.timeline.steps_at(estimate.stamp)
        except InputError as error:
            return self._closed(str(error), estimate)
        if self._noise_fault:
            return self._closed(self._noise_fault, estimate)
        try:
            if self._gate is None:
                result = self._analyse(estimate)
                return self._closed(f"{result.reason} (no fallback, so no gate)", estimate, result)
            return self._decide(self._gate, estimate, now)
        except Exception as error:  # Whatever went wrong, nothing was proved.
            reason = f"the analysis failed: {type(error).__name__}: {error}"
            return self._closed(reason, estimate, verdict=Verdict.UNKNOWN)

    def stop(self) -> Cycle:
        """The last cycle. Nobody will update its fallback, so that uses no state."""
        return self._closed("the monitor is shutting down")

    @property
    def deadline(self) -> float | None:
        """When the open gate must close, unless a message comes first."""
        if self._gate is None or self._gate.held is None or isinstance(self._estimate, str):
            return None
        return min(
            self._gate.proved_until,
            self._gate.held.arrived + self._timing.command_timeout,
            self._estimate.expires(self._timing.state_timeout),
        )

    def _decide(self, gate: Gate, estimate: Estimate, now: float) -> Cycle:
        command = _usable(self._command, now, self._timing.command_timeout)
        if isinstance(command, Command) and not gate.covers(command, estimate, now):
            command = "the command is stale: it was held for its step, and no new state came"
        if isinstance(command, str):
            result = self._analyse(estimate)
            return self._closed(
                f"{command}; under the controller, {result.reason}", estimate, result
            )

        result = self._analyse(estimate, command)
        if result.safety is Verdict.VERIFIED:
            if late := self._went_stale(estimate, command):
                return self._closed(f"the analysis took too long: {late}")
            return _opened(estimate, result, gate.open(command, estimate, now))
        if gate.is_handing_over(command, now):
            # A state comes just ahead of the command that answers it. The old command need not
            # be safe for a second step, which it will not get.
            ahead = self._analyse(estimate)
            if ahead.safety is Verdict.VERIFIED:
                gate.await_next(command)
                return _opened(estimate, ahead, None)
        return self._closed(result.reason, estimate, result)

    def _went_stale(self, estimate: Estimate, command: Command) -> str | None:
        now, timing = self._clock(), self._timing
        return estimate.fault(now, timing.state_timeout) or command.fault(
            now, timing.command_timeout
        )

    def _analyse(self, estimate: Estimate, command: Command | None = None) -> Result:
        """The same inputs are analysed once, so a timed cycle neither waits nor wavers."""
        if command in self._analyses:
            return self._analyses[command]
        results = [
            self._analyzer.run(
                estimate.box,
                command=None if command is None else command.values,
                process_noise=self._process_noise,
                sensor_noise=self._sensor_noise,
                first_step=step,
            )
            for step in self.timeline.steps_at(estimate.stamp)
        ]
        result = self._analyses[command] = weakest(results)
        return result

    def _closed(
        self,
        reason: str,
        estimate: Estimate | None = None,
        result: Result | None = None,
        *,
        verdict: Verdict | None = None,
    ) -> Cycle:
        state = None if estimate is None else estimate.center
        return Cycle(
            stamp=self._clock() if estimate is None else estimate.stamp,
            result=result,
            verdict=verdict if result is None else result.safety,
            reason=reason,
            gate_open=False,
            output=None if self._gate is None else self._gate.close(state),
        )


def _opened(estimate: Estimate, result: Result, output: Floats | None) -> Cycle:
    return Cycle(
        stamp=estimate.stamp,
        result=result,
        verdict=result.safety,
        reason=result.reason,
        gate_open=True,
        output=output,
    )


def _usable(latest: _Input | str, now: float, timeout: float) -> _Input | str:
    """The input, or the reason why it cannot be used."""
    return latest if isinstance(latest, str) else latest.fault(now, timeout) or latest
