"""Takes the state's messages into the situation. One whose transform lags too far waits for it."""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.messages import StateReader
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import ODOMETRY
from nfl_safety_monitor.space.geometry.poses import TransformLagsError
from nfl_safety_monitor.space.sources.fields import Header, read_header
from nfl_safety_monitor.space.sources.waiting import TransformQueue


class StateInput:
    """Reads states into the situation. Each method raises `InputError`, or one of `MALFORMED`, for
    a state that cannot be used.
    """

    def __init__(
        self, scenario: Scenario, frames: Frames, goals: GoalReader, situation: Situation
    ) -> None:
        self._frames, self._goals, self._situation = frames, goals, situation
        self._reader = StateReader(scenario.topics, scenario.plant.states, frames)
        self._has_child = scenario.topics.state.type == ODOMETRY
        self._child = frames.robot
        self._waiting = TransformQueue(self._check_frames)

    def concerns(self, message: Any) -> bool:
        return self._situation.estimate is None or self._reader.concerns(message)

    def take(self, message: Any) -> None:
        """Enter a state, or queue it if its transform lags. While it waits, the state before it
        stays in force for as long as that is fresh.
        """
        now = self._situation.timeline.now
        try:
            self._enter(message, now)
        except TransformLagsError:
            self._child = message.child_frame_id if self._has_child else self._child
            self._waiting.add(read_header(message, now), message)
            if self._situation.usable_estimate is None:
                raise
        else:
            self._waiting.clear()

    def take_waiting(self) -> None:
        """Enter the newest waiting state whose transform has come, unless it is stale by now."""
        timeline = self._situation.timeline
        if self._waiting and (ready := self._waiting.newest_ready()):
            header, message = ready
            if timeline.now < header.time + timeline.parameters.state_timeout:
                self._enter(message, header.arrived)

    def forget_waiting(self) -> None:
        self._waiting.clear()

    def _enter(self, message: Any, arrived: float) -> None:
        try:
            reading, localisation = self._reader.read_localised(message, self._goals.pose)
        except InputError as error:
            raise type(error)(self._goals.fault or str(error)) from None
        self._situation.on_state(*reading, localisation, arrived)

    def _check_frames(self, header: Header) -> None:
        frames = self._frames
        frames.lookup(frames.robot, self._child, header.nanoseconds)
        frames.localised(frames.world, header.frame, header.nanoseconds)
