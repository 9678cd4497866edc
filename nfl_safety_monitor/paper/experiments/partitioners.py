"""The three partitioners round Reach-LP, at the paper's numbers of propagator calls."""

from __future__ import annotations

import math
from collections.abc import Iterator

from matplotlib.figure import Figure

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.cases import Case
from nfl_safety_monitor.paper.document import NOTHING, Section, Table, compared, number
from nfl_safety_monitor.paper.lab import Lab, Trial, grid

_CALLS = (5, 15, 25, 35, 75, 205)
_PARTITIONERS = ("uniform", "sim-guided", "greedy")

Trials = dict[int, dict[str, Trial]]


def run(lab: Lab) -> Section:
    case = lab.sources.case("double_integrator")
    trials = {
        calls: {name: _trial(lab, case, name, calls) for name in _PARTITIONERS} for calls in _CALLS
    }
    header = ["calls", *(c for name in _PARTITIONERS for c in (f"{name} error", "time")), "check"]
    rows = [
        [
            str(calls),
            *(cell for trial in row.values() for cell in (number(trial.error), trial.time)),
            min((trial.check for trial in row.values() if trial), default=NOTHING),  # WRONG first.
        ]
        for calls, row in trials.items()
    ]
    return Section("Partitioners", Table(header, rows), list(_notes(trials)), _plot(case, trials))


def _trial(lab: Lab, case: Case, partitioner: str, calls: int) -> Trial:
    if partitioner == "uniform":
        return lab.run(case, "reach-lp", cells=grid(case, math.isqrt(calls)))
    return lab.run(case, "reach-lp", partitioner=partitioner, max_calls=calls)


def _notes(trials: Trials) -> Iterator[str]:
    yield (
        "The paper prints pictures of the greedy partitioner at these numbers of calls, and no "
        "figures. The uniform grid is the largest square one that the calls pay for."
    )
    first, last = trials[_CALLS[0]], trials[_CALLS[-1]]
    if first["greedy"] and last["greedy"]:
        yield (
            f"Its pictures tighten toward the sampled runs. Here the greedy error at {_CALLS[-1]} "
            f"calls is {compared(last['greedy'].error, first['greedy'].error)} at {_CALLS[0]}."
        )
    if all(last.values()):
        greedy, guided, uniform = (last[name].error for name in reversed(_PARTITIONERS))
        yield (
            f"At {_CALLS[-1]} calls it is {compared(greedy, guided)} the simulation-guided error "
            f"and {compared(greedy, uniform)} the uniform one. Greedy splits the cell that sticks "
            "out farthest, but bisection spends half its calls on cells that it splits again, and "
            "a grid spends none."
        )


def _plot(case: Case, trials: Trials) -> Figure:
    figure, panels = drawing.panels(2, 3, 2.9)
    view = drawing.corners(case, *(row["greedy"] for row in trials.values()))
    for axes, (calls, row) in zip(panels, trials.items(), strict=True):
        drawing.frame(axes, case, view)
        drawing.draw_runs(axes, case)
        drawing.draw_tubes(axes, {"greedy": row["greedy"], "uniform": row["uniform"]})
        axes.set_title(f"{calls} calls")
        axes.label_outer()
    drawing.legend_below(figure, *panels)
    return figure
