"""The median time of an analysis, as `nfl-monitor verify` reports it."""

from __future__ import annotations

import statistics
from dataclasses import replace

from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Result

_LONG_MS = 1000.0


def run_repeatedly(analyzer: Analyzer, repeat: int) -> Result:
    """The result, with the median time of `repeat` runs that follow a warm-up.

    A first run so long that warming up is no part of it counts as one of them.
    """
    result = analyzer.run()
    times = [result.compute_ms] if result.compute_ms > _LONG_MS else []
    while len(times) < repeat:
        result = analyzer.run()
        times.append(result.compute_ms)
    return replace(result, compute_ms=statistics.median(times))
