"""Timing that is fair on a machine whose load changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np


def median_ms(calls: Sequence[Callable[[], object]], seconds: float = 1.0) -> list[float]:
    """The median time of each call. They take turns in short bursts, after one call to warm up."""
    times: list[list[float]] = [[] for _ in calls]
    for call in calls:
        call()
    for _ in range(10):
        for call, taken in zip(calls, times, strict=True):
            burst_ends = perf_counter() + seconds / (10 * len(calls))
            while (began := perf_counter()) < burst_ends:
                call()
                taken.append(perf_counter() - began)
    return [1e3 * float(np.median(taken)) for taken in times]
