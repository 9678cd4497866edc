"""Runs the scenario's controller beside the real one: to know what that remembers, and to notice
when its commands are not the network's."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.inputs import Command, Estimate, written
from nfl_safety_monitor.gate.readings import Reading, as_observed
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario

#: A command may answer any of so many of the latest states, and of the choices among the readings.
_STATES, _CHOICES = 8, 4
#: A command agrees with the network if it is within this share of the range of its input.
_AGREEMENT = 0.01
#: As shares of that: misses that differ by less are equal, and one that is less is only rounding.
_EQUALLY_GOOD, _EXPLAINED = 1e-4, 1e-3
#: The warning comes when half of so many commands have disagreed.
_JUDGED = 10
#: Seconds between the commands that are compared, where not all of them are needed.
_SAMPLING = 0.2
#: So many random errors of the state and of the observation are tried on a command that disagrees.
_TRIALS = 32


class _Step(NamedTuple):
    """The controller's last step, with all that it takes to work it out again."""

    command: Command
    before: Remembered
    #: The states that it may have answered, oldest first.
    estimates: tuple[Estimate, ...]
    #: The hidden state that its topic gave for it.
    reported: Floats | None = None
    #: Whether a state that no earlier command had answered explains it fully.
    is_explained: bool = False


class Follower:
    """It assumes that the controller sends one command a step, and acts on one of the latest states
    and readings. Those may also reach the monitor just after the command."""

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._scenario, self._timeline, self._law = scenario, timeline, scenario.law
        #: Whether it needs every command, as the controller acts on more than the state.
        self.follows_all = scenario.needs_commands
        #: The last two of each feed. A topic's values are 0 until its first message.
        self._readings: list[deque[Reading]] = [deque(maxlen=2) for _ in scenario.feeds]
        for feed, readings in zip(scenario.feeds, self._readings, strict=True):
            if isinstance(feed, TopicFeed):
                readings.append(Reading(values=np.zeros(len(feed.columns)), time=-math.inf))
        #: The position of a goal that came as a message.
        self.goal: Sequence[float] | None = None
        #: Rises whenever `memory` may have changed.
        self.version = 0
        self._last: _Step | None = None
        #: By topic, why its last message could not be used.
        self.faults: dict[str, str] = {}
        self._unanswered: deque[Estimate] = deque(maxlen=_STATES)
        self._agreed: deque[bool] = deque(maxlen=_JUDGED)
        self._disagreement = ""
        self._random = np.random.default_rng(0)
        self.restart()

    @property
    def readings(self) -> list[Reading | None]:
        return [each[-1] if each else None for each in self._readings]

    @property
    def memory(self) -> Remembered | None:
        """What the controller remembers after its last command, if it remembers anything."""
        law = self._law
        if not law.size:
            return None
        values, radius, is_new = law.heading_for(self._memory, self.goal)
        radius = radius.copy()
        radius[law.hidden] = 0.0 if is_new else self._scenario.hidden_state.error
        return Remembered(values, radius, is_new)

    @property
    def has_answered(self) -> bool:
        """Whether a command has followed the latest state."""
        return not self._unanswered

    @property
    def is_astray(self) -> bool:
        return 2 * self._agreed.count(False) >= _JUDGED

    @property
    def warning(self) -> str:
        found = [*self.faults.values(), self._disagreement if self.is_astray else ""]
        if (topic := self._scenario.hidden_state.topic) and self._unreported > _JUDGED:
            found.append(f"no hidden state comes on {topic}, so it is tracked")
        return "; ".join(filter(None, found))

    def restart(self) -> None:
        """The controller is taken to start afresh."""
        self._memory, self._last = self._law.start, None
        self._answered: Estimate | None = None
        self._unanswered.clear()
        self._agreed.clear()
        #: A hidden state that waits for its command, with its arrival, and the number of commands
        #: since the last that had one.
        self._reported: tuple[Floats, float] | None = None
        self._unreported = 0

    def on_state(self, estimate: Estimate) -> None:
        if self._answered is None or estimate.stamp > self._answered.stamp:
            self._unanswered.append(estimate)
            self._reconsider(estimate)

    def on_reading(self, index: int, reading: Reading) -> None:
        self._readings[index].append(reading)
        self._reconsider()

    def on_hidden(self, hidden: Floats) -> None:
        """The hidden state after a step, which may have been overtaken by that step's command."""
        last, self._unreported = self._last, 0
        if last and last.reported is None and self._is_recent(last.command.arrived):
            self._take(last._replace(reported=hidden), again=True)
        else:
            self._reported = hidden, self._timeline.now

    def on_command(self, command: Command) -> None:
        last, (reported, self._reported) = self._last, (self._reported, None)
        if (
            last
            and not self.follows_all
            and 0 <= command.arrived - last.command.arrived < _SAMPLING
        ):
            return
        is_same = last and np.array_equal(last.command.values, command.values)
        if last and is_same and not self._unanswered and self._is_recent(last.command.arrived):
            return  # A repeat, as for a simulator that waits.
        estimates = tuple(filter(None, (self._answered, *self._unanswered)))
        if estimates and all(self._readings):
            hidden = reported[0] if reported and self._is_recent(reported[1]) else None
            self._unreported += hidden is None
            self._take(_Step(command, self._memory, estimates, hidden), again=False)

    def _is_recent(self, time: float) -> bool:
        return self._timeline.now - time < self._scenario.plant.dt / 2

    def _reconsider(self, *estimates: Estimate) -> None:
        last = self._last
        if (
            last
            and self.follows_all
            and not last.is_explained
            and self._is_recent(last.command.arrived)
        ):
            self._take(
                last._replace(estimates=(*last.estimates[-_STATES:], *estimates)), again=True
            )

    @np.errstate(all="ignore")
    def _take(self, step: _Step, *, again: bool) -> None:
        """On the state and the readings that explain the command best; of equals, on the newest."""
        law, feeds, command = self._law, self._scenario.feeds, step.command.values
        memory, estimates = law.heading_for(step.before, self.goal), step.estimates[::-1]
        choices = itertools.islice(itertools.product(*map(reversed, self._readings)), _CHOICES)
        outside = np.array([as_observed(feeds, each, law.sensor.outputs) for each in choices])
        number = self._timeline.schedule.nearest(estimates[0].time)
        states = np.array([each.center for each in estimates])[:, None]
        seen = law.observe(states, outside, memory, number).reshape(-1, law.sensor.outputs)
        outputs, hidden = law.evaluate(seen, memory)
        given = self._scenario.plant.clip(law.command_for(outputs))
        misses = (np.abs(given - command) / self._tolerance(command)).max(axis=1)
        misses[np.isnan(misses)] = math.inf
        best = int((misses <= misses.min() + _EQUALLY_GOOD).argmax())
        estimate, added = estimates[best // len(outside)], outside[best % len(outside)]
        agrees = misses[best] <= 1 or self._may_give(command, estimate, added, memory, number)
        self._note(agrees, given[best], command, again=again)
        hidden = hidden[best] if step.reported is None else step.reported
        after = law.remember(memory, seen[best], self._own(outputs[best], command), hidden, command)
        self._memory = after if np.isfinite(after.values).all() else step.before
        is_new = estimate in self._unanswered or (again and step.is_explained)
        self._last = step._replace(is_explained=is_new and misses[best] <= _EXPLAINED)
        self._answered, self.version = estimate, self.version + 1
        self._unanswered = deque((x for x in self._unanswered if x.stamp > estimate.stamp), _STATES)

    def _note(self, agrees: bool, given: Floats, command: Floats, *, again: bool) -> None:
        if again:
            self._agreed.pop()
        self._agreed.append(bool(agrees))
        if not agrees:
            self._disagreement = (
                f"the commands are not the network's, which gives {written(given)} where "
                f"{written(command)} came; check the scenario's `observation` and `controller`"
            )

    def _tolerance(self, command: Floats) -> Floats:
        limits = self._law.limits
        span = limits.upper - limits.lower
        return _AGREEMENT * np.where(np.isfinite(span), span, np.abs(command)) + 1e-6

    def _own(self, outputs: Floats, command: Floats) -> Floats:
        """The controller's own outputs, which a command shows wherever no limit has cut it."""
        law = self._law
        if law.actions is not None:
            return outputs
        return np.where(
            (law.limits.lower < command) & (command < law.limits.upper), command, outputs
        )

    def _may_give(
        self, command: Floats, estimate: Estimate, added: Floats, memory: Remembered, step: int
    ) -> bool:
        """Whether the errors that the scenario allows could explain it. This is only a sample."""
        law, noise = self._law, self._timeline.sensor_noise
        lower, upper = (
            law.sensor.own_noise_at(step) if noise is None else (noise.lower, noise.upper)
        )
        signs = self._random.random((_TRIALS, len(estimate.center) + len(lower))) < 0.5
        states = estimate.center + estimate.radius * (2.0 * signs[:, len(lower) :] - 1)
        errors = np.where(signs[:, : len(lower)], lower, upper)
        given = law.act(states, added + errors, memory, step)[0]
        least, most = given.min(axis=0), given.max(axis=0)
        room = self._tolerance(command) + (most - least) * (law.actions is None)
        return bool(((least - room <= command) & (command <= most + room)).all())
