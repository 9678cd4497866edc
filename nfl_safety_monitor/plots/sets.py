"""Draws sets on Matplotlib axes, seen along every state but the two of the plane.

Sets may be unbounded, so each is cut to the axes' current limits: set those first.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.sets.projection import Plane, rectangle_outline, region_outline
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope


def draw_region(axes: Axes, region: Region, plane: Plane, **style: Any) -> PolyCollection:
    return _draw(axes, [region_outline(region, plane, view_of(axes))], style)


def draw_polytopes(
    axes: Axes, polytopes: Iterable[Polytope], plane: Plane, **style: Any
) -> PolyCollection:
    view = view_of(axes)
    return _draw(axes, [region_outline(Region(each), plane, view) for each in polytopes], style)


def draw_boxes(
    axes: Axes, lower: Floats, upper: Floats, plane: Plane, **style: Any
) -> PolyCollection:
    """Boxes whose bounds are the rows of (count, states). A NaN is drawn as no bound."""
    view, columns = view_of(axes), list(plane)
    lows = np.where(np.isnan(lower), -np.inf, lower)[:, columns]
    highs = np.where(np.isnan(upper), np.inf, upper)[:, columns]
    return _draw(
        axes, [rectangle_outline(*pair, view) for pair in zip(lows, highs, strict=True)], style
    )


def view_of(axes: Axes) -> Box:
    """What the axes show and a margin, so that the edges made by cutting stay out of sight."""
    lower, upper = np.sort([axes.get_xlim(), axes.get_ylim()], axis=1).T
    margin = 0.1 * (upper - lower)
    return Box(lower - margin, upper + margin)


def _draw(axes: Axes, outlines: Sequence[Floats], style: dict[str, Any]) -> PolyCollection:
    collection = PolyCollection([outline for outline in outlines if len(outline)], **style)
    axes.add_collection(collection, autolim=False)
    return collection
