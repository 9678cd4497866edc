"""Describes what stands in a path's way: what it is, where, and which setting bears on it. No proof
rests on this.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import degrees, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import inverse, transform
from nfl_safety_monitor.space.scans.beams import Beams, Kind, mark_dust
from nfl_safety_monitor.space.scans.memory import GroundMemory
from nfl_safety_monitor.space.scans.returns import has_return_near
from nfl_safety_monitor.space.sources.adding_source import USUAL_CURE
from nfl_safety_monitor.space.sources.scan_source import ScanSource

_DIRECTIONS = (
    *("ahead", "ahead on the left", "to the left", "behind on the left"),
    *("behind", "behind on the right", "to the right", "ahead on the right"),
)
#: Metres. Ground this near a return, beyond the scan's margin, is not free because of that return.
#: Of a larger margin than the second, the margin itself is the cause.
_BESIDE_A_RETURN, _MOST_MARGIN = 0.05, 0.3
_UNSEEN_CURES = {
    Kind.NO_RETURN: "its beams there have no return; `no_return: free` takes them as empty",
    Kind.INVALID: "its beams there are invalid; see skip_invalid and zero_is_no_return",
    Kind.MASKED: "that sector is `masked`; see skip_invalid and min_width",
    Kind.OWN_BODY: "the robot's own body hides it; see skip_invalid and min_width",
}
_OUT_OF_VIEW = (
    "it is out of view and not remembered; turn to face it, or see clear_at_start, which a reset "
    "grants again, and odometry_drift"
)
_BEYOND_THE_CLOUD = "the points in that direction are too near or too sparse; see min_width"
_IN_VIEW = (
    "the beams there are too far apart, or the pose too uncertain, to show it free; see min_width, "
    "range_error and topics.state"
)


def whereabouts(point: Floats, pose: Pose, footprint: Footprint) -> str:
    """Such as `0.31 m ahead (4°)`: from the edge of the footprint at `pose`, and anticlockwise."""
    local = transform(inverse(pose), point[None])
    distance, angle = max(footprint.distances(local)[0], 0.0), np.arctan2(local[0, 1], local[0, 0])
    return f"{distance:.2f} m {direction(angle)} ({round(degrees(angle))}°)"


def direction(angle: float) -> str:
    """Name the direction of an angle in the robot's frame."""
    return _DIRECTIONS[round(8 * angle / tau) % 8]


def intrusion(scanner: ScanSource, point: complex) -> str:
    return (
        f"it may touch {scanner.config.name}: an obstacle inside the footprint, at "
        f"[{point.real:.2f}, {point.imag:.2f}]; if that is the robot itself, set own_body"
    )


def approaching(place: str) -> str:
    return (
        f"something may come at obstacle_speed from ground {place} that is not seen to be free, "
        "before the robot is at rest; slow down, or drive where a scanner looks"
    )


def not_free(
    point: Floats, place: str, scanners: Sequence[ScanSource], memory: GroundMemory
) -> str:
    """Why the memory does not hold `point` to be free. `place` is its `whereabouts`."""
    cures = []
    for scanner in scanners:
        assert scanner.message is not None
        beams, name = scanner.message.content, scanner.config.name
        local = complex(*transform(inverse(scanner.pose), point))
        toward, distance = beams.toward(local), abs(local - beams.origin)
        kinds = beams.kinds[toward or slice(0)]
        ranges = beams.ranges[toward or slice(0)][kinds == Kind.RETURN]
        is_hit = _has_returned(scanner, memory, point, memory.before_recent(scanner.index))
        if is_hit or (ranges < distance + _BESIDE_A_RETURN).any() or Kind.TOO_CLOSE in kinds:
            return (
                f"it may touch {name}: an obstacle {place}; "
                f"{_obstacle_cure(scanner, beams, toward)}"
            )
        if toward is not None:
            is_believed = scanner.config.settings.no_return == "free"
            unread = [
                k for k in _UNSEEN_CURES if k in kinds and not (k == Kind.NO_RETURN and is_believed)
            ]
            cure = _UNSEEN_CURES[unread[0]] if unread else _IN_VIEW
            is_cloud = scanner.config.settings.type == "cloud"
            cures.append(f"in {name}, {_BEYOND_THE_CLOUD if is_cloud else cure}")
    for scanner in scanners:
        if _has_returned(scanner, memory, point, float(memory.forgotten)):
            return (
                f"it may touch {scanner.config.name}: an obstacle {place}, which was seen there "
                "earlier; if it has gone, turn to face it, or reset to grant clear_at_start again"
            )
    return f"it may enter unseen ground {place}: {cures[0] if cures else _OUT_OF_VIEW}"


def _has_returned(scanner: ScanSource, memory: GroundMemory, point: Floats, after: float) -> bool:
    """Whether a scan after the number `after` had a return near the point."""
    near = _BESIDE_A_RETURN + scanner.config.settings.range_error
    near += min(memory.margin_at(scanner.index, point), _MOST_MARGIN)
    return has_return_near(memory.returns[scanner.index], point[0], point[1], near, after)


def _obstacle_cure(scanner: ScanSource, beams: Beams, toward: slice | None) -> str:
    settings, kinds = scanner.config.settings, beams.kinds.copy()
    mark_dust(kinds, beams.ranges, beams.increment, settings.specks + 2, settings.min_width)
    if toward and (kinds[toward] != beams.kinds[toward]).any():
        return "if so thin a thing is dust, raise specks"
    if toward and Kind.TOO_CLOSE in kinds[toward]:
        return (
            "it is nearer than range_min; if that is the robot itself, list the sector in `masked`"
        )
    return USUAL_CURE
