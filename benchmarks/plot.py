"""The plot of error against time."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.peers.process import PEERS

#: The axis of error is linear below this, so that an exact box has a place on it.
_LINEAR_BELOW = 0.01
_BELOW: Any = "outside lower center"
_OURS = "#0072b2"
_STYLES = tuple(
    zip(
        "sXDdv^P",
        ["#d55e00"] * 2 + ["#cc79a7"] * 2 + ["#009e73", "#e69f00", "#333333"],
        strict=True,
    )
)


class Point(NamedTuple):
    ms: float
    error: float


def draw(cases: dict[str, dict[str, Point]], path: Path) -> None:
    """Each case's points are by tool: first our one pass, then our budgets in order, then peers."""
    figure = Figure(figsize=(4 * max(len(cases), 2), 4.3), layout="constrained")
    panels = figure.subplots(1, len(cases), squeeze=False)[0]
    legend: dict[object, Artist] = {}
    for axes, (name, points) in zip(panels, cases.items(), strict=True):
        _draw_case(axes, points)
        axes.set(title=name, xscale="log", xlabel="time (ms)")
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW)
        axes.set_ylim(-_LINEAR_BELOW / 3, 4 * max(point.error for point in points.values()))
        axes.grid(alpha=0.25)
        legend |= {line.get_label(): line for line in axes.lines}
    panels[0].set_ylabel("error of the last box (lower is tighter)")
    handles = list(legend.values())
    figure.legend(handles=handles, loc=_BELOW, ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def _draw_case(axes: Axes, points: dict[str, Point]) -> None:
    peers = {peer.name: style for peer, style in zip(PEERS, _STYLES, strict=True)}
    ours = [point for name, point in points.items() if name not in peers]
    axes.plot(*ours[0], "*", color=_OURS, markersize=14, label="ours, one pass")
    axes.plot(*zip(*ours, strict=True), "o-", color=_OURS, markersize=4, label="ours, tighten")
    for name, (marker, colour) in peers.items():
        if name in points:
            axes.plot(*points[name], marker, color=colour, markersize=8, label=name)
