"""A LaserScan as drivers send it becomes beams in the robot's frame, each of a known kind."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from math import pi, tau
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.compiler import entry, inlined
from nfl_safety_monitor.jit.record import Indices, Vector
from nfl_safety_monitor.scenario.schema import ObstacleSourceSpec
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import Mount
from nfl_safety_monitor.space.sources.fields import number

MAX_BEAMS = 100_000
#: Nothing further than this many metres from the sensor is ever free.
FAR = 1000.0
#: Metres past `range_error` that a return may lie in the footprint and still be a wall beside it.
_GRAZE = 0.01
#: How many beams without a return may stand between two returns from one thing.
_MOST_LOST = 3


class Kind(IntEnum):
    """What a beam says. One that has `PASSED` met nothing up to its range, and says
    nothing beyond.
    """

    RETURN, NO_RETURN, TOO_CLOSE, INVALID, MASKED, OWN_BODY, DUST, PASSED = range(8)


#: The same as plain numbers, for the kernels.
RETURN, NO_RETURN, TOO_CLOSE, INVALID, _, _, DUST, PASSED = map(int, Kind)


@dataclass(kw_only=True, slots=True, eq=False)
class Beams:
    """At most one turn of beams, anticlockwise from the sensor at `origin`."""

    origin: complex
    angles: Floats
    increment: float
    ranges: Floats
    kinds: Ints
    range_min: float
    range_max: float
    #: When each was cast, as a share of the `duration` in seconds from the first to the last.
    phases: Floats
    duration: float
    #: How far along each the footprint ends.
    exits: Floats
    #: A return well inside the footprint that the settings do not explain, in the robot's frame.
    intrusion: complex | None

    @property
    def is_full_turn(self) -> bool:
        return bool(self.angles[0] + tau - self.angles[-1] < 2.5 * self.increment)

    def toward(self, point: complex) -> slice | None:
        """The beams on both sides of a point in the robot's frame; None outside their view."""
        angle = self.angles[0] + (np.angle(point - self.origin) - self.angles[0]) % tau
        if angle > self.angles[-1] and not self.is_full_turn:
            return None
        index = int(np.searchsorted(self.angles, angle))
        return slice(max(index - 2, 0), index + 2)


def read_beams(
    message: Any, settings: ObstacleSourceSpec, mount: Mount, footprint: Footprint | None
) -> Beams:
    """Check a LaserScan, and classify its beams. `footprint` is None for a scanner that is not on
    the robot.
    """
    ranges, lowest, highest = read_ranges(message)
    first, step = first_and_step(message, len(ranges))
    kinds = classify(ranges, lowest, highest, zero_is_no_return=settings.zero_is_no_return)
    for sector in masked_beams(settings, first, step, len(ranges)):
        kinds[sector] = Kind.MASKED
    duration, total = sweep_duration(message, len(ranges)), len(ranges)
    count = _within_one_turn(ranges, kinds, abs(step))
    is_backward = number(message, "time_increment") < 0
    order, angles, phases, exits = _geometry(
        first, step, count, total, is_backward, mount, footprint
    )
    ranges, kinds = ranges[:count][order].copy(), kinds[:count][order].copy()
    if settings.specks:
        mark_dust(kinds, ranges, abs(step), settings.specks, settings.min_width)
    origin, intrusion = complex(*mount.pose[:2]), None
    near, distances = np.empty(count, dtype=np.int64), np.empty(count)
    if footprint is not None and (
        found := _list_within(kinds, ranges, lowest, exits, near, distances)
    ):
        near = near[:found]
        points = origin + distances[:found] * np.exp(1j * angles[near])
        depths = -footprint.distances(np.column_stack([points.real, points.imag]))
        if settings.own_body:
            kinds[near[depths >= 0]] = Kind.OWN_BODY
        elif depths.max() > settings.range_error + _GRAZE:
            intrusion = complex(points[depths.argmax()])
    return Beams(
        origin=origin,
        angles=angles,
        increment=abs(step),
        ranges=ranges,
        kinds=kinds,
        range_min=lowest,
        range_max=min(highest, FAR),
        phases=phases,
        duration=duration,
        exits=exits,
        intrusion=intrusion,
    )


def read_ranges(message: Any) -> tuple[Floats, float, float]:
    """Check and return the ranges, range_min and range_max."""
    with np.errstate(invalid="ignore"):  # A signalling NaN is an invalid beam like any other.
        ranges = np.array(message.ranges, dtype=np.float64)
    if ranges.ndim != 1 or not 2 <= len(ranges) <= MAX_BEAMS:
        raise InputError(f"it has {ranges.size} ranges; give from 2 to {MAX_BEAMS:,}")
    lowest, highest = number(message, "range_min", 0.0), float(message.range_max)
    if not highest > lowest:
        raise InputError(f"its range_max is {highest:g}; give one above range_min")
    return ranges, lowest, highest


def classify(ranges: Floats, lowest: float, highest: float, *, zero_is_no_return: bool) -> Ints:
    """Give each range its `Kind`, by REP 117. Older drivers report the limits themselves for too
    close and for no return.
    """
    kinds = np.empty(ranges.shape, dtype=np.int64)
    _classify(ranges.ravel(), lowest, min(highest, FAR), zero_is_no_return, kinds.ravel())
    return kinds


