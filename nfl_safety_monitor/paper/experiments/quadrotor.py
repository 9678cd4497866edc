"""The quadrotor in six states, without noise and with it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.document import (
    NOTHING,
    Section,
    Table,
    compared,
    duration,
    number,
    speed,
)
from nfl_safety_monitor.paper.lab import Lab, Trial

_SYSTEMS = {"quadrotor": "no noise", "quadrotor_noise": "with noise"}
_METHODS = ("reach-lp", "affine")
_PRINTED_MS = 110


def run(lab: Lab) -> Section:
    figure, panels = drawing.panels(2, 2, 3.0)
    rows, trials = [], []
    for column, (system, title) in enumerate(_SYSTEMS.items()):
        case = lab.sources.case(system)
        trials.append({method: lab.run(case, method) for method in _METHODS})
        for method, trial in trials[-1].items():
            time, error, check = trial.columns
            printed = duration(_PRINTED_MS) if method == "reach-lp" else NOTHING
            rows.append([title, method, time, printed, error, number(_widest(trial)), check])
        for axes, state in zip(panels[column::2], (1, 2), strict=True):
            plane = (0, min(state, len(case.problem.plant.states) - 1))
            drawing.show_tubes(axes, case, trials[-1], plane)
        panels[column].set_title(title)
    drawing.legend_below(figure, *panels)
    header = ["case", "method", "time", "printed", "error", "widest last side", "check"]
    notes = [lab.sources.controller_note("quadrotor"), *_notes(*trials)]
    return Section("Quadrotor, without and with noise", Table(header, rows), notes, figure)


def _widest(trial: Trial) -> float | None:
    result = trial.result
    return None if result is None else float(np.max(result.upper[-1] - result.lower[-1]))


def _notes(quiet: dict[str, Trial], noisy: dict[str, Trial]) -> Iterator[str]:
    if quiet["reach-lp"]:
        yield (
            f"The paper prints the time and a picture. reach-lp is "
            f"{speed(quiet['reach-lp'].ms, _PRINTED_MS)} printed; it is compiled, where the paper "
            "ran Python."
        )
    before, after = _widest(quiet["reach-lp"]), _widest(noisy["reach-lp"])
    if before is not None and after is not None:
        yield (
            f"With noise its widest side is {compared(after, before)} without. As printed, the "
            "paper picks the worst noise by the wrong signs, which can let runs escape. Ours are "
            "corrected, and the check includes runs under extreme noise."
        )
    if all(noisy.values()):
        yield (
            "affine is not in the paper. It does not box the set after each step, and with noise "
            f"its error is {compared(noisy['affine'].error, noisy['reach-lp'].error)} reach-lp's."
        )
