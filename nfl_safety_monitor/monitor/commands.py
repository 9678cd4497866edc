"""The plant's inputs in the messages of the command topics."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario import topics as types
from nfl_safety_monitor.scenario.topics import CommandTopic


class Commands:
    """The plant's inputs to and from the command topics' messages."""

    def __init__(self, topic: CommandTopic, frames: Frames) -> None:
        self._type, self._frames = topic.type, frames
        self._used = [name.split(".") for name in topic.fields]
        self._unused = [name.split(".") for name in types.TWIST_FIELDS if name not in topic.fields]
        #: Says which parts of the latest command were dropped, if any were.
        self.warning = ""

    def read(self, message: Any) -> Sequence[float]:
        if self._type == types.ARRAY:
            return message.data
        twist = message
        if self._type == types.TWIST_STAMPED:
            twist = message.twist
            self._check_frame(message.header.frame_id)
        dropped = [f"{a}.{b}" for a, b in self._unused if getattr(getattr(twist, a), b) != 0]
        self.warning = (
            f"the model has no input for the command's {', '.join(dropped)}, so 0 is sent there"
            if dropped
            else ""
        )
        return array("d", [getattr(getattr(twist, part), axis) for part, axis in self._used])

    def fill(self, message: Any, values: Floats) -> None:
        """Sets every field but a stamp. What the model does not prove is 0."""
        if self._type == types.ARRAY:
            message.data = array("d", values.astype(float, copy=False).tobytes())
            return
        twist = message
        if self._type == types.TWIST_STAMPED:
            twist, message.header.frame_id = message.twist, self._frames.robot
        for part, axis in self._unused:
            setattr(getattr(twist, part), axis, 0.0)
        for (part, axis), value in zip(self._used, values, strict=True):
            setattr(getattr(twist, part), axis, float(value))

    def _check_frame(self, frame: str) -> None:
        """Bases read a twist in their own frame, and many senders leave the frame out."""
        robot = self._frames.robot
        try:
            if frame and max(map(abs, self._frames.lookup(robot, frame))) > 1e-6:
                raise InputError(f"it is in frame {frame[:80]!r}; send it in {robot!r}")
        except InputError as error:
            raise InputError(f"the command cannot be used: {error}") from None
