"""Messages in, cycles out: what the node and a replay share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.monitor import Cycle, Monitor
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.messages import Commands, StateReader
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import NOISE_BOUNDS, POSE_STAMPED
from nfl_safety_monitor.space import Surroundings


class Bridge:
    """Gives each message to the monitor, or the reason why it cannot be used."""

    def __init__(
        self,
        scenario: Scenario,
        monitor: Monitor,
        frames: Frames,
        surroundings: Surroundings | None = None,
    ) -> None:
        self._monitor, self._clock, self._surroundings = monitor, monitor.clock, surroundings
        self._topics = topics = scenario.topics
        self._states = StateReader(topics, scenario.plant.states, frames)
        self._commands = Commands(topics.command, frames)
        self._has_state = False
        self._goals = GoalReader(topics.goal, frames)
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
        if surroundings is not None:
            for topic, kind, is_latched in surroundings.inputs:
                self._add(topic, kind, is_latched, partial(self._on_obstacles, surroundings, topic))
        if scenario.fallback is not None:
            self._add(topics.command.input, self.command_type, False, self._on_command)

    @property
    def warning(self) -> str:
        """What was dropped from the latest command, or nothing."""
        return self._commands.warning

    @property
    def deadline(self) -> float | None:
        """When the open gate must close unless a message comes first. Tick the monitor then."""
        deadline = self._monitor.deadline
        if deadline is None or self._surroundings is None:
            return deadline
        return min(deadline, self._surroundings.deadline)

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
        self._goals.follow()
        before = self._tell_of_goal()
        try:
            reading = self._states.read(message, self._goals.pose)
        except InputError as error:
            return _joined(before, self._monitor.on_fault("state", self._goal_fault or str(error)))
        self._has_state = True
        cycle = _joined(before, self._monitor.on_state(*reading))
        if self._surroundings is not None:
            self._surroundings.on_estimate(self._monitor.estimate)
        return cycle

    def _on_command(self, message: Any) -> Cycle:
        try:
            values = self._commands.read(message)
        except InputError as error:
            return self._monitor.on_fault("command", str(error))
        return self._monitor.on_command(values)

    def _on_obstacles(self, surroundings: Surroundings, topic: str, message: Any) -> Cycle:
        monitor = self._monitor
        is_news = surroundings.on_message(topic, message, self._clock(), monitor.estimate)
        return monitor.on_surroundings() if is_news else monitor.tick()

    def _on_goal(self, message: Any) -> Cycle:
        self._goals.take(message)
        return self._tell_of_goal() or self._monitor.tick()

    def _tell_of_goal(self) -> Cycle | None:
        """None if the monitor knows it all."""
        goals, cycle = self._goals, None
        if self._topics.goal and goals.region not in (None, self.goal):
            self.goal = goals.region
            cycle = self._monitor.set_goal(self.goal, jumping=tuple(self._topics.goal.fields))
        if goals.fault != self._goal_fault:
            self._goal_fault = goals.fault
            cycle = _joined(cycle, self._monitor.on_fault("goal", goals.fault))
        return cycle


def _joined(first: Cycle | None, second: Cycle) -> Cycle:
    """One cycle for two in a row. A command is given out once, so the first's must not be lost."""
    if first is None or first.output is None or second.output is not None:
        return second
    return dataclasses.replace(second, output=first.output)
