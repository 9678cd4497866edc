"""One topic's latest message: read, placed, and watched for its age. Scans have `scan_source`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Any, Generic, TypeVar

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import MALFORMED, InputError, describe_failure
from nfl_safety_monitor.scenario.obstacles import Obstacles, ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space import track
from nfl_safety_monitor.space.fields import LARGEST, read_header
from nfl_safety_monitor.space.grid import Grid
from nfl_safety_monitor.space.moving import MovingSets
from nfl_safety_monitor.space.poses import (
    IDENTITY,
    ROUNDING,
    FrameTree,
    Located,
    Locator,
    compose,
)
from nfl_safety_monitor.space.shapes import Reading, Shape
from nfl_safety_monitor.space.sweep import INNER_X, RADIUS, SweptPath

_CLOCK_CURE = "check that its sender uses the same clock (use_sim_time)"
#: Seconds. Stamps that are farther than this from the clock, or from each other, may be of another
#: clock. A map that is so much older than the last one was not overtaken: it is another map.
_SAME_CLOCK = 10.0

_Content = TypeVar("_Content")


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Message(Generic[_Content]):
    content: _Content
    frame: str
    is_on_robot: bool
    stamp: float
    arrived: float

    @property
    def time(self) -> float:
        """Nothing is measured after it has arrived, whatever a clock that runs ahead has
        stamped."""
        return min(self.stamp, self.arrived)


class Source(ABC, Generic[_Content]):
    """`problem` says why what the topic shows is not known, or is None."""

    def __init__(
        self, config: ObstacleSource, robot: Obstacles, frames: FrameTree, locator: Locator
    ) -> None:
        self.config, self._robot, self._frames, self._locator = config, robot, frames, locator
        self.message: Message[_Content] | None = None
        #: The stamp and the arrival of the newest message so far, on the present clock.
        self._newest = (-inf, -inf)
        self.problem: str | None = f"nothing has arrived on the topic {config.topic}"

    def take(self, raw: Any, now: float) -> bool:
        """Whether anything has changed. A message that cannot be used also ends the one before it,
        which it was to correct. One that a newer message has overtaken is passed over."""
        fault = self.fault(now)
        try:
            frame, stamp = read_header(raw, now)
            if self._is_overtaken(stamp, now):
                return False
            frames = self._frames
            is_on_robot = frame != frames.world and (self.config.on_robot or frames.rides(frame))
            content = self._read(raw, frame, stamp, is_on_robot)
        except InputError as error:
            self.void(f"the message cannot be used: {error}")
            return True
        except MALFORMED as error:
            self.void(f"the message is no {self.config.settings.type}: {error}")
            return True
        self.message = Message(
            content=content, frame=frame, is_on_robot=is_on_robot, stamp=stamp, arrived=now
        )
        self._newest = (stamp, now) if stamp <= now + self.config.timeout else self._newest
        return self._try_to_place(self.message, now) or self.fault(now) != fault

    def void(self, problem: str) -> None:
        self.message, self.problem = None, problem

    def on_clock_jump(self, why: str) -> None:
        """Nothing says how old a message is any more."""
        self._newest = (-inf, -inf)
        if (message := self.message) and (self.config.timeout < inf or self._ages(message)):
            self.void(f"stale: {why} after its message arrived")

    def refresh(self, now: float) -> bool:
        """Tries again what could not be placed, and returns whether anything has changed. A map
        without a timeout follows its frame, as localisation corrects it."""
        message = self.message
        if message is None or not (self.problem or self._follows_its_frame(message)):
            return False
        return self._try_to_place(message, now)

    @property
    def expires(self) -> float:
        return -inf if self.message is None else self.message.time + self.config.timeout

    @property
    def moves(self) -> bool:
        return self.message is not None and self._ages(self.message)

    def fault(self, now: float) -> str | None:
        return (self._lateness(self.message, now) if self.message else None) or self.problem

    @abstractmethod
    def _read(self, raw: Any, frame: str, stamp: float, is_on_robot: bool) -> _Content: ...

    @abstractmethod
    def _place(self, message: Message[_Content]) -> bool:
        """Whether what it shows differs from what was placed before."""

    def _ages(self, message: Message[_Content]) -> bool:
        """Whether what it shows changes with its age."""
        return self.config.settings.obstacle_speed > 0

    def _is_overtaken(self, stamp: float, now: float) -> bool:
        """Two stamps that both run ahead of the clock still say which came first."""
        newest, arrived = self._newest
        if not (stamp > now and newest > arrived):
            newest = min(newest, arrived)
        return 0 < newest - stamp < min(self.config.timeout, _SAME_CLOCK)

    def _try_to_place(self, message: Message[_Content], now: float) -> bool:
        before = self.problem
        try:
            if late := self._lateness(message, now):
                self.problem = late
                return self.problem != before
            is_news, self.problem = self._place(message), None
        except InputError as error:
            is_news, self.problem = False, f"the message cannot be placed: {error}"
        except Exception as error:  # Whatever went wrong, what it shows is not known.
            is_news, self.problem = False, describe_failure(error)
        return is_news or self.problem != before

    def _follows_its_frame(self, message: Message[_Content]) -> bool:
        return self.config.timeout == inf and not message.is_on_robot

    def _locate(self, times: Floats) -> Located:
        if missing := self._robot.missing_for_placing():
            raise InputError(
                f"its frame moves with the robot; add {', '.join(missing)} to `obstacles`"
            )
        located = self._locator.locate(times, self.config.settings.stamp_error)
        check_size(*located.poses.ravel().tolist(), *located.error)
        return located

    def _lateness(self, message: Message[_Content], now: float) -> str | None:
        timeout = self.config.timeout
        if timeout == inf:
            offset = message.stamp - message.arrived
            if abs(offset) <= _SAME_CLOCK or not self._ages(message):
                return None
            when = "in the future" if offset > 0 else "old"
            return (
                f"its obstacles move, and its stamp was {abs(offset):.3f} s {when} as it arrived; "
                f"publish it again, and {_CLOCK_CURE}"
            )
        if now >= message.arrived + timeout:
            return f"stale: no message for {now - message.arrived:.3f} s"
        if message.stamp > message.arrived + timeout:
            return f"its stamp is {message.stamp - now:.3f} s in the future; {_CLOCK_CURE}"
        if now >= message.time + timeout:
            cure = (
                _CLOCK_CURE
                if message.arrived >= message.time + timeout
                else "no newer one has come"
            )
            return f"stale: its stamp is {now - message.stamp:.3f} s old; {cure}"
        return None


class ShapeSource(Source[tuple[Reading, Pose]]):
    """A grid or moving sets. Its content has the pose of its frame on the robot, if it is there."""

    def __init__(
        self, config: ObstacleSource, robot: Obstacles, frames: FrameTree, locator: Locator
    ) -> None:
        super().__init__(config, robot, frames, locator)
        self.shapes: list[Shape] = []
        self._placed: tuple[Reading, Pose] | None = None
        self._located: Located | None = None
        self._grid: Grid | None = None

    def margins(self, path: SweptPath) -> Floats:
        """How much nearer than it was placed anything may be to each patch, by errors of pose."""
        shift, turn = path.left_out
        here = path.fix[track.X : track.HEADING]
        if located := self._located:
            shift, turn = track.relative_error(located.fix, path.fix, self._robot.odometry_drift)
            shift += path.held.shift + located.error.shift
            shift += located.error.turn * float(np.hypot(*(located.poses[0, :2] - here)))
            turn += path.held.turn + located.error.turn
        distances = np.hypot(*(path.patches[:, INNER_X:RADIUS] - here).T) + path.patches[:, RADIUS]
        return np.asarray(shift + ROUNDING + min(turn, 2.0) * distances)

    def _ages(self, message: Message[tuple[Reading, Pose]]) -> bool:
        reading = message.content[0]
        return super()._ages(message) or (isinstance(reading, MovingSets) and reading.moves)

    def _read(self, raw: Any, frame: str, stamp: float, is_on_robot: bool) -> tuple[Reading, Pose]:
        mount = self._frames.lookup(self._frames.robot, frame, stamp) if is_on_robot else IDENTITY
        if self.config.settings.type == "grid":
            self._grid = Grid(raw, self.config.settings, self._grid)
            return self._grid, mount
        return MovingSets(raw), mount

    def _place(self, message: Message[tuple[Reading, Pose]]) -> bool:
        (reading, mount), frames = message.content, self._frames
        self._located = self._locate(np.full(2, message.time)) if message.is_on_robot else None
        if self._located:
            pose = compose(tuple(self._located.poses[0].tolist()), mount)
        else:
            stamp = None if self._follows_its_frame(message) else message.stamp
            pose = frames.lookup(frames.world, message.frame, stamp)
        check_size(*pose)
        if (reading, pose) == self._placed:
            return message.is_on_robot
        self._placed, self.shapes = (reading, pose), reading.place(pose)
        return True


def check_size(*values: float) -> None:
    if not all(abs(value) <= LARGEST for value in values):
        raise InputError("its pose is not finite, or is huge; check the state and the frames")
