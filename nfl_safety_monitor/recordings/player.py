"""Plays a bag's messages to the monitor, with the node's timers on the bag's clock."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Estimate, read_command
from nfl_safety_monitor.gate.monitor import Cycle
from nfl_safety_monitor.monitor.bridge import Bridge
from nfl_safety_monitor.monitor.frames import Frames, seconds
from nfl_safety_monitor.monitor.messages import Commands
from nfl_safety_monitor.recordings.bag import Bag, Record
from nfl_safety_monitor.recordings.history import History, Sample
from nfl_safety_monitor.recordings.monitor import RecordedMonitor, Settings
from nfl_safety_monitor.recordings.noise import NoiseSurvey
from nfl_safety_monitor.recordings.pictures import Camera
from nfl_safety_monitor.recordings.topics import TopicFinder
from nfl_safety_monitor.recordings.transforms import Transforms
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space import Surroundings

_TF, _CLOCK = "tf2_msgs/msg/TFMessage", "rosgraph_msgs/msg/Clock"
_WATCH_ONLY = re.compile(r"^watch only[^:]*: ")
#: Seconds. The node's watchdog waits at least this long.
_SOONEST = 1e-3


class Player:
    """`remapped` gives the bag's topic for some of the node's. `clock` is auto, bag or sim."""

    def __init__(
        self,
        bag: Bag,
        scenario: Scenario,
        settings: Settings,
        *,
        namespace: str | None = None,
        remapped: Mapping[str, str] | None = None,
        clock: str = "auto",
    ) -> None:
        self.bag, self.settings, topics = bag, settings, scenario.topics
        self.history = History(scenario.plant.dt)
        #: How many commands were judged, and how many of them the gate would not have passed.
        self.commands = self.replaced = 0
        self._finder = TopicFinder(bag, topics.state.topic, namespace, remapped or {})
        self._finder.require(topics.state.topic, topics.state.type)
        self.scenario = scenario = self._without_idle_gate(scenario)
        self._now = self._elapsed = 0.0
        self._next_tick = math.inf
        self._is_idle = True
        self._estimate: Estimate | None = None
        self._transforms = Transforms(self._time)
        frames = Frames(topics, self._transforms.lookup)
        surroundings = Surroundings(scenario, frames) if scenario.obstacles else None
        self._monitor = RecordedMonitor(scenario, settings, self._time, surroundings)
        self._bridge = Bridge(scenario, self._monitor, frames, surroundings)
        self._applied = Commands(topics.command, frames)
        self.camera = Camera(scenario, surroundings)
        jumping = tuple(topics.goal.fields) if topics.goal else ()
        self.noise = NoiseSurvey(scenario.plant, settings.timing.actuation_delay, jumping)
        self._handlers: dict[str, list[Callable[[Any], None]]] = {}
        self._connect()
        self._clock_topic = self._choose_clock(clock)
        self._finder.check_all_used()
        #: The bag's topic for each of the node's.
        self.topics = self._finder.found

    @property
    def clock(self) -> str:
        return "sim" if self._clock_topic else "bag"

    @property
    def messages(self) -> int:
        return self.bag.count(self._handlers)

    def play(self, progress: Callable[[], object] = lambda: None) -> None:
        for record in self.bag.records(self._handlers):
            if self._clock_topic in (None, record.topic):
                self._advance(record.time if self._clock_topic is None else _sim_time(record))
            for handle in self._handlers[record.topic]:
                handle(record.message)
            progress()

    def _without_idle_gate(self, scenario: Scenario) -> Scenario:
        command = scenario.topics.command
        if scenario.fallback is None or self._finder.find(command.input, command.type):
            return scenario
        error = self._finder.missing(command.input, command.type)
        self.history.warnings.add(f"the gate was not replayed, only the tube: {error}")
        return replace(scenario, fallback=None)

    def _connect(self) -> None:
        finder, topics = self._finder, self.scenario.topics
        optional = ("noise_bounds", topics.goal and topics.goal.topic)
        for name, kind, _ in self._bridge.inputs:
            topic = finder.find(name, kind) if name in optional else finder.require(name, kind)
            self._listen(topic, partial(self._on_input, name))
        command = topics.command
        sent, judged = (finder.find(name, command.type) for name in (command.output, command.input))
        self._listen(sent or judged, self._on_applied)
        self._listen(finder.find("tf", _TF, or_global=True), self._transforms.on_moving)
        self._listen(finder.find("tf_static", _TF, or_global=True), self._transforms.on_static)

    def _listen(self, topic: str | None, handle: Callable[[Any], None]) -> None:
        if topic is not None:
            self._handlers.setdefault(topic, []).append(handle)

    def _choose_clock(self, choice: str) -> str | None:
        """The topic to follow, if any. A bag recorded on simulated time needs none."""
        topic = self._finder.find("clock", _CLOCK, or_global=True)
        if topic is None and choice == "sim":
            raise self._finder.missing("clock", _CLOCK)
        if topic is None or choice == "bag":
            return None
        first = next(self.bag.records([topic]))
        if choice == "auto" and abs(_sim_time(first) - first.time) < self.scenario.plant.dt:
            return None
        self._handlers[topic] = []
        self._advance(_sim_time(first))
        return topic

    def _time(self) -> float:
        return self._now

    def _advance(self, time: float) -> None:
        """Runs the timer's ticks and the deadlines that come before `time`."""
        period = 1 / self.settings.timing.rate
        if time < self._now or self._next_tick == math.inf:
            self._now, self._next_tick = time, time + period
            self._transforms.restart()
            self.noise.restart()
        while not self._is_idle and (due := min(self._next_tick, self._deadline())) < time:
            self._move_to(due)
            if due == self._next_tick:
                self._next_tick += period
            self._note(self._monitor.tick())
        if self._next_tick < time:  # With no state, ticks change nothing; a gap may be years.
            self._next_tick += period * math.ceil((time - self._next_tick) / period)
        self._move_to(time)

    def _deadline(self) -> float:
        deadline = self._bridge.deadline
        if deadline is None:
            return math.inf
        return deadline if deadline > self._now else self._now + _SOONEST

    def _move_to(self, time: float) -> None:
        self._elapsed += max(time - self._now, 0)
        self._now = max(time, self._now)

    def _on_input(self, name: str, message: Any) -> None:
        cycle = self._bridge.on_message(name, message)
        if name == self.scenario.topics.command.input:
            self.commands += 1
            self.replaced += not cycle.gate_open
        estimate = self._monitor.estimate
        if estimate is not None and estimate is not self._estimate:
            self._estimate, radius = estimate, (estimate.box.upper - estimate.box.lower) / 2
            step = self._step() if self._monitor.timeline.varies else 0
            self.noise.on_state(estimate.center, radius, estimate.stamp, step)
        self._note(cycle)

    def _on_applied(self, message: Any) -> None:
        try:
            values = read_command(self.scenario.plant, self._applied.read(message), 0).values
        except InputError as error:
            self.history.warnings.add(f"a command that the robot got was left out: {error}")
            self.noise.restart()
            return
        self._monitor.on_applied(values)
        self.noise.on_command(values, self._now)

    def _step(self) -> int:
        return self._monitor.timeline.nearest(self._estimate.stamp if self._estimate else 0.0)

    def _note(self, cycle: Cycle) -> None:
        """Until the first command, or without a gate the first state, there is nothing to stop."""
        estimate = self._monitor.estimate
        self._is_idle = estimate is None and not cycle.gate_open
        verdict = cycle.verdict.value if cycle.verdict else "no_data"
        if self.scenario.fallback is None:
            intervenes = self._estimate is not None and verdict != "verified"
        else:
            intervenes = self.commands > 0 and not cycle.gate_open
        margins = cycle.result.margins if cycle.result else ()
        sample = Sample(
            self._elapsed,
            verdict,
            intervenes,
            _WATCH_ONLY.sub("", cycle.reason),
            float(np.min(np.nan_to_num(margins, posinf=math.inf), initial=math.inf)),
            cycle.clearance,
            cycle.warning or self._bridge.warning,
        )
        goal = None if self._bridge.goal is self.scenario.goal else self._bridge.goal
        self.history.add(
            sample, lambda: self.camera.picture(cycle, estimate, goal, self._step(), self._now)
        )


def _sim_time(record: Record) -> float:
    return seconds(record.message.clock) or 0.0
