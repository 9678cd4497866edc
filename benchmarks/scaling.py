"""Time and memory for ten times the horizon, and for ten times the cells."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import thread_time

import numpy as np

from benchmarks.cases import find_cases
from benchmarks.report import Table, number
from benchmarks.timing import median_ms
from nfl_safety_monitor import Analyzer, Problem


def _with_horizon(problem: Problem, horizon: int) -> Analyzer:
    return Analyzer(replace(problem, horizon=horizon), method="affine")


def _with_cells(problem: Problem, count: int) -> Analyzer:
    cells = [count // 10, 10] + [1] * (len(problem.plant.states) - 2)
    return Analyzer(problem, method="affine", cells=cells)


def _peak_kb(make: Callable[[], Analyzer]) -> float:
    """All that making an analyzer and one run allocate. The kernels must be loaded already."""
    tracemalloc.start()
    try:
        make().run()
        return tracemalloc.get_traced_memory()[1] / 1e3
    finally:
        tracemalloc.stop()


def _compare(make: Callable[[int], Analyzer], size: int) -> list[str]:
    analyzers = make(size), make(10 * size)
    # By the clock, other processes would interrupt only the longer call.
    ms = median_ms([analyzer.run for analyzer in analyzers], 0.3, thread_time)
    kb = [_peak_kb(partial(make, each)) for each in (size, 10 * size)]
    # Bounds that blow up end a pass early, which would flatter the ratio.
    is_whole = np.isfinite(analyzers[1].run().upper).all()
    figures = [f"{number(few)} → {number(many)} ({many / few:.1f}×)" for few, many in (ms, kb)]
    return [*figures, "" if is_whole else "the bounds blow up"]


def main() -> list[Table]:
    table = Table("scaling", ("case", "growth", "CPU ms", "kB", "note"))
    for case in find_cases("double_integrator", "quadrotor", "quadrotor_noise", "wide_network"):
        problem = case.problem
        for what, make, size in (
            ("steps", _with_horizon, problem.horizon),
            ("steps", _with_horizon, 10 * problem.horizon),
            ("cells", _with_cells, 100),
        ):
            figures = _compare(partial(make, problem), size)
            table.add(case.name, f"{size:,} → {10 * size:,} {what}", *figures)
    return [table]
