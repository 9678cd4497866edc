"""Timing that is fair on a machine whose load changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter

import numpy as np

#: Repeats a call for the given seconds, at least once, and returns the seconds that each took.
Burst = Callable[[float], list[float]]
Clock = Callable[[], float]

_TURNS = 10


def burst(call: Callable[[], object], seconds: float, clock: Clock = perf_counter) -> list[float]:
    taken: list[float] = []
    ends = clock() + seconds
    while (began := clock()) < ends or not taken:
        call()
        taken.append(clock() - began)
    return taken


def take_turns(bursts: Sequence[Burst], seconds: float) -> list[float]:
    """The median milliseconds of each. Short turns make a change of load hit all of them alike."""
    times: list[list[float]] = [[] for _ in bursts]
    for _ in range(_TURNS):
        for run, taken in zip(bursts, times, strict=True):
            taken += run(seconds / (_TURNS * len(bursts)))
    return [1e3 * float(np.median(taken)) for taken in times]


def median_ms(
    calls: Sequence[Callable[[], object]], seconds: float = 1.0, clock: Clock = perf_counter
) -> list[float]:
    """The median time of each call. They take turns, after one call to warm up."""
    for call in calls:
        call()
    return take_turns([partial(burst, call, clock=clock) for call in calls], seconds)
