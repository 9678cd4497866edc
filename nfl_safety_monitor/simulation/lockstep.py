"""When a simulator that owns the clock may take its next step."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats

#: How many other outputs show that a command was refused. The first may come from a cycle that was
#: already running.
_FALLBACKS_TO_BE_SURE = 2
#: Seconds on the wall after which a controller counts as gone.
_CONTROLLER_PATIENCE = 3.0


class Lockstep:
    """Time stands still until the controller has answered the state and the monitor has judged
    that answer. The robot then gets the very command that the monitor believes it to hold, however
    busy the machine is.

    A silent controller does not stop time, or the monitor could never find its command stale.
    """

    def __init__(self) -> None:
        self._is_driven = False
        self.begin(math.inf, 0.0)

    def begin(self, stamp: float, wall: float) -> None:
        """Start a step, whose state has this stamp and was sent at the time `wall`."""
        self._stamp, self._began = stamp, wall
        self._asked: Floats | None = None
        self._output: Floats | None = None
        self._correction: tuple[Floats, Floats] | None = None
        self._replies = 0
        self.is_heard = False

    def on_status(self, stamp: float) -> None:
        """Note whether the monitor has heard the present state."""
        self.is_heard |= stamp >= self._stamp - 1e-6

    def on_request(self, command: Floats) -> None:
        """Take the controller's command."""
        self._asked, self._replies, self._is_driven = command, 0, True

    def on_output(self, command: Floats) -> None:
        """Take the monitor's command."""
        self._output = command
        self._replies += self.is_heard

    def on_correction(self, asked: Floats, sent: Floats) -> None:
        self._correction = asked, sent

    def command(self, wall: float) -> Floats | None:
        """What to apply for the next step, or None to wait."""
        if self._output is None:
            return None
        if self._asked is None:
            self._is_driven &= wall - self._began < _CONTROLLER_PATIENCE
            return self._output if self._replies and not self._is_driven else None
        is_passed = np.array_equal(self._output, self._asked) or np.array_equal(
            (self._asked, self._output), self._correction or ()
        )
        return self._output if is_passed or self._replies >= _FALLBACKS_TO_BE_SURE else None
