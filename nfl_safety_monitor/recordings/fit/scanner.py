"""How a scanner codes its ranges, and what hides them, from its scans over a drive."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil, cos, degrees, hypot, pi, tan, tau
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM, rounded_up
from nfl_safety_monitor.recordings.fit.drive import Drive, longest_wait
from nfl_safety_monitor.recordings.fit.survey import Scans
from nfl_safety_monitor.space.beams import Kind, classify, mark_dust, read_ranges, sweep_duration
from nfl_safety_monitor.space.footprint import Footprint
from nfl_safety_monitor.space.poses import Mount
from nfl_safety_monitor.space.reasons import direction

_LEAST_SCANS = 10
#: Metres: the least `min_width` and `range_error`, and how far round the robot is granted at least.
_THINNEST, _LEAST_RANGE_ERROR, _START_ROOM = 0.03, 0.02, 0.25
#: Seconds. A message that arrives this soon after its stamp was stamped as it was sent.
_AT_ONCE = 0.02
#: Radians: a silent sector that is worth a remark, one that no `min_width` should bridge, and how
#: far to either side the robot's way reaches.
_WIDE, _BLIND, _AHEAD = 0.1, 0.35, 0.8


class Motion(NamedTuple):
    max_speed: float
    max_turn_rate: float
    #: How far from the robot's centre the ground must be seen, for it to stop there.
    reach: float


@dataclass
class ScannerFit:
    #: The keys of its source, each with its value and the reason for it.
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The `clear_at_start` that lets the robot drive off into its view.
    room_at_start: float = 0.0


def fit_scanner(
    scans: Scans, mount: Mount, footprint: Footprint, drive: Drive, motion: Motion
) -> ScannerFit:
    seen, fit = _Seen(scans, mount, footprint), ScannerFit()
    times, arrivals = np.array(scans.times).T
    wait = longest_wait(np.minimum(times, arrivals - seen.duration), arrivals)
    fit.settings["timeout"] = rounded_up(1.5 * wait), f"the oldest scan was {wait:.2f} s old"
    if not seen.duration and np.median(arrivals - times) < _AT_ONCE:
        period = float(np.median(np.diff(arrivals)))
        fit.settings["stamp_error"] = (
            rounded_up(period),
            "stamped as it is sent, so up to a sweep older",
        )
    noise = seen.range_noise()
    fit.settings["range_error"] = (
        rounded_up(max(HEADROOM * noise, _LEAST_RANGE_ERROR)),
        f"walls look rough by {noise:.3f} m",
    )
    _fit_hidden_sectors(seen, drive, fit)
    width, cause = _min_width(seen, motion)
    fit.settings["min_width"] = width, cause
    fit.assumptions.append(
        f"Every obstacle crosses the plane of {scans.topic}, is at least {width:g} m wide there, "
        "and stands still. Table tops, low kerbs and drops are not seen."
    )
    _fit_no_return(seen, fit)
    _fit_own_body(seen, fit)
    if specks := seen.dust(width, motion.reach):
        fit.settings["specks"] = specks, "lone returns come and go near the robot"
    fit.room_at_start = seen.room_at_start(footprint)
    return fit


class _Seen:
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
        """By beam."""
        return np.asarray((self.kinds == kind).mean(axis=0))

    def sector(self, run: Ints) -> tuple[float, float]:
        """As `masked` takes it."""
        first = (
            float(self.angles[run[0] if self.angles[1] > self.angles[0] else run[-1]])
            - self.increment / 2
        )
        first -= tau * (first + len(run) * self.increment > tau)
        return round(first, 4), round(first + len(run) * self.increment, 4)

    def side(self, run: Ints) -> str:
        return direction(float(np.angle(self.rays[run[len(run) // 2]])))

    def range_noise(self) -> float:
        """Three deviations, from how far near returns lie off the line of their neighbours."""
        near = np.where((self.kinds == Kind.RETURN) & (self.ranges < 3.0), self.ranges, np.nan)
        bends = np.abs(np.diff(near, 2, axis=1))
        bends = bends[bends < 0.2]
        return 3 * 1.48 * float(np.median(bends)) / np.sqrt(6) if len(bends) else 0.0

    def dust(self, min_width: float, reach: float) -> int:
        """The fewest beams that the lone returns near the robot span, if they are common."""
        counts = []
        for most in (1, 2, 3):
            kinds: Ints = self.kinds.copy()
            for row, ranges in zip(kinds, self.ranges, strict=True):
                mark_dust(row, ranges, self.increment, most, min_width)
            is_dust = (kinds == Kind.DUST) & (self.ranges < reach) & (self.ranges > self.exits)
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
        """A narrow view takes in the robot's width only some way ahead."""
        half_view, half_width = self.increment * len(self.rays) / 2, footprint.width / 2 + 0.05
        ahead = max(half_width / tan(half_view) if half_view < 1.5 else 0.0, self.range_min)
        return max(
            footprint.outer_radius + _START_ROOM, hypot(self.origin.real + ahead, half_width) + 0.1
        )


