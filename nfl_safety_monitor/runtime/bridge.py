"""Messages in, cycles out: what the node and a replay share."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.runtime.frames import Frames
from nfl_safety_monitor.runtime.inputs import Estimate
from nfl_safety_monitor.runtime.messages import Commands, StateReader, read_goal
from nfl_safety_monitor.runtime.monitor import Cycle, Monitor
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import NOISE_BOUNDS, POSE_STAMPED, Pose
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball

#: Metres or radians that a goal's frame may drift before the goal set is moved.
_GOAL_DRIFT = 0.01


class Bridge:
    """Gives each message to the monitor, or the reason why it cannot be used."""

    def __init__(
        self, scenario: Scenario, monitor: Monitor, frames: Frames, surroundings: Any = None
    ) -> None:
        self._monitor, self._frames, self._surroundings = monitor, frames, surroundings
        self._topics = topics = scenario.topics
        self._states = StateReader(topics, scenario.plant.states, frames)
        self._commands = Commands(topics.command, frames)
        self._has_state = False
        self._goal_message: Any = None
        self._goal_pose: Pose | None = None
        self._placed: Pose | None = None
        self._goal_fault: str | None = None
        #: The goal set now: the scenario's, until one arrives.
        self.goal = scenario.goal
        self.command_type = topics.command.type
        #: (topic, type, whether it may be latched). Messages that wait together are best taken in
        #: this order, so that a command meets the newest of everything else.
        self.inputs: list[tuple[str, str, bool]] = []
        self._handlers: dict[str, Callable[[Any], Cycle]] = {}
        self._add("noise_bounds", NOISE_BOUNDS, True, self._on_noise)
        if topics.goal:
            self._add(topics.goal.topic, POSE_STAMPED, True, self._on_goal)
        self._add(topics.state.topic, topics.state.type, False, self._on_state)
        for topic, kind, is_latched in surroundings.inputs if surroundings else ():
            self._add(topic, kind, is_latched, functools.partial(self._on_obstacles, topic))
        if scenario.fallback is not None:
            self._add(topics.command.input, self.command_type, False, self._on_command)

    @property
    def warning(self) -> str:
        """What was dropped from the latest command, or nothing."""
        return self._commands.warning

    def on_message(self, topic: str, message: Any) -> Cycle:
        """`topic` is one of `inputs`, and `message` has its type. Bad content never raises."""
        return self._handlers[topic](message)

    def fill_command(self, message: Any, values: Floats) -> None:
        """Fills a message of `command_type`, but for its stamp."""
        self._commands.fill(message, values)

    def _add(self, topic: str, kind: str, is_latched: bool, handle: Callable[[Any], Cycle]) -> None:
        if topic in self._handlers:
            raise InputError(f"topic {topic!r} has two uses; give each input its own topic")
        self.inputs.append((topic, kind, is_latched))
        self._handlers[topic] = handle

    def _on_noise(self, message: Any) -> Cycle:
        process = (message.process_lower, message.process_upper)
        return self._monitor.on_noise(process, (message.sensor_lower, message.sensor_upper))

    def _on_state(self, message: Any) -> Cycle:
        if self._has_state and not self._states.concerns(message):
            return self._monitor.tick()
        before = None if self._goal_message is None else self._place_goal()
        try:
            reading = self._states.read(message, self._goal_pose)
        except InputError as error:
            return _joined(before, self._monitor.on_fault("state", self._goal_fault or str(error)))
        self._has_state = True
        return _joined(before, self._monitor.on_state(*reading))

    def _on_command(self, message: Any) -> Cycle:
        try:
            values = self._commands.read(message)
        except InputError as error:
            return self._monitor.on_fault("command", str(error))
        return self._monitor.on_command(values)

    def _on_obstacles(self, topic: str, message: Any) -> Cycle:
        monitor = self._monitor
        estimate = monitor._estimate if isinstance(monitor._estimate, Estimate) else None
        self._surroundings.on_message(topic, message, monitor._clock(), estimate)
        return monitor.on_surroundings()

    def _on_goal(self, message: Any) -> Cycle:
        self._goal_message, self._placed = message, None
        return self._place_goal() or self._monitor.tick()

    def _place_goal(self) -> Cycle | None:
        """Follows the goal's frame, which may become known later, or drift. None if no news."""
        try:
            pose, fault = read_goal(self._goal_message, self._frames), None
        except InputError as error:
            pose, fault = None, str(error)
        self._goal_pose, cycle = pose, None
        if pose and self._frames.rides(self._goal_message.header.frame_id):
            self._goal_message = None  # It stays where it was put, and does not ride along.
        if pose and (self._placed is None or math.dist(pose, self._placed) > _GOAL_DRIFT):
            topic, self._placed = self._topics.goal, pose
            assert topic is not None
            self.goal = Region(Ball(pose[:2], topic.radius), name="goal", over=topic.over)
            cycle = self._monitor.set_goal(self.goal, jumping=tuple(topic.fields))
        if fault != self._goal_fault:
            self._goal_fault = fault
            cycle = _joined(cycle, self._monitor.on_fault("goal", fault))
        return cycle


def _joined(first: Cycle | None, second: Cycle) -> Cycle:
    """One cycle for two in a row. A command is given out once, so the first's must not be lost."""
    if first is None or first.output is None or second.output is not None:
        return second
    return dataclasses.replace(second, output=first.output)
