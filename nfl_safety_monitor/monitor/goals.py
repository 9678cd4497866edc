"""The goal that was sent last, kept in the states' frame."""

from __future__ import annotations

import math
from typing import Any

from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.messages import read_goal
from nfl_safety_monitor.scenario.topics import GoalTopic, Pose
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball

#: Metres or radians that a goal's frame may drift before the goal set is moved.
_DRIFT = 0.01


class GoalReader:
    """Reads goal messages, and keeps the last one placed as its frame moves."""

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
            self.pose, self.fault = read_goal(self._message, self._frames), None
        except InputError as error:
            self.pose, self.fault = None, str(error)
            return
        except MALFORMED as error:
            self.pose, self.fault = None, f"the goal cannot be used: {error}"
            return
        if self._center is None or math.dist(self.pose, self._center) > _DRIFT:
            self._center, disc = self.pose, Ball(self.pose[:2], self._topic.radius)
            self.region = Region(disc, name="goal", over=self._topic.over)
        if self._frames.moves_with_robot(self._message.header.frame_id):
            self._message = None  # It stays where it was put, and does not ride along.