def _runs(chosen: Bools, *, is_ring: bool) -> list[Ints]:
    """The indices of each run. In a ring, the last one joins the first across the seam."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]])))
    runs = [np.arange(first, end) for first, end in edges.reshape(-1, 2).tolist()]
    if is_ring and len(runs) > 1 and chosen[0] and chosen[-1]:
        return [*runs[1:-1], np.append(runs[-1], runs[0])]
    return runs


def _fit_hidden_sectors(seen: _Seen, drive: Drive, fit: ScannerFit) -> None:
    """A sector that never returns is masked if the drive shows that it did not merely look into the
    open: a filter marks it, its beams are invalid, or things stood in the way of nearly all."""
    is_silent, sectors = seen.share(Kind.RETURN) < 0.02, []
    if is_silent.all():
        raise InputError("none of its beams ever returns; record the drive among walls")
    is_marked = (np.abs(seen.ranges - (seen.range_max + 1)) < 1e-3).mean(axis=0)
    is_marked = (is_marked > 0.9) & (is_marked[~is_silent].mean() < 0.01)
    is_unread = ((seen.kinds == Kind.NO_RETURN) | (seen.ranges == 0)).mean(axis=0) < 0.5
    is_plain = is_silent & (is_marked | is_unread)
    missed = seen.would_have_hit(drive) > 0.1 if is_silent.any() else is_silent
    for run in (
        *_runs(is_plain, is_ring=False),
        *_runs(is_silent & ~is_plain, is_ring=seen.is_ring),
    ):
        first, last = seen.sector(run)
        if is_plain[run].all() or missed[run].mean() >= 0.8:
            sectors.append([first, last])
            seen.is_masked[run] = True
        elif missed[run].mean() > 0.1 and last - first > _WIDE:
            fit.warnings.append(
                f"{seen.topic} may be blind over {degrees(last - first):.0f}°, {seen.side(run)}. "
                "Its beams there never returned, though things stood in the way of some. They "
                "count as looking into the open. Hold something there and watch the scan; if it "
                f"stays empty, add [{first:g}, {last:g}] to `masked`."
            )
        elif last - first > _WIDE:
            fit.assumptions.append(
                f"The beams of {seen.topic} {seen.side(run)} never returned, and are taken to "
                f"have looked into the open. If they are covered, add [{first:g}, {last:g}] to "
                "`masked`."
            )
    if sectors:
        fit.settings["masked"] = sectors, "these never return, whatever stands there"


def _min_width(seen: _Seen, motion: Motion) -> tuple[float, str]:
    """The narrowest obstacle that cannot hide in the robot's way, and where one so narrow could.
    A gap to the side does not count, since that ground was seen while it lay ahead."""
    distance = max(motion.reach - seen.origin.real, seen.range_min)
    is_ahead = seen.rays.real > cos(_AHEAD)
    widths = [
        (
            max(2 * seen.increment * distance, _THINNEST),
            f"its beams are {degrees(seen.increment):.2g}° apart",
        )
    ]
    for run in _runs(seen.is_masked, is_ring=seen.is_ring):
        if (angle := seen.increment * (len(run) + 2)) < _BLIND and is_ahead[run].any():
            widths.append((angle * distance, "a masked sector lies ahead"))
    if seen.is_ring and seen.duration and is_ahead[0]:
        turn_rate = motion.max_turn_rate
        moved = (motion.max_speed + turn_rate * abs(seen.origin)) * seen.duration
        gap = seen.increment + turn_rate * seen.duration
        widths.append(
            (moved + gap * distance, "its sweep begins ahead, and the robot moves meanwhile")
        )
    width, cause = max(widths)
    return rounded_up(width), cause


def _fit_no_return(seen: _Seen, fit: ScannerFit) -> None:
    ranges, kinds = seen.ranges[:, ~seen.is_masked], seen.kinds[:, ~seen.is_masked]
    unanswered, zeros = float((kinds == Kind.NO_RETURN).mean()), float((ranges == 0).mean())
    if zeros > unanswered:
        fit.settings["zero_is_no_return"] = True, f"{zeros:.1%} of the ranges are 0"
        unanswered += zeros
    if unanswered:
        fit.settings["no_return"] = "free", f"{unanswered:.1%} of the beams have none"
        fit.assumptions.append(
            f"A beam of {seen.topic} without a return is empty, unless its neighbours or earlier "
            "scans show a wall. Glass, mirrors and black things that never return are not seen."
        )
    elif seen.is_masked.any() or (kinds == Kind.INVALID).any():
        fit.settings["skip_invalid"] = True, "a gap narrower than min_width hides nothing"


def _fit_own_body(seen: _Seen, fit: ScannerFit) -> None:
    near = np.where(seen.kinds == Kind.TOO_CLOSE, seen.range_min, seen.ranges)
    near = np.where(
        np.isin(seen.kinds, (Kind.RETURN, Kind.TOO_CLOSE)) & ~seen.is_masked, near, np.inf
    )
    if (share := float((near < seen.exits).any(axis=1).mean())) > 0:
        fit.settings["own_body"] = (
            True,
            f"{share:.0%} of the scans have returns inside the footprint",
        )
        fit.assumptions.append(f"What {seen.topic} sees inside the footprint is the robot itself.")
    usual = np.sort(near, axis=0)[[len(near) // 10, ceil(0.9 * len(near)) - 1]]
    with np.errstate(invalid="ignore"):
        rides = (
            (usual[1] - usual[0] < 0.03) & (usual[0] > seen.exits) & (usual[1] < seen.exits + 0.1)
        )
    if rides.any():
        points = seen.origin + usual[1, rides] * seen.rays[rides]
        fit.assumptions.append(
            f"Something stayed beside the robot all the way, up to {np.abs(points).max():.2f} m "
            "from its centre. It counts as an obstacle. If it is part of the robot, give a "
            "larger outline."
        )
