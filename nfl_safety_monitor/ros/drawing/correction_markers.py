"""What was asked and what was sent, as RViz markers in the namespace `correction`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.estimation.inputs import format_command
from nfl_safety_monitor.gate.proof.commitment import Envelope
from nfl_safety_monitor.ros.drawing.markers import make_lines, new_marker

_ASKED, _SENT = ColorRGBA(r=1.0, g=0.45, b=0.0, a=1.0), ColorRGBA(r=0.1, g=0.45, b=0.9, a=1.0)
_MOST_POINTS, _FARTHEST = 24, 1e6


def correction_markers(
    cycle: Cycle, axes: Sequence[int], header: Header, lifetime: float
) -> list[Marker]:
    """Three markers: the centre line of the asked command's tube (id 0), that of the sent one's (id
    1), and both commands as text (id 2). Without a correction they delete the earlier ones.
    """
    markers = [new_marker("correction", index) for index in range(3)]
    for marker in markers:
        marker.header, marker.action = header, Marker.DELETE
    if cycle.refused is None or cycle.envelope is None:
        return markers
    assert cycle.asked is not None and cycle.passed is not None
    for marker in markers:
        marker.action, marker.lifetime = Marker.ADD, Duration(seconds=lifetime).to_msg()
    for marker, envelope, colour in zip(
        markers, (cycle.refused, cycle.envelope), (_ASKED, _SENT), strict=False
    ):
        points = _centre_line(envelope, axes)
        ends = np.stack([points[:-1], points[1:]], axis=1).reshape(-1, 3).tolist()
        make_lines(marker, colour, 0.03)
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in ends]
    label, (x, y, z) = markers[2], points[0].tolist()
    label.type, label.color, label.scale = Marker.TEXT_VIEW_FACING, _ASKED, Vector3(z=0.12)
    label.text = f"asked {format_command(cycle.asked)}\nsent {format_command(cycle.passed)}"
    label.pose.position = Point(x=x, y=y, z=z + 0.4)
    return markers


def _centre_line(envelope: Envelope, axes: Sequence[int]) -> Floats:
    """Points (count, 3) along the middle of a tube. A step without bounds is put at the start."""
    lower, upper = (each[:, list(axes)] for each in envelope.boxes)
    with np.errstate(invalid="ignore"):
        middle = lower / 2 + upper / 2
    middle = np.where(np.abs(middle) < _FARTHEST, middle, middle[0].clip(-_FARTHEST, _FARTHEST))
    chosen = np.linspace(0, len(middle) - 1, min(len(middle), _MOST_POINTS)).astype(int)
    return np.pad(middle[chosen], ((0, 0), (0, 3 - len(axes))))
