"""A scenario's controller on its messages, without ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate, read_estimate
from nfl_safety_monitor.gate.lookahead.readings import (
    Reading,
    as_observed,
    initial_reading,
    is_usable,
)
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.feeds import read_feed
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.messages import StateReader
from nfl_safety_monitor.plants.recall import ANYWHERE
from nfl_safety_monitor.scenario.feeds import RangeFeed
from nfl_safety_monitor.scenario.load import Scenario


class Controller:
    """Answers states with commands. Each `on_` method gives the command to send, if there is one,
    and raises `InputError` for a message that cannot be used.

    A controller with memory takes one step a period, however fast states come, as it was trained
    to. A state waits for scans that are within their `max_age`.
    """

    def __init__(
        self, scenario: Scenario, frames: Frames, schedule: Schedule, clock: Callable[[], float]
    ) -> None:
        self._scenario, self._schedule, self._clock = scenario, schedule, clock
        self._law, self._memory = scenario.law, scenario.law.start
        self._states = StateReader(scenario.topics, scenario.plant.states, frames)
        self._readings = self._no_readings()
        self._goals = GoalReader(scenario.topics.goal, frames)
        self._waiting: Estimate | None = None
        #: The stamp that the last command answered, that of the latest state, and that of the next
        #: step.
        self._answered = self._latest = self._due = -math.inf
        self._command: Floats | None = None

    @property
    def hidden(self) -> Floats:
        """A recurrent network's state after the last command."""
        return self._memory.values[self._law.hidden]

    def on_goal(self, message: Any) -> None:
        self._goals.take(message)
        if self._goals.fault:
            raise InputError(self._goals.fault)

    def on_feed(self, topic: str, message: Any) -> Floats | None:
        for index, feed in enumerate(self._scenario.feeds):
            if feed.topic == topic:
                self._readings[index] = read_feed(feed, message, self._clock())
        return self._answer()

    def on_state(self, message: Any) -> Floats | None:
        if not self._states.concerns(message):
            return None
        now, dt = self._clock(), self._scenario.plant.dt
        self._goals.follow()
        values, _, stamp = self._states.read(message, self._goals.pose)
        estimate = read_estimate(self._scenario.plant, values, (), stamp or now, now)
        if estimate.stamp < self._answered - 10 * dt:  # The clock has been set back.
            self._memory, self._readings = self._law.start, self._no_readings()
            self._answered = self._due = -math.inf
        if self._law.size:
            if estimate.stamp == self._answered:  # A simulator repeats its state while it waits.
                return self._command
            interval, self._latest = abs(estimate.stamp - self._latest), estimate.stamp
            if estimate.stamp < self._due - min(interval, dt) / 2:  # A later one will be nearer.
                return None
        self._waiting, was_waiting = estimate, self._waiting is not None
        command = self._answer()
        if command is None and was_waiting:
            raise InputError(f"the state waits: {self._missing(estimate)}")
        return command

    def _no_readings(self) -> list[Reading | None]:
        return [initial_reading(x) for x in self._scenario.feeds]

    def _answer(self) -> Floats | None:
        """Take a step on the waiting state, if all else that it observes has come."""
        estimate, law = self._waiting, self._law
        if estimate is None or self._missing(estimate):
            return None
        self._waiting = None
        if self._schedule.start is None:
            self._schedule.start = estimate.stamp
        readings: Sequence[Any] = self._readings
        outside = as_observed(self._scenario.feeds, readings, law.sensor.outputs)
        memory, step = (
            law.with_goal(self._memory, self._goals.pose),
            self._schedule.nearest(estimate.stamp),
        )
        with np.errstate(all="ignore"):
            self._command, memory = law.act(estimate.center, outside, memory, step)
        if np.isfinite(memory.values).all():
            self._memory = memory
        dt, self._answered = self._scenario.plant.dt, estimate.stamp
        self._due = dt + (self._due if estimate.stamp < self._due + dt else estimate.stamp)
        return self._command

    def _missing(self, estimate: Estimate) -> str:
        """Say what the controller still needs before it can answer this state. Empty if nothing."""
        if self._goals.fault:
            return self._goals.fault
        if self._goals.pose is None and (self._law.start.radius >= ANYWHERE).any():
            return "no usable goal has arrived"
        for feed, reading in zip(self._scenario.feeds, self._readings, strict=True):
            if isinstance(feed, RangeFeed) and not (
                reading and is_usable(feed, reading, estimate.time)
            ):
                return f"no scan on {feed.topic} is within its max_age of {feed.max_age:g} s"
        return ""
