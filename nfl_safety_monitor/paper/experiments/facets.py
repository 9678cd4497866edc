"""Reachable sets as polytopes: what more facets gain, and what they cost."""

from __future__ import annotations

import math
from itertools import chain, pairwise

import numpy as np

from nfl_safety_monitor.paper import drawing
from nfl_safety_monitor.paper.document import Section, Table, compared, number
from nfl_safety_monitor.paper.lab import Lab, Trial
from nfl_safety_monitor.plots.sets import draw_polytopes
from nfl_safety_monitor.sets.projection import region_outline
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

_FACETS = (4, 8, 35)


def run(lab: Lab) -> Section:
    case = lab.sources.case("double_integrator")
    trials = {count: lab.run(case, "reach-lp-solver", facets=count) for count in _FACETS}
    areas = {count: _last_area(trial) for count, trial in trials.items()}
    figure, (axes,) = drawing.panels(1, 1, 4.4)
    drawing.frame(axes, case, drawing.corners(case, *trials.values()))
    drawing.draw_runs(axes, case)
    for index, (count, trial) in enumerate(trials.items()):
        if trial.result is not None and trial.result.polytopes:
            style = {"facecolor": "none", "edgecolor": f"C{index}", "label": f"{count} facets"}
            draw_polytopes(axes, chain(*trial.result.polytopes[1:]), (0, 1), **style)
    drawing.legend_below(figure, axes)
    rows = [[str(count), number(areas[count]), *trial.columns] for count, trial in trials.items()]
    table = Table(["facets", "last area", "time", "error", "check"], rows)
    notes = [
        "The paper prints a picture and no figures, from a start set that it does not give; this "
        "is the scenario's own. Sampled runs are checked against every facet.",
        *_claims(trials, areas),
    ]
    return Section("Number of facets", table, notes, figure)


def _last_area(trial: Trial) -> float:
    """The area of the last polytope's projection onto the first two states."""
    if trial.result is None or not trial.result.polytopes:
        return math.nan
    view = Box(trial.result.lower[-1, :2] - 1, trial.result.upper[-1, :2] + 1)
    x, y = region_outline(Region(trial.result.polytopes[-1][0]), (0, 1), view).T
    return abs(float(x @ np.roll(y, -1) - y @ np.roll(x, -1))) / 2


def _claims(trials: dict[int, Trial], areas: dict[int, float]) -> list[str]:
    if not all(trials.values()):
        return []
    few, many = _FACETS[0], _FACETS[-1]
    shrinks = all(later < earlier for earlier, later in pairwise(areas.values()))
    return [
        f"The paper says that more facets give smaller sets. Here {many} facets give a last area "
        f"{compared(areas[many], areas[few])} {few} do"
        + (
            ", and each row is smaller than the one before: a polytope keeps the slant of the set."
            if shrinks
            else ", but not each row is smaller. The facets of one row do not include the last "
            "row's, and the network is relaxed anew on each set."
        ),
        f"It says that time is linear in the facets, which would be {many / few:.3g} times as long "
        f"for {many} as for {few}. Here the ratio is {number(trials[many].ms / trials[few].ms)}: "
        "ours are solved in batches, which share a fixed cost, and each constrains the next step.",
    ]
