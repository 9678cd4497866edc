"""The smallest noise and odometry errors that explain all of a drive.

Each state is compared with what the one before predicts, and with one about ten steps earlier, as
the monitor's watch does. To first order, the gap that the monitor allows is linear in the bounds.
A linear program finds those that cover every gap and widen a stopping path the least.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_UP, Context
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.fit.base import Base
from nfl_safety_monitor.recordings.fit.drive import LONGEST_PAUSE, Drive
from nfl_safety_monitor.space.geometry.track import LARGE_JUMP

HEADROOM = 1.25
#: The least and the most of each bound. The first four are half-widths of the odometry, and the
#: others parameters of the model `wheeled_base`. Beyond the most, a stop would not be one.
_RANGES = {
    "position": (0.002, np.inf),
    "heading": (0.002, np.inf),
    "speed": (0.005, np.inf),
    "turn_rate": (0.01, np.inf),
    "speed_noise": (0.08, 0.6),
    "turn_noise": (0.08, 0.6),
    "surge": (0.004, 0.1),
    "veer": (0.02, 0.8),
    "slip_noise": (0.016, 0.6),
    "side_noise": (0.016, 0.6),
    "turn_slip_noise": (0.016, 0.6),
}
_RADII = ("position", "heading", "speed", "turn_rate")
_UNIT = dict(zip(_RANGES, np.eye(len(_RANGES)), strict=True))
#: Metres. A turn counts as the way of a point this far from the centre.
_LEVER = 0.5
_SUBSTEPS = 40


class Timing(NamedTuple):
    """The monitor's parameters of these names, and the state's `stamp_error`."""

    actuation_delay: float
    delay_jitter: float
    stamp_error: float


@dataclass(frozen=True)
class Bounds:
    timing: Timing
    #: By state.
    radius: Mapping[str, float]
    #: By parameter of the model.
    noise: Mapping[str, float]
    #: How many steps of the odometry were left out as jumps.
    jumps: int
    #: About how many metres they add to a stopping path.
    cost: float


def fit_bounds(drive: Drive, base: Base, dt: float) -> Bounds:
    """The cheapest bounds over several choices of the delay's jitter and the stamps' error."""
    period = float(np.median(np.diff(drive.times)))
    found = []
    for jitter, periods in product((0.02, 0.05, 0.1, 0.2), (0.0, 0.25, 0.5, 1.0, 1.5)):
        stamp_error = round(periods * period, 3)
        delay = round(max(base.delay - jitter / 2 - stamp_error / 2, 0.0), 3)
        found.append(bounds_under(drive, base, dt, Timing(delay, jitter, stamp_error)))
    return min(found, key=lambda each: each.cost)


def bounds_under(
    drive: Drive, base: Base, dt: float, timing: Timing, given: Mapping[str, float] | None = None
) -> Bounds:
    """The cheapest bounds that explain the drive under this timing. The `given` half-widths, by
    state, are kept unless nothing else explains it.
    """
    firsts, lasts, jumps = _pairs(drive, dt)
    allowances, gaps = _compare(drive, base, timing, firsts, lasts)
    costs, fixed_cost = _costs(drive, base, dt, timing)
    ranges = dict(_RANGES)
    for name in _RADII if given else ():
        assert given is not None
        least = min(given["x"], given["y"]) if name == "position" else given[name]
        ranges[name] = (least / HEADROOM, np.inf)
        costs += 100 * costs * _UNIT[name]
    is_binding = gaps > allowances @ [least for least, _ in ranges.values()]
    found = linprog(costs, -allowances[is_binding], -gaps[is_binding], bounds=list(ranges.values()))
    if not found.success:
        raise InputError(f"no noise bounds explain the drive: {found.message}")
    values = dict(
        zip(_RANGES, (rounded_up(HEADROOM * each * (1 - 1e-9)) for each in found.x), strict=True)
    )
    position = values.pop("position")
    radius = {"x": position, "y": position} | {name: values.pop(name) for name in _RADII[1:]}
    return Bounds(timing, radius, values, jumps, found.fun + fixed_cost)


def rounded_up(value: float) -> float:
    """The value to two digits, rounded away from zero."""
    return float(Context(prec=2, rounding=ROUND_UP).create_decimal(repr(float(value))))


def _pairs(drive: Drive, dt: float) -> tuple[Ints, Ints, int]:
    """The states to predict from and those to compare with, and how many jumps were left out."""
    seconds, moves = np.diff(drive.times), np.diff(drive.poses, axis=0)
    reach = LARGE_JUMP + 2 * seconds[:, None] * np.abs(drive.twists).max(axis=0)
    is_jump = (np.hypot(*moves[:, :2].T) > reach[:, 0]) | (np.abs(moves[:, 2]) > reach[:, 1])
    is_break = (
        is_jump | (seconds > LONGEST_PAUSE) | ~(drive.is_commanded[1:] & drive.is_commanded[:-1])
    )
    stretch, each = np.append(0, np.cumsum(is_break)), np.arange(len(seconds))
    some = each[:: max(len(each) // 2000, 1)]
    later = drive.times.searchsorted(drive.times[some] + 10 * dt).clip(max=len(seconds))
    firsts, lasts = np.append(each, some), np.append(each + 1, later)
    is_whole = stretch[firsts] == stretch[lasts]
    return firsts[is_whole], lasts[is_whole], int(is_jump.sum())


def _compare(
    drive: Drive, base: Base, timing: Timing, firsts: Ints, lasts: Ints
) -> tuple[Floats, Floats]:
    """For each pair and state: what a unit of each bound allows, and the gap that they must cover.

    The rates are followed as intervals over all times at which the commands may take effect.
    """
    began, seconds = drive.times[firsts], drive.times[lasts] - drive.times[firsts]
    step, count = seconds / _SUBSTEPS, len(firsts)
    delays = timing.actuation_delay + np.linspace(0, timing.delay_jitter + timing.stamp_error, 4)
    #: By rate: its lower and upper ends, what the bounds add to it, and the same for its integral.
    ends = np.repeat(drive.twists[firsts].T[:, None], 2, axis=1)
    added = np.array([np.tile(_UNIT[name], (count, 1)) for name in ("speed", "turn_rate")])
    widths, summed, ways = np.zeros((2, count)), np.zeros_like(added), np.zeros((2, count))
    place, heading = np.zeros(count, complex), np.zeros(count)
    for index in range(_SUBSTEPS):
        asked = drive.commands_at(began + (index + 0.5) * step - delays[:, None])
        before = ends.mean(axis=1)
        sizes = np.abs(ends).max(axis=1)
        for axis, (response, own, other) in enumerate(
            ((base.speed, "speed_noise", "surge"), (base.turn, "turn_noise", "veer"))
        ):
            targets = response.target(
                np.array([asked[..., axis].min(axis=0), asked[..., axis].max(axis=0)])
            )
            ends[axis] = response.advance(ends[axis], targets, step)
            size = (np.abs(targets.mean(axis=0)) + np.abs(before[axis])) / 2
            noise = np.outer(size, _UNIT[own]) + np.outer(np.abs(before[1 - axis]), _UNIT[other])
            added[axis] += (noise - added[axis]) * -np.expm1(-step / response.lag)[:, None]
        speed, turn = (before + ends.mean(axis=1)) / 2
        place += step * speed * np.exp(1j * (heading + step * turn / 2))
        heading += step * turn
        widths += step * (ends[:, 1] - ends[:, 0]) / 2
        summed += step[:, None] * added
        ways += step * np.abs([speed, turn])
    moved = drive.poses[lasts] - drive.poses[firsts]
    off = (moved[:, 0] + 1j * moved[:, 1]) * np.exp(-1j * drive.poses[firsts, 2]) - place
    widths += timing.stamp_error * np.minimum(sizes, np.abs(drive.twists[firsts].T))
    position = np.sqrt(2) * _UNIT["position"]
    swing = ways[0, :, None] * (_UNIT["heading"] + summed[1] / 3)
    rows = [
        (
            position + summed[0] + np.outer(ways[0], _UNIT["slip_noise"]),
            np.abs(off.real) - widths[0],
        ),
        (
            position + swing + np.outer(ways[0], _UNIT["side_noise"]),
            np.abs(off.imag) - ways[0] * widths[1] / 3,
        ),
        (
            2 * _UNIT["heading"] + summed[1] + np.outer(ways[1], _UNIT["turn_slip_noise"]),
            np.abs(moved[:, 2] - heading) - widths[1],
        ),
    ]
    for axis, name in enumerate(("speed", "turn_rate")):
        measured = drive.twists[lasts, axis]
        rows.append(
            (
                _UNIT[name] + added[axis],
                np.maximum(ends[axis, 0] - measured, measured - ends[axis, 1]),
            )
        )
    return np.concatenate([row[0] for row in rows]), np.concatenate([row[1] for row in rows])


def _costs(drive: Drive, base: Base, dt: float, timing: Timing) -> tuple[Floats, float]:
    """Metres that a unit of each bound adds to a stop from a usual motion, and those that the
    timing adds. Half-widths count several times: they stay at rest, and blur each scan."""
    usual = np.maximum(np.quantile(np.abs(drive.twists[drive.is_commanded]), 0.8, axis=0), 0.1)
    speed, turn = usual.tolist()
    seconds = (
        float(np.median(drive.arrivals[1:] - drive.times[:-1])) + base.delay + dt + base.speed.lag
    )
    way, swing = speed * seconds, _LEVER * seconds
    costs = {
        "position": 4.0,
        "heading": 4 * _LEVER,
        "speed": 3 * (base.speed.lag + dt),
        "turn_rate": 3 * _LEVER * (base.turn.lag + dt),
        "speed_noise": way,
        "turn_noise": swing * turn,
        "surge": seconds * turn,
        "veer": 2 * swing * speed,
        "slip_noise": way,
        "side_noise": 2 * way,
        "turn_slip_noise": swing * turn,
    }
    late = timing.delay_jitter / 2 + 1.5 * timing.stamp_error
    return np.array([costs[name] for name in _RANGES]), late * (speed + _LEVER * turn)
