"""The median time of an analysis, as the paper's tables report it."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping
from dataclasses import replace
from time import monotonic
from typing import Any

from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result

_REPEAT_SECONDS = 0.1
_SLOW_SECONDS = 3.0


def measure(
    problem: Problem, options: Mapping[str, Any], on_ready: Callable[[], None] = lambda: None
) -> Result:
    """A result with the median time of the runs after the first. A slow one is run only once.

    `on_ready` is called before the first run, and again before the repeats.
    """
    analyzer = Analyzer(problem, **options)
    on_ready()
    result = analyzer.run()
    if result.compute_ms > 1e3 * _SLOW_SECONDS:
        return result
    on_ready()
    end, times = monotonic() + _REPEAT_SECONDS, [analyzer.run().compute_ms]
    while monotonic() < end:
        times.append(analyzer.run().compute_ms)
    return replace(result, compute_ms=statistics.median(times))
