"""Tracks which state each of the controller's steps begins at, where states come faster
than steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

#: A state is that of the next step from this share of a period after the last one's.
_DUE = 0.95


@dataclass(frozen=True, slots=True)
class StepPhase:
    period: float
    #: The time of the earliest state that the last step may have begun at.
    earliest: float = -math.inf
    #: Whether it may have begun at another than the one that it was taken to.
    is_ambiguous: bool = False

    def is_too_soon(self, step: float, time: float) -> bool:
        """Whether no step can begin at `time`, after one that began at `step`."""
        return time < step + _DUE * self.period

    def is_known(self, unanswered: Sequence[float]) -> bool:
        """Whether it is clear where the steps begin, given the times of the states since the last
        step. It is not if two of them are both due, since either may be the next step's.
        """
        due = self._due(unanswered)
        return not (self.is_ambiguous or (len(due) > 1 and self.is_too_soon(*due[-2:])))

    def after(self, taken: float, fitting: Sequence[float], *, is_new_state: bool) -> StepPhase:
        """The phase after a step that is `taken` to have begun at one of the times which fit its
        command. If that is still the last step's state, the step's own state has not arrived yet.
        """
        times = {taken, *(self._due(fitting) or fitting)}
        return StepPhase(self.period, min(times), len(times) > 1 or not is_new_state)

    def _due(self, times: Sequence[float]) -> list[float]:
        return [time for time in times if not self.is_too_soon(self.earliest, time)]
