"""A wheeled robot's odometry and commands over a drive, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError

WHAT_TO_RECORD = (
    "record about a minute in which the robot drives, turns both ways, reverses, and stops "
    "abruptly from its top speed"
)
#: Seconds. A sender that pauses for longer than this has stopped, and is not merely slow.
LONGEST_PAUSE = 1.5
_LEAST_SECONDS, _LEAST_STATES, _LEAST_WAY = 5.0, 20, 0.3
#: Seconds after an unknown command in which the base may still follow it.
_SETTLING = 1.0


@dataclass(frozen=True, eq=False)
class Drive:
    """The states and commands of one drive. Times are in seconds, and increase."""

    #: Of each state: when it held, by its stamp, and when it arrived.
    times: Floats
    arrivals: Floats
    #: x, y and a heading that does not wrap; then the speed and the turn rate.
    poses: Floats
    twists: Floats
    command_times: Floats
    commands: Floats

    def check(self) -> None:
        """Raises `InputError` unless there is enough to fit."""
        under_command = self.times[self.times >= self.command_times.min(initial=np.inf)]
        seconds = float(np.ptp(under_command)) if len(under_command) else 0.0
        if seconds < _LEAST_SECONDS or len(under_command) < _LEAST_STATES:
            raise InputError(
                f"the drive is too short to fit: {seconds:.1f} s and {len(under_command)} states "
                f"from the first command on; {WHAT_TO_RECORD}"
            )
        poses = self.poses[-len(under_command) :]
        extent = float(np.hypot(*np.ptp(poses[:, :2], axis=0)))
        if extent < _LEAST_WAY or not self.commands[:, 0].any():
            cause = (
                f"it stays within {extent:.2f} m"
                if extent < _LEAST_WAY
                else "no command asks for speed"
            )
            raise InputError(f"the robot is too still to fit: {cause}; {WHAT_TO_RECORD}")
        if not self.twists[:, 0].any():
            raise InputError(
                "the odometry's twist is always 0 while its pose moves; fill in the twist, or "
                "record a topic that has it, such as robot_localization's"
            )

    @cached_property
    def command_timeout(self) -> float:
        """A timeout that is long enough for the gaps between commands while the robot is asked to
        move.
        """
        gaps = np.diff(self.command_times)[self.commands[:-1].any(axis=1)]
        return float(np.clip(np.ceil(12.5 * gaps[gaps < 1.0].max(initial=0.0)) / 10, 0.3, 1.0))

    def commands_at(self, times: Floats) -> Floats:
        """The last command sent by each of these times, as (..., 2). It is zero before
        the first.
        """
        table = np.vstack([np.zeros(2), self.commands])
        return np.asarray(table[self.command_times.searchsorted(times, "right")])

    @cached_property
    def is_commanded(self) -> Bools:
        """For each state, whether it is known which commands led to it. After a silence, a base may
        have stopped by itself or gone on."""
        ends = np.append(self.command_times[1:], np.inf)
        lapses = self.commands.any(axis=1) & (ends - self.command_times > self.command_timeout)
        is_known = self.times >= self.command_times[0]
        for sent, end in zip(self.command_times[lapses], ends[lapses], strict=True):
            is_known &= (self.times < sent + self.command_timeout) | (self.times > end + _SETTLING)
        return is_known

    def poses_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, each) for each in self.poses.T])


def drive_of(states: list[tuple[float, ...]], commands: list[tuple[float, ...]]) -> Drive:
    """Make a drive from rows of (time, arrival, x, y, heading, speed, turn rate) and of (time,
    speed, turn rate). Rows that are not finite, and states that arrive after a newer one, are left
    out.
    """
    rows, sent = np.array(states).reshape(-1, 7), np.array(commands).reshape(-1, 3)
    rows, sent = rows[np.isfinite(rows).all(axis=1)], sent[np.isfinite(sent).all(axis=1)]
    rows = rows[rows[:, 0] > np.maximum.accumulate(np.append(-np.inf, rows[:, 0]))[:-1]]
    rows[:, 4] = np.unwrap(rows[:, 4])
    return Drive(rows[:, 0], rows[:, 1], rows[:, 2:5], rows[:, 5:], sent[:, 0], sent[:, 1:])


def timeout_for(oldest: float) -> float:
    """A timeout for messages that reached this age, with room for a computer that is busier than in
    the drive.
    """
    return math.ceil(100 * max(1.5 * oldest, oldest + 0.15)) / 100


def longest_wait(times: Floats, arrivals: Floats) -> float:
    """The greatest age that a message reached before the next one came, but for pauses."""
    ages = arrivals[1:] - times[:-1]
    return float(ages[ages < max(LONGEST_PAUSE, 3 * np.median(ages))].max())
