"""The plant's inputs in the messages of the command topics."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.plain import is_plain
from nfl_safety_monitor.scenario import topics as types
from nfl_safety_monitor.scenario.carriers import YawRateSteering
from nfl_safety_monitor.scenario.topics import CommandTopic

#: Where a stamped message holds its command.
_BODIES = {types.TWIST_STAMPED: "twist", types.ACKERMANN_STAMPED: "drive"}


class Commands:
    """The plant's inputs to and from the command topics' messages."""

    def __init__(self, topic: CommandTopic, frames: Frames) -> None:
        self._type, self._frames, self._used = topic.type, frames, topic.fields
        is_drive = topic.type in (types.ACKERMANN, types.ACKERMANN_STAMPED)
        fields = (*types.DRIVE_FIELDS, *types.DRIVE_LIMITS) if is_drive else types.TWIST_FIELDS
        self._unused = [name for name in fields if name not in topic.fields]
        self._paths = {name: name.rpartition(".")[::2] for name in fields}
        self._steering = topic.carrier if isinstance(topic.carrier, YawRateSteering) else None
        #: Says which parts of the latest command were dropped, if any were.
        self.warning = ""

    def read(self, message: Any) -> Sequence[float]:
        """Read the plant's inputs from a message. A plain array is the inputs in order, whatever
        the topic's type.
        """
        if is_plain(message):
            self.warning = ""
            return message if hasattr(message, "__len__") else [message]
        if self._type == types.ARRAY:
            return message.data
        if self._type == types.TWIST_STAMPED:
            self._check_frame(message.header.frame_id)
        body = self._body(message)
        dropped = [name for name in self._unused if getattr(*self._place(body, name)) != 0]
        self.warning = (
            f"the model has no input for the command's {', '.join(dropped)}, so 0 is sent there"
            if dropped
            else ""
        )
        values = array("d", [getattr(*self._place(body, name)) for name in self._used])
        if steering := self._steering:
            speed, yaw_rate = values[steering.speed], values[steering.steering]
            values[steering.steering] = steering.angle(speed, yaw_rate)
            if yaw_rate and not speed:
                self.warning = "a car cannot turn on the spot, so a yaw rate of 0 is sent"
        return values

    def fill(self, message: Any, values: Floats) -> None:
        """Write the plant's inputs into a message, and 0 into every other field but the stamp. For
        the limits of an Ackermann message, 0 means as fast as the base can.
        """
        if self._type == types.ARRAY:
            message.data = array("d", values.astype(float, copy=False).tobytes())
            return
        if self._type in _BODIES:
            message.header.frame_id = self._frames.robot
        body, numbers = self._body(message), list(map(float, values))
        if self._steering:
            numbers[self._steering.steering] = float(self._steering.yaw_rate(values))
        for name in self._unused:
            setattr(*self._place(body, name), 0.0)
        for name, value in zip(self._used, numbers, strict=True):
            setattr(*self._place(body, name), value)

    def _body(self, message: Any) -> Any:
        return getattr(message, _BODIES[self._type]) if self._type in _BODIES else message

    def _place(self, body: Any, field: str) -> tuple[Any, str]:
        """The object that holds the field, and its name there."""
        part, name = self._paths[field]
        return getattr(body, part) if part else body, name

    def _check_frame(self, frame: str) -> None:
        """Refuse a twist in another frame than the robot's, which is the one that bases read it in.
        Many senders leave the frame out, and that is accepted.
        """
        robot = self._frames.robot
        try:
            if frame and max(map(abs, self._frames.lookup(robot, frame))) > 1e-6:
                raise InputError(f"it is in frame {frame[:80]!r}; send it in {robot!r}")
        except InputError as error:
            raise InputError(f"the command cannot be used: {error}") from None
