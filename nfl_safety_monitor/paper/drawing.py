"""The pieces that the experiments' plots share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.paper.cases import Case
from nfl_safety_monitor.paper.lab import Trial
from nfl_safety_monitor.plots.figures import literal
from nfl_safety_monitor.plots.sets import draw_boxes
from nfl_safety_monitor.reach.simulation import sample_runs
from nfl_safety_monitor.sets.projection import Plane

_RUNS = 400


def panels(rows: int, columns: int, height: float = 3.6) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def frame(axes: Axes, case: Case, points: Floats, plane: Plane = (0, 1)) -> None:
    """Names the axes and fits them round the points (count, states)."""
    shown = points[:, list(plane)]
    low, high = shown.min(axis=0), shown.max(axis=0)
    margin = np.where(high > low, 0.06 * (high - low), 1.0)
    (xlim, ylim), names = np.column_stack([low - margin, high + margin]), case.problem.plant.states
    axes.set(xlim=xlim, ylim=ylim, xlabel=literal(names[plane[0]]), ylabel=literal(names[plane[1]]))


def corners(case: Case, *trials: Trial) -> Floats:
    """Points whose bounding box holds the simulated runs and the tubes."""
    results = [trial.result for trial in trials if trial.result is not None]
    return np.vstack([case.lower, case.upper, *(b for r in results for b in (r.lower, r.upper))])


def draw_runs(axes: Axes, case: Case, plane: Plane = (0, 1)) -> None:
    states = sample_runs(case.problem, _RUNS)
    x, y = (states[..., axis].ravel() for axis in plane)
    axes.plot(x, y, ".", color="0.25", markersize=1, zorder=0.5, label="sampled runs")


def draw_tubes(axes: Axes, trials: Mapping[str, Trial], plane: Plane = (0, 1)) -> None:
    """Draw each trial's boxes. The nth trial has the nth colour, with or without a result. Every
    other one is dashed, so that two equal tubes both show.
    """
    for index, (label, trial) in enumerate(trials.items()):
        if trial.result is not None:
            style = {"edgecolor": f"C{index}", "linestyle": "--" if index % 2 else "-"}
            lower, upper = trial.result.lower, trial.result.upper
            draw_boxes(axes, lower, upper, plane, facecolor="none", label=label, **style)


def show_tubes(axes: Axes, case: Case, trials: Mapping[str, Trial], plane: Plane = (0, 1)) -> None:
    frame(axes, case, corners(case, *trials.values()), plane)
    draw_runs(axes, case, plane)
    draw_tubes(axes, trials, plane)


def legend_below(figure: Figure, *axes: Axes, columns: int = 4) -> None:
    """One entry for each label that the axes use."""
    entries = {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )


def log_scale(axes: Axes) -> None:
    """Make the y axis logarithmic, unless nothing on it is positive, of which Matplotlib would
    warn.
    """
    if any((np.asarray(line.get_ydata(), dtype=np.float64) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
