"""Several threads against one: the time of a grid, and the error that a budget reaches."""

from __future__ import annotations

import os

import numpy as np

from benchmarks.cases import find_cases
from benchmarks.report import Table
from benchmarks.timing import median_ms
from nfl_safety_monitor import Analyzer

SIDE, BUDGET_MS, CALLS = 32, 20, 15


def main() -> list[Table]:
    counts = 1, min(max(os.cpu_count() or 1, 2), 8)
    table = Table("threads", ("case", "measure", "1 thread", f"{counts[1]} threads", "gain"))
    for case in find_cases("double_integrator", "quadrotor", "wide_network"):
        problem = case.problem
        cells = [SIDE, SIDE] + [1] * (len(problem.plant.states) - 2)
        grids = [Analyzer(problem, method="affine", cells=cells, threads=n) for n in counts]
        one, many = median_ms([grid.run for grid in grids], 1.0)
        table.add(case.name, f"ms for {SIDE**2:,} cells", one, many, f"{one / many:.2f}×")
        timed = [Analyzer(problem, budget_ms=BUDGET_MS, tighten=True, threads=n) for n in counts]
        turns = [[analyzer.run() for analyzer in timed] for _ in range(CALLS)]
        errors = [[case.error(r.lower[-1], r.upper[-1]) for r in turn] for turn in turns]
        one, many = np.median(errors, axis=0)
        table.add(case.name, f"error after {BUDGET_MS} ms", one, many, f"{one / many:.2f}×")
    return [table]
