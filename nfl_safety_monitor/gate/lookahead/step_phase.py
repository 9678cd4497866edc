"""Which of the states a controller's steps begin at, where states come faster than steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

#: A state is that of the next step from this share of a period after the last one's.
_DUE = 0.95


@dataclass(frozen=True, slots=True)
class Phase:
    period: float
    #: The time of the earliest state that the last step may have begun at.
    earliest: float = -math.inf
    #: Whether it may have begun at another than the one that it was taken to.
    is_ambiguous: bool = False

    def is_too_soon(self, step: float, time: float) -> bool:
        """Whether no step can begin at `time`, after one that began at `step`."""
        return time < step + _DUE * self.period

    def is_known(self, unanswered: Sequence[float]) -> bool:
        """With the times of the states since the last step. Either of two that are both due may
        be the next step's."""
        due = self._due(unanswered)
        return not (self.is_ambiguous or (len(due) > 1 and self.is_too_soon(*due[-2:])))

    def after(self, taken: float, fitting: Sequence[float], *, is_new_state: bool) -> Phase:
        """After a step that is `taken` to have begun at one of the times that fit its command. If
        that is the last step's state, its own has not come yet."""
        times = {taken, *(self._due(fitting) or fitting)}
        return Phase(self.period, min(times), len(times) > 1 or not is_new_state)

    def _due(self, times: Sequence[float]) -> list[float]:
        return [time for time in times if not self.is_too_soon(self.earliest, time)]
