"""Reach-LP's closed form against its linear programs: the same sets, in how much less time?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.cases import Case, sampled_case
from nfl_safety_monitor.paper.document import NOTHING, Section, Table, duration, number
from nfl_safety_monitor.paper.lab import Lab, Trial, grid

_SIDES = (1, 2, 4)
#: The paper's milliseconds with the solver and in closed form, for 1, 4 and 16 cells.
_PRINTED = {
    "double_integrator": ((229, 17), (856, 66), (3308, 265)),
    "quadrotor": ((2375, 110), (9424, 432), (37_932, 1738)),
}
_QUADROTOR_STEPS = 20
_AGREEMENT = 1e-6


def run(lab: Lab) -> Section:
    figure, panels = drawing.panels(1, 2)
    rows, ratios, gaps = [], [], []
    for axes, (system, printed) in zip(panels, _PRINTED.items(), strict=True):
        case, times = _case(lab, system), []
        for side, (solver_ms, closed_ms) in zip(_SIDES, printed, strict=True):
            closed = lab.run(case, "reach-lp", cells=grid(case, side))
            solver = lab.run(case, "reach-lp-solver", cells=grid(case, side))
            gap, check = None, (closed if solver else solver).check
            if closed and solver:
                gap = _gap(closed, solver)
                remark = f"With {side**2} cells on {system} the two differ by {gap:.2g}."
                outcomes = {lab.check(gap <= _AGREEMENT, remark), closed.outcome, solver.outcome}
                check = min(outcomes).value  # WRONG sorts first.
                ratios.append(solver.ms / closed.ms)
                gaps.append(gap)
            shown = [solver.time, duration(solver_ms), closed.time, duration(closed_ms)]
            rows.append(
                [system, str(side**2), *shown, NOTHING if gap is None else f"{gap:.0e}", check]
            )
            times.append([solver.ms, solver_ms, closed.ms, closed_ms])
        cells = [side**2 for side in _SIDES]
        labels = ("solver", "solver, printed", "closed form", "closed form, printed")
        for values, style, label in zip(
            np.transpose(times), ("C0o-", "C0x--", "C1o-", "C1x--"), labels, strict=True
        ):
            axes.plot(cells, values, style, label=label)
        title = f"{system}, {case.problem.horizon} steps"
        axes.set(xlabel="cells", ylabel="time (ms)", xticks=cells, title=title)
        drawing.log_scale(axes)
    drawing.legend_below(figure, *panels)
    header = ["system", "cells", "solver", "printed", "closed form", "printed", "gap", "check"]
    return Section(
        "Closed form against linear programs", Table(header, rows), _notes(ratios, gaps), figure
    )


def _case(lab: Lab, system: str) -> Case:
    case = lab.sources.case(system)
    if system != "quadrotor":
        return case
    return sampled_case(case.name, replace(case.problem, horizon=_QUADROTOR_STEPS))


def _gap(closed: Trial, solver: Trial) -> float:
    ours, theirs = (np.array([r.lower, r.upper]) for r in (closed.result, solver.result) if r)
    return float((np.abs(ours - theirs) / np.maximum(1, np.abs(ours))).max())


def _notes(ratios: list[float], gaps: list[float]) -> list[str]:
    setting = (
        f"The quadrotor runs for the paper's 2 s, {_QUADROTOR_STEPS} steps, and is checked against "
        "sampled runs. The paper does not say which states it splits; these are the first two."
    )
    if not gaps:
        return [setting]
    return [
        "The paper says that both give the same sets. The gap is the largest difference in any "
        f"bound, relative where that exceeds 1: at most {max(gaps):.0e} here, and "
        f"{_AGREEMENT:.0e} is allowed.",
        f"The solver takes {number(min(ratios))} to {number(max(ratios))} times as long as the "
        "closed form; in the paper it takes 12 to 22 times as long. There both ran in Python. "
        "Here the closed form is one compiled call. The programs still go through cvxpy, but are "
        "built once, and solved in a batch for each step.",
        setting,
    ]
