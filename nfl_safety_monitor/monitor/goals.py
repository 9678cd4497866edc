"""The goal that was sent last, kept in the states' frame."""

from __future__ import annotations

import math
from typing import Any

from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.rigid import planar
from nfl_safety_monitor.scenario.topics import GoalTopic, Pose
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball
from nfl_safety_monitor.space.fields import nanoseconds
from nfl_safety_monitor.space.poses import compose

#: Metres or radians that a goal's frame may drift before the goal set is moved.
_DRIFT = 0.01
_FARTHEST = 1e100


class GoalReader:
    def __init__(self, topic: GoalTopic | None, frames: Frames) -> None:
        self._topic, self._frames = topic, frames
        self._message: Any = None
        self._center: Pose | None = None
        #: None until a goal arrives, and while `fault` says why the latest cannot be used.
        self.pose: Pose | None = None
        self.fault: str | None = None
        #: Round the last usable goal. It is a new object whenever it has moved.
        self.region: Region | None = None

    def take(self, message: Any) -> None:
        self._message, self._center = message, None
        self.follow()

    def follow(self) -> None:
        """Places the goal again: its frame may have become known, or have drifted."""
        if self._message is None or self._topic is None:
            return
        try:
            self.pose, self.fault = _read_goal(self._message, self._frames), None
        except InputError as error:
            self.pose, self.fault = None, str(error)
            return
        except MALFORMED as error:
            self.pose, self.fault = None, f"the goal cannot be used: {error}"
            return
        if self._center is None or math.dist(self.pose, self._center) > _DRIFT:
            self._center, disc = self.pose, Ball(self.pose[:2], self._topic.radius)
            self.region = Region(disc, name="goal", over=self._topic.over)
        if self._frames.rides(self._message.header.frame_id):
            self._message = None  # It stays where it was put, and does not ride along.


def _read_goal(message: Any, frames: Frames) -> Pose:
    """A PoseStamped in the states' frame. One that is fixed to the robot is placed as it was at
    its stamp, and any other as its frame lies now."""
    frame = message.header.frame_id
    try:
        stamp = nanoseconds(message.header.stamp) if frames.rides(frame) else None
        pose = planar(message.pose.position, message.pose.orientation)
        x, y, yaw = compose(frames.lookup(frames.world, frame, stamp), pose)
        if not max(abs(x), abs(y)) <= _FARTHEST:
            raise InputError(f"it is over {_FARTHEST:g} m away")
    except InputError as error:
        raise InputError(f"the goal cannot be used: {error}") from None
    return x, y, math.remainder(yaw, math.tau)