@entry
def _classify(
    ranges: Vector, lowest: float, highest: float, zero_is_no_return: bool, kinds: Indices
) -> None:
    for i in range(len(ranges)):
        if ranges[i] >= highest or (zero_is_no_return and ranges[i] == 0):
            kinds[i] = NO_RETURN
        elif ranges[i] > lowest:
            kinds[i] = RETURN
        else:
            kinds[i] = TOO_CLOSE if ranges[i] > 0 or ranges[i] == -np.inf else INVALID


@entry
def _list_within(
    kinds: Indices,
    ranges: Vector,
    range_min: float,
    exits: Vector,
    beams: Indices,
    distances: Vector,
) -> int:
    """Write the beams that met something before they left the footprint, and at what distances.
    Return their count."""
    count = 0
    for i in range(len(kinds)):
        distance = range_min if kinds[i] == TOO_CLOSE else ranges[i]
        if (kinds[i] == RETURN or kinds[i] == TOO_CLOSE) and distance < exits[i]:
            beams[count], distances[count], count = i, distance, count + 1
    return count


def sweep_duration(message: Any, count: int) -> float:
    """Seconds from the first beam to the last. No sweep lasts longer than the time from one scan
    to the next, whatever a driver writes into time_increment."""
    duration = abs(number(message, "time_increment")) * (count - 1)
    period = float(getattr(message, "scan_time", 0.0))
    return period if 0 < 1.5 * period < duration else duration


def first_and_step(message: Any, count: int) -> tuple[float, float]:
    """The first beam's angle, and the increment. Drivers differ by one beam on angle_max."""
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
    return first, step


def _within_one_turn(ranges: Floats, kinds: Ints, increment: float) -> int:
    """Count the beams of one turn. Each further beam overlaps one of the first, which takes its
    return if that is nearer.
    """
    count = min(len(ranges), int((tau - increment / 4) / increment) + 1)
    for extra in range(count, len(ranges)):
        first = round(extra - tau / increment)
        is_nearer = kinds[first] != Kind.RETURN or ranges[extra] < ranges[first]
        is_return = kinds[extra] == Kind.RETURN and kinds[first] != Kind.TOO_CLOSE
        if kinds[extra] == Kind.TOO_CLOSE or (is_return and is_nearer):
            ranges[first], kinds[first] = ranges[extra], kinds[extra]
    return count


def masked_beams(settings: ObstacleSourceSpec, first: float, step: float, count: int) -> list[Ints]:
    """For each of the source's `masked` sectors, the indices of the beams in it."""
    sectors = () if settings.masked is None else np.atleast_2d(settings.masked)
    return [_in_sector(first, step, count, begin, end) for begin, end in sectors]


@lru_cache(maxsize=64)
def _in_sector(first: float, step: float, count: int, begin: float, end: float) -> Ints:
    """The indices of the beams whose angle lies from `begin` to `end`."""
    return np.flatnonzero((first + step * np.arange(count) - begin) % tau <= end - begin)


@lru_cache(maxsize=16)
def _geometry(
    first: float,
    step: float,
    count: int,
    total: int,
    is_backward: bool,
    mount: Mount,
    footprint: Footprint | None,
) -> tuple[slice, Floats, Floats, Floats]:
    """What a scanner's messages have in common, for the first `count` of `total` beams: the order
    that makes them anticlockwise, and then their angles, phases and exits as in `Beams`."""
    order = slice(None, None, 1 if (step > 0) != mount.is_upside_down else -1)
    (x, y, yaw), angles = mount.pose, first + step * np.arange(count, dtype=np.float64)
    angles = (yaw + (-angles if mount.is_upside_down else angles))[order].copy()
    phases = np.arange(count) / (total - 1)
    phases = (1 - phases if is_backward else phases)[order].copy()
    exits = np.zeros(count) if footprint is None else footprint.exits(np.array([x, y]), angles)
    return order, angles, phases, exits


@entry
def mark_dust(
    kinds: Indices, ranges: Vector, increment: float, most: int, min_width: float
) -> None:
    """Mark as dust each run of up to `most` returns that stands well in front of the beams on both
    its sides, where those are too close together for an obstacle of `min_width`.
    """
    first = 1
    while first < len(kinds) - 1:
        last, farthest = first, ranges[first]
        while kinds[last] == RETURN and last - first < most and last < len(kinds) - 1:
            farthest = max(farthest, ranges[last])
            behind = farthest + min_width
            is_thin = farthest * increment * (last - first + 2) < min_width
            if is_thin and _passes(kinds, ranges, first, -1, behind):
                if _passes(kinds, ranges, last, 1, behind):
                    for index in range(first, last + 1):
                        kinds[index] = DUST
                    break
                last += 1
            else:
                break
        first += 1


@inlined
def _passes(kinds: Ints, ranges: Floats, index: int, side: int, distance: float) -> bool:
    """Whether the beams to one side of `index` reach past `distance`. A few without a return may
    only have been lost, so the one after them decides."""
    for count in range(1, _MOST_LOST + 2):
        other = index + side * count
        if not 0 <= other < len(kinds):
            return False
        if kinds[other] != NO_RETURN:
            return bool(kinds[other] == RETURN and ranges[other] > distance)
    return True


def has_kind(kinds: Ints, *wanted: Kind) -> Bools:
    """For each beam, whether its kind is one of those wanted."""
    table = np.zeros(len(Kind), dtype=np.bool_)
    table[list(wanted)] = True
    return table[kinds]
