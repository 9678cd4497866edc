"""The share of calls that end within 1.2 times their budget, or after the first pass."""

from __future__ import annotations

from time import perf_counter, thread_time

import numpy as np

from benchmarks.cases import find_cases
from benchmarks.report import Table
from nfl_safety_monitor import Analyzer

CASES = ("double_integrator", "quadrotor", "quadrotor_noise", "wide_network", "ground_robot")
#: The calls on each case, by budget in milliseconds.
CALLS = {1: 400, 3: 200, 10: 100, 30: 40, 100: 20}
ALLOWED = 1.2


def _timed(analyzer: Analyzer) -> tuple[float, float, bool]:
    """Milliseconds by the clock and on the processor, and whether the first pass overran."""
    busy_since, began = thread_time(), perf_counter()
    result = analyzer.run()
    return 1e3 * (perf_counter() - began), 1e3 * (thread_time() - busy_since), result.overran


def main() -> list[Table]:
    columns = ("budget, ms", "calls", "first pass overran", "99th percentile / budget")
    table = Table("deadlines", (*columns, "in time", "by CPU time"))
    cases = find_cases(*CASES)
    for budget, calls in CALLS.items():
        analyzers = [Analyzer(case.problem, budget_ms=budget, tighten=True) for case in cases]
        wall, busy, overran = np.array([_timed(a) for a in analyzers for _ in range(calls)]).T
        share, by_cpu = (np.mean((ms <= ALLOWED * budget) | (overran > 0)) for ms in (wall, busy))
        table.add(
            budget,
            len(wall),
            overran.sum(),
            float(np.percentile(wall, 99)) / budget,
            f"{share:.1%}",
            f"{by_cpu:.1%}",
        )
    return [table]
