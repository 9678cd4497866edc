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
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate, written
from nfl_safety_monitor.gate.lookahead.memory_error import UNBOUNDED, Doubt
from nfl_safety_monitor.gate.lookahead.readings import (
    Reading,
    Recent,
    as_observed,
    before_any,
    is_usable,
)
from nfl_safety_monitor.gate.lookahead.step_phase import Phase
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario

#: A command may answer any of so many of the latest states.
_STATES = 32
#: It is tried on at most so many combinations of a state and readings.
_OPTIONS = 512
#: A command agrees with the network if it is within this share of the range of its input.
_AGREEMENT = 0.01
#: A miss of less than this share of that is only rounding.
_EXPLAINED = 1e-3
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
    #: The one that the step before had answered.
    answered: Estimate | None
    phase: Phase
    #: The hidden state that its topic gave for it.
    reported: Floats | None = None
    #: Whether a state that no earlier command had answered explains it fully.
    is_explained: bool = False


class Follower:
    """It assumes that the controller sends one command a step, and acts on states and readings that
    were the latest within a period before that command arrives. Those may also reach the monitor
    just after the command."""

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._scenario, self._timeline, self._law = scenario, timeline, scenario.law
        #: Whether it needs every command, as the controller acts on more than the state.
        self.follows_all = scenario.needs_commands
        self._goals = Recent[Sequence[float] | None](scenario.plant.dt, None)
        #: Rises whenever `memory` may have changed.
        self.version = 0
        self._last: _Step | None = None
        #: By topic, why its last message could not be used.
        self.faults: dict[str, str] = {}
        self._unanswered: deque[Estimate] = deque(maxlen=_STATES)
        self._agreed: deque[bool] = deque(maxlen=_JUDGED)
        self._disagreement = ""
        self._random = np.random.default_rng(0)
        self._doubt = Doubt(self._law)
        self.restart()

    @property
    def goal(self) -> Sequence[float] | None:
        """The position of a goal that came as a message."""
        return self._goals.latest

    @property
    def readings(self) -> list[Reading | None]:
        return [each.latest for each in self._readings]

    @property
    def memory(self) -> Remembered | None:
        """What the controller remembers after its last command, if it remembers anything."""
        law = self._law
        if not law.size:
            return None
        values, radius, is_new = law.heading_for(self._memory, self.goal)
        radius = radius.copy()
        radius[law.hidden] += 0.0 if is_new else self._scenario.hidden_state.error
        return Remembered(values, radius, is_new)

    @property
    def has_answered(self) -> bool:
        """Whether a command has followed the latest state."""
        return not self._unanswered

    @property
    def is_between_steps(self) -> bool:
        """Whether the latest state came too soon after the last step to be that of the next."""
        if not (self.follows_all and self._answered and self._unanswered):
            return False
        return self._phase.is_too_soon(self._answered.time, self._unanswered[-1].time)

    @property
    def is_phase_known(self) -> bool:
        """Whether it is clear which of the states the controller's steps begin at."""
        return not self.follows_all or self._phase.is_known([x.time for x in self._unanswered])

    @property
    def why_lost(self) -> str:
        """Why `memory` may not be what the controller remembers, if there is a reason."""
        timeline = self._timeline
        if not self._law.size:
            return ""
        if not all(self._agreed):
            return "a recent command was not the network's"
        patience = self._scenario.plant.dt + timeline.parameters.command_timeout
        is_silent = self._unanswered and timeline.now > self._asked_since + patience
        return "its commands are not heard" if is_silent else ""

    @property
    def warning(self) -> str:
        is_astray = 2 * self._agreed.count(False) >= _JUDGED
        found = [*self.faults.values(), self._disagreement if is_astray else ""]
        if (topic := self._scenario.hidden_state.topic) and self._unreported > _JUDGED:
            found.append(f"no hidden state comes on {topic}, so it is tracked")
        return "; ".join(filter(None, found))

    def restart(self) -> None:
        """The controller is taken to start afresh, with no readings."""
        self._memory, self._last = self._law.start, None
        period = self._scenario.plant.dt
        self._readings = [Recent(period, before_any(x)) for x in self._scenario.feeds]
        self._goals, self._phase = Recent(period, self.goal), Phase(period)
        #: A command that came before the first state or the first scan.
        self._early: Command | None = None
        self.version += 1
        self._answered: Estimate | None = None
        self._unanswered.clear()
        self._agreed.clear()
        #: A hidden state that waits for its command, with its arrival, and the number of commands
        #: since the last that had one.
        self._reported: tuple[Floats, float] | None = None
        self._unreported = 0
        #: When the first state came that has no command yet.
        self._asked_since = math.inf

    def candidates(self, estimate: Estimate, since: float) -> list[list[Reading]]:
        """By feed, newest first, the readings that the controller may have used with this state:
        those that were the latest at some time from `since` on, and are not too old for it."""
        return [
            [x for x in readings.since(since) if x and is_usable(feed, x, estimate.time)]
            for feed, readings in zip(self._scenario.feeds, self._readings, strict=True)
        ]

    def on_state(self, estimate: Estimate) -> None:
        if self._answered is None or estimate.stamp > self._answered.stamp:
            self._asked_since = self._asked_since if self._unanswered else self._timeline.now
            self._unanswered.append(estimate)
            self._reconsider(estimate)

    def on_reading(self, index: int, reading: Reading) -> None:
        readings = self._readings[index]
        is_topic = isinstance(self._scenario.feeds[index], TopicFeed)
        last = readings.latest
        is_same = last is not None and np.array_equal(last.values, reading.values)
        if last and is_same and (is_topic or last.time == reading.time):
            readings.latest = reading  # It is no other candidate.
        else:
            readings.add(reading, self._timeline.now)
            self._reconsider()

    def on_goal(self, goal: Sequence[float]) -> None:
        if goal != self.goal:
            self._goals.add(goal, self._timeline.now)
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
        if not (estimates and all(self.readings)):
            self._early, self._reported = command, reported
            return
        hidden = reported[0] if reported and self._is_recent(reported[1]) else None
        self._early, self._unreported = None, self._unreported + (hidden is None)
        step = _Step(command, self._memory, estimates, self._answered, self._phase, hidden)
        self._take(step, again=False)

    def _is_recent(self, time: float) -> bool:
        return self._timeline.now - time < self._scenario.plant.dt / 2

    def _reconsider(self, *estimates: Estimate) -> None:
        """The last command may have overtaken what has just come. Where an earlier state explains
        it, a new reading can still have gone into the memory."""
        if not self.follows_all:
            return
        if self._early and self._is_recent(self._early.arrived):
            self.on_command(self._early)
        elif (
            (last := self._last)
            and self._is_recent(last.command.arrived)
            and (not last.is_explained or (self._law.size and not estimates))
        ):
            known = (*last.estimates[-_STATES:], *estimates)
            self._take(last._replace(estimates=known), again=True)

    @np.errstate(all="ignore")
    def _take(self, step: _Step, *, again: bool) -> None:
        """On the state, the readings and the goal that explain the command best; of equals, on the
        newest. The memory's radius covers the others that it may have been."""
        law, command = self._law, step.command.values
        memory, (estimates, outside) = law.heading_for(step.before, self.goal), self._options(step)
        is_cut = len(estimates) > _OPTIONS
        number = self._timeline.schedule.nearest(estimates[0].time)
        centres = np.array([x.center for x in estimates])
        goals = self._goals.since(step.command.arrived - self._scenario.plant.dt)
        seen = np.vstack(
            [law.observe(centres, outside, law.heading_for(step.before, x), number) for x in goals]
        )
        estimates, outside = estimates * len(goals), np.tile(outside, (len(goals), 1))
        outputs, hidden = law.evaluate(seen, memory)
        given = self._scenario.plant.clip(law.command_for(outputs))
        misses = (np.abs(given - command) / self._tolerance(command)).max(axis=1)
        misses = np.maximum(np.where(np.isnan(misses), math.inf, misses), _EXPLAINED)
        best = int(misses.argmin())
        estimate, is_explained = estimates[best], misses[best] <= _EXPLAINED
        agrees = misses[best] <= 1 or self._may_give(
            command, estimate, outside[best], memory, number
        )
        self._note(agrees, given[best], command, again=again)
        is_within = (law.limits.lower < command) & (command < law.limits.upper)
        # A command that is one of few, or at a limit, says little if the memory is in doubt.
        is_shown = law.actions is None and is_within.all()
        is_telling = is_explained and (is_shown or not self._doubt.is_in(memory))
        is_other = np.array([x is estimate or x is not step.answered for x in estimates])
        fits = is_other & ((misses <= _EXPLAINED) | (not is_telling))
        # A command shows the controller's own outputs wherever no limit has cut it.
        own = np.where(is_within, command, outputs[best]) if law.actions is None else outputs[best]
        after, before = law.remember(memory, seen[best], own, hidden[best], command), self._memory
        if law.size and np.isfinite(after.values).all():
            radius = self._doubt.after(
                memory, estimate.center, seen[best], seen[fits], after.values
            )
            for part in (law.past, law.outputs, law.hidden) if is_cut else ():
                radius[part] = UNBOUNDED
            if law.actions is None and len(law.sensor.recall.first_outputs):
                radius[law.outputs] *= ~is_within
            if step.reported is not None:
                after.values[law.hidden], radius[law.hidden] = step.reported, 0.0
            self._memory = Remembered(after.values, radius)
        is_new_state = estimate is not step.answered
        times = [x.time for x in itertools.compress(estimates, fits)]
        self._phase = step.phase.after(estimate.time, times, is_new_state=is_new_state)
        self._last = step._replace(is_explained=is_explained and is_new_state)
        is_same = again and np.array_equal(before[:2], self._memory[:2])
        self.version += not (is_same and estimate is self._answered)
        self._answered = estimate
        self._unanswered = deque((x for x in self._unanswered if x.stamp > estimate.stamp), _STATES)
        self._asked_since = self._timeline.now

    def _options(self, step: _Step) -> tuple[list[Estimate], Floats]:
        """Each pair of a state and what the readings add to its observation, newest first. Of too
        many, one more than `_OPTIONS`."""
        feeds, size = self._scenario.feeds, self._law.sensor.outputs
        since = step.command.arrived - self._scenario.plant.dt
        pairs: list[tuple[Estimate, Floats]] = []
        for estimate in reversed(step.estimates):
            usable = zip(self.candidates(estimate, since), filter(None, self.readings), strict=True)
            chosen = itertools.product(*(each or [latest] for each, latest in usable))
            room = _OPTIONS + 1 - len(pairs)
            pairs += [
                (estimate, as_observed(feeds, x, size)) for x in itertools.islice(chosen, room)
            ]
            if estimate.arrived < since:
                break
        return [estimate for estimate, _ in pairs], np.array([added for _, added in pairs])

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
