"""The kernels that write a plan into a loop before its pass, and read a tube out of it after."""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Stack, Vector
from nfl_safety_monitor.reach.forward.loop import Loop
from nfl_safety_monitor.sets.boxes import greatest, least


@entry
def load_plan(
    loop: Loop, times: Vector, steps: Indices, noise: Stack, commands: Stack, dt: float
) -> bool:
    """Copies the arrays of a `Plan` into a loop that has room for them. Returns whether the plan
    has any noise.

    A pass adds a step's noise as the step ends. On a real robot any of it may come earlier, so it
    is `pending` in all segments up to there. In the segments after the last noise, that last one is
    pending.
    """
    segments, count, states = loop.segments, len(noise), noise.shape[2]
    loop.planned, loop.horizon = len(commands), count
    segments.count, segments.elapsed = 0, 0.0
    for k in range(len(commands)):
        for choice in range(commands.shape[1]):
            for j in range(commands.shape[2]):
                loop.plan[k, choice, j] = commands[k, choice, j]
    is_cut, coming = segments.is_integrated != 0 and loop.dynamics.is_continuous != 0, -1
    for k in range(count):
        segments.durations[k] = times[k + 1] - times[k] if is_cut or k < len(commands) else dt
        segments.steps[k] = steps[k]
        coming = k if _has_noise(noise, k) else coming
    segments.steps[count] = steps[count]
    for k in range(count - 1, -1, -1):
        coming = k if _has_noise(noise, k) else coming
        for i in range(states):
            segments.noise[k, 0, i], segments.noise[k, 1, i] = noise[k, 0, i], noise[k, 1, i]
            segments.pending[k, 0, i] = least(noise[coming, 0, i], 0.0) if coming >= 0 else 0.0
            segments.pending[k, 1, i] = greatest(noise[coming, 1, i], 0.0) if coming >= 0 else 0.0
    return coming >= 0


@kernel
def _has_noise(noise: Stack, k: int) -> bool:
    found = False
    for i in range(noise.shape[2]):
        found |= noise[k, 0, i] != 0.0 or noise[k, 1, i] != 0.0
    return found


@entry
def place_start(box: Matrix, lower: Vector, upper: Vector) -> bool:
    """Writes the start's bounds to the first columns of the (2, n) box. False if they are not all
    finite.
    """
    is_finite = True
    for i in range(len(lower)):
        box[0, i], box[1, i] = lower[i], upper[i]
        is_finite &= abs(lower[i]) < math.inf and abs(upper[i]) < math.inf
    return is_finite


@entry
def read_periods(loop: Loop, noise: Stack, is_swept: bool, hull: Stack, periods: Stack) -> None:
    """Fills `periods`, as (segments, 2, states), with a box for each segment of the last pass.

    Each box holds the segment's two ends and, if `is_swept`, all states between them with their
    pending noise. In that case the `hull` at an end that lies within a step is widened by the
    pending noise too.
    """
    pending = loop.segments.pending
    for k in range(len(periods)):
        for i in range(periods.shape[2]):
            low = least(hull[0, k, i], hull[0, k + 1, i])
            high = greatest(hull[1, k, i], hull[1, k + 1, i])
            if is_swept:
                low = least(low, loop.swept[k, 0, i] + pending[k, 0, i])
                high = greatest(high, loop.swept[k, 1, i] + pending[k, 1, i])
            periods[k, 0, i], periods[k, 1, i] = low, high
    for k in range(len(periods) if is_swept else 0):
        for i in range(0 if _has_noise(noise, k) else periods.shape[2]):
            hull[0, k + 1, i] += pending[k, 0, i]
            hull[1, k + 1, i] += pending[k, 1, i]


@entry
def box_between(times: Vector, periods: Stack, first: float, last: float, out: Matrix) -> int:
    """Writes to `out` the box round all `periods` that overlap the time from `first` to `last`, and
    returns -1.

    If `first` and `last` both equal one of the `times`, it writes nothing and returns that time's
    index.
    """
    count, begin, end = len(periods), 0, 0
    while begin + 1 < count and times[begin + 1] <= first:
        begin += 1
    while end < count and not times[end] >= last:
        end += 1
    if first == last and last == times[end]:
        return end
    for i in range(out.shape[1]):
        low, high = periods[begin, 0, i], periods[begin, 1, i]
        for k in range(begin + 1, end):
            low, high = least(low, periods[k, 0, i]), greatest(high, periods[k, 1, i])
        out[0, i], out[1, i] = low, high
    return -1
