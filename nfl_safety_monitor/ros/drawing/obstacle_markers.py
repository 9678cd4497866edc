"""The live obstacles, the free ground and the swept footprint as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.ros.drawing.markers import make_lines, new_marker
from nfl_safety_monitor.space.surroundings import Outline

#: Each point is a Python object, and the gate waits while they are filled and sent.
MAX_SEGMENTS = 400
_FARTHEST = 1e6
#: Each pass halves a straight run of lines, and moves none by more than `_BEND` metres.
_PASSES, _BEND = 3, 0.01
_MOST_JOINED = MAX_SEGMENTS << _PASSES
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
        self._marker = new_marker(namespace)
        make_lines(self._marker, colour, 0.03 if kind == "obstacle" else 0.015)

    def draw(
        self, outlines: Sequence[Outline], state: Floats | None, header: Header, lifetime: float
    ) -> Marker:
        """Fill the marker with the outlines of its kind. If there are too many lines, those that
        run straight are joined, and then the nearest to `state` are kept.
        """
        marker = self._marker
        own = [each.segments for each in outlines if each.kind == self._kind]
        lines = np.concatenate([np.empty((0, 2, 2)), *own])
        lines = lines[(np.abs(lines) < _FARTHEST).all(axis=(1, 2)) & self._is_visible]
        if len(lines) > MAX_SEGMENTS:
            here = np.zeros(2) if state is None else state[self._position]
            lines = _nearest(_straightened(_nearest(lines, here, _MOST_JOINED)), here, MAX_SEGMENTS)
        ends = lines.reshape(-1, 2)[:, :: -1 if self._is_swapped else 1].tolist()
        for point, end in zip(self._points, ends, strict=False):
            point.x, point.y = end
        marker.points, marker.header = self._points[: len(ends)], header
        marker.action = Marker.ADD if ends else Marker.DELETE
        marker.lifetime = Duration(seconds=lifetime).to_msg()
        return marker


def _nearest(lines: Floats, here: Floats, most: int) -> Floats:
    """The `most` of these lines (count, 2, 2) that are nearest to `here`, in their order."""
    if len(lines) <= most:
        return lines
    gaps = np.maximum(lines.min(axis=1) - here, here - lines.max(axis=1)).max(axis=1)
    return lines[np.sort(np.argpartition(gaps, most)[:most])]


def _straightened(lines: Floats) -> Floats:
    """Join pairs of lines that meet and hardly bend. A scan gives a line for each beam, and those
    on the nearest walls alone would use up `MAX_SEGMENTS`.
    """
    ends = lines @ np.array([1, 1j])
    for _ in range(_PASSES):
        firsts = np.arange(0, len(ends) - 1, 2)
        (start, middle), (follow, end) = ends[firsts].T, ends[firsts + 1].T
        # The product's angle is the turn at the middle, and its imaginary part twice the area.
        turn = (end - middle) * np.conj(middle - start)
        is_straight = (turn.real >= 0) & (np.abs(turn.imag) <= _BEND * np.abs(end - start))
        joined = firsts[(middle == follow) & is_straight]
        ends[joined, 1] = ends[joined + 1, 1]
        ends = np.delete(ends, joined + 1, axis=0)
    return np.stack([ends.real, ends.imag], axis=-1)
