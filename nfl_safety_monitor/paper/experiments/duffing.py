"""The Duffing oscillator, under the paper's semidefinite relaxation and under `affine`."""

from __future__ import annotations

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.document import Section, Table, number
from nfl_safety_monitor.paper.lab import Lab, Trial

_METHOD = "reach-lp-solver"


def run(lab: Lab) -> Section:
    case = lab.sources.case("duffing")
    trial, problem = lab.run(case, _METHOD), case.problem
    trials = {_METHOD: trial, "affine": lab.run(case, "affine")}
    figure, (axes,) = drawing.panels(1, 1, 4.4)
    drawing.show_tubes(axes, case, trials)
    drawing.legend_below(figure, axes)
    notes = [
        lab.sources.controller_note("duffing"),
        f"This is {problem.horizon} steps of {problem.plant.dt:g} s. The paper calls 0.3 s the "
        "sampling time, but that is its whole horizon of six steps.",
    ]
    if trial.result is not None:
        lower, upper = trial.result.lower[-1], trial.result.upper[-1]
        widening = " and ".join(map(number, case.widening(lower, upper)))
        notes.append(
            "The paper prints a picture and no figures, and calls its sets relatively loose. The "
            f"solver's last box has sides of {widening} times the simulated ones. "
            "The relaxation as printed "
            "lacks the constraints that tie its matrix to the state; ours has those, and the "
            "products of the bounds."
        )
    simulated = _box(list(zip(case.lower[-1], case.upper[-1], strict=True)))
    rows = [[name, _last_box(each), *each.columns] for name, each in trials.items()]
    rows.append(["simulation", simulated, "-", "-", "-"])
    table = Table(["method", "last box", "time", "error", "check"], rows)
    return Section("Duffing oscillator", table, notes, figure)


def _last_box(trial: Trial) -> str:
    result = trial.result
    return (
        "-" if result is None else _box(list(zip(result.lower[-1], result.upper[-1], strict=True)))
    )


def _box(sides: list[tuple[float, float]]) -> str:
    return " × ".join(f"[{low:.3f}, {high:.3f}]" for low, high in sides)
