"""Runs the scenario's controller beside the real one, to know what that remembers and to notice
when its commands are not the network's.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate
from nfl_safety_monitor.gate.lookahead.agreement import JUDGED, Agreement
from nfl_safety_monitor.gate.lookahead.memory_bounds import UNBOUNDED, MemoryBounds
from nfl_safety_monitor.gate.lookahead.readings import (
    Reading,
    Recent,
    as_observed,
    initial_reading,
    is_usable,
)
from nfl_safety_monitor.gate.lookahead.step_phase import StepPhase
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario

#: A command may answer any of so many of the latest states.
_STATES = 32
#: It is tried on at most so many combinations of a state and readings.
_OPTIONS = 512
#: A miss of less than this share of the tolerance is only rounding.
_EXPLAINED = 1e-3
#: Seconds between the commands that are compared, where not all of them are needed.
_SAMPLING = 0.2


class _Step(NamedTuple):
    """The controller's last step, with all that it takes to work it out again."""

    command: Command
    before: Remembered
    #: The states that it may have answered, oldest first.
    estimates: tuple[Estimate, ...]
    #: The one that the step before had answered.
    answered: Estimate | None
    phase: StepPhase
    #: The hidden state that its topic gave for it.
    reported: Floats | None = None
    #: Whether a state that no earlier command had answered explains it fully.
    is_explained: bool = False


class _Candidates(NamedTuple):
    """What the controller may have acted on in one step. Each is a row, with the newest first."""

    #: The memory that it began with, and the scenario's step.
    memory: Remembered
    number: int
    estimates: list[Estimate]
    #: What the readings add to the observation, and the whole observation.
    added: Floats
    seen: Floats
    #: What the network then gives: its outputs, its hidden state, and the clipped command.
    outputs: Floats
    hidden: Floats
    commands: Floats
    #: Whether there were too many to list.
    is_incomplete: bool


