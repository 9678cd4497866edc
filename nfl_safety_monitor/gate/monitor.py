"""One cycle: the latest inputs give a tube, a verdict and the gate's decision."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.gate import Gate, Rules
from nfl_safety_monitor.gate.inputs import (
    Command,
    Estimate,
    read_command,
    read_estimate,
    read_noise,
)
from nfl_safety_monitor.gate.prover import Prover
from nfl_safety_monitor.gate.recovery import Obstacles, Recovery
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.sets.region import Region

__all__ = ["Cycle", "Monitor"]

_Input = TypeVar("_Input", Estimate, Command)

#: Commands are off the model's period if their median interval differs from it by this share.
_OFF_PERIOD = 0.25


class _Decision(NamedTuple):
    reason: str
    verdict: Verdict | None = None
    result: Result | None = None
    clearance: float = math.inf
    recovery: Recovery | None = None
    is_open: bool = False
    #: A proved command that the robot does not hold yet.
    passed: Floats | None = None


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
        rules: Rules | None = None,
        surroundings: Obstacles | None = None,
    ) -> None:
        self.timeline = Timeline(analyzer.problem, start_time)
        self._problem, self.clock, self._plant = analyzer.problem, clock, analyzer.problem.plant
        self.timing, self.rules = timing or Timing.for_period(self._plant.dt), rules or Rules()
        self._prover = Prover(analyzer, fallback, self.timeline, surroundings, clock)
        self._gate = (
            None if fallback is None else Gate(fallback, dt=self._plant.dt, timing=self.timing)
        )
        self._surroundings = surroundings
        self._estimate: Estimate | str = "no state has arrived"
        self._command: Command | str = "no command has arrived"
        #: The last estimate that could be used, and how it broke the one before's prediction.
        self._trusted: Estimate | None = None
        self._surprise: str | None = None
        self._jumping: tuple[int, ...] = ()
        self._faults: dict[str, str] = {}
        #: The decision that opened the gate, while the inputs are those that it saw.
        self._standing: _Decision | None = None
        #: The held command's proof, for as long as all that it assumed still holds.
        self._recovery: Recovery | None = None
        self._arrivals: deque[float] = deque(maxlen=10)
        self._warning, self._last_time = "", -math.inf

    @property
    def estimate(self) -> Estimate | None:
        """The latest estimate, if it can be used now."""
        estimate = _usable(self._estimate, self.clock(), self.timing.state_timeout)
        return None if isinstance(estimate, str) else estimate

    def on_state(self, state: ArrayLike, radius: ArrayLike, stamp: float | None = None) -> Cycle:
        now = self._now()
        try:
            estimate = read_estimate(
                self._plant, state, radius, now if stamp is None else stamp, now
            )
        except InputError as error:
            return self.on_fault("state", str(error))
        before, is_usable = self._trusted, not estimate.fault(now, self.timing.state_timeout)
        if is_usable and before and estimate.stamp < before.stamp and self.estimate is before:
            return self.tick()  # It was overtaken by a newer one.
        self._estimate = estimate
        if is_usable:
            self._trusted, self._surprise = estimate, self._watch(before, estimate)
            if self._surprise and self._gate is not None:
                self._gate.intervene(self._surprise, now, self.rules.latch)
        return self._changed()

    def on_command(self, values: ArrayLike) -> Cycle:
        now = self._now()
        try:
            self._command = command = read_command(self._plant, values, now)
        except InputError as error:
            return self.on_fault("command", str(error))
        self._note_arrival(now)
        if self._gate is not None and not self.rules.watch_only:
            return self._changed()
        forwarded = None if self._gate is None else np.array(values, dtype=np.float64)
        cycle = self._changed(forwarded)
        self._prover.history.record(command.values, self.clock(), self.timing)
        return cycle

    def on_noise(
        self, process: tuple[ArrayLike, ArrayLike], sensor: tuple[ArrayLike, ArrayLike]
    ) -> Cycle:
        """Each is (lower, upper). Bad bounds keep the gate closed until good ones arrive."""
        try:
            self._prover.process_noise = read_noise("process", len(self._plant.states), *process)
            self._prover.sensor_noise = read_noise("sensor", self._problem.sensor.outputs, *sensor)
        except InputError as error:
            return self.on_fault("noise", str(error))
        return self.on_fault("noise", None)

    def on_fault(self, name: str, reason: str | None) -> Cycle:
        """An input cannot be used. That lasts until its next good value, or a reason of None."""
        if reason is None:
            self._faults.pop(name, None)
        elif name == "state":
            self._estimate = reason
        elif name == "command":
            self._command = reason
        else:
            self._faults[name] = reason
        return self._disturbed()

    def on_surroundings(self) -> Cycle:
        return self._disturbed()

    def set_goal(self, goal: Region | None, jumping: Sequence[int] = ()) -> Cycle:
        """`jumping` lists the states that carry the goal, which no model predicts."""
        self._prover.goal, self._jumping = goal, tuple(jumping)
        return self._changed()

    def configure(self, timing: Timing | None = None, rules: Rules | None = None) -> Cycle:
        was_watching = self.rules.watch_only
        self.timing, self.rules = timing or self.timing, rules or self.rules
        if self._gate is not None:
            if self.rules.watch_only != was_watching:
                self._gate.forget()
            self._gate.timing = self.timing
            self._gate.latched = self._gate.latched if self.rules.latch else None
        self._surprise = self._surprise if self.rules.watch_assumptions else None
        return self._disturbed()

    def reset(self) -> Cycle:
        """Releases the latch. A fault that is still there latches it again."""
        if self._gate is not None:
            self._gate.latched = None
        return self._changed()

    def tick(self, forwarded: Floats | None = None) -> Cycle:
        """Call this at the rate, and at `deadline`."""
        now = self._now()
        estimate = _usable(self._estimate, now, self.timing.state_timeout)
        if isinstance(estimate, str):
            return self._cycle(_Decision(estimate), now, forwarded)
        try:
            decision = self._decide(estimate, now)
        except InputError as error:
            decision = _Decision(str(error))
        except Exception as error:  # Whatever went wrong, nothing was proved.
            reason = f"the analysis failed: {type(error).__name__}: {error}"
            decision = _Decision(reason, Verdict.UNKNOWN)
        return self._cycle(decision, estimate.stamp, forwarded)

    def stop(self) -> Cycle:
        """The last cycle. Nobody will update its fallback, so that uses no state."""
        self._trusted, self._estimate = None, "no state has arrived"
        return self._cycle(_Decision("the monitor is shutting down"), self.clock(), None)

    @property
    def deadline(self) -> float | None:
        """When the open gate must close, unless a message comes first."""
        if self._gate is None or self._gate.held is None or isinstance(self._estimate, str):
            return None
        return min(
            self._gate.proved_until,
            self._gate.held.arrived + self.timing.command_timeout,
            self._estimate.expires(self.timing.state_timeout),
        )

    def _now(self) -> float:
        """After a jump back, nothing that was timed before it means anything."""
        now = self.clock()
        if now < self._last_time:
            stale = "the {} is stale: the clock went back after it arrived"
            self._estimate, self._command = stale.format("state"), stale.format("command")
            self._trusted = self._surprise = None
            self._arrivals.clear()
            timing = self.timing
            self._prover.history.clear(now + timing.actuation_delay + timing.delay_jitter)
            if self._gate is not None:
                self._gate.forget()
        self._last_time = now
        return now

    def _changed(self, forwarded: Floats | None = None) -> Cycle:
        self._prover.forget()
        self._standing = None
        return self.tick(forwarded)

    def _disturbed(self) -> Cycle:
        """Something has changed that the held command's proof took for granted."""
        self._recovery = None
        return self._changed()

    def _watch(self, before: Estimate | None, after: Estimate) -> str | None:
        if before is None or not self.rules.watch_assumptions:
            return None
        try:
            return self._prover.surprise(before, after, self._jumping)
        except InputError:  # Too long ago to say.
            return None
        except Exception as error:
            return f"the analysis failed: {type(error).__name__}: {error}"

    def _note_arrival(self, now: float) -> None:
        self._arrivals.append(now)
        if len(self._arrivals) > 5:
            times, dt = list(self._arrivals), self._plant.dt
            interval = statistics.median(b - a for a, b in itertools.pairwise(times))
            is_off = abs(interval - dt) > _OFF_PERIOD * dt
            text = f"commands come every {interval:.3g} s, but the model's period is {dt:g} s"
            self._warning = text if is_off else ""

    def _decide(self, estimate: Estimate, now: float) -> _Decision:
        if self.timeline.start is None:
            self.timeline.start = estimate.stamp
        self.timeline.steps_at(estimate.stamp)
        fault = next(iter(self._faults.values()), None)
        if fault is None and self._surroundings is not None:
            fault = self._surroundings.fault(now)
            # An obstacle's frame may have moved, with no message of its own.
            self._prover.forget()
            self._standing = None
        if fault is not None:
            return _Decision(fault)
        gate, command = self._gate, _usable(self._command, now, self.timing.command_timeout)
        if gate and isinstance(command, Command) and not gate.covers(command, estimate, now):
            command = "the command is stale: it was held for its step, and no new state came"
        if gate and isinstance(command, Command) and not self._surprise:
            return self._standing or self._judge(gate, estimate, command, now)
        result, clearance = self._prover.tube(estimate, None, self.timing)
        if self._surprise:
            if gate:
                gate.intervene(self._surprise, now, self.rules.latch)
            if result.safety is Verdict.VERIFIED:
                return _Decision(self._surprise, Verdict.UNKNOWN, result, clearance)
            return _Decision(
                f"{self._surprise}; and {result.reason}", result.safety, result, clearance
            )
        reason = f"{command}; under the controller, {result.reason}"
        reason = reason if gate else f"{result.reason} (no fallback, so no gate)"
        return _Decision(reason, result.safety, result, clearance)

    def _judge(self, gate: Gate, estimate: Estimate, command: Command, now: float) -> _Decision:
        until = gate.would_hold_until(command, estimate, now)
        decision = self._prove(estimate, command, until)
        if late := self._went_stale(estimate, command, until):
            return _Decision(f"the analysis took too long: {late}")
        if decision.verdict is Verdict.VERIFIED:
            if restraint := gate.restraint(now):
                return decision._replace(reason=restraint)
            self._standing, self._recovery = decision._replace(is_open=True), decision.recovery
            return self._standing._replace(passed=gate.open(command, estimate, until))
        if gate.is_handing_over(command, now) and not gate.is_proved(command, estimate):
            if self._recovery is None:
                again = self._prover.recovery(
                    estimate, command, gate.step_ends(command), self.timing
                )
                self._recovery = None if again.fault else again
            # A state comes just ahead of the command that answers it. The old command need not
            # be safe for a second step, which it will not get; its own proof still runs.
            result, clearance = self._prover.tube(estimate, None, self.timing)
            is_clear = result.safety is Verdict.VERIFIED or self.rules.closes == "late"
            if is_clear and self._recovery is not None:
                gate.await_next(command)
                reason = self._reason(result, self._recovery)
                return _Decision(reason, Verdict.VERIFIED, result, clearance, self._recovery, True)
        gate.intervene(decision.reason, now, self.rules.latch)
        return decision

    def _prove(self, estimate: Estimate, command: Command, until: float) -> _Decision:
        result, clearance = self._prover.tube(estimate, command, self.timing)
        is_early, is_safe = self.rules.closes == "early", result.safety is Verdict.VERIFIED
        if is_early and not is_safe:
            return _Decision(result.reason, result.safety, result, clearance)
        recovery = self._prover.recovery(estimate, command, until, self.timing)
        clearance = min(clearance, recovery.clearance) if is_early else recovery.clearance
        if recovery.fault is not None:
            verdict = Verdict.UNKNOWN if is_safe else result.safety
            return _Decision(recovery.fault, verdict, result, clearance, recovery)
        return _Decision(
            self._reason(result, recovery), Verdict.VERIFIED, result, clearance, recovery
        )

    @staticmethod
    def _reason(result: Result, recovery: Recovery | None) -> str:
        seconds = 0.0 if recovery is None else recovery.proved_for
        lasting = "for ever" if seconds == math.inf else f"for {seconds:.3g} s only"
        tube = result.reason
        tube = tube if result.safety is Verdict.VERIFIED else f"under the controller, {tube}"
        return f"{tube}; the fallback can take over, and is proved safe {lasting}"

    def _went_stale(self, estimate: Estimate, command: Command, until: float) -> str | None:
        now, timing = self.clock(), self.timing
        fault = estimate.fault(now, timing.state_timeout) or command.fault(
            now, timing.command_timeout
        )
        return fault or ("its proof has run out" if now >= until else None)

    def _cycle(self, decision: _Decision, stamp: float, forwarded: Floats | None) -> Cycle:
        gate, reason, output = self._gate, decision.reason, decision.passed
        if gate is not None and not decision.is_open:
            self._standing, output = None, gate.close(self._present_state())
        if gate is not None and self.rules.watch_only:
            would = "proved" if decision.is_open else "NOT proved"
            reason, output = f"watch only, commands pass unchanged; {would}: {reason}", forwarded
        elif output is not None:
            self._prover.history.record(output, self.clock(), self.timing)
        recovery = decision.recovery
        return Cycle(
            stamp=stamp,
            result=decision.result,
            verdict=decision.verdict,
            reason=reason,
            gate_open=decision.is_open,
            output=output,
            recovery=recovery,
            proved_for=recovery.proved_for if recovery and decision.is_open else 0.0,
            clearance=decision.clearance,
            latched=gate is not None and gate.latched is not None,
            watch_only=self.rules.watch_only,
            warning=self._warning,
        )

    def _present_state(self) -> Floats | None:
        if self._trusted is None:
            return None
        try:
            return self._prover.present_state(self._trusted, self.timing)
        except Exception:  # The fallback must go out, whatever has failed.
            estimate = self.estimate
            return None if estimate is None else estimate.center


def _usable(latest: _Input | str, now: float, timeout: float) -> _Input | str:
    """The input, or the reason why it cannot be used."""
    return latest if isinstance(latest, str) else latest.fault(now, timeout) or latest
