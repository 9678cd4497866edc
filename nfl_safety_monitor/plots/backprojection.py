"""The picture of a backprojection: the target, and each step's polytopes."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plots.figures import literal
from nfl_safety_monitor.plots.outlines import outlines
from nfl_safety_monitor.plots.sets import draw_boxes, draw_region
from nfl_safety_monitor.reach.backward.backprojector import Backprojection
from nfl_safety_monitor.reach.backward.domain import region_box
from nfl_safety_monitor.reach.backward.start_set import StartSet
from nfl_safety_monitor.sets.region import Region

_FAR = 1e12
_TURN = 2 * np.pi
_TITLES = {"under": "States that surely reach", "over": "States that may reach"}


def plot_backprojection(
    names: Sequence[str],
    target: Region,
    result: Backprojection,
    states: Sequence[int] | None = None,
) -> Figure:
    """Draw the plane of two states, or one state against the steps back. By default they are the
    target's first two.
    """
    states = states or tuple(dict.fromkeys([*target.axes, *range(len(names))]))[:2]
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes, count, is_plane = figure.add_subplot(), len(result.steps), len(states) == 2
    box = region_box(target, len(names))
    limits = [_limits(box, result, state) for state in states]
    view = np.array(limits if is_plane else [*limits, (-0.5, count + 0.5)]).T
    axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel=literal(names[states[0]]))
    axes.set_ylabel(literal(names[states[1]]) if is_plane else "steps back")
    steps = BoundaryNorm(np.arange(count + 1) + 0.5, count)
    colours = colormaps["viridis"].resampled(count)
    for step in range(count, 0, -1):
        window = view if is_plane else np.column_stack([view[:, 0], [step - 0.3, step + 0.3]])
        polygons = _polygons(result.steps[step - 1], [*states, -1][:2], window)
        axes.add_collection(PolyCollection(polygons, color=colours(step - 1), linewidth=0.4))
    style = {"facecolor": "none", "edgecolor": "tab:red", "linewidth": 1.5, "label": "target"}
    if is_plane:
        drawn = draw_region(axes, target, (states[0], states[1]), **style)
    else:
        band = np.column_stack([box[:, states[0]], [-0.3, 0.3]])
        drawn = draw_boxes(axes, band[:1], band[1:], (0, 1), **style)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(handles=[drawn], loc="outside lower center", frameon=False)
    ticks = MaxNLocator(integer=True, min_n_ticks=1)
    figure.colorbar(ScalarMappable(steps, colours), ax=axes, ticks=ticks, label="steps back")
    title = f"{_TITLES[result.side]} the target"
    if not any(map(len, result.steps)):
        title += ": none were found"
    elif len(states) < len(names):
        title += "\n(outlines round their shadows: the hidden states matter too)"
    if not result.complete:
        title += "\n(only within the box that was searched)"
    axes.set_title(title, fontsize="medium")
    return figure


def _polygons(starts: StartSet, plane: list[int], window: Floats) -> list[Floats]:
    """The outlines of the examined pieces within the window. Along an angle they are repeated, for
    the few turns nearest to the window's middle."""
    shifts = [[0.0], [0.0]]
    for column, state in enumerate(plane):
        if state in starts.angles:
            away = window[:, column].mean() - starts.searched[:, state].mean()
            shifts[column] = (_TURN * (round(away / _TURN) + np.arange(-2, 3))).tolist()
    return [
        corners + shift
        for shift in np.array(list(itertools.product(*shifts)))
        for corners, _ in outlines(starts.examined(), plane, window - shift)
    ]


def _limits(target: Floats, result: Backprojection, state: int) -> tuple[float, float]:
    """The axis's limits for one state, round all that is finite of the target and of the examined
    polytopes.
    """
    sides = [side[:, state] for union in result.steps for side in union.examined().boxes()]
    values = np.concatenate([target[:, state], *sides])
    values = values[np.abs(values) < _FAR]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    margin = max(0.06 * (high - low), 1e-9 * abs(high)) if high > low else 1.0
    return float(low - margin), float(high + margin)
