"""One scanner's scans over a drive as arrays, and what can be measured of them."""

from __future__ import annotations

from math import hypot, pi, tan, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.fit.drive import Drive
from nfl_safety_monitor.recordings.fit.survey import Scans
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import Mount
from nfl_safety_monitor.space.reasons import direction
from nfl_safety_monitor.space.scans.beams import (
    Kind,
    classify,
    mark_dust,
    read_ranges,
    sweep_duration,
)

_LEAST_SCANS = 10
#: Metres. So much ground round the robot is granted at the least.
_START_ROOM = 0.25


class ScanTable:
    """The kept scans as arrays of (scans, beams)."""

    def __init__(self, scans: Scans, mount: Mount, footprint: Footprint) -> None:
        sizes = [len(each.ranges) for each in scans.messages]
        usual = int(np.bincount(sizes).argmax()) if sizes else 0
        kept = [index for index, size in enumerate(sizes) if size == usual]
        if len(scans.times) < _LEAST_SCANS:
            raise InputError(f"it has only {len(scans.times)} scans; record it for the whole drive")
        first, self.topic = scans.messages[kept[0]], scans.topic
        _, self.range_min, self.range_max = read_ranges(first)
        self.ranges = np.array([read_ranges(scans.messages[index])[0] for index in kept])
        self.times = np.array(scans.times)[:: scans.stride, 0][kept]
        self.increment, self.duration = (
            abs(float(first.angle_increment)),
            sweep_duration(first, usual),
        )
        if not 1e-7 < self.increment < pi / 2:
            raise InputError(
                f"its angle_increment is {first.angle_increment:g}; correct it in the driver"
            )
        #: In the scan's own frame, and as directions in the robot's.
        self.angles = first.angle_min + float(first.angle_increment) * np.arange(usual)
        turned = mount.pose[2] + (-self.angles if mount.is_upside_down else self.angles)
        self.origin, self.rays = complex(*mount.pose[:2]), np.exp(1j * turned)
        self.exits = footprint.exits(np.array(mount.pose[:2]), turned)
        self.kinds = classify(self.ranges, self.range_min, self.range_max, zero_is_no_return=False)
        self.is_ring = self.increment * (usual + 1.5) > tau
        self.is_masked = np.zeros(usual, dtype=np.bool_)

    def share(self, kind: Kind) -> Floats:
        """For each beam, the share of the scans in which it is of this kind."""
        return np.asarray((self.kinds == kind).mean(axis=0))

    def sector(self, run: Ints) -> tuple[float, float]:
        """The first and last angle of a run of beams, as the key `masked` takes them."""
        first = (
            float(self.angles[run[0] if self.angles[1] > self.angles[0] else run[-1]])
            - self.increment / 2
        )
        first -= tau * (first + len(run) * self.increment > tau)
        return round(first, 4), round(first + len(run) * self.increment, 4)

    def side(self, run: Ints) -> str:
        """The direction of a run of beams from the robot, in words."""
        return direction(float(np.angle(self.rays[run[len(run) // 2]])))

    def range_noise(self) -> float:
        """Three standard deviations of a range, estimated from how far near returns lie off the
        line of their neighbours.
        """
        near = np.where((self.kinds == Kind.RETURN) & (self.ranges < 3.0), self.ranges, np.nan)
        bends = np.abs(np.diff(near, 2, axis=1))
        bends = bends[bends < 0.2]
        return 3 * 1.48 * float(np.median(bends)) / np.sqrt(6) if len(bends) else 0.0

    def dust(self, min_width: float, reach: float) -> int:
        """The setting `specks`: the fewest beams that most lone returns near the robot span, or 0
        if those are rare.
        """
        counts = []
        for most in (1, 2, 3):
            kinds: Ints = self.kinds.copy()
            for row, ranges in zip(kinds, self.ranges, strict=True):
                mark_dust(row, ranges, self.increment, most, min_width)
            is_dust = (kinds == Kind.DUST) & (self.ranges < reach)
            counts.append(is_dust.any(axis=1).mean())
        return (
            0
            if counts[-1] < 0.01
            else next(n for n, each in enumerate(counts, 1) if each >= 0.9 * counts[-1])
        )

    def would_have_hit(self, drive: Drive) -> Floats:
        """By beam, the share of scans in which other scans put something in its way, nearby."""
        chosen = np.arange(0, len(self.times), max(len(self.times) // 150, 1))
        x, y, heading = drive.poses_at(self.times[chosen]).T
        turns, ranges = (
            np.exp(1j * heading),
            np.where(self.kinds == Kind.RETURN, self.ranges, np.nan)[chosen],
        )
        origins = x + 1j * y + turns * self.origin
        points = origins[:, None] + turns[:, None] * ranges * self.rays
        points[ranges < self.exits + 0.1] = np.nan
        hits, sign = np.zeros(len(self.rays)), np.sign(np.angle(self.rays[1] / self.rays[0]))
        for index in range(len(chosen)):
            local = (points[max(index - 20, 0) : index + 21].ravel() - origins[index]) / turns[
                index
            ]
            local = local[np.abs(local) < min(4.0, 0.6 * self.range_max)]
            beams = np.round(sign * np.angle(local / self.rays[0]) % tau / self.increment).astype(
                int
            )
            hits[np.unique(beams[beams < len(hits)])] += 1
        return hits / len(chosen)

    def room_at_start(self, footprint: Footprint) -> float:
        """The radius that must be assumed clear for the robot to drive off. A narrow view takes in
        the robot's width only some way ahead.
        """
        half_view, half_width = self.increment * len(self.rays) / 2, footprint.width / 2 + 0.05
        ahead = max(half_width / tan(half_view) if half_view < 1.5 else 0.0, self.range_min)
        return max(
            footprint.outer_radius + _START_ROOM, hypot(self.origin.real + ahead, half_width) + 0.1
        )
