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
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.estimation.inputs import Estimate, read_command
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.monitor import Monitor
from nfl_safety_monitor.monitor.transforms import TF, TF_MESSAGE, TF_STATIC
from nfl_safety_monitor.recordings.bag import Bag
from nfl_safety_monitor.recordings.clock import BagClock
from nfl_safety_monitor.recordings.history import History, Sample
from nfl_safety_monitor.recordings.noise import NoiseSurvey
from nfl_safety_monitor.recordings.pictures import Camera
from nfl_safety_monitor.recordings.topics import TopicFinder
from nfl_safety_monitor.recordings.wheeled_noise import WheeledNoiseSurvey, is_wheeled
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario

_WATCH_ONLY = re.compile(r"^watch only[^:]*: ")
#: Seconds. The node's watchdog waits at least this long.
_SOONEST = 1e-3


class Player:
    """Replays one bag. `parameters` are the monitor's, `remapped` gives the bag's topic for some of
    the node's, and `clock` is a choice of `BagClock`.
    """

    def __init__(
        self,
        bag: Bag,
        scenario: Scenario,
        parameters: Mapping[str, Any],
        *,
        namespace: str | None = None,
        remapped: Mapping[str, str] | None = None,
        clock: str = "auto",
    ) -> None:
        self.bag, topics = bag, scenario.topics
        self.history = History(scenario.plant.dt)
        #: How many commands were judged, how many of them the gate would not have passed as they
        #: came, and for how many of those it would have sent a correction.
        self.commands = self.replaced = self.corrected = 0
        self._finder = finder = TopicFinder(bag, topics.state.topic, namespace, remapped or {})
        states = finder.require(topics.state.topic, topics.state.type)
        command = topics.command
        asked, sent = (finder.find(name, command.type) for name in (command.input, command.output))
        self.scenario = scenario = scenario if asked or sent else self._without_gate(scenario)
        self._now = self._elapsed = 0.0
        self._next_tick = math.inf
        self._is_idle = True
        self._first: Estimate | None = None
        self._estimate: Estimate | None = None
        self.monitor = Monitor(scenario, lambda: self._now, listen_only=True, **parameters)
        self._applied = Commands(command, Frames(topics))
        self.camera = Camera(self.monitor)
        survey = WheeledNoiseSurvey if is_wheeled(scenario) else NoiseSurvey
        self.noise = survey(scenario, self.monitor.parameters)
        self._handlers: dict[str, list[Callable[[Any], None]]] = {}
        self._connect(asked or sent, sent or asked)
        self.clock = BagClock(bag, finder, states, clock, scenario.plant.dt)
        finder.check_all_used()
        #: The bag's topic for each of the node's.
        self.topics = finder.found

    @property
    def messages(self) -> int:
        return self.bag.count({*self._handlers, *self.clock.topics})

    def play(self, progress: Callable[[], object] = lambda: None) -> None:
        for record in self.bag.records({*self._handlers, *self.clock.topics}):
            self._advance(self.clock.time_of(record))
            for handle in self._handlers.get(record.topic, ()):
                handle(record.message)
            progress()

    def _without_gate(self, scenario: Scenario) -> Scenario:
        """The scenario without its fallback, for a bag that has no commands. Only the network's
        tube can then be replayed.
        """
        if scenario.fallback is None:
            return scenario
        error = self._finder.missing(scenario.topics.command.input, scenario.topics.command.type)
        if scenario.controller is None:
            raise error
        self.history.warnings.add(f"the gate was not replayed, only the tube: {error}")
        return replace(scenario, fallback=None)

    def _connect(self, judged: str | None, applied: str | None) -> None:
        """Choose the handlers of each topic. `judged` is the bag's topic of the commands to judge,
        and `applied` that of those which the robot got.
        """
        finder, topics = self._finder, self.scenario.topics
        shape = self.scenario.obstacles and self.scenario.obstacles.footprint_topic
        optional = ["noise_bounds", topics.goal and topics.goal.topic]
        optional += [self.scenario.hidden_state.topic]
        optional += [each.topic for each in self.scenario.feeds if isinstance(each, TopicFeed)]
        optional += [shape.topic] if shape and not shape.is_awaited else []
        for name, kind, _ in self.monitor.inputs:
            if name == topics.command.input:
                self._listen(judged, self._on_command)
            else:
                topic = finder.find(name, kind) if name in optional else finder.require(name, kind)
                self._listen(topic, partial(self._on_input, name))
        for name, kind, _ in self.monitor.optional_inputs:
            self._listen(finder.find_updates(name, kind), partial(self._on_input, name))
        self._listen(applied, self._on_applied)
        for name in (TF, TF_STATIC):
            topic = finder.find(name[1:], TF_MESSAGE, or_global=True)
            self._listen(topic, partial(self._on_unreported, name))

    def _listen(self, topic: str | None, handle: Callable[[Any], None]) -> None:
        if topic is not None:
            self._handlers.setdefault(topic, []).append(handle)

    def _advance(self, time: float) -> None:
        """Runs the timer's ticks and the deadlines that come before `time`."""
        period = 1 / self.monitor.parameters.rate
        if time < self._now or self._next_tick == math.inf:
            self._now, self._next_tick = time, time + period
            self.noise.restart()
        while not self._is_idle and (due := min(self._next_tick, self._deadline())) < time:
            self._move_to(due)
            if due == self._next_tick:
                self._next_tick += period
            self._record(self.monitor.tick())
        if self._next_tick < time:  # With no state, ticks change nothing; a gap may be years.
            self._next_tick += period * math.ceil((time - self._next_tick) / period)
        self._move_to(time)

    def _deadline(self) -> float:
        deadline = self.monitor.deadline
        if deadline is None:
            return math.inf
        return deadline if deadline > self._now else self._now + _SOONEST

    def _move_to(self, time: float) -> None:
        self._elapsed += max(time - self._now, 0)
        self._now = max(time, self._now)

    def _on_input(self, name: str, message: Any) -> None:
        self._record(self._feed_monitor(name, message))

    def _feed_monitor(self, name: str, message: Any) -> Cycle:
        """Give a message to the monitor, and any new estimate to the noise survey. Any message may
        bring one, since a state may have waited for a transform.
        """
        cycle, estimate = self.monitor.on_message(name, message), self.monitor.estimate
        if estimate is not None and estimate is not self._estimate:
            # A localiser's corrections are no noise of the robot's.
            self._estimate, self._first = estimate, self._first or estimate
            estimate = estimate.as_localised(self._first.localisation)
            self.noise.on_state(estimate, self._step() if self.monitor.schedule.varies else 0)
        return cycle

    def _on_command(self, message: Any) -> None:
        cycle = self.monitor.on_message(self.scenario.topics.command.input, message)
        self.commands += 1
        self.replaced += cycle.intervenes
        self.corrected += cycle.intervenes and cycle.passed is not None
        self._record(cycle)

    def _on_applied(self, message: Any) -> None:
        try:
            values = read_command(self.scenario.plant, self._applied.read(message), 0).values
        except InputError as error:
            self.history.warnings.add(f"a command that the robot got was left out: {error}")
            self.noise.restart()
            return
        self._on_unreported(self.scenario.topics.command.output, message)
        self.noise.on_command(values, self._now)

    def _on_unreported(self, name: str, message: Any) -> None:
        """Take a message whose cycle the node would not report, and record that only if it moves
        the gate.
        """
        cycle, last = self._feed_monitor(name, message), self.history.last
        if last and self.scenario.fallback and cycle.intervenes != last.intervenes:
            self._record(cycle)

    def _step(self) -> int:
        return self.monitor.schedule.nearest(self._estimate.time if self._estimate else 0.0)

    def _record(self, cycle: Cycle) -> None:
        """Add a cycle to the history. Without a gate, any cycle after the first state that is not
        verified counts as an intervention.
        """
        self._is_idle = self.monitor.estimate is None and not cycle.gate_open
        verdict, intervenes = cycle.verdict.value if cycle.verdict else "no_data", cycle.intervenes
        if self.scenario.fallback is None:
            intervenes = self._estimate is not None and verdict != "verified"
        margins = cycle.result.margins if cycle.result else ()
        sample = Sample(
            self._elapsed,
            verdict,
            intervenes,
            _WATCH_ONLY.sub("", cycle.reason),
            float(np.min(np.nan_to_num(margins, posinf=math.inf), initial=math.inf)),
            cycle.clearance,
            cycle.warning,
        )
        self.history.add(sample, lambda: self.camera.picture(cycle, self._step()))
