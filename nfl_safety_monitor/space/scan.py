"""A LaserScan becomes the polygon that it shows to be free. All else is occupied.

The circle about the sensor is cut into wedges, one between each two beams and more in the blind
sector. Each is free up to its own depth.
"""

from __future__ import annotations

from math import ceil, hypot, pi, tau
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.schema import ObstacleSourceSpec
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.fields import number
from nfl_safety_monitor.space.placement import transform
from nfl_safety_monitor.space.shapes import Polygon, Shape

MAX_BEAMS = 100_000
#: Nothing further than this many metres from the sensor is ever free.
FAR = 1000.0
_BLIND_WEDGE = pi / 90


class Scan:
    """`mount` is the sensor's pose on the robot, or None where it stands in the world."""

    def __init__(
        self, message: Any, settings: ObstacleSourceSpec, robot: Obstacles, mount: Pose | None
    ) -> None:
        self._settings = settings
        reach = _reaches(message, settings)
        angles, self._increment = _angles(message, len(reach))
        times = number(message, "time_increment") * np.arange(len(reach), dtype=np.float64)
        self.duration = float(times[-1])
        if angles[0] > angles[-1]:
            angles, reach, times = angles[::-1], reach[::-1], times[::-1]
        self._angles, self._reach, self._times = _one_turn(angles, reach, times, self._increment)
        self._speeds = (robot.max_speed or 0.0, robot.max_turn_rate or 0.0) if mount else (0, 0)
        if mount:  # Turning swings the sensor too.
            speed, turn_rate = self._speeds
            self._speeds = (speed + turn_rate * hypot(*mount[:2]), turn_rate)

        blind = self._angles[0] + tau - self._angles[-1]
        self._is_full = bool(blind < 2.5 * self._increment)
        pieces = 1 if self._is_full else ceil(blind / _BLIND_WEDGE)
        beyond = self._angles[-1] + blind * np.arange(1, pieces + 1) / pieces
        edges = np.concatenate([self._angles, beyond])
        depths = np.maximum(self._seen(edges), self._assumed(edges, mount))
        rays = np.column_stack([np.cos(edges), np.sin(edges)])
        corners = np.stack([rays[:-1], rays[1:]], axis=1) * depths[:, None, None]
        self._vertices = corners.reshape(-1, 2)

    def place(self, pose: Pose) -> list[Shape]:
        return [Polygon(transform(pose, self._vertices), is_free_inside=True)]

    def _seen(self, edges: Floats) -> Floats:
        """The depth that the valid beams on both sides of each wedge prove.

        Two beams are free up to m, and no more than `min_width` apart there. No obstacle fits
        between them, so one can only reach in across the line that joins their ends.
        """
        depths = np.zeros(len(edges) - 1)
        valid = np.flatnonzero(~np.isnan(self._reach))
        if len(valid) < 2:
            return depths
        beams = len(self._angles)
        ends = np.append(valid, valid[0] + beams) if self._is_full else valid
        first, second = ends[:-1], ends[1:] % beams
        between = np.abs(self._times[second] - self._times[first])
        if self._settings.outside == "free" and self._is_full:
            between[-1] = 0.0
        speed, turn_rate = self._speeds
        gaps = (self._angles[second] - self._angles[first]) % tau + turn_rate * between
        widths = np.maximum(self._settings.min_width - speed * between, 0.0)
        nearer = np.minimum(self._reach[first], self._reach[second])
        proved = np.minimum(nearer, widths / gaps) * _share(gaps) - speed * between
        counts = np.diff(ends)
        if not self._settings.skip_invalid:
            proved[counts > 1] = 0.0
        depths[np.arange(ends[0], ends[-1]) % beams] = np.repeat(np.maximum(proved, 0.0), counts)
        return depths

    def _assumed(self, edges: Floats, mount: Pose | None) -> Floats:
        """The depth that the settings grant. It never passes a return of the wedge's own beams."""
        beams = len(self._angles)
        depths = np.zeros(len(edges) - 1)
        if self._settings.clear_radius:
            depths = _depths_in_disc(edges, mount or (0.0, 0.0, 0.0), self._settings.clear_radius)
        nearer = np.fmin(self._reach, np.roll(self._reach, -1))
        if not self._is_full:
            nearer = nearer[:-1]
            if self._settings.outside == "free":
                depths[beams - 1 :] = FAR
        count = len(nearer)
        depths[:count] = np.fmin(depths[:count], nearer * _share(np.diff(edges[: count + 1])))
        return depths


