"""What goes to the robot: a proved command for as long as its proof lasts, or the fallback."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Command, Estimate
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.scenario.fallback import Fallback


@dataclass(frozen=True, kw_only=True)
class Rules:
    #: `early` also needs the network's own tube to be proved. `late` needs only the fallback's.
    closes: str = "early"
    #: After an intervention the gate stays closed until it is reset.
    latch: bool = False
    #: Every command is forwarded unchanged, and the status says what the gate would have done.
    watch_only: bool = False
    #: An estimate outside the last one's prediction closes the gate.
    watch_assumptions: bool = True

    def __post_init__(self) -> None:
        if self.closes not in ("early", "late"):
            raise InputError(f"closes is {self.closes!r}; use 'early' or 'late'")


class Gate:
    """Remembers which command the robot holds, and until when its proof covers that.

    A proof covers one step of `dt` and the hold tolerance. Only a new command or a new state gives
    a new proof: repeating an analysis says nothing more about a robot that has moved on.
    """

    def __init__(self, fallback: Fallback, *, dt: float, timing: Timing) -> None:
        self._fallback, self._dt, self.timing = fallback, dt, timing
        self._blind = fallback.command(None)
        self._proof: tuple[Command, Estimate] | None = None
        #: The command that the robot holds; None while the gate is closed.
        self.held: Command | None = None
        self.proved_until = -math.inf
        #: The reason for the intervention that latched the gate.
        self.latched: str | None = None
        self._reopens = -math.inf

    def is_proved(self, command: Command, estimate: Estimate) -> bool:
        return (command, estimate) == self._proof

    def covers(self, command: Command, estimate: Estimate, now: float) -> bool:
        """Whether a proof of `command` from `estimate` is new, or has time left."""
        return not self.is_proved(command, estimate) or now < self.proved_until

    def would_hold_until(self, command: Command, estimate: Estimate, now: float) -> float:
        if self.is_proved(command, estimate):
            return self.proved_until
        timing = self.timing
        return min(now + self._dt + timing.hold_tolerance, command.arrived + timing.command_timeout)

    def open(self, command: Command, estimate: Estimate, until: float) -> Floats | None:
        """Accept a proof. Returns the command, unless the robot already holds it."""
        self._proof, self.proved_until = (command, estimate), until
        is_new, self.held = command is not self.held, command
        return command.values if is_new else None

    def is_handing_over(self, command: Command, now: float) -> bool:
        """Whether `command` is held and has just run its step, so that the next one is due."""
        is_due = abs(now - command.arrived - self._dt) < self.timing.hold_tolerance
        return command is self.held and is_due and now < self.proved_until

    def step_ends(self, command: Command) -> float:
        """When the held command has had its own step, or its proof runs out."""
        return min(self.proved_until, command.arrived + self._dt + self.timing.hold_tolerance)

    def await_next(self, command: Command) -> None:
        """Let the held command finish its own step, and no more."""
        self.proved_until = self.step_ends(command)

    def intervene(self, reason: str, now: float, latch: bool) -> None:
        """Notes a failed proof. One that closes the gate, or comes while it waits to reopen, starts
        that wait afresh."""
        if self.held is not None or now < self._reopens:
            self._reopens = now + self.timing.reopen_after
        if latch and self.latched is None:
            self.latched = reason

    def restraint(self, now: float) -> str | None:
        """Why even a proved command must wait."""
        if self.latched is not None:
            return f"the gate is latched until it is reset: {self.latched}"
        if now < self._reopens:
            return f"the command is proved, and the gate reopens in {self._reopens - now:.2f} s"
        return None

    def forget(self) -> None:
        """Nothing is held, proved or awaited. A latch stays."""
        self.held, self._proof, self.proved_until, self._reopens = None, None, -math.inf, -math.inf

    def close(self, state: Floats | None) -> Floats:
        """The fallback. `state` must be the present one or None: feedback on a frozen state is a
        constant push, which would brake a robot and then drive it backwards for ever."""
        self.held = None
        if state is None:
            return self._blind
        try:
            with np.errstate(all="ignore"):
                command = self._fallback.command(state)
        except Exception:  # This is the last resort, so something must go out.
            return self._blind
        return command if np.isfinite(command).all() else self._blind
