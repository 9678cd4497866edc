"""One pass of each compiled method, through the public API, beside the NumPy baseline."""

from __future__ import annotations

from benchmarks.cases import find_cases
from benchmarks.numpy_reach_lp import NumpyReachLP
from benchmarks.report import Table, yes_or_no
from benchmarks.timing import median_ms
from nfl_safety_monitor import Analyzer

METHODS = ("reach-lp", "affine", "auto")


def main() -> list[Table]:
    table = Table("kernels", ("case", "method", "error", "ms", "speed-up", "holds the runs"))
    for case in find_cases("double_integrator", "quadrotor", "wide_network"):
        baseline = NumpyReachLP(case.problem)
        analyzers = [Analyzer(case.problem, method=method) for method in METHODS]
        times = median_ms([baseline.run, *(analyzer.run for analyzer in analyzers)], 2.0)
        results = [analyzer.run() for analyzer in analyzers]
        tubes = [baseline.run(), *((result.lower, result.upper) for result in results)]
        for name, (lower, upper), ms in zip(
            ("NumPy Reach-LP", *METHODS), tubes, times, strict=True
        ):
            error, holds = case.error(lower[-1], upper[-1]), case.is_contained_in(lower, upper)
            table.add(case.name, name, error, ms, f"{times[0] / ms:.0f}×", yes_or_no(holds))
    return [table]
