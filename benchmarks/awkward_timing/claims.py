"""What the monitor has promised, held against the true robot."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

from benchmarks.awkward_timing.robots import DT, Vector
from benchmarks.awkward_timing.sensors import Disc
from nfl_safety_monitor.gate.commitment import Envelope

#: Today's time is a float with steps of 0.24 µs, and the robots move by a few units a second.
_TOLERANCE = 1e-5


class Violation(AssertionError):
    """`kind` is one of `KINDS`."""

    KINDS = ("escape", "collision", "stuck", "open on stale input", "false alarm", "missed alarm")

    def __init__(self, kind: str, details: str) -> None:
        super().__init__(f"{kind}: {details}")
        self.kind = kind


class ProvedTube:
    """`begins` is the true time of the envelope's estimate."""

    def __init__(self, envelope: Envelope, begins: float, *, is_sampled: bool) -> None:
        self.envelope, self._is_sampled = envelope, is_sampled
        self._times: list[float] = (begins + envelope.tube.times).tolist()
        self.ends = self._times[-1]

    def holds(self, state: Vector, time: float) -> bool:
        tube, pinning = self.envelope.tube, self.envelope.pinning
        if not self._times[0] <= time < self.ends - _TOLERANCE:
            return True
        if self._is_sampled:
            step = round((time - self._times[0]) / DT)
            lower, upper = tube.lower[step], tube.upper[step]
        else:
            lower, upper = tube.periods[bisect_right(self._times, time) - 1]
        if pinning:
            lower, upper = pinning.in_world(lower, upper, self.envelope.estimate)
        bounds = zip(lower.tolist(), state, upper.tolist(), strict=True)
        return all(low - _TOLERANCE <= each <= high + _TOLERANCE for low, each, high in bounds)


class Claim:
    """That of the last command which passed."""

    def __init__(self, tube: ProvedTube, *, is_for_ever: bool) -> None:
        #: A later proof of the fallback alone may have taken the place of the first.
        self.tubes = [tube]
        self.ends = math.inf if is_for_ever else tube.ends
        #: The live obstacles that the monitor had been told of, when the gate was last open.
        self.known: Sequence[Disc] = ()

    def check(self, state: Vector, time: float, *, hits_a_set: bool) -> None:
        if time > self.ends:
            return
        if hits_a_set or any(each.gap(state, time) <= 0 for each in self.known):
            raise Violation("collision", f"at {state} after {time:.3f} s")
        if not any(each.holds(state, time) for each in self.tubes):
            raise Violation("escape", f"{state} is outside the tube after {time:.3f} s")
