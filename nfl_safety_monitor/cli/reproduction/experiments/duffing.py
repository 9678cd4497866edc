"""The Duffing oscillator, whose cubic spring needs the paper's semidefinite relaxation."""

from __future__ import annotations

from nfl_safety_monitor.cli.reproduction import drawing
from nfl_safety_monitor.cli.reproduction.document import Section, Table, number
from nfl_safety_monitor.cli.reproduction.lab import Lab

_METHOD = "reach-lp-solver"


def run(lab: Lab) -> Section:
    case = lab.sources.case("duffing")
    trial, problem = lab.run(case, _METHOD), case.problem
    figure, (axes,) = drawing.panels(1, 1, 4.4)
    drawing.show_tubes(axes, case, {_METHOD: trial})
    drawing.legend_below(figure, axes)
    notes = [
        lab.sources.controller_note("duffing"),
        f"This is {problem.horizon} steps of {problem.plant.dt:g} s. The paper calls 0.3 s the "
        "sampling time, but that is its whole horizon of six steps.",
    ]
    last = "-"
    if trial.result is not None:
        lower, upper = trial.result.lower[-1], trial.result.upper[-1]
        last = _box(list(zip(lower, upper, strict=True)))
        widening = " and ".join(map(number, case.widening(lower, upper)))
        notes.append(
            "The paper prints a picture and no figures, and calls its sets relatively loose. Our "
            f"last box's sides are {widening} times the simulated ones. The relaxation as printed "
            "lacks the constraints that tie its matrix to the state; ours has those, and the "
            "products of the bounds."
        )
    simulated = _box(list(zip(case.lower[-1], case.upper[-1], strict=True)))
    rows = [[_METHOD, last, *trial.columns], ["simulation", simulated, "-", "-", "-"]]
    table = Table(["method", "last box", "time", "error", "check"], rows)
    return Section("Duffing oscillator", table, notes, figure)


def _box(sides: list[tuple[float, float]]) -> str:
    return " × ".join(f"[{low:.3f}, {high:.3f}]" for low, high in sides)
