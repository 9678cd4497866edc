"""Proves that the fallback can still take over after a command, and stay safe.

A proof is a tube and, if it is to last for ever, a tail after that. Both are checked against the
scenario's sets by `region_check.py`, and against the live obstacles by `ground_check.py`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Command
from nfl_safety_monitor.gate.fallback.anchor import Anchor
from nfl_safety_monitor.gate.proof.attempt import Attempt, Cleared
from nfl_safety_monitor.gate.proof.budget import Budget
from nfl_safety_monitor.gate.proof.commitment import Commitment, Refusal
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout, under_fallback
from nfl_safety_monitor.gate.proof.ground_check import GroundCheck
from nfl_safety_monitor.gate.proof.region_check import RegionCheck
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.invariance import FoundSet, GivenSet
from nfl_safety_monitor.gate.tails.selection import choose_tail_finder
from nfl_safety_monitor.gate.tails.tail import MOST_STEPS
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.rollout import Plan
from nfl_safety_monitor.scenario.load import Scenario

#: After this many proofs with a tube of one length, a tube of half that length is tried again.
_TRIES_SHORTER_AFTER = 25
_NEVER_RESTS = (
    "things move, and the robot is not proved to come to rest; see `obstacles.rest_speed`"
)
_UNSETTLED = "the fallback is not proved to settle in a safe place from here"


class Prover:
    """The only source of commitments.

    The constructor checks the fallback, and raises `InputError` if it cannot do what the scenario
    asks of it. `anchor` is given if the fallback is a hold.
    """

    def __init__(self, scenario: Scenario, situation: Situation, anchor: Anchor | None) -> None:
        fallback, timeline = scenario.fallback, situation.timeline
        assert fallback is not None
        if isinstance(fallback.policy, Graph):
            raise fallback.policy.refusal("the proof of a fallback")
        self._situation, self._timeline, self._dt = situation, timeline, scenario.plant.dt
        loop, self._anchor = under_fallback(scenario), anchor
        self.ground = GroundCheck(loop, scenario, situation) if scenario.obstacles else None
        has_sets = bool(loop.regions) or not self.ground
        rollout = FallbackRollout(loop, scenario, timeline) if has_sets else None
        self._region_check = RegionCheck(loop, rollout, situation) if rollout else None
        self._tails = choose_tail_finder(scenario, timeline, rollout)
        self._finite_steps = loop.horizon
        #: The steps of a proof for ever: at the least, and as last needed.
        self._least_steps = self._steps = max(loop.horizon, self._tails.least_steps)
        self._since_shortened = 0
        #: Whether a command is refused if it can be proved only for a finite time. A hold requires
        #: that from the start, and any other fallback from its first proof for ever.
        self._always_requires_for_ever = self._requires_for_ever = fallback.hold is not None
        #: The exception is a set point among live obstacles. Its ground may pass out of sight, and
        #: no command could then be proved for ever.
        self._may_require_for_ever = not (
            self.ground and isinstance(self._tails, FoundSet | GivenSet)
        )
        #: Why proofs are finite, if they are.
        self.why_finite = self._tails.why_no_tail(np.zeros(len(scenario.plant.states)))
        #: How long the last proof took.
        self.last_duration = 0.0

    def start_afresh(self) -> None:
        """Accept finite proofs again, until one for ever succeeds."""
        self._requires_for_ever = self._always_requires_for_ever

    def hold_reach(self, radius: Floats) -> Floats | None:
        """How far each state may stray from a hold's place, under estimates of this radius. None if
        the fallback is no hold.
        """
        tails = self._tails
        return tails.reach(radius) if self._anchor and isinstance(tails, FoundSet) else None

    def prove(
        self,
        command: Command,
        until: float,
        *,
        expects_refusal: bool = False,
        deadline: float = math.inf,
    ) -> Commitment | Refusal:
        """Prove that the robot is safe if this command is sent next, and the fallback at any time
        up to `until`. Raise `OutOfTime` rather than begin a tube that might not end by the
        `deadline`.
        """
        return self._prove_in_time(command, until, 0.0, expects_refusal, deadline)

    def prove_fallback(self, radius: Floats) -> Commitment | Refusal:
        """Prove that the robot is safe if the fallback is sent next, with later estimates as wide
        as `radius`.
        """
        return self._prove_in_time(None, self._timeline.now, radius, False, math.inf)

    def _prove_in_time(
        self,
        command: Command | None,
        until: float,
        radius: Floats | float,
        expects_refusal: bool,
        deadline: float,
    ) -> Commitment | Refusal:
        """Nothing can be sent until the proof has ended, so each proof allows for its own duration:
        twice that of the last one. A proof that takes longer than it allowed for is repeated.
        """
        timeline, estimate = self._timeline, self._situation.estimate
        assert estimate is not None
        radius = np.maximum(estimate.radius, radius)
        why_finite = self._tails.why_no_tail(radius)
        budget = Budget(timeline, deadline)
        for _ in range(3):
            began = timeline.clock()
            sent_by = began + 2 * self.last_duration
            takeover = self._takeover(began, max(until, sent_by))
            effect = timeline.effect_of_sending(began, sent_by)
            places = self._places(command, takeover)
            attempt = Attempt(
                command=command,
                sent_by=sent_by,
                until=until,
                takeover=takeover,
                radius=radius,
                anchor=places[0],
                steps=self._finite_steps,
                expects_refusal=expects_refusal,
                budget=budget,
            )
            with timeline.commands.supposing(command.values, effect) if command else nullcontext():
                proof = self._prove_longest(attempt, places, why_finite)
            ended = timeline.clock()
            # One stall must not make every later proof allow for another.
            self.last_duration = min(max(ended - began, 0.5 * self.last_duration), self._dt)
            if isinstance(proof, Refusal) or began <= ended <= sent_by:
                return proof
        raise InputError("the analysis took too long: longer than it allowed for, three times")

    def _takeover(self, first: float, last: float) -> Window:
        """When the fallback takes effect if it is sent between these times. It cannot overtake a
        command that was sent under a longer delay.
        """
        earliest, latest = self._timeline.effect_of_sending(first, last)
        return earliest, max(latest, self._timeline.commands.settled)

    def _places(self, command: Command | None, takeover: Window) -> list[Floats | None]:
        """List the places to try for a hold: where the robot would stop after this command, and
        then where it is held already. Noise may have pushed it to where no new place is safe.
        """
        anchor, estimate = self._anchor, self._situation.estimate
        if anchor is None or estimate is None:
            return [None]
        held = anchor.place_for(estimate)
        if command is None:
            return [held]
        place = anchor.where_it_stops(estimate, command.values, takeover)
        return [place, held] if held is not None and anchor.is_holding else [place]

    def _prove_longest(
        self, attempt: Attempt, places: list[Floats | None], why_finite: str
    ) -> Commitment | Refusal:
        """Try a proof for ever at each of the places. Failing that, try a finite one, if those are
        still accepted.
        """
        refusals = []
        for place in () if why_finite else places:
            found = self._prove_for_ever(attempt._replace(anchor=place, tails=self._tails))
            if isinstance(found, Commitment):
                if attempt.command is not None:
                    self.why_finite = "" if found.proved_for == math.inf else _NEVER_RESTS
                    self._requires_for_ever |= self._may_require_for_ever
                return found
            refusals.append(found)
        if refusals and attempt.command is not None and self._requires_for_ever:
            return refusals[0]
        found = self._check(attempt)
        if isinstance(found, Commitment) and attempt.command is not None:
            self.why_finite = why_finite or f"{_UNSETTLED}: {refusals[0].reason}"
        return found

    def _prove_for_ever(self, attempt: Attempt) -> Commitment | Refusal:
        """Prove the attempt with a tail, doubling the tube's length until the fallback
        has settled.
        """
        self._since_shortened += 1
        if self._since_shortened > _TRIES_SHORTER_AFTER:
            self._steps, self._since_shortened = max(self._steps // 2, self._least_steps), 0
        steps = self._steps
        while True:
            found = self._check(attempt._replace(steps=steps))
            if isinstance(found, Commitment):
                self._steps = steps
                return found
            most = min(max(8 * self._finite_steps, self._tails.most_steps), MOST_STEPS)
            if not found.is_unsettled or steps >= most:
                return found
            steps = min(2 * steps, MOST_STEPS)

    def _check(self, attempt: Attempt) -> Commitment | Refusal:
        """Run one attempt through both checks. A commitment is made only if neither refuses."""
        start = self._situation.start
        assert start is not None

        def plans(takeover: Window, beside: Sequence[Window] = ()) -> list[Plan]:
            attempt.budget.begin_tube()
            return self._timeline.plans_with_takeover(start.time, takeover, attempt.steps, beside)

        cleared: Cleared | None = None
        for checker in (self._region_check, self.ground):
            if checker is None:
                continue
            found = checker.check(plans, attempt)
            if cleared is not None:
                envelope = replace(cleared.envelope, paths=found.envelope.paths)
                found = replace(found, envelope=envelope)
            if isinstance(found, Refusal):
                return found
            cleared = found
        assert cleared is not None
        is_for_ever = attempt.tails is not None and not cleared.may_be_hit_moving
        return Commitment(
            command=attempt.command,
            sent_by=attempt.sent_by,
            until=attempt.until,
            radius=attempt.radius,
            anchor=attempt.anchor,
            envelope=cleared.envelope,
            proved_for=math.inf if is_for_ever else attempt.steps * self._dt,
            clearance=cleared.clearance,
            rests_at_contact=cleared.rests_at_contact,
        )
