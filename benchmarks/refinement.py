"""What a few milliseconds buy: tighter boxes, a proof and a counterexample."""

from __future__ import annotations

import numpy as np

from benchmarks.cases import find_cases
from benchmarks.replay import replays
from benchmarks.report import Table, yes_or_no
from nfl_safety_monitor import Analyzer, Verdict

BUDGETS_MS = {"double_integrator": (1,), "quadrotor": (1, 5), "quadrotor_noise": (10,)}
VERDICTS = {"ground_robot": Verdict.VERIFIED, "ground_robot_faulty": Verdict.VIOLATED}
VERDICT_BUDGET_MS = 5
CALLS = 100


def _errors() -> Table:
    table = Table("tighten", ("case", "budget, ms", "ms", "error", "worst", "holds the runs"))
    for case in find_cases(*BUDGETS_MS):
        for budget in BUDGETS_MS[case.name]:
            analyzer = Analyzer(case.problem, budget_ms=budget, tighten=True)
            results = [analyzer.run() for _ in range(CALLS)]
            errors = [case.error(result.lower[-1], result.upper[-1]) for result in results]
            holds = all(case.is_contained_in(result.lower, result.upper) for result in results)
            ms, error = float(np.median([r.compute_ms for r in results])), float(np.median(errors))
            table.add(case.name, budget, ms, error, max(errors), yes_or_no(holds))
    return table


def _verdicts() -> Table:
    table = Table(
        "verdicts", ("case", "verdict", "calls that gave it", "the opposite", "ms", "replays")
    )
    for case in find_cases(*VERDICTS):
        analyzer, wanted = Analyzer(case.problem, budget_ms=VERDICT_BUDGET_MS), VERDICTS[case.name]
        results = [analyzer.run() for _ in range(CALLS)]
        right = sum(result.verdict is wanted for result in results)
        wrong = sum(result.verdict not in (wanted, Verdict.UNKNOWN) for result in results)
        runs = [result.counterexample for result in results if result.verdict is Verdict.VIOLATED]
        replayed = sum(run is not None and replays(case.problem, run) for run in runs)
        table.add(
            case.name,
            f"{wanted.value} in {VERDICT_BUDGET_MS} ms",
            f"{right} of {CALLS}",
            wrong,
            float(np.median([result.compute_ms for result in results])),
            f"{replayed} of {len(runs)}" if runs else "",
        )
    return table


def main() -> list[Table]:
    return [_errors(), _verdicts()]
