"""The proof that the fallback can still take over after a command, and stay safe.

A proof is a tube, and to last for ever also a tail after it. Both are checked against the
scenario's sets by `sets.py`, and against the live obstacles by `ground.py`.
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
from nfl_safety_monitor.gate.proof.attempt import Cleared, Terms
from nfl_safety_monitor.gate.proof.budget import Budget
from nfl_safety_monitor.gate.proof.commitment import Commitment, Refusal
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout, under_fallback
from nfl_safety_monitor.gate.proof.ground_check import Ground
from nfl_safety_monitor.gate.proof.region_check import Sets
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.invariance import FoundSet, GivenSet
from nfl_safety_monitor.gate.tails.selection import tails_for
from nfl_safety_monitor.gate.tails.tail import MOST_STEPS
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.rollout import Plan
from nfl_safety_monitor.scenario.load import Scenario

#: After this many proofs of one length, half of it is tried again.
_TRIES_SHORTER_AFTER = 25
_NEVER_RESTS = (
    "things move, and the robot is not proved to come to rest; see `obstacles.rest_speed`"
)
_UNSETTLED = "the fallback is not proved to settle in a safe place from here"


class Prover:
    """Making one checks the fallback, and raises `InputError` if it cannot do what the scenario
    asks of it. A hold has an `anchor`."""

    def __init__(self, scenario: Scenario, situation: Situation, anchor: Anchor | None) -> None:
        fallback, timeline = scenario.fallback, situation.timeline
        assert fallback is not None
        if isinstance(fallback.policy, Graph):
            raise fallback.policy.refusal("the proof of a fallback")
        self._situation, self._timeline, self._dt = situation, timeline, scenario.plant.dt
        loop, self._anchor = under_fallback(scenario), anchor
        self.ground = Ground(loop, scenario, situation) if scenario.obstacles else None
        has_sets = bool(loop.regions) or not self.ground
        rollout = FallbackRollout(loop, scenario, timeline) if has_sets else None
        self._sets = Sets(loop, rollout, situation) if rollout else None
        self._tails = tails_for(scenario, timeline, rollout)
        self._finite_steps = loop.horizon
        #: The steps of a proof for ever: at the least, and as last needed.
        self._least_steps = self._steps = max(loop.horizon, self._tails.least_steps)
        self._since_shortened = 0
        #: Whether a command that can be proved only for a finite time is refused. Once the robot is
        #: safe for ever it stays so, unless its one safe place is ground that it may lose sight of.
        self._always_insists = self._insists = fallback.hold is not None
        self._may_insist = not (self.ground and isinstance(self._tails, FoundSet | GivenSet))
        #: Why proofs are finite, if they are.
        self.why_finite = self._tails.why_none(np.zeros(len(scenario.plant.states)))
        #: How long the last proof took.
        self.took = 0.0

    def start_afresh(self) -> None:
        self._insists = self._always_insists

    def wander(self, radius: Floats) -> Floats | None:
        """How far from its place a hold may let each state stray."""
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
        """The command is sent next, and the fallback at any time up to `until`. Raises `OutOfTime`
        in place of beginning a tube that might not be checked by the `deadline`."""
        return self._in_time(command, until, 0.0, expects_refusal, deadline)

    def prove_fallback(self, radius: Floats) -> Commitment | Refusal:
        """The fallback is sent next. Later estimates may be as wide as `radius`."""
        return self._in_time(None, self._timeline.now, radius, False, math.inf)

    def _in_time(
        self,
        command: Command | None,
        until: float,
        radius: Floats | float,
        expects_refusal: bool,
        deadline: float,
    ) -> Commitment | Refusal:
        """Nothing goes out before the proof has ended, so it allows for its own time."""
        timeline, estimate = self._timeline, self._situation.estimate
        assert estimate is not None
        radius = np.maximum(estimate.radius, radius)
        why_finite = self._tails.why_none(radius)
        budget = Budget(timeline, deadline)
        for _ in range(3):
            began = timeline.clock()
            sent_by = began + 2 * self.took
            takeover = self._takeover(began, max(until, sent_by))
            effect = timeline.effect_of_sending(began, sent_by)
            places = self._places(command, takeover)
            terms = Terms(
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
                proof = self._prove(terms, places, why_finite)
            ended = timeline.clock()
            # One stall must not make every later proof allow for another.
            self.took = min(max(ended - began, 0.5 * self.took), self._dt)
            if isinstance(proof, Refusal) or began <= ended <= sent_by:
                return proof
        raise InputError("the analysis took too long: longer than it allowed for, three times")

    def _takeover(self, first: float, last: float) -> Window:
        """It cannot overtake a command that was sent under a longer delay."""
        earliest, latest = self._timeline.effect_of_sending(first, last)
        return earliest, max(latest, self._timeline.commands.settled)

    def _places(self, command: Command | None, takeover: Window) -> list[Floats | None]:
        """For a hold: where the robot would stop after this command, and else where it is held
        already. Noise may have pushed it from there to where no new place is safe."""
        anchor, estimate = self._anchor, self._situation.estimate
        if anchor is None or estimate is None:
            return [None]
        held = anchor.place_for(estimate)
        if command is None:
            return [held]
        place = anchor.where_it_stops(estimate, command.values, takeover)
        return [place, held] if held is not None and anchor.is_holding else [place]

    def _prove(
        self, terms: Terms, places: list[Floats | None], why_finite: str
    ) -> Commitment | Refusal:
        refusals = []
        for place in () if why_finite else places:
            found = self._for_ever(terms._replace(anchor=place, tails=self._tails))
            if isinstance(found, Commitment):
                if terms.command is not None:
                    self.why_finite = "" if found.proved_for == math.inf else _NEVER_RESTS
                    self._insists |= self._may_insist
                return found
            refusals.append(found)
        if refusals and terms.command is not None and self._insists:
            return refusals[0]
        found = self._attempt(terms)
        if isinstance(found, Commitment) and terms.command is not None:
            self.why_finite = why_finite or f"{_UNSETTLED}: {refusals[0].reason}"
        return found

    def _for_ever(self, terms: Terms) -> Commitment | Refusal:
        """The tube is lengthened until the fallback has settled."""
        self._since_shortened += 1
        if self._since_shortened > _TRIES_SHORTER_AFTER:
            self._steps, self._since_shortened = max(self._steps // 2, self._least_steps), 0
        steps = self._steps
        while True:
            found = self._attempt(terms._replace(steps=steps))
            if isinstance(found, Commitment):
                self._steps = steps
                return found
            most = min(max(8 * self._finite_steps, self._tails.most_steps), MOST_STEPS)
            if not found.is_unsettled or steps >= most:
                return found
            steps = min(2 * steps, MOST_STEPS)

    def _attempt(self, terms: Terms) -> Commitment | Refusal:
        start = self._situation.start
        assert start is not None

        def plans(takeover: Window, beside: Sequence[Window] = ()) -> list[Plan]:
            terms.budget.begin_tube()
            return self._timeline.plans_with_takeover(start.time, takeover, terms.steps, beside)

        cleared: Cleared | None = None
        for checker in (self._sets, self.ground):
            if checker is None:
                continue
            found = checker.check(plans, terms)
            if cleared is not None:
                envelope = replace(cleared.envelope, paths=found.envelope.paths)
                found = replace(found, envelope=envelope)
            if isinstance(found, Refusal):
                return found
            cleared = found
        assert cleared is not None
        is_for_ever = terms.tails is not None and not cleared.may_be_hit_moving
        return Commitment(
            command=terms.command,
            sent_by=terms.sent_by,
            until=terms.until,
            radius=terms.radius,
            anchor=terms.anchor,
            envelope=cleared.envelope,
            proved_for=math.inf if is_for_ever else terms.steps * self._dt,
            clearance=cleared.clearance,
            rests_at_contact=cleared.rests_at_contact,
        )
