"""The comparison of methods on the double integrator, and which of them prove its property."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from matplotlib.figure import Figure

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.cases import Case, sampled_case
from nfl_safety_monitor.paper.document import (
    NOTHING,
    Section,
    Table,
    compared,
    duration,
    number,
    speed,
)
from nfl_safety_monitor.paper.lab import Lab, Trial, grid
from nfl_safety_monitor.plots.sets import draw_region
from nfl_safety_monitor.reach.result import Verdict


class Row(NamedTuple):
    method: str
    side: int
    #: The paper's name, time and error.
    name: str = NOTHING
    ms: float | None = None
    error: float | None = None


ROWS = {
    "decoupled": Row("decoupled", 1, "CL-CROWN", 23, 654_556),
    "decoupled-ibp": Row("decoupled-ibp", 1, "CL-SG-IBP", 888, 70_218),
    "reach-sdp": Row("reach-sdp", 1, "Reach-SDP", 42_570, 207),
    "reach-sdp 4×4": Row("reach-sdp", 4, "Reach-SDP-Partition", 670_260, 12),
    "reach-lp": Row("reach-lp", 1, "Reach-LP", 17, 1590),
    "reach-lp 4×4": Row("reach-lp", 4, "Reach-LP-Partition", 263, 34),
    "affine": Row("affine", 1),
    "auto 4×4": Row("auto", 4),
}
#: Errors below this are drawn at it: an exact box would stretch the axis to rounding's size.
_FLOOR = 1e-3


def run(lab: Lab) -> Section:
    case = lab.sources.case("double_integrator")
    trials = {
        label: lab.run(case, row.method, cells=grid(case, row.side) if row.side > 1 else None)
        for label, row in ROWS.items()
    }
    header = ["method", "in the paper", "time", "printed", "error", "printed", "check"]
    rows = []
    for label, trial in trials.items():
        row, (time, error, check) = ROWS[label], trial.columns
        rows.append([label, row.name, time, duration(row.ms), error, number(row.error), check])
    notes = [
        lab.sources.controller_note("double_integrator"),
        "The paper divides by the box round fewer runs, which makes its errors about a third "
        "larger: against 20,000 runs, the authors' code gives 1,189 for 1,590 and 24.9 for 34.",
        *_against_print(trials),
        _without_limits(lab, case),
        *_claims(trials),
        _verdicts(case, trials),
    ]
    return Section("Comparison of methods", Table(header, rows), notes, _plot(case, trials))


def _against_print(trials: Mapping[str, Trial]) -> Iterator[str]:
    """Each family's gap to the printed figures, and how ours is built differently."""
    families = {
        "reach-lp": "It is compiled, where the paper ran Python. It also relaxes the input limits "
        "as one clip and keeps interval bounds where they are tighter, which the paper does not.",
        "reach-sdp": "Ours first bounds each neuron by CROWN. Only those that may be at their "
        "kink enter the program, with the products of their bounds. The solver is Clarabel, and "
        "the paper's was MOSEK.",
        "decoupled": "It pairs any command with any state, so the range of commands decides its "
        "error, and ours cuts that range to the input limits.",
        "decoupled-ibp": "Its range comes from intervals at the paper's resolution, cut likewise.",
    }
    for label, cause in families.items():
        trial, row = trials[label], ROWS[label]
        if trial and row.ms and row.error:
            yield (
                f"{label} is {speed(trial.ms, row.ms)} printed, with an error "
                f"{compared(trial.error, row.error)} printed. {cause}"
            )


def _without_limits(lab: Lab, case: Case) -> str:
    """Measures how much of the decoupled methods' gap to the paper the input limits explain."""
    if case.problem.plant.input_limits is None:
        return ""
    plant = copy(case.problem.plant)
    plant.input_limits = None
    free = sampled_case(f"{case.name} without limits", replace(case.problem, plant=plant))
    trials = [
        replace(lab.run(free, method), case=case) for method in ("decoupled", "decoupled-ibp")
    ]
    if not all(trials):
        return ""
    errors = " and ".join(number(trial.error) for trial in trials)
    return f"With the limits removed, those two errors are {errors}."


def _claims(trials: Mapping[str, Trial]) -> Iterator[str]:
    sdp, split, affine = trials["reach-sdp"], trials["reach-lp 4×4"], trials["affine"]
    if sdp and split:
        yield (
            "The paper finds Reach-LP-Partition 150 times faster and 5 times tighter than "
            f"Reach-SDP. Here it is {speed(split.ms, sdp.ms)} reach-sdp, with an error "
            f"{compared(split.error, sdp.error)} that method's."
        )
    if affine and trials["reach-lp"]:
        yield (
            "The last two rows are not in the paper. affine does not box the set after each step, "
            f"and its error is {compared(affine.error, trials['reach-lp'].error)} reach-lp's."
        )


def _verdicts(case: Case, trials: Mapping[str, Trial]) -> str:
    if not case.problem.regions:
        return "The scenario has no goal and nothing to avoid, so there is no property to prove."
    verdicts = {label: trial.result.verdict for label, trial in trials.items() if trial.result}
    proved = [label for label, verdict in verdicts.items() if verdict is Verdict.VERIFIED]
    text = f"The reach-avoid property is proved by: {', '.join(proved) or 'none'}."
    if "reach-lp" in verdicts and "reach-lp" not in proved:
        text += " The paper credits unsplit Reach-LP with it, but those boxes are too large here."
    return text


def _plot(case: Case, trials: Mapping[str, Trial]) -> Figure:
    figure, (sets, errors) = drawing.panels(1, 2, 4.4)
    drawing.frame(sets, case, drawing.corners(case, trials["reach-lp"], trials["reach-sdp"]))
    for role, _, region in case.problem.regions:
        if role != "stay_in":
            colour = "green" if role == "goal" else "red"
            draw_region(sets, region, (0, 1), facecolor=colour, alpha=0.12, label=role)
    drawing.draw_runs(sets, case)
    # The decoupled boxes would cover the picture; an empty trial keeps the others' colours.
    drawing.draw_tubes(
        sets, {k: replace(t, result=None) if "decoupled" in k else t for k, t in trials.items()}
    )
    sets.set_title("Sets, without the decoupled ones")
    steps = range(1, case.problem.horizon + 1)
    for index, (label, trial) in enumerate(trials.items()):
        if trial:
            values = [max(trial.error_at(step), _FLOOR) for step in steps]
            errors.plot(steps, values, "o-", color=f"C{index}", markersize=3, label=label)
    errors.set(xlabel="step", ylabel=f"error (at least {_FLOOR:g})", title="Error at each step")
    errors.locator_params(axis="x", integer=True)
    drawing.log_scale(errors)
    drawing.legend_below(figure, sets, errors)
    return figure
