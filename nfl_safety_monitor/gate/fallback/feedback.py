"""Sends a fallback that acts on the state just as it was proved: one new command in each step.

The steps count from the estimate that the last proof began with. Each command is the law at the
step's start, on the latest estimate from before then, reckoned up to it.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.fallback.anchor import Anchor
from nfl_safety_monitor.gate.fallback.dead_reckoning import DeadReckoning
from nfl_safety_monitor.gate.proof.commitment import Commitment
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.scenario.load import Scenario

_KEPT_ESTIMATES = 4096


class _Refresh(NamedTuple):
    """One step's command: the law applied to `state`, which is `source` carried on to `time`."""

    time: float
    command: Floats
    source: Estimate
    state: Floats


class Feedback:
    """Keeps the recent estimates and the proof being followed, and gives each step's command."""

    def __init__(self, scenario: Scenario, situation: Situation, anchor: Anchor | None) -> None:
        assert scenario.fallback is not None
        self._anchor = anchor
        self._plant, self._fallback = scenario.plant, scenario.fallback
        self._situation, self._timeline = situation, situation.timeline
        self._reckoning = DeadReckoning(scenario.plant, situation.timeline)
        #: The states that carry a goal. A proof takes them to stay as they are.
        self._goal = list(scenario.topics.goal.fields) if scenario.topics.goal else []
        self._seen = sorted(scenario.fallback.seen_states - set(self._goal))
        self._stamp_error = scenario.topics.state.stamp_error
        self._proved_steps = scenario.fallback.steps or scenario.horizon
        #: From the one that the present step may need, to the latest.
        self._estimates: deque[Estimate] = deque(maxlen=_KEPT_ESTIMATES)
        #: The proof that is being followed, and the time at which one of its steps begins.
        self._proof: Commitment | None = None
        self._origin = 0.0
        #: The settings and the noise bounds that it was made under.
        self._made_under = self._premises()
        self._sent: _Refresh | None = None
        #: When the next new command was last known to be due.
        self._due = math.inf

    @property
    def deadline(self) -> float | None:
        """When the next command is due, while the fallback is going out."""
        if self._sent is None:
            return None
        begins = self._step_begins(self._sent.time + RESOLUTION) + self._plant.dt
        return begins + self._timeline.pause - self._timeline.parameters.actuation_delay

    @property
    def is_due(self) -> bool:
        """Whether a new command must be sent now."""
        deadline = self.deadline
        if deadline is None:
            return bool(self._estimates) and self._can_reckon_to(self._timeline.now)
        return self._timeline.now >= deadline - RESOLUTION

    def forget(self) -> None:
        """Drop the estimates and the proof. The steps then count from the next estimate."""
        self._estimates.clear()
        self._proof = self._sent = None

    def take_estimate(self) -> None:
        """Take the latest estimate. Call this in every cycle. An estimate that no proof covers
        restarts the steps, and so acts at once.
        """
        estimate = self._situation.estimate
        last = self._estimates[-1] if self._estimates else None
        if estimate is None:
            self.forget()
        elif last is None or (estimate is not last and not self._is_covered(estimate, last)):
            self._reconsider_anchor(estimate, last)
            self._begin_at(estimate, None)
        elif estimate is not last:
            if self._plant.time != "continuous" and estimate.time - last.time > self._plant.dt / 2:
                self._origin = estimate.time  # A sampled plant's estimates say when its steps are.
            self._estimates.append(estimate)
            needed = self._timeline.now - 2 * self._plant.dt
            while len(self._estimates) > 1 and self._estimates[1].time <= needed:
                self._estimates.popleft()

    def follow(self, proof: Commitment) -> Commitment | None:
        """Follow a proof that was made in this cycle, and return the one that is then followed. A
        proof of the fallback alone does not replace one that still holds and lasts longer.
        """
        estimate, before = proof.envelope.estimate, self._proof
        if proof is not before and estimate is self._situation.estimate:
            is_same = self._made_under == self._premises()
            if proof.command or before is None or not (is_same and _outlasts(before, proof)):
                self._begin_at(estimate, proof)
        return self._proof

    def command(self, now: float) -> tuple[Floats, Window] | None:
        """What to send at `now`, and when that takes effect.

        When estimates stop, the state is reckoned for as long as the fallback was proved for, so
        that a braking robot goes on braking. After that there is no command: feedback on a frozen
        state is a constant push, which would drive the robot backwards for ever.
        """
        before, self._sent = self._sent, None
        if not (self._estimates and self._can_reckon_to(now)):
            return None
        effect = self._timeline.effect_of_sending(now)
        # A step's command waits for its pause, unless the step's own estimate is in.
        within = max(effect[0] - self._timeline.pause, self._estimates[-1].time)
        time = max(self._step_begins(within + RESOLUTION), self._estimates[0].time)
        if before is not None and time <= before.time + RESOLUTION:
            self._sent = before
        else:
            self._sent = self._refresh(time, before)
            effect = self._timeline.effect_when_due(now, self._due)
        self._due = self.deadline or math.inf
        return self._sent.command.copy(), effect

    def _is_covered(self, estimate: Estimate, last: Estimate) -> bool:
        """Whether the proof that is being followed allows for this estimate."""
        proof, parameters = self._proof, self._timeline.parameters
        if proof is None or self._situation.mismatch:
            return False
        if estimate.arrived > last.expires(parameters.state_timeout):
            return False
        envelope = proof.envelope
        is_past = estimate.time - envelope.estimate.time > envelope.tube.times[-1]
        if is_past and envelope.tail is None:
            return False
        meets = envelope.meets(estimate, self._plant.angles, self._stamp_error)
        return bool(meets[self._seen].all())  # The others may drift, as a pose does.

    def _reconsider_anchor(self, estimate: Estimate, last: Estimate | None) -> None:
        """Choose a new place for a hold, if the robot has left its proof.

        A robot that was shoved or carried away is held where it now stops, and is not taken back by
        a way that nobody has proved. One that is still within its proof keeps its place, since each
        new place could lie nearer to an obstacle.
        """
        anchor, parameters = self._anchor, self._timeline.parameters
        if anchor is None:
            return
        if (proved := anchor.proved_by) is not None:
            is_near = proved.meets(estimate, self._plant.angles, self._stamp_error)[
                self._seen
            ].all()
            keeps = bool(is_near or proved.meets_tail(estimate)[self._seen].all())
        else:
            follows = last is not None and estimate.arrived <= last.expires(
                parameters.state_timeout
            )
            keeps = follows and parameters.watch_assumptions and not self._situation.mismatch
        if not keeps:
            anchor.stop_from(estimate)

    def _begin_at(self, estimate: Estimate, proof: Commitment | None) -> None:
        """Count the steps from this estimate on, following this proof or none."""
        self._proof, self._sent = proof, None
        if self._anchor and proof:
            self._anchor.follow(proof)
        self._due = math.inf if proof is None else max(proof.until, proof.sent_by)
        self._made_under = self._premises()
        self._origin = self._timeline.first_step_begins(estimate.time)
        self._estimates.clear()
        self._estimates.append(estimate)

    def _premises(self) -> tuple[object, ...]:
        """The settings that a proof of feedback depends on."""
        given, noise = self._timeline.parameters, self._timeline.process_noise
        bounds = noise and (noise.lower.tolist(), noise.upper.tolist())
        return given.state_timeout, given.actuation_delay, given.delay_jitter, bounds

    def _can_reckon_to(self, now: float) -> bool:
        """Whether the latest estimate is recent enough to be carried on to `now`."""
        patience = self._timeline.parameters.state_timeout + self._proved_steps * self._plant.dt
        return now <= self._estimates[-1].time + patience

    def _step_begins(self, within: float) -> float:
        return self._origin + math.floor((within - self._origin) / self._plant.dt) * self._plant.dt

    def _refresh(self, time: float, before: _Refresh | None) -> _Refresh:
        """Compute the command of the step that begins at `time`. `before` is the last step's."""
        source = next(each for each in reversed(self._estimates) if each.time <= time + RESOLUTION)
        state, begin = self._as_proved(source).center, source.time
        if before is not None and before.source is source:
            state, begin = before.state, before.time
        with np.errstate(all="ignore"):
            state = self._reckoning.carry(state, begin, time)
        if self._goal and self._proof is not None:
            state = state.copy()
            state[self._goal] = self._proof.envelope.estimate.center[self._goal]
        seen = wrapped(state, self._plant.angles)
        if self._anchor is not None and self._anchor.place is not None:
            seen, self._anchor.is_holding = seen - self._anchor.place, True
        command = self._fallback.command(seen)
        return _Refresh(time, command, source, state)

    def _as_proved(self, estimate: Estimate) -> Estimate:
        """Undo the localiser's corrections since the proof. A law that followed them would steer
        the robot out of its tube.
        """
        if self._anchor is not None and self._anchor.place is not None:
            return estimate.as_localised(self._anchor.localisation)
        proved_from = self._proof.envelope.estimate if self._proof else estimate
        return estimate.as_localised(proved_from.localisation)


def _outlasts(before: Commitment, later: Commitment) -> bool:
    """Whether the earlier proof covers all that the later one does, and for longer."""
    is_covered = (later.radius <= before.radius).all()
    return bool(is_covered and before.until + before.proved_for > later.until + later.proved_for)