def _share(gaps: Floats) -> Floats:
    """How much of the triangle between two beams' ends is free, as a share of their length.

    A disc at least as wide as its base, or a corner of 90 degrees or more, that crosses the
    base stays within the circle that has the base as its diameter.
    """
    half = np.minimum(gaps, pi / 2) / 2
    share: Floats = np.maximum(np.cos(half) - np.sin(half), 0.0)
    return share


def _reaches(message: Any, settings: ObstacleSourceSpec) -> Floats:
    """How far each beam was free, by REP 117. NaN where it says nothing.

    Older drivers report the limits themselves for too close and for no return.
    """
    with np.errstate(invalid="ignore"):  # A signalling NaN is an invalid beam like any other.
        ranges = np.asarray(message.ranges, dtype=np.float64)
    if ranges.ndim != 1 or not 2 <= len(ranges) <= MAX_BEAMS:
        raise InputError(f"it has {ranges.size} ranges; give from 2 to {MAX_BEAMS:,}")
    lowest, highest = number(message, "range_min", 0.0), float(message.range_max)
    if not highest > lowest:
        raise InputError(f"its range_max is {highest:g}; give one above range_min")
    reach = np.where((ranges > 0) & (ranges < highest), ranges, np.nan)
    if settings.no_return == "free":
        reach[ranges >= highest] = highest
    reach[(ranges == -np.inf) | ((ranges > 0) & (ranges <= lowest))] = 0.0
    return np.clip(reach - settings.range_error, 0.0, FAR)


def _angles(message: Any, count: int) -> tuple[Floats, float]:
    """Each beam's angle, and the size of the increment. Drivers differ by one beam on angle_max."""
    first, last = number(message, "angle_min"), number(message, "angle_max")
    step = number(message, "angle_increment")
    if not 1e-7 < abs(step) < pi / 2 or abs(step) * (count - 3) > tau or abs(first) > 2 * tau:
        raise InputError(
            f"it has {count} beams {step:g} apart from {first:g}; give at most one turn, in radians"
        )
    if abs(first + step * (count - 1) - last) > 1.5 * abs(step):
        raise InputError(
            f"its {count} ranges do not fit its angles; give one for each angle_increment from "
            "angle_min to angle_max"
        )
    return first + step * np.arange(count, dtype=np.float64), abs(step)


def _one_turn(
    angles: Floats, reach: Floats, times: Floats, increment: float
) -> tuple[Floats, Floats, Floats]:
    """Without the last beams where they overlap the first, which take over their returns."""
    count = int(np.searchsorted(angles, angles[0] + tau - increment / 4))
    for angle, extra in zip(angles[count:], reach[count:], strict=True):
        index = round((angle - tau - angles[0]) / increment)
        if extra < reach[index] or np.isnan(reach[index]):
            reach[index] = extra if extra < reach[index] or extra == 0 else np.nan
    return angles[:count], reach[:count], times[:count]


def _depths_in_disc(edges: Floats, mount: Pose, radius: float) -> Floats:
    """How far each wedge stays within `radius` of the robot's centre. Of its rays, the one that
    points most nearly away from the centre leaves first."""
    x, y, yaw = mount
    offset = hypot(x, y)
    if offset >= radius:
        raise InputError(f"its sensor is {offset:g} m from the centre; give a larger clear_radius")
    turned = (edges[:-1] + edges[1:]) / 2 + yaw - np.arctan2(y, x)
    nearest = np.maximum(np.abs((turned + pi) % tau - pi) - np.diff(edges) / 2, 0.0)
    outward = offset * np.cos(nearest)
    depths: Floats = np.sqrt(radius**2 - offset**2 + outward**2) - outward
    return np.minimum(depths, FAR)
