"""What the monitor has promised, held against the true robot."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

from benchmarks.awkward_timing.robots import Vector
from benchmarks.awkward_timing.sensors import Disc
from nfl_safety_monitor.gate.proof.commitment import Envelope

#: Today's time is a float with steps of 0.24 µs, and the robots move by a few units a second.
_TOLERANCE = 1e-5


class Violation(AssertionError):
    """The monitor has broken a promise. `kind` is one of `KINDS`."""

    KINDS = (
        "escape",
        "collision",
        "stuck",
        "open on stale input",
        "false alarm",
        "missed alarm",
        "moved unasked",
    )

    def __init__(self, kind: str, details: str) -> None:
        super().__init__(f"{kind}: {details}")
        self.kind = kind


class ProvedTube:
    """A proof's tube on the true clock. `begins` is the true time of the envelope's estimate."""

    def __init__(self, envelope: Envelope, begins: float, *, is_sampled: bool) -> None:
        self.envelope, self._is_sampled = envelope, is_sampled
        self._times: list[float] = (begins + envelope.tube.times).tolist()
        self.ends = self._times[-1]

    def next_time(self, time: float) -> float:
        """The next time at which the tube has a box of its own, which is tighter than a
        segment's.
        """
        is_within = not self._is_sampled and time < self.ends
        return self._times[bisect_right(self._times, time)] if is_within else math.inf

    def holds(self, state: Vector, time: float) -> bool:
        tube, pinning = self.envelope.tube, self.envelope.pinning
        index = bisect_right(self._times, time + _TOLERANCE * self._is_sampled) - 1
        if time > self.ends + _TOLERANCE and self.envelope.tail is not None:
            lower, upper = self.envelope.tail
        elif not self._times[0] <= time < self.ends - _TOLERANCE:
            return True
        elif self._is_sampled or time == self._times[index]:
            lower, upper = tube.lower[index], tube.upper[index]
        else:
            lower, upper = tube.periods[index]
        if pinning:
            lower, upper = pinning.in_world(lower, upper, self.envelope.estimate)
        bounds = zip(lower.tolist(), state, upper.tolist(), strict=True)
        return all(low - _TOLERANCE <= each <= high + _TOLERANCE for low, each, high in bounds)


class Claim:
    """What the last proof in force promises, up to the time at which it `ends`."""

    def __init__(self, tube: ProvedTube, ends: float) -> None:
        self.tube, self.ends = tube, ends
        #: The live obstacles that the monitor had been told of, when it last stood by the proof.
        self.known: Sequence[Disc] = ()

    def check(self, state: Vector, time: float, *, hits_a_set: bool) -> None:
        if time > self.ends:
            return
        # After its tube the robot is at rest, and what moves may then touch it.
        discs = [each for each in self.known if time <= self.tube.ends or not each.velocity]
        if hits_a_set or any(each.gap(state, time) <= 0 for each in discs):
            raise Violation("collision", f"at {state} after {time:.3f} s")
        if not self.tube.holds(state, time):
            raise Violation("escape", f"{state} is outside the tube after {time:.3f} s")
