"""The picture of one analysis: the tube, sampled runs, and the sets of the property."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plots import motion
from nfl_safety_monitor.plots.figures import literal
from nfl_safety_monitor.plots.sets import (
    draw_boxes,
    draw_polytopes,
    draw_region,
    view_of,
)
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.sets.projection import Plane, constrained_states, default_states
from nfl_safety_monitor.sets.region import Region

_RUNS = 60
#: The most states simulated for the picture, so that long horizons stay quick.
_RUN_STATES = 200_000
#: Bounds past this have blown up, and would shrink everything else to a dot.
_FAR = 1e12
_LEGEND_SETS = 9
#: Each polytope takes several linear programs to draw. Past this many, their boxes are drawn.
_MAX_POLYTOPES = 400
_SET_COLOURS = {"avoid": "tab:red", "stay_in": "tab:gray", "goal": "tab:green"}
_TUBE_COLOURS = {
    Verdict.VERIFIED: "tab:blue",
    Verdict.UNKNOWN: "tab:orange",
    Verdict.VIOLATED: "tab:purple",
}


def plot_tube(problem: Problem, result: Result, states: Sequence[int] | None = None) -> Figure:
    """Draw the plane of two states, or one state against the step. By default they are those that
    the sets constrain.
    """
    states = states or default_states(problem.regions, len(problem.plant.states))
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.add_subplot()
    names = [*problem.plant.states, "step"]
    # The step is treated as one more state, after the plant's own.
    plane = (states[0], states[1]) if len(states) == 2 else (len(names) - 1, states[0])
    steps = np.arange(len(result.lower), dtype=np.float64)
    lower, upper = _with_step(result.lower, steps - 0.3), _with_step(result.upper, steps + 0.3)
    count = int(np.clip(_RUN_STATES // problem.horizon, 2, _RUNS))
    runs = _path(problem, result, *motion.sample_paths(problem, count))[..., list(plane)]
    is_continuous = problem.plant.time == "continuous"
    corners = np.concatenate([lower, upper])[:, list(plane)]
    _set_limits(axes, problem, plane, np.vstack([corners, *runs]) if is_continuous else corners)
    colour = _TUBE_COLOURS[result.verdict]
    sets = _draw_sets(axes, problem, plane)
    label = "tube at the samples" if is_continuous else "tube"
    style = {"facecolor": to_rgba(colour, 0.15), "edgecolor": colour, "label": label}
    outline = {"facecolor": "none", "edgecolor": "black", "label": "start"}
    pieces = [piece for step in result.polytopes or [] for piece in step]
    if len(states) == 2 and 0 < len(pieces) <= _MAX_POLYTOPES:
        tube = draw_polytopes(axes, pieces, plane, **style)
        unbounded = slice(len(result.polytopes or []), None)
        draw_boxes(axes, lower[unbounded], upper[unbounded], plane, **style)
    else:
        tube = draw_boxes(axes, lower, upper, plane, **style)
    if len(states) == 2 and problem.initial_set is not None:
        start = draw_region(axes, Region(problem.initial_set), plane, **outline)
    else:
        start = draw_boxes(axes, lower[:1], upper[:1], plane, **outline)
    handles = [start, tube, _draw_runs(axes, runs, problem.horizon), *sets[:_LEGEND_SETS]]
    if result.counterexample is not None:
        path = _path(problem, result, *motion.breaching_path(problem, result.counterexample))
        handles.insert(3, _draw_counterexample(axes, path, plane))
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    axes.set(xlabel=literal(names[plane[0]]), ylabel=literal(names[plane[1]]))
    title = textwrap.fill(f"{result.verdict.value}: {result.reason}", 80, max_lines=3)
    axes.set_title(literal(title), fontsize="medium")
    if len(states) == 1:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _path(problem: Problem, result: Result, states: Floats, steps: Floats) -> Floats:
    return _with_step(motion.on_the_tubes_turn(problem, states, result.lower, result.upper), steps)


def _with_step(states: Floats, steps: Floats) -> Floats:
    column = np.broadcast_to(steps[:, None], (*states.shape[:-1], 1))
    return np.concatenate([states, column], axis=-1)


def _set_limits(axes: Axes, problem: Problem, plane: Plane, corners: Floats) -> None:
    """Shows the whole tube, the goal, and the edges of the other sets that lie near the tube."""
    boxes = [(role, region, region.shape.bounds()) for role, _, region in problem.regions]
    limits = []
    for state, values in zip(plane, corners.T, strict=True):
        shown = [value for value in values if abs(value) < _FAR] or [0.0]
        low, high = min(shown), max(shown)
        reach = 2 * (high - low) or 1.0
        for role, region, box in boxes:
            if state in region.axes:
                axis = region.axes.index(state)
                near = _FAR if role == "goal" else reach
                edges = (box.lower[axis], box.upper[axis])
                shown += [edge for edge in edges if low - near < edge < high + near]
        low, high = min(shown), max(shown)
        margin = max(0.08 * (high - low), 1e-9 * abs(high)) if high > low else 1.0
        limits.append((low - margin, high + margin))
    axes.set(xlim=limits[0], ylim=limits[1])


def _draw_sets(axes: Axes, problem: Problem, plane: Plane) -> list[Artist]:
    """Draw the scenario's sets. One that also constrains hidden states is dashed, since overlap in
    the picture then proves nothing.
    """
    drawn: list[Artist] = []
    for role, name, region in problem.regions:
        constrained = set(constrained_states(region))
        if not constrained.intersection(plane):
            continue
        is_exact = constrained.issubset(plane)
        colour = _SET_COLOURS[role]
        label = role if name == role or name.startswith(f"{role}[") else f"{role} {name}"
        label += f", steps {region.steps[0]}–{region.steps[1]}" if region.steps else ""
        style = {
            "facecolor": to_rgba(colour, 0.25 if is_exact and role != "stay_in" else 0.08),
            "edgecolor": colour,
            "zorder": 1.5,  # Over the tube, which would hide it once it is wide.
            "linestyle": "solid" if is_exact else "dashed",
            "label": literal(label[:50] + ("" if is_exact else " (projected)")),
        }
        view = view_of(axes)
        copies = [region]
        for state, limits in zip(plane, zip(view.lower, view.upper, strict=True), strict=True):
            copies = [new for each in copies for new in motion.copies_in_view(each, state, limits)]
        if plane[0] < len(problem.plant.states):
            artists = [draw_region(axes, each, plane, **style) for each in copies]
        else:
            always = (problem.horizon if role == "goal" else 0, problem.horizon)
            first, last = region.steps or always
            boxes, axis = [each.shape.bounds() for each in copies], region.axes.index(plane[1])
            lower = np.array([[first - 0.5, box.lower[axis]] for box in boxes])
            upper = np.array([[last + 0.5, box.upper[axis]] for box in boxes])
            artists = [draw_boxes(axes, lower, upper, (0, 1), **style)]
        drawn.append(artists[0])
    return drawn


def _draw_counterexample(axes: Axes, path: Floats, plane: Plane) -> Artist:
    """Draw the path with dots at the control instants, and a cross where it breaks the property."""
    points, samples = path[:, list(plane)], np.flatnonzero(path[:, -1] % 1 == 0).tolist()
    x, y = np.where(np.abs(points) < _FAR, points, np.nan).T
    axes.plot(x[-1], y[-1], "X", color="crimson", markersize=11, markeredgecolor="white", zorder=5)
    return axes.plot(
        x, y, ".-", color="crimson", zorder=4, markevery=samples, label="counterexample"
    )[0]


def _draw_runs(axes: Axes, runs: Floats, horizon: int) -> Artist:
    """Dots at the control instants, which are what the tube bounds, joined by faint lines."""
    runs = np.where(np.abs(runs) < _FAR, runs, np.nan)
    lines = LineCollection(list(runs), colors="black", linewidths=0.4, alpha=0.12)
    axes.add_collection(lines, autolim=False)
    x, y = runs[:, :: (runs.shape[1] - 1) // horizon].reshape(-1, 2).T
    return axes.plot(x, y, ".", color="black", markersize=1.5, label="sampled runs")[0]
