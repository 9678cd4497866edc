"""The base of all obstacle sources: one topic's latest message, read, placed and checked
for age.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar

from nfl_safety_monitor.errors import MALFORMED, InputError, describe_failure
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.space.geometry.poses import FrameTree, Located, Locator
from nfl_safety_monitor.space.sources.body import Body
from nfl_safety_monitor.space.sources.fields import LARGEST, Header, read_header
from nfl_safety_monitor.space.sources.waiting import LONGEST_WAIT, TransformQueue

_CLOCK_CURE = "check that its sender uses the same clock (use_sim_time)"
#: Seconds. Stamps that are farther than this from the clock, or from each other, may be of another
#: clock. A map that is so much older than the last one was not overtaken: it is another map.
SAME_CLOCK = 10.0

_Content = TypeVar("_Content")


class Robot(NamedTuple):
    """What a source needs to know of the robot to place a message."""

    settings: Obstacles
    body: Body
    frames: FrameTree
    locator: Locator


@dataclass(kw_only=True, slots=True, eq=False)
class Message(Generic[_Content]):
    """A message that has been read and checked."""

    content: _Content
    header: Header
    is_on_robot: bool
    #: The header that its age counts from: its own, or that of its last update.
    latest: Header

    @property
    def time(self) -> float:
        return self.latest.time


class Source(ABC, Generic[_Content]):
    """A subclass says how to `_read` a message, and how to `_place` it in the odometry's frame.

    `problem` says why what the topic shows is not known, or is None.
    """

    def __init__(self, config: ObstacleSource, robot: Robot) -> None:
        self.config = config
        self._robot, self._body, self._frames, self._locator = robot
        self.message: Message[_Content] | None = None
        self.problem: str | None = f"nothing has arrived on the topic {config.topic}"
        #: What a user should know, though the gate may be open.
        self.warning = ""
        #: The stamp and the arrival of the newest message so far, on the present clock.
        self._newest = (-inf, -inf)
        self._waiting = TransformQueue(self._check_frame)
        self._placed_in = ""

    def take(self, raw: Any, now: float) -> bool:
        """Take a message, and return whether anything has changed.

        One that cannot be used also ends the one before it, which it was to correct. One that a
        newer message has overtaken is passed over. While one waits for its transform, the one
        before it stays in force.
        """
        try:
            header = read_header(raw, now)
        except MALFORMED as error:
            self.invalidate(self._describe(error))
            return True
        if self._is_overtaken(header):
            return False
        if header.stamp <= now + self.config.timeout:
            self._newest = (header.stamp, now)
        self._waiting.add(header, raw)
        return self._admit(now)

    def invalidate(self, problem: str) -> None:
        """Drop the present message and all waiting ones, and report this problem until the next."""
        self._waiting.clear()
        self._drop(problem)

    def forget_earlier(self) -> None:
        """Drop what is remembered of earlier messages, if anything is."""

    def on_jump(self, why: str) -> None:
        """Drop a message that was placed from the robot's pose, since odometry has jumped."""
        if (self.message and self.message.is_on_robot) or self._waiting.is_only_late:
            self.invalidate(f"stale: {why} after its message arrived")

    def on_clock_jump(self, why: str) -> None:
        """Drop a message whose age counts, since that age is no longer known."""
        self._newest = (-inf, -inf)
        is_timed = self.config.timeout < inf or (self.message and self._ages(self.message))
        if self._waiting or (self.message and is_timed):
            self.invalidate(f"stale: {why} after its message arrived")

    def refresh(self, now: float) -> bool:
        """Place what could not be placed before, and return whether anything has changed. A map is
        placed again each time, to follow its frame as the localiser corrects it.
        """
        has_changed, message = bool(self._waiting) and self._admit(now), self.message
        if message is None:
            return has_changed
        is_misplaced = self._placed_in != self._locator.frame and not message.is_on_robot
        if self.problem or is_misplaced or self._follows_its_frame(message.header):
            has_changed |= self._try_to_place(message, now)
        return has_changed

    @property
    def expires(self) -> float:
        """When the source goes stale, unless a message comes first."""
        if self.message is None:
            return -inf
        return min(self.message.time + self.config.timeout, self._waiting.since + LONGEST_WAIT)

    @property
    def moves(self) -> bool:
        return self.message is not None and self._ages(self.message)

    def fault(self, now: float) -> str | None:
        """Say why what the topic shows is not known at `now`, or None if it is."""
        late = self._lateness(self.message, now) if self.message else None
        if late and self._waiting.cause:
            return f"the message cannot be placed: {self._waiting.cause}"
        return late or self.problem

    @abstractmethod
    def _read(self, raw: Any, header: Header, is_on_robot: bool) -> _Content: ...

    @abstractmethod
    def _place(self, message: Message[_Content]) -> bool:
        """Place the message, and return whether it shows anything new."""

    def _ages(self, message: Message[_Content]) -> bool:
        """Whether what it shows changes with its age."""
        return self.config.settings.obstacle_speed > 0

    def _follows_its_frame(self, header: Header) -> bool:
        """Whether the message moves with its frame, and does not stay where that lay at
        its stamp.
        """
        return False

    def _check_frame(self, header: Header) -> None:
        """Raise `InputError` if the message's frame is not known at its stamp."""
        target = self._frames.robot if self._moves_with_robot(header.frame) else self._locator.frame
        if header.frame != target and not self._frames.is_fixed_to(header.frame, target):
            self._frames.matrix(target, header.frame, header.nanoseconds)

    def _moves_with_robot(self, frame: str) -> bool:
        """Whether the frame moves with the robot. The setting `on_robot` cannot make that true of a
        frame in which the robot itself moves.
        """
        frames, odometry = self._frames, self._locator.frame
        if frame in (frames.world, odometry):
            return False
        if frames.moves_with_robot(frame):
            return True
        is_fixed = frames.is_above(frame, frames.robot) or frames.is_above(frame, odometry)
        return self.config.on_robot and not is_fixed

    def _drop(self, problem: str) -> None:
        self.message, self.problem = None, problem

    def _describe(self, error: Exception) -> str:
        if isinstance(error, InputError):
            return f"the message cannot be used: {error}"
        return f"the message is no {self.config.settings.type}: {error}"

    def _admit(self, now: float) -> bool:
        """Take the newest waiting message whose frame is known. Return whether anything has
        changed.
        """
        waiting, fault, has_changed = self._waiting, self.fault(now), False
        if ready := waiting.newest_ready():
            has_changed = self._accept(*ready, now)
        is_patient = self.message and waiting.is_only_late and now < waiting.since + LONGEST_WAIT
        if waiting and not is_patient:
            self._drop(f"the message cannot be placed: {waiting.cause}")
        return has_changed or (self.fault(now) is None) != (fault is None)

    def _accept(self, header: Header, raw: Any, now: float) -> bool:
        try:
            is_on_robot = self._moves_with_robot(header.frame)
            content = self._read(raw, header, is_on_robot)
        except MALFORMED as error:
            self._drop(self._describe(error))
            return True
        self.message = Message(
            content=content, header=header, is_on_robot=is_on_robot, latest=header
        )
        return self._try_to_place(self.message, now)

    def _is_overtaken(self, header: Header) -> bool:
        """Whether a newer message has come before this one. Two stamps that both run ahead of the
        clock still say which came first.
        """
        newest, arrived = self._newest
        if not (header.stamp > header.arrived and newest > arrived):
            newest = min(newest, arrived)
        return 0 < newest - header.stamp < min(self.config.timeout, SAME_CLOCK)

    def _try_to_place(self, message: Message[_Content], now: float) -> bool:
        """Place the message, or set `problem`. Return whether anything has changed."""
        before = self.problem
        try:
            if late := self._lateness(message, now):
                self.problem = late
                return self.problem != before
            has_changed, self.problem = self._place(message), None
            self._placed_in = self._locator.frame
        except InputError as error:
            has_changed, self.problem = False, f"the message cannot be placed: {error}"
        except Exception as error:  # Whatever went wrong, what it shows is not known.
            has_changed, self.problem = False, describe_failure(error)
        return has_changed or self.problem != before

    def _locate(self, times: Sequence[float]) -> Located:
        if missing := self._robot.missing_for_placing():
            raise InputError(
                f"its frame moves with the robot; add {', '.join(missing)} to `obstacles`"
            )
        located = self._locator.locate(times, self.config.settings.stamp_error)
        check_size(*chain(*located.poses), *located.error)
        return located

    def _lateness(self, message: Message[_Content], now: float) -> str | None:
        """Say why the message's stamp or age makes it unusable, if it does."""
        timeout, (_, stamp, _, arrived) = self.config.timeout, message.latest
        if timeout == inf:
            offset = stamp - arrived
            if abs(offset) <= SAME_CLOCK or not self._ages(message):
                return None
            when = "in the future" if offset > 0 else "old"
            return (
                f"its obstacles move, and its stamp was {abs(offset):.3f} s {when} as it arrived; "
                f"publish it again, and {_CLOCK_CURE}"
            )
        if now >= arrived + timeout:
            return f"stale: no message for {now - arrived:.3f} s"
        if stamp > arrived + timeout:
            return f"its stamp is {stamp - now:.3f} s in the future; {_CLOCK_CURE}"
        if now >= message.time + timeout:
            cure = _CLOCK_CURE if arrived >= message.time + timeout else "no newer one has come"
            return f"stale: its stamp is {now - stamp:.3f} s old; {cure}"
        return None


def check_size(*values: float) -> None:
    if not all(abs(value) <= LARGEST for value in values):
        raise InputError("its pose is not finite, or is huge; check the state and the frames")
