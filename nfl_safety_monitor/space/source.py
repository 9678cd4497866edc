"""One topic's latest message: read, placed in the world, and watched for its age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.obstacles import Obstacles, ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.fields import read_header
from nfl_safety_monitor.space.grid import Grid
from nfl_safety_monitor.space.moving import MovingSets
from nfl_safety_monitor.space.placement import Placement, place_on_robot
from nfl_safety_monitor.space.scan import Scan
from nfl_safety_monitor.space.shapes import Reading, Shape

_CLOCK_CURE = "check that its sender uses the same clock (use_sim_time)"


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class _Message:
    reading: Reading
    frame: str
    stamp: float
    arrived: float
    #: The frame's pose on the robot, or None for a frame that is fixed in the world.
    mount: Pose | None


@dataclass(frozen=True, slots=True, eq=False)
class Placed:
    reading: Reading
    placement: Placement
    shapes: list[Shape]


class Source:
    """`placed` is what to avoid, or the reason why that is not known."""

    def __init__(self, config: ObstacleSource, robot: Obstacles, frames: Frames) -> None:
        self.config, self._robot, self._frames = config, robot, frames
        self.placed: Placed | str = f"nothing has arrived on the topic {config.topic}"
        self.stamp = 0.0
        self._message: _Message | None = None
        self._grid: Grid | None = None

    def take(self, message: Any, now: float, estimates: Sequence[Estimate]) -> None:
        """A message that cannot be used also ends the one before it, which it was to correct."""
        try:
            self._message = self._read(message, now)
        except InputError as error:
            self._message, self.placed = None, f"the message cannot be used: {error}"
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            self._message = None
            self.placed = f"the message is no {self.config.settings.type}: {error}"
        else:
            self.stamp = min(self._message.stamp, self._message.arrived)
            self._place(self._message, estimates)

    def refresh(self, estimates: Sequence[Estimate]) -> None:
        """Tries again what could not be placed. A map without a timeout follows its frame, as
        localisation corrects it; all else stays where it was put."""
        message = self._message
        if message is not None and (isinstance(self.placed, str) or self._follows(message)):
            self._place(message, estimates)

    @property
    def expires(self) -> float:
        """A stamp that runs ahead of the monitor's clock buys no extra time."""
        if self._message is None:
            return -inf
        return min(self.stamp, self._message.arrived) + self.config.timeout

    def fault(self, now: float) -> str | None:
        late = self._lateness(self._message, now) if self._message else None
        return late or (self.placed if isinstance(self.placed, str) else None)

    def _lateness(self, message: _Message, now: float) -> str | None:
        timeout = self.config.timeout
        if timeout == inf:
            return None
        if now < message.arrived:
            return "stale: the clock went back after its message arrived"
        if now >= message.arrived + timeout:
            return f"stale: no message for {now - message.arrived:.3f} s"
        if message.stamp > message.arrived + timeout:
            return f"its stamp is {message.stamp - now:.3f} s in the future; {_CLOCK_CURE}"
        if now >= self.expires:
            return f"stale: its stamp is {now - message.stamp:.3f} s old; {_CLOCK_CURE}"
        return None

    def _read(self, message: Any, now: float) -> _Message:
        frame, stamp = read_header(message, now)
        robot, frames, settings = self._robot, self._frames, self.config.settings
        mount = None
        if frame != frames.world and (self.config.on_robot or frames.rides(frame)):
            mount = Placement(frames.lookup(frames.robot, frame, stamp)).pose
        reading: Reading
        if settings.type == "scan":
            reading = Scan(message, settings, robot, mount)
        elif settings.type == "grid":
            reading = self._grid = Grid(message, settings, self._grid)
        else:
            reading = MovingSets(message)
        return _Message(reading=reading, frame=frame, stamp=stamp, arrived=now, mount=mount)

    def _follows(self, message: _Message) -> bool:
        return self.config.timeout == inf and message.mount is None

    def _place(self, message: _Message, estimates: Sequence[Estimate]) -> None:
        reading, last = message.reading, self.placed
        try:
            if message.mount is None:
                stamp = None if self._follows(message) else message.stamp
                placement = Placement(self._frames.lookup(self._frames.world, message.frame, stamp))
            else:
                times = (message.stamp, message.stamp + reading.duration)
                placement = place_on_robot(self._robot, estimates, message.mount, times)
        except InputError as error:
            self.placed = f"the message cannot be placed: {error}"
            return
        if isinstance(last, str) or (last.reading, last.placement) != (reading, placement):
            self.placed = Placed(reading, placement, reading.place(placement.pose))
