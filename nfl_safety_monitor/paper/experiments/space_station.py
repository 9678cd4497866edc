"""A plant of 270 states."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.document import (
    NOTHING,
    Section,
    Table,
    duration,
    number,
    speed,
)
from nfl_safety_monitor.paper.lab import Lab, Trial

_METHODS = ("reach-lp", "affine", "auto")
_PRINTED_MS = 25_340


def run(lab: Lab) -> Section:
    case = lab.sources.case("iss")
    trials = {method: lab.run(case, method) for method in _METHODS}
    figure, (axes,) = drawing.panels(1, 1, 4.4)
    drawing.show_tubes(axes, case, {method: trials[method] for method in _METHODS[:2]})
    drawing.legend_below(figure, axes)
    rows = [
        [
            method,
            trial.time,
            duration(_PRINTED_MS) if method == "reach-lp" else NOTHING,
            *_widening(trial),
            trial.check,
        ]
        for method, trial in trials.items()
    ]
    header = ["method", "time", "printed", "median widening", "largest widening", "check"]
    states, is_own = len(case.problem.plant.states), lab.sources.is_own("iss")
    notes = [
        lab.sources.controller_note("iss")
        if is_own
        else "This is a stand-in: lightly damped modes that this project generated, with the size "
        "of the paper's model and none of its data. Only the time can be compared.",
        f"Widening is a state's last width over the simulated one; a volume in {states} states "
        "would say little. Samples can miss the extremes of so many states, so it is an upper "
        "bound on the slack.",
    ]
    if trials["reach-lp"]:
        notes.append(
            f"reach-lp bounds {states} states over {case.problem.horizon} steps "
            f"{speed(trials['reach-lp'].ms, _PRINTED_MS)} printed. It is the closed form, "
            "compiled. The paper gives neither its horizon nor whether it used a solver, so the "
            "ratio is rough."
        )
    title = "Space station" + ("" if is_own else " (stand-in)")
    return Section(title, Table(header, rows), notes, figure)


def _widening(trial: Trial) -> list[str]:
    if trial.result is None:
        return [NOTHING] * 2
    ratios = trial.case.widening(trial.result.lower[-1], trial.result.upper[-1])
    return [number(float(f(ratios))) if ratios.size else NOTHING for f in (np.median, np.max)]
