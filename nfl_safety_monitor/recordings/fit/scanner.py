"""How a scanner codes its ranges, and what hides them, from its scans over a drive."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil, cos, degrees
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM, rounded_up
from nfl_safety_monitor.recordings.fit.drive import Drive, longest_wait, timeout_for
from nfl_safety_monitor.recordings.fit.mount import check_mount
from nfl_safety_monitor.recordings.fit.scan_table import ScanTable
from nfl_safety_monitor.recordings.fit.survey import Scans
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import Mount
from nfl_safety_monitor.space.scans.beams import Kind
from nfl_safety_monitor.space.scans.seam import AHEAD

#: Metres: the least `min_width` and `range_error`, and a `min_width` that is worth a warning.
_THINNEST, _LEAST_RANGE_ERROR, _THICK = 0.03, 0.02, 0.08
#: Seconds. A message that arrives this soon after its stamp was stamped as it was sent.
_AT_ONCE = 0.02
#: Radians: a silent sector that is worth a remark, and one that no `min_width` should bridge.
_WIDE, _BLIND = 0.1, 0.35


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
    table, fit = ScanTable(scans, mount, footprint), ScannerFit()
    times, arrivals = np.array(scans.times).T
    check_mount(table, mount, drive)
    begins = np.minimum(times, arrivals - table.duration)
    wait = longest_wait(begins, arrivals)
    fit.settings["timeout"] = timeout_for(wait), f"the oldest scan was {wait:.2f} s old"
    if not table.duration and np.median(arrivals - times) < _AT_ONCE:
        period = float(np.median(np.diff(arrivals)))
        fit.settings["stamp_error"] = (
            rounded_up(period),
            "stamped as it is sent, so up to a sweep older",
        )
    noise = table.range_noise()
    fit.settings["range_error"] = (
        rounded_up(max(HEADROOM * noise, _LEAST_RANGE_ERROR)),
        f"walls look rough by {noise:.3f} m",
    )
    _fit_hidden_sectors(table, drive, fit)
    width, cause = _min_width(table, motion, begins)
    fit.settings["min_width"] = width, cause
    fit.assumptions.append(
        f"Every obstacle crosses the plane of {scans.topic}, is at least {width:g} m wide there, "
        "and stands still. Table tops, low kerbs and drops are not seen."
    )
    if width > _THICK:
        fit.warnings.append(
            f"Things narrower than {width:g} m, such as chair legs, can hide from {scans.topic}: "
            f"{cause}. Mend that, or drive more slowly. A lower min_width only makes the gate stop "
            "for that gap."
        )
    x, y, yaw = mount.pose
    fit.assumptions.append(
        f"{scans.topic} sits at x = {x:.2f} m and y = {y:.2f} m, turned by {degrees(yaw):.0f}°"
        f"{', upside down' * mount.is_upside_down}."
    )
    if footprint.distances(np.array([[x, y]]))[0] > 0.02:
        fit.warnings.append(
            f"{scans.topic} sits outside the robot's outline. Check that it is not too small."
        )
    _fit_no_return(table, fit)
    _fit_own_body(table, fit)
    if specks := table.dust(width, motion.reach):
        fit.settings["specks"] = specks, "lone returns come and go near the robot"
    fit.room_at_start = table.room_at_start(footprint)
    return fit


def _runs(chosen: Bools, *, is_ring: bool) -> list[Ints]:
    """The indices of each run of chosen beams. In a ring, the last run joins the first across the
    seam.
    """
    edges = np.flatnonzero(np.diff(np.concatenate([[False], chosen, [False]])))
    runs = [np.arange(first, end) for first, end in edges.reshape(-1, 2).tolist()]
    if is_ring and len(runs) > 1 and chosen[0] and chosen[-1]:
        return [*runs[1:-1], np.append(runs[-1], runs[0])]
    return runs


def _fit_hidden_sectors(table: ScanTable, drive: Drive, fit: ScannerFit) -> None:
    """Set `masked`, or warn, for the sectors that never return.

    Such a sector is masked if the drive shows that it did not merely look into the open: a filter
    marks it, its beams are invalid, or things stood in the way of nearly all of them.
    """
    is_silent, sectors = table.share(Kind.RETURN) < 0.02, []
    if is_silent.all():
        raise InputError("none of its beams ever returns; record the drive among walls")
    marked = (np.abs(table.ranges - (table.range_max + 1)) < 1e-3).mean(axis=0)
    is_marked = (marked > 0.9) & (marked[~is_silent].mean() < 0.01)
    is_unread = ((table.kinds == Kind.NO_RETURN) | (table.ranges == 0)).mean(axis=0) < 0.5
    is_plain = is_silent & (is_marked | is_unread)
    missed = table.would_have_hit(drive) > 0.1 if is_silent.any() else is_silent
    for run in (
        *_runs(is_plain, is_ring=False),
        *_runs(is_silent & ~is_plain, is_ring=table.is_ring),
    ):
        first, last = table.sector(run)
        if is_plain[run].all() or missed[run].mean() >= 0.8:
            sectors.append([first, last])
            table.is_masked[run] = True
        elif missed[run].mean() > 0.1 and last - first > _WIDE:
            fit.warnings.append(
                f"{table.topic} may be blind over {degrees(last - first):.0f}°, {table.side(run)}. "
                "Its beams there never returned, though things stood in the way of some. They "
                "count as looking into the open. Hold something there and watch the scan; if it "
                f"stays empty, add [{first:g}, {last:g}] to `masked`."
            )
        elif last - first > _WIDE:
            fit.assumptions.append(
                f"The beams of {table.topic} {table.side(run)} never returned, and are taken to "
                f"have looked into the open. If they are covered, add [{first:g}, {last:g}] to "
                "`masked`."
            )
    if sectors:
        fit.settings["masked"] = sectors, "these never return, whatever stands there"


def _min_width(table: ScanTable, motion: Motion, begins: Floats) -> tuple[float, str]:
    """The width of the narrowest obstacle that cannot hide in the robot's way, and the cause that
    sets it. A gap to the side does not count, since that ground was seen while it lay ahead.
    """
    distance = max(motion.reach - table.origin.real, table.range_min)
    is_ahead = table.rays.real > cos(AHEAD)
    widths = [
        (
            max(2 * table.increment * distance, _THINNEST),
            f"its beams are {degrees(table.increment):.2g}° apart",
        )
    ]
    for run in _runs(table.is_masked, is_ring=table.is_ring):
        if (angle := table.increment * (len(run) + 2)) < _BLIND and is_ahead[run].any():
            widths.append((angle * distance, "a masked sector lies ahead"))
    if table.is_ring and table.duration and is_ahead[0]:
        pauses = np.abs(np.diff(begins) - table.duration)
        pauses = pauses[pauses < table.duration / 2]
        pause = float(np.quantile(pauses, 0.9)) if len(pauses) > len(begins) / 2 else table.duration
        moved = (motion.max_speed + motion.max_turn_rate * abs(table.origin)) * pause
        gap = table.increment + motion.max_turn_rate * pause
        widths.append((moved + gap * distance, "its sweeps begin ahead, at uneven times"))
    width, cause = max(widths)
    return rounded_up(width), cause


def _fit_no_return(table: ScanTable, fit: ScannerFit) -> None:
    """Set the keys that say how the scanner reports a beam without a return."""
    ranges, kinds = table.ranges[:, ~table.is_masked], table.kinds[:, ~table.is_masked]
    unanswered, zeros = float((kinds == Kind.NO_RETURN).mean()), float((ranges == 0).mean())
    if zeros > unanswered:
        fit.settings["zero_is_no_return"] = True, f"{zeros:.1%} of the ranges are 0"
        unanswered += zeros
    if unanswered:
        fit.settings["no_return"] = "free", f"{unanswered:.1%} of the beams have none"
        fit.assumptions.append(
            f"A beam of {table.topic} without a return is empty, unless its neighbours or earlier "
            "scans show a wall. Glass, mirrors and black things that never return are not seen."
        )
    elif table.is_masked.any() or (kinds == Kind.INVALID).any():
        fit.settings["skip_invalid"] = True, "a gap narrower than min_width hides nothing"


def _fit_own_body(table: ScanTable, fit: ScannerFit) -> None:
    """Set `own_body` if beams keep ending inside the footprint, and remark on what stays just
    outside it.
    """
    near = np.where(table.kinds == Kind.TOO_CLOSE, table.range_min, table.ranges)
    near = np.where(
        np.isin(table.kinds, (Kind.RETURN, Kind.TOO_CLOSE)) & ~table.is_masked, near, np.inf
    )
    inside = np.sort(np.where(near < table.exits, near, np.inf), axis=0)
    # So many of a beam's ranges within 3 cm are a part of the robot.
    steady = max(len(near) // 20, 3)
    with np.errstate(invalid="ignore"):
        is_body = (inside[steady:] - inside[:-steady] < 0.03).any(axis=0)
    is_body &= np.isfinite(inside).mean(axis=0) > 0.3 * np.isfinite(near).mean(axis=0)
    if is_body.any():
        fit.settings["own_body"] = True, f"{is_body.sum()} beams keep ending inside the footprint"
        fit.assumptions.append(f"What {table.topic} sees inside the footprint is the robot itself.")
    elif (share := float(np.isfinite(inside).any(axis=1).mean())) > 0.01:
        fit.warnings.append(
            f"In {share:.0%} of the scans of {table.topic} or more, something came inside the "
            "robot's outline, which stops it. Check that the outline is not too large."
        )
    usual = np.sort(near, axis=0)[[len(near) // 10, ceil(0.9 * len(near)) - 1]]
    with np.errstate(invalid="ignore"):
        moves_with_robot = (
            (usual[1] - usual[0] < 0.03) & (usual[0] > table.exits) & (usual[1] < table.exits + 0.1)
        )
    if moves_with_robot.any():
        points = table.origin + usual[1, moves_with_robot] * table.rays[moves_with_robot]
        fit.assumptions.append(
            f"Something stayed beside the robot all the way, up to {np.abs(points).max():.2f} m "
            "from its centre. It counts as an obstacle. If it is part of the robot, give a "
            "larger outline."
        )
