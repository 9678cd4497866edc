"""The commands that were really sent, and what they leave open of each step of the model.

A command sent at t takes effect between t + delay and t + delay + jitter, and holds until the next
one does. The model's steps count from the state's stamp, so a step may see several commands:

- A continuous plant may get any of them at any time within the step.
- A sampled plant has one command a step. That may be their mean over time, as for a robot that
  really moves continuously, or the one in force as the step ends, as for a simulator.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Vector, zeros
from nfl_safety_monitor.plants.plant import Plant

_CAPACITY = 8192


class _Log(Record):
    #: When each command takes effect at the earliest and at the latest, and its values.
    earliest: Vector
    latest: Vector
    values: Matrix
    count: int
    dt: float
    is_continuous: int


class History:
    """Before the first command that it is told of, the robot is taken to hold `resting`."""

    def __init__(self, plant: Plant, resting: Floats) -> None:
        self._log = _Log(
            earliest=zeros(_CAPACITY),
            latest=zeros(_CAPACITY),
            values=zeros(_CAPACITY, len(resting)),
            dt=plant.dt,
            is_continuous=plant.time == "continuous",
        )
        self._last = resting
        self.clear()
        _write_plan(self._log, zeros(1, 4, 2 * len(resting) + 1), 0, 0.0, 0.0, 0.0)

    def clear(self, settled: float = -1e18) -> None:
        """Forgets all but the last command, which is surely in force from `settled` on."""
        log = self._log
        log.earliest[0], log.latest[0], log.values[0], log.count = -1e18, settled, self._last, 1
        #: From when on the commands in force are known.
        self.known_from = math.inf

    def record(self, values: Floats, now: float, timing: Timing) -> None:
        log, earliest = self._log, now + timing.actuation_delay
        self.known_from = min(self.known_from, earliest + timing.delay_jitter)
        if values is self._last or values.tolist() == self._last.tolist():
            return
        if log.count >= _CAPACITY - 1:
            kept = slice(_CAPACITY // 2, log.count)
            log.count -= _CAPACITY // 2
            for array in (log.earliest, log.latest, log.values):
                array[: log.count] = array[kept]
        self._place(values, earliest, earliest + timing.delay_jitter)
        log.count, self._last = log.count + 1, values

    def plan(self, plan: Floats, stamp: float, steps: int) -> None:
        """Fills `plan` for `steps` steps from the stamp, supposing that nothing more is sent."""
        self._write(plan, stamp, steps, math.inf, math.inf)

    def plan_with(
        self,
        plan: Floats,
        stamp: float,
        values: Floats,
        sent: tuple[float, float],
        until: float,
        timing: Timing,
    ) -> int:
        """Supposes that `values` is sent between the two times of `sent`, and that the policy takes
        over at any time from then to `until`. Returns how many steps that leaves in doubt."""
        log, delay = self._log, timing.actuation_delay
        last = max(until, sent[1]) + delay + timing.delay_jitter
        steps = max(math.ceil((last - stamp) / log.dt - 1e-9), 1)
        earliest = self._place(values, sent[0] + delay, sent[1] + delay + timing.delay_jitter)
        log.count += 1
        try:
            self._write(plan, stamp, steps, earliest, last)
        finally:
            log.count -= 1
        return steps

    def _place(self, values: Floats, earliest: float, latest: float) -> float:
        """Commands take effect in the order in which they were sent."""
        log, index = self._log, self._log.count
        log.earliest[index] = max(earliest, log.earliest[index - 1])
        log.latest[index], log.values[index] = max(latest, log.latest[index - 1]), values
        return earliest

    def _write(self, plan: Floats, stamp: float, steps: int, first: float, last: float) -> None:
        if steps > len(plan) or stamp < self._log.latest[0]:
            raise InputError("the commands in force since the state's stamp are not all known")
        _write_plan(self._log, plan, steps, stamp, first, last)


@entry
def _write_plan(
    log: _Log, plan: Floats, steps: int, stamp: float, first: float, last: float
) -> None:
    """The policy takes over between the times `first` and `last`."""
    m, oldest = log.values.shape[1], log.count - 1
    while oldest > 0 and log.latest[oldest] > stamp:
        oldest -= 1
    for k in range(steps):
        begin, choices = stamp + k * log.dt, plan[k]
        end = begin + log.dt
        while oldest + 1 < log.count and log.latest[oldest + 1] <= begin:
            oldest += 1
        is_held = _write_held(
            log, choices[0], oldest, begin if log.is_continuous else end, end, last
        )
        for c in range(1 if is_held else 0, 4):
            is_policy = first <= end or not is_held
            for j in range(2 * m):
                choices[c, j] = 0.0 if is_policy else choices[0, j]
            choices[c, 2 * m] = 1.0 if is_policy else 0.0
        if not log.is_continuous:
            _write_mean(log, choices[2], oldest, end, _share(log, first, end))
            _write_mean(log, choices[3], oldest, end, _share(log, last, end))


@kernel
def _write_held(
    log: _Log, choice: Floats, oldest: int, begin: float, end: float, last: float
) -> bool:
    """The box round the commands that may be in force from `begin` to `end`, if any may."""
    m, found = log.values.shape[1], False
    for index in range(oldest, log.count):
        if log.earliest[index] > end:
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
