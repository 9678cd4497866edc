"""The commands that were really sent, and what they leave open of each segment of a plan.

A command sent at t takes effect between t + delay and t + delay + jitter, and holds until the next
one does. So a segment may see several commands:

- A continuous plant may get any of them at any time within the segment.
- A sampled plant has one command a step. That may be their mean over time, as for a robot that
  really moves continuously, or the one in force as the step ends, as for a simulator.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.plants.plant import Plant

#: The earliest and the latest time at which something takes effect.
Window = tuple[float, float]
NO_TAKEOVER: Window = (math.inf, math.inf)

_CAPACITY = 8192
_LONG_AGO = -1e18


class _Log(Record):
    #: When each command takes effect at the earliest and at the latest, and its values.
    earliest: Vector
    latest: Vector
    values: Matrix
    count: int
    dt: float
    is_continuous: int


class CommandLog:
    """The commands in the order of sending, each with the window in which it takes effect.

    Before the first one, the robot is assumed to hold `resting`. A stop leaves the inputs in `kept`
    as they were.
    """

    def __init__(self, plant: Plant, resting: Floats, kept: tuple[int, ...] = ()) -> None:
        self._log = _Log(
            earliest=zeros(_CAPACITY),
            latest=zeros(_CAPACITY),
            values=zeros(_CAPACITY, len(resting)),
            dt=plant.dt,
            is_continuous=plant.time == "continuous",
        )
        #: Python reads a number from these several times as fast as from the arrays.
        self._earliest: Any = self._log.earliest.data
        self._latest: Any = self._log.latest.data
        self._resting: list[float] = resting.tolist()
        self._kept = kept
        self._log.values[0], self._log.count = resting, 1
        self._log.earliest[0] = self._log.latest[0] = _LONG_AGO
        #: From when on the commands in force are known, and not only assumed.
        self.known_from = math.inf
        #: By when all commands have taken effect, also those that only repeat the last.
        self.settled = _LONG_AGO

    @property
    def stop(self) -> Floats:
        """The constant fallback: `resting`, with the kept inputs as in the last command."""
        return np.array(self._stop())

    def on_clock_jump(self, seconds: float) -> None:
        """Widen the windows for a clock that has jumped by `seconds`.

        Nothing says how much time really passed. If none did, the commands on their way still are.
        If much did, they took effect long ago.
        """
        log = self._log
        log.latest[: log.count] += seconds
        self.known_from, self.settled = self.known_from + seconds, self.settled + seconds
        if seconds < 0:
            log.earliest[: log.count] = _LONG_AGO

    def record(self, values: Floats, effect: Window) -> None:
        """Enter a command that was sent. One that repeats the last needs no entry of its own."""
        log = self._log
        self.known_from = min(self.known_from, effect[1])
        self.settled = max(self.settled, effect[1])
        if log.latest[log.count - 1] < math.inf and self._is_last(values.tolist()):
            return
        if log.count >= _CAPACITY - 2:
            kept = slice(_CAPACITY // 2, log.count)
            log.count -= _CAPACITY // 2
            for array in (log.earliest, log.latest, log.values):
                array[: log.count] = array[kept]
        self._append(values, effect)

    def forget(self) -> None:
        """Mark the commands in force as unknown, since another source may drive the robot. They are
        known again once the next command has taken effect.
        """
        log = self._log
        log.count, log.values[0], log.earliest[0] = 1, self._resting, _LONG_AGO
        log.latest[0] = self.known_from = math.inf

    @property
    def is_forgotten(self) -> bool:
        return bool(self._log.latest[0] == math.inf)

    def may_lapse(self, time: float) -> None:
        """Note that from `time` until the next command, the base may or may not stop by itself."""
        if not self._is_last(self._resting):
            self._append(np.array(self._resting), (time, math.inf))

    def rests_since(self, time: float) -> bool:
        """Whether the `stop` has surely been in force since then."""
        return self._latest[self._log.count - 1] <= time and self._is_last(self._stop())

    @contextmanager
    def supposing(self, values: Floats, effect: Window) -> Iterator[None]:
        """Count this command as sent for the length of a `with` block, so that it can be proved."""
        log, count = self._log, self._log.count
        latest = log.latest[count - 1]
        if not (latest < math.inf and self._is_last(values.tolist())):
            self._append(values, effect)
        try:
            yield
        finally:
            log.count, log.latest[count - 1] = count, latest

    def changes_after(self, time: float) -> list[float]:
        """The times at which a new command may first be in force, then those by which it must."""
        count = self._log.count
        first = bisect_right(self._latest, time, 0, count)
        return [*self._earliest[first:count], *self._latest[first:count]]

    def range_since(self, time: float) -> Floats:
        """The box round all commands that may have been in force since then, as (2, inputs)."""
        log = self._log
        first = max(int(log.latest[: log.count].searchsorted(time, "right")) - 1, 0)
        values = log.values[first : log.count]
        return np.array([values.min(axis=0), values.max(axis=0)])

    def choices(self, times: Floats, takeover: Window) -> Floats:
        """Bound the commands between each two `times`, as `Loop.plan` describes. The fallback takes
        over at some time within `takeover`.
        """
        log = self._log
        if times[0] < self._latest[0]:
            raise InputError("the commands in force since the state's stamp are not all known")
        plan = np.empty((len(times) - 1, 4, 2 * len(self._resting) + 1))
        _write_plan(log, plan, times, *takeover)
        return plan

    def _stop(self) -> list[float]:
        if not self._kept:
            return self._resting
        last = self._log.values[self._log.count - 1].tolist()
        return [last[j] if j in self._kept else x for j, x in enumerate(self._resting)]

    def _is_last(self, values: list[float]) -> bool:
        return bool(self._log.values[self._log.count - 1].tolist() == values)

    def _append(self, values: Floats, effect: Window) -> None:
        """Add an entry. Commands take effect in the order of sending, so no window may begin or end
        before the last one does. A command also ends a lapse.
        """
        log, index, earliest, latest = self._log, self._log.count, self._earliest, self._latest
        if latest[index - 1] == math.inf:
            latest[index - 1] = max(effect[1], earliest[index - 1], self.settled)
        earliest[index] = max(effect[0], earliest[index - 1])
        latest[index] = max(effect[1], latest[index - 1], self.settled)
        log.values[index] = values
        log.count += 1


@entry
def _write_plan(log: _Log, plan: Stack, times: Vector, first: float, last: float) -> None:
    """Write plan[k], four choices whose convex hull holds all that the plant may get in segment k.

    A choice is a box of logged commands plus a share of the policy's command: (lower, upper,
    share). The policy takes over between the times `first` and `last`. Choice 0 is the logged
    commands alone and choice 1 the policy alone, where each is possible. A sampled plant also gets
    its means over the step, for the earliest and the latest takeover.
    """
    m, oldest = log.values.shape[1], log.count - 1
    while oldest > 0 and log.latest[oldest] > times[0]:
        oldest -= 1
    for k in range(len(plan)):
        begin, end, choices = times[k], times[k + 1], plan[k]
        while oldest + 1 < log.count and log.latest[oldest + 1] <= begin:
            oldest += 1
        if log.is_continuous:
            is_held = _write_held(log, choices[0], oldest, begin, end, last)
        else:  # A command that takes effect just as the step ends may be read or not.
            is_held = _write_held(log, choices[0], oldest, end - RESOLUTION, end, last)
        for c in range(1 if is_held else 0, 4):
            is_policy = _is_in_time(log, first, end) or not is_held
            for j in range(2 * m):
                choices[c, j] = 0.0 if is_policy else choices[0, j]
            choices[c, 2 * m] = 1.0 if is_policy else 0.0
        if not log.is_continuous:
            _write_mean(log, choices[2], oldest, end, _share(log, first, end))
            _write_mean(log, choices[3], oldest, end, _share(log, last, end))


@inlined
def _is_in_time(log: _Log, time: float, end: float) -> bool:
    """Whether what takes effect at `time` bears on a segment. A sampled plant reads it at `end`."""
    return time < end or (time <= end + RESOLUTION and log.is_continuous == 0)


@kernel
def _write_held(
    log: _Log, choice: Floats, oldest: int, begin: float, end: float, last: float
) -> bool:
    """The box round the commands that may be in force from `begin` to `end`, if any may."""
    m, found = log.values.shape[1], False
    for index in range(oldest, log.count):
        if not _is_in_time(log, log.earliest[index], end):
            break
        if (log.latest[index + 1] if index + 1 < log.count else last) > begin:
            for j in range(m):
                value = log.values[index, j]
                choice[j] = min(choice[j], value) if found else value
                choice[m + j] = max(choice[m + j], value) if found else value
            found = True
    choice[2 * m] = 0.0
    return found


@kernel
def _write_mean(log: _Log, choice: Floats, oldest: int, end: float, taken: float) -> None:
    """The mean over the step, of which the policy takes the last share `taken`. Each change of
    command counts by the share of the step that is left after it. The result is linear in `taken`,
    so the earliest and the latest takeover bound all others."""
    m = log.values.shape[1]
    for j in range(m):
        low = high = log.values[oldest, j] - taken * log.values[log.count - 1, j]
        for index in range(oldest + 1, log.count):
            if log.earliest[index] >= end:
                break
            change = log.values[index, j] - log.values[index - 1, j]
            early = change * _share(log, log.earliest[index], end)
            late = change * _share(log, log.latest[index], end)
            low, high = low + min(early, late), high + max(early, late)
        error = 1e-12 * (abs(low) + abs(high) + abs(log.values[oldest, j]))
        choice[j], choice[m + j] = low - error, high + error
    choice[2 * m] = taken


@inlined
def _share(log: _Log, time: float, end: float) -> float:
    return min(max((end - time) / log.dt, 0.0), 1.0)
