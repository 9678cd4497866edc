"""Time against the depth of the network, for one to ten hidden layers of five neurons."""

from __future__ import annotations

from collections.abc import Iterator

from matplotlib.figure import Figure

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.cases import Case
from nfl_safety_monitor.paper.document import (
    NOTHING,
    Section,
    Table,
    duration,
    number,
    speed,
)
from nfl_safety_monitor.paper.lab import Lab, Outcome, Trial, grid
from nfl_safety_monitor.paper.sources import hidden_layers

_METHODS = ("reach-lp", "reach-lp 4×4", "reach-sdp")
#: The paper's times that its text gives, by depth. The rest are only in a picture.
_PRINTED = {1: ("0.6 s", NOTHING), 10: ("0.74 s", "over 800 s")}
_PRINTED_DEEPEST_MS = 740

Row = dict[str, Trial]


def run(lab: Lab) -> Section:
    series, with_sdp = [], True
    for case in lab.sources.depths():
        series.append(_row(lab, case, with_sdp))
        with_sdp &= series[-1]["reach-sdp"].outcome is not Outcome.TIME_LIMIT
    rows = [_cells(str(depth), depth, row) for depth, row in enumerate(series, 1)]
    notes = list(_notes(series))
    if lab.sources.is_own("double_integrator_deep"):
        case = lab.sources.case("double_integrator_deep")
        depth = len(hidden_layers(case))
        rows.append(_cells(f"{depth} (folder)", depth, _row(lab, case, with_sdp)))
        notes.append(
            "A folder gives one depth, its double_integrator_deep, which is the last row. The "
            "bundled controllers stand in for the series."
        )
    header = ["layers", "reach-lp", "printed", "error", "4×4", "error"]
    header += ["reach-sdp", "printed", "error", "check"]
    return Section("Depth of the network", Table(header, rows), notes, _plot(series))


def _row(lab: Lab, case: Case, with_sdp: bool) -> Row:
    return {
        "reach-lp": lab.run(case, "reach-lp"),
        "reach-lp 4×4": lab.run(case, "reach-lp", cells=grid(case, 4)),
        "reach-sdp": (
            lab.run(case, "reach-sdp") if with_sdp else Trial(case, lab.record(Outcome.SKIPPED))
        ),
    }


def _cells(label: str, depth: int, row: Row) -> list[str]:
    lp, split, sdp = ((row[method].time, number(row[method].error)) for method in _METHODS)
    printed = _PRINTED.get(depth, (NOTHING, NOTHING))
    check = min((trial.check for trial in row.values() if trial), default=NOTHING)  # WRONG first.
    return [label, lp[0], printed[0], lp[1], *split, sdp[0], printed[1], sdp[1], check]


def _notes(series: list[Row]) -> Iterator[str]:
    first, last = series[0]["reach-lp"], series[-1]["reach-lp"]
    if first and last:
        yield (
            f"From 1 to {len(series)} layers reach-lp takes {number(last.ms / first.ms)} times as "
            f"long, against 1.2 in the paper, and ends {speed(last.ms, _PRINTED_DEEPEST_MS)} "
            "printed. Compiled code has little fixed cost to hide CROWN's own, which is quadratic "
            "in the depth."
        )
    solved = {depth: row["reach-sdp"] for depth, row in enumerate(series, 1) if row["reach-sdp"]}
    if len(solved) > 1:
        low, high = min(solved), max(solved)
        yield (
            f"reach-sdp takes {duration(solved[low].ms)} at depth {low} and "
            f"{duration(solved[high].ms)} at depth {high}; the paper's passes 800 s at depth 10. "
            "Our matrix has a row only for the neurons that may be at their kink, which CROWN "
            "finds first, so a layer adds at most five."
        )
    if any(row["reach-sdp"].outcome is Outcome.SKIPPED for row in series):
        yield "Once reach-sdp reached the time limit, it was not tried on deeper networks."
    yield "The paper prints no errors. Each depth is trained apart, so ours need not be ordered."


def _plot(series: list[Row]) -> Figure:
    figure, (times, errors) = drawing.panels(1, 2)
    depths = range(1, len(series) + 1)
    for index, method in enumerate(_METHODS):
        times.plot(depths, [row[method].ms for row in series], f"C{index}o-", label=method)
        errors.plot(depths, [row[method].error for row in series], f"C{index}o-")
    times.plot([1, 10], [600, _PRINTED_DEEPEST_MS], "C0x--", label="Reach-LP, printed")
    times.plot([10], [800_000], "C2^", label="Reach-SDP, printed (at least)")
    for axes, name in ((times, "time (ms)"), (errors, "error")):
        axes.set(xlabel="hidden layers", ylabel=name, xticks=depths)
        drawing.log_scale(axes)
    drawing.legend_below(figure, times, columns=3)
    return figure
