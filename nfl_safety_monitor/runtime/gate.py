"""What goes to the robot: a proved command for as long as its proof lasts, or the fallback."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.runtime.inputs import Command, Estimate


class Fallback(Protocol):
    def command(self, state: Floats | None) -> Floats:
        """The command within the input limits. Without a state, the part that needs none."""


class Gate:
    """Remembers which command the robot holds, and until when its proof covers that.

    A proof covers one step of `dt`. Only a new command or a new state gives a new proof:
    repeating an analysis says nothing more about a robot that has moved on.
    """

    def __init__(self, fallback: Fallback, *, dt: float, tolerance: float) -> None:
        self._fallback, self._dt, self._tolerance = fallback, dt, tolerance
        self._blind = fallback.command(None)
        self._proof: tuple[Command, Estimate] | None = None
        #: The command that the robot holds; None while the gate is closed.
        self.held: Command | None = None
        self.proved_until = -np.inf

    def covers(self, command: Command, estimate: Estimate, now: float) -> bool:
        """Whether a proof of `command` from `estimate` is new, or has time left."""
        return (command, estimate) != self._proof or now < self.proved_until

    def open(self, command: Command, estimate: Estimate, now: float) -> Floats | None:
        """Accept a proof. Returns the command, unless the robot already holds it."""
        if (command, estimate) != self._proof:
            self._proof = (command, estimate)
            self.proved_until = now + self._dt + self._tolerance
        is_new, self.held = command is not self.held, command
        return command.values if is_new else None

    def is_handing_over(self, command: Command, now: float) -> bool:
        """Whether `command` is held and has just run its step, so that the next one is due."""
        late = now - command.arrived - self._dt
        return command is self.held and abs(late) < self._tolerance and now < self.proved_until

    def await_next(self, command: Command) -> None:
        """Let the held command finish its own step, and no more."""
        self.proved_until = min(self.proved_until, command.arrived + self._dt + self._tolerance)

    def close(self, state: Floats | None) -> Floats:
        """The fallback. `state` must be fresh or None: feedback on a frozen state is a constant
        push, which would brake a robot and then drive it backwards for ever."""
        self.held = None
        if state is None:
            return self._blind
        try:
            with np.errstate(all="ignore"):
                command = self._fallback.command(state)
        except Exception:  # This is the last resort, so something must go out.
            return self._blind
        return command if np.isfinite(command).all() else self._blind