class Follower:
    """Works out from each command which state and readings the controller acted on.

    It assumes that the controller sends one command a step, and acts on states and readings that
    were the latest within a period before that command arrives. Those may also reach the monitor
    just after the command.
    """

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
        self._agreement = Agreement(self._law, timeline)
        self._memory_bounds = MemoryBounds(self._law)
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
        values, radius, is_new = law.with_goal(self._memory, self.goal)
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
        if not self._agreement.is_complete:
            return "a recent command was not the network's"
        patience = self._scenario.plant.dt + timeline.parameters.command_timeout
        is_silent = self._unanswered and timeline.now > self._asked_since + patience
        return "its commands are not heard" if is_silent else ""

    @property
    def warning(self) -> str:
        found = [*self.faults.values(), self._agreement.warning]
        if (topic := self._scenario.hidden_state.topic) and self._unreported > JUDGED:
            found.append(f"no hidden state comes on {topic}, so it is tracked")
        return "; ".join(filter(None, found))

    def restart(self) -> None:
        """Assume that the controller starts afresh, with no readings."""
        self._memory, self._last = self._law.start, None
        period = self._scenario.plant.dt
        self._readings = [Recent(period, initial_reading(x)) for x in self._scenario.feeds]
        self._goals, self._phase = Recent(period, self.goal), StepPhase(period)
        #: A command that came before the first state or the first scan.
        self._early: Command | None = None
        self.version += 1
        self._answered: Estimate | None = None
        self._unanswered.clear()
        self._agreement.clear()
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
        """Take the hidden state that the controller reports after a step. It may come just before
        or just after that step's command.
        """
        last, self._unreported = self._last, 0
        if last and last.reported is None and self._is_recent(last.command.arrived):
            self._explain(last._replace(reported=hidden), again=True)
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
        self._explain(step, again=False)

    def _is_recent(self, time: float) -> bool:
        return self._timeline.now - time < self._scenario.plant.dt / 2

    def _reconsider(self, *estimates: Estimate) -> None:
        """Explain the last command again, since it may have overtaken the input that has just come.
        Even where an earlier state explains it, a new reading may have gone into the memory.
        """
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
            self._explain(last._replace(estimates=known), again=True)

    @np.errstate(all="ignore")
    def _explain(self, step: _Step, *, again: bool) -> None:
        """Take the step on the candidate that explains its command best, or of equals on the
        newest. With `again`, this replaces an earlier explanation of the same step."""
        command, agreement, before = step.command.values, self._agreement, self._memory
        found = self._evaluate_candidates(step)
        misses = (np.abs(found.commands - command) / agreement.tolerance(command)).max(axis=1)
        misses = np.maximum(np.where(np.isnan(misses), math.inf, misses), _EXPLAINED)
        best = int(misses.argmin())
        estimate, is_explained = found.estimates[best], misses[best] <= _EXPLAINED
        agrees = misses[best] <= 1 or agreement.noise_may_explain(
            command, estimate, found.added[best], found.memory, found.number
        )
        agreement.record(agrees, found.commands[best], command, again=again)

        # A command that is one of few, or at a limit, rules out little if the memory is uncertain.
        shows_outputs = self._law.actions is None and self._is_unclipped(command).all()
        rules_out_others = is_explained and (
            shows_outputs or not self._memory_bounds.is_uncertain(found.memory)
        )
        is_fresh = np.array([x is estimate or x is not step.answered for x in found.estimates])
        fits = is_fresh & ((misses <= _EXPLAINED) | (not rules_out_others))
        self._memory = self._memory_after(step, found, best, fits) or before

        is_new_state = estimate is not step.answered
        times = [x.time for x in itertools.compress(found.estimates, fits)]
        self._phase = step.phase.after(estimate.time, times, is_new_state=is_new_state)
        self._last = step._replace(is_explained=is_explained and is_new_state)
        is_same = again and np.array_equal(before[:2], self._memory[:2])
        self.version += not (is_same and estimate is self._answered)
        self._answered = estimate
        self._unanswered = deque((x for x in self._unanswered if x.stamp > estimate.stamp), _STATES)
        self._asked_since = self._timeline.now

    def _evaluate_candidates(self, step: _Step) -> _Candidates:
        """Run the network on each state, reading and goal that the step may have used."""
        law = self._law
        memory, (estimates, added) = law.with_goal(step.before, self.goal), self._options(step)
        number = self._timeline.schedule.nearest(estimates[0].time)
        centres = np.array([x.center for x in estimates])
        goals = self._goals.since(step.command.arrived - self._scenario.plant.dt)
        seen = np.vstack(
            [law.observe(centres, added, law.with_goal(step.before, x), number) for x in goals]
        )
        outputs, hidden = law.evaluate(seen, memory)
        return _Candidates(
            memory=memory,
            number=number,
            estimates=estimates * len(goals),
            added=np.tile(added, (len(goals), 1)),
            seen=seen,
            outputs=outputs,
            hidden=hidden,
            commands=self._scenario.plant.clip(law.command_for(outputs)),
            is_incomplete=len(estimates) > _OPTIONS,
        )

    def _memory_after(
        self, step: _Step, found: _Candidates, best: int, fits: Bools
    ) -> Remembered | None:
        """The memory after the `best` candidate, with a radius that covers every other one that
        `fits`. None if the controller has no memory, or if that is not finite."""
        law, command, seen = self._law, step.command.values, found.seen
        is_unclipped, outputs = self._is_unclipped(command), found.outputs[best]
        if law.actions is None:  # The command shows the outputs wherever no limit has cut it.
            outputs = np.where(is_unclipped, command, outputs)
        after = law.remember(found.memory, seen[best], outputs, found.hidden[best], command)
        if not (law.size and np.isfinite(after.values).all()):
            return None
        radius = self._memory_bounds.after(
            found.memory, found.estimates[best].center, seen[best], seen[fits], after.values
        )
        for part in (law.past, law.outputs, law.hidden) if found.is_incomplete else ():
            radius[part] = UNBOUNDED
        if law.actions is None and len(law.sensor.recall.first_outputs):
            radius[law.outputs] *= ~is_unclipped
        if step.reported is not None:
            after.values[law.hidden], radius[law.hidden] = step.reported, 0.0
        return Remembered(after.values, radius)

    def _is_unclipped(self, command: Floats) -> Bools:
        return (self._law.limits.lower < command) & (command < self._law.limits.upper)

    def _options(self, step: _Step) -> tuple[list[Estimate], Floats]:
        """List each pair of a state and what the readings add to its observation, newest first. If
        there are too many, the list ends one after `_OPTIONS`.
        """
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
