"""Backprojection of the paper's target on the double integrator, judged by simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.cases import Case
from nfl_safety_monitor.paper.document import NOTHING, Section, Table, duration, number
from nfl_safety_monitor.paper.lab import Lab
from nfl_safety_monitor.plots.sets import draw_polytopes
from nfl_safety_monitor.reach.backward.backprojector import Backprojection, Backprojector, Side
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.simulation import sample_runs
from nfl_safety_monitor.sets.shapes import Box

_TARGET = Box([2.5, -0.25], [3.0, 0.25])
_BUDGET_MS = 100
_POINTS = 100_000
_DRAWN_POINTS = 1500
_DRAWN_PIECES = 500


class Query(NamedTuple):
    steps: int
    side: Side
    #: Cells along each state, or None to refine for the budget.
    cells: int | None

    def __str__(self) -> str:
        effort = f"{self.cells}×{self.cells} cells" if self.cells else f"{_BUDGET_MS} ms"
        return f"{self.steps} back, {self.side}, {effort}"


_GRIDS = [Query(1, "under", cells) for cells in (2, 4, 8, 16)]
_ADAPTIVE, _OVER = Query(1, "under", None), Query(5, "over", None)


@dataclass(frozen=True)
class Judged:
    answer: Backprojection
    #: Uniform starts round the true set, whether each arrives, and whether the answer has it.
    starts: Floats
    arrives: Bools
    inside: Bools
    #: Starts, also from much farther out, that contradict the answer.
    mistakes: int

    @property
    def share(self) -> float:
        """The answer's area over the true set's."""
        return self.inside.sum() / self.arrives.sum() if self.arrives.any() else np.nan


def run(lab: Lab) -> Section:
    case = lab.sources.case("double_integrator")
    if len(case.problem.plant.states) != _TARGET.dim:
        raise InputError("the paper's target has two states; give a double_integrator with two")
    lab.progress("preparing the kernels")
    backprojector = Backprojector(case.problem)
    figure, panels = drawing.panels(2, 3, 2.9)
    rows, judged = [], {}
    for axes, query in zip(panels, [*_GRIDS, _ADAPTIVE, _OVER], strict=True):
        lab.progress(str(query))
        found = judged[query] = _judge(backprojector, query)
        remark = f"{query}: simulation contradicts {found.mistakes} points."
        pieces, check = len(found.answer.steps[-1]), lab.check(not found.mistakes, remark).value
        share = NOTHING if np.isnan(found.share) else f"{found.share:.1%}"
        time = duration(found.answer.compute_ms)
        rows.append([str(query), number(pieces), share, str(found.mistakes), time, check])
        _draw(axes, case, found)
        axes.set_title(str(query), fontsize="medium")
    drawing.legend_below(figure, *panels)
    header = ["query", "polytopes", "share of the true area", "wrong points", "time", "check"]
    notes = [lab.sources.controller_note("double_integrator"), *_notes(judged)]
    return Section("Backprojection", Table(header, rows), notes, figure)


def _judge(backprojector: Backprojector, query: Query) -> Judged:
    """Answer the query, and compare the answer with simulated starts.

    Area is measured close to the set. A second sample reaches well beyond the box that was
    searched, so that a start which the search wrongly ruled out can show.
    """
    cells, budget = ([query.cells] * 2, None) if query.cells else (None, _BUDGET_MS)
    answer = backprojector.run(_TARGET, query.steps, query.side, cells=cells, budget_ms=budget)
    problem = replace(backprojector.problem, horizon=query.steps)
    union, domain = answer.steps[-1], answer.domains[-1]
    hull = union.bounds() if query.side == "over" else None
    near = _simulate(problem, hull if hull is not None and hull.is_finite else domain, 0.1)
    far = _simulate(problem, domain, 2.0)
    starts, arrives = np.concatenate([near[0], far[0]]), np.concatenate([near[1], far[1]])
    inside = union.contains(starts)
    wrong = inside & ~arrives if query.side == "under" else arrives & ~inside
    return Judged(answer, *near, inside[:_POINTS], int(wrong.sum()))


def _simulate(problem: Problem, around: Box, margin: float) -> tuple[Floats, Bools]:
    """Uniform starts in a box grown by `margin` widths, and whether each ends in the target."""
    low, high = around.lower, around.upper
    box = Box(low - margin * (high - low), high + margin * (high - low))
    runs = sample_runs(replace(problem, initial_set=box), 2 * _POINTS)[1::2]  # No corners.
    return runs[:, 0], _TARGET.contains(runs[:, -1])


def _notes(judged: dict[Query, Judged]) -> Iterator[str]:
    coarse, fine = judged[_GRIDS[0]], judged[_GRIDS[-1]]
    yield (
        f"The target is the paper's, [2.5, 3] × [-0.25, 0.25]. Each row is judged on "
        f"{2 * _POINTS:,} simulated starts. A wrong point is one in an under-approximation that "
        "does not arrive, or one that arrives from outside an over-approximation."
    )
    if not fine.arrives.any():
        yield "No simulated start reaches the target in one step, so there is no area to compare."
        return
    yield (
        "The paper prints pictures of the four grids and no figures: clear gaps at 2×2, which "
        f"close as the grid is refined. Here 2×2 covers {coarse.share:.1%} and 16×16 covers "
        f"{fine.share:.1%}. The paper's figure splits the target; our grid is over the starts. "
        "A cell loses area where the network's relaxation on it is loose, as across a kink."
    )
    yield (
        "The last two rows are not in the paper. They split undecided cells until none is worth "
        "it or the time is up. From outside the over-approximation the target is surely missed."
    )


def _draw(axes: Axes, case: Case, found: Judged) -> None:
    union, arriving = found.answer.steps[-1], found.starts[found.arrives]
    shown = found.starts[found.arrives | found.inside]
    drawing.frame(axes, case, shown if len(shown) else found.starts)
    x, y = arriving[:_DRAWN_POINTS].T
    axes.plot(x, y, ".", color="0.25", markersize=1, label="starts that arrive")
    colour, label = ("C0", "under") if found.answer.side == "under" else ("C1", "over")
    if len(union) <= _DRAWN_PIECES:
        style = {"facecolor": (colour, 0.35), "edgecolor": colour, "linewidth": 0.6}
        draw_polytopes(axes, union, (0, 1), label=label, **style)
    else:  # Outlines cost a few linear programs each; the points in the union show it as well.
        x, y = found.starts[found.inside].T
        axes.plot(x, y, "s", color=colour, markersize=2, zorder=1, label=label)
