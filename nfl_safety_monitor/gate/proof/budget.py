"""Ends a proof that must not run past a deadline."""

from __future__ import annotations

import math

from nfl_safety_monitor.gate.timeline.timeline import Timeline

#: A tube may be twice as long as the one before it, and finer.
_SLOWER = 2.5


class OutOfTime(Exception):
    """A proof was given up, because it might not have ended by its deadline."""


class Budget:
    """A running tube cannot be interrupted, so the time left is checked before each one."""

    def __init__(self, timeline: Timeline, deadline: float) -> None:
        self._timeline, self._deadline = timeline, max(deadline, timeline.now)
        self._last_began: float | None = None

    def begin_tube(self) -> None:
        """Raise `OutOfTime` unless there is time for a tube that is somewhat slower than
        the last.
        """
        if self._deadline == math.inf:
            return
        before, now = self._last_began, self._timeline.clock()
        self._last_began = now
        if before is not None and now + _SLOWER * (now - before) > self._deadline:
            raise OutOfTime
