"""The live obstacles, the free ground and the swept footprint as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.space.surroundings import Outline

#: Each point is a Python object, and the gate waits while they are filled and sent.
MAX_SEGMENTS = 400
_FARTHEST = 1e6
#: For each kind of outline, its namespace and its colour.
STYLES = {
    "obstacle": ("obstacles", ColorRGBA(r=1.0, g=0.35, b=0.3, a=1.0)),
    "free": ("free_space", ColorRGBA(r=0.3, g=0.8, b=0.45, a=1.0)),
    "swept": ("swept_footprint", ColorRGBA(r=0.35, g=0.7, b=0.9, a=1.0)),
}


class OutlineMarker:
    """The outlines of one kind, as lines. `position` and `axes` are indices of states."""

    def __init__(self, kind: str, position: Sequence[int], axes: Sequence[int]) -> None:
        self._kind, self._position = kind, list(position)
        self._is_visible = set(position) == set(axes[:2])
        self._is_swapped = position[0] != axes[0]
        self._points = [Point() for _ in range(2 * MAX_SEGMENTS)]
        namespace, colour = STYLES[kind]
        self._marker = Marker(ns=namespace, type=Marker.LINE_LIST, color=colour)
        self._marker.pose.orientation.w = 1.0
        self._marker.scale.x = self._marker.scale.y = self._marker.scale.z = (
            0.03 if kind == "obstacle" else 0.015
        )

    def draw(
        self, outlines: Sequence[Outline], state: Floats | None, header: Header, lifetime: float
    ) -> Marker:
        """Of too many lines, those nearest to `state` are kept."""
        marker = self._marker
        own = [each.segments for each in outlines if each.kind == self._kind]
        lines = np.concatenate([np.empty((0, 2, 2)), *own])
        lines = lines[(np.abs(lines) < _FARTHEST).all(axis=(1, 2)) & self._is_visible]
        if len(lines) > MAX_SEGMENTS:
            here = np.zeros(2) if state is None else state[self._position]
            gaps = np.maximum(lines.min(axis=1) - here, here - lines.max(axis=1)).max(axis=1)
            lines = lines[np.argpartition(gaps, MAX_SEGMENTS)[:MAX_SEGMENTS]]
        ends = lines.reshape(-1, 2)[:, :: -1 if self._is_swapped else 1].tolist()
        for point, end in zip(self._points, ends, strict=False):
            point.x, point.y = end
        marker.points, marker.header = self._points[: len(ends)], header
        marker.action = Marker.ADD if ends else Marker.DELETE
        marker.lifetime = Duration(seconds=lifetime).to_msg()
        return marker
