"""Finds what holds in this cycle, and proves no more than it must to know that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.errors import InputError, describe_failure
from nfl_safety_monitor.gate.correction.corrector import Corrector
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate, written
from nfl_safety_monitor.gate.fallback.anchor import Anchor
from nfl_safety_monitor.gate.lookahead.lookahead import Lookahead, Outlook
from nfl_safety_monitor.gate.proof.commitment import Commitment, Envelope, Refusal
from nfl_safety_monitor.gate.proof.prover import Prover
from nfl_safety_monitor.gate.situation import Situation, Versions
from nfl_safety_monitor.gate.states import Event
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.scenario.load import Scenario

_RAN_OUT = "the command is stale: it was held for its step, and no new state came"


class Finding(NamedTuple):
    event: Event
    reason: str
    verdict: Verdict | None = None
    result: Result | None = None
    clearance: float = math.inf
    envelope: Envelope | None = None
    #: What makes the event `PROVED`; or with `NO_COMMAND`, the proof of the fallback alone.
    commitment: Commitment | None = None


@dataclass(slots=True, eq=False)
class _Proof:
    """The latest, with the versions against which it was last checked and the clearance then."""

    command: Command | None
    outcome: Commitment | Refusal
    time: float
    proved_at: Versions
    checked_at: Versions
    clearance: float
    #: Why the command may not be held for longer than this proof says, once that was tried.
    renewal: Refusal | None = None
    #: How much of its time is meant for correcting the next command.
    time_kept: float = 0.0
    #: What was last said of it, and the network's outlook then.
    reason: str = ""
    outlook: Outlook | None = None


class Judge:
    def __init__(self, scenario: Scenario, situation: Situation, anchor: Anchor | None) -> None:
        self._situation, self._timeline, self._plant = situation, situation.timeline, scenario.plant
        self._stamp_error = scenario.topics.state.stamp_error
        self._is_feedback = scenario.fallback is not None and scenario.fallback.is_feedback
        self._has_sets = bool(scenario.avoid or scenario.stay_in)
        self._lookahead = Lookahead(scenario, situation) if scenario.controller else None
        self.prover = Prover(scenario, situation, anchor) if scenario.fallback else None
        self._corrector = None
        if self.prover and self._timeline.parameters.correct:
            self._corrector = Corrector(scenario, situation, self.prover)
        #: By when this cycle's output is due.
        self._deadline = math.inf
        self._time_kept = 0.0
        self._last: _Proof | None = None
        #: The estimates that the last command which passed was proved for are within this.
        self._promised_radius = np.zeros(len(scenario.plant.states))

    def forget(self) -> None:
        self._last = None

    def start_afresh(self) -> None:
        if self.prover:
            self.prover.start_afresh()

    def assess(self, held: Commitment | None, may_open: bool, deadline: float) -> Finding:
        """`held` is the commitment that the robot is under. The search for a correction ends by
        the `deadline`. Never raises."""
        self._deadline = deadline
        if held is not None:
            self._promised_radius = held.radius
        try:
            return self._assess(held, may_open)
        except InputError as error:
            return Finding(Event.BAD_INPUT, str(error))
        except Exception as error:  # Whatever went wrong, nothing was proved.
            return Finding(Event.BAD_INPUT, describe_failure(error), Verdict.UNKNOWN)

    def next_look(self, held: Commitment) -> float:
        """When `held` is to be renewed, or else when it runs out. A renewal that fails leaves time
        for the next command, which is usually just about to come."""
        if self._last is None or self._last.renewal or not self._can_renew(self._last, held):
            return held.until
        return held.until - self._timeline.parameters.hold_tolerance / 2 - self._last.time_kept

    def _assess(self, held: Commitment | None, may_open: bool) -> Finding:
        situation, command = self._situation, self._situation.command
        if fault := situation.fault():
            return Finding(Event.BAD_INPUT, fault)
        if situation.mismatch:
            return self._on_mismatch(situation.mismatch)
        if self.prover is None:
            assert self._lookahead is not None
            result, clearance = self._lookahead.after(None)
            reason = f"{result.reason} (no fallback, so no gate)"
            return Finding(Event.NO_COMMAND, reason, result.safety, result, clearance)
        if fault := situation.faults.get("command"):
            return self._without_command(fault)._replace(event=Event.BAD_INPUT)
        if (silence := situation.silence()) or command is None:
            return self._without_command(silence or "")
        if held is not None and held.asked is command:
            return self._follow(held, command)
        return self._try(command, may_open)

    def _on_mismatch(self, mismatch: str) -> Finding:
        if self._lookahead is None:
            return Finding(Event.REFUSED, mismatch, Verdict.UNKNOWN, clearance=0.0)
        result, clearance = outlook = self._lookahead.after(None)
        if outlook.is_safe:
            return Finding(Event.REFUSED, mismatch, Verdict.UNKNOWN, result, clearance)
        return Finding(
            Event.REFUSED, f"{mismatch}; and {result.reason}", result.safety, result, clearance
        )

    def _without_command(self, why: str) -> Finding:
        """The verdict is the network's, or without one the fallback's."""
        if self._lookahead is not None:
            result, clearance = self._lookahead.after(None)
            reason = f"{why}; under the controller, {result.reason}"
            return Finding(Event.NO_COMMAND, reason, result.safety, result, clearance)
        assert self.prover is not None
        last = self._last
        if (
            last is None
            or last.command is not None
            or not self._still_holds(last)
            or self._is_old(last)
        ):
            self._note(None, self.prover.prove_fallback(self._promised_radius))
        assert self._last is not None
        outcome, clearance = self._last.outcome, self._last.clearance
        if isinstance(outcome, Refusal):
            verdict, reason = Verdict.UNKNOWN, f"{why}; under the fallback {outcome.reason}"
        else:
            verdict, reason = Verdict.VERIFIED, f"{why}; the fallback {_lasting(outcome)}"
        proof = outcome if isinstance(outcome, Commitment) else None
        return Finding(Event.NO_COMMAND, reason, verdict, None, clearance, outcome.envelope, proof)

    def _try(self, command: Command, may_open: bool) -> Finding:
        """A command that the robot does not hold. A refused one is tried again once a period."""
        last, outlook = self._last, self._lookahead.after(command) if self._lookahead else None
        if outlook and self._is_early and not outlook.is_safe:
            return _foreseen(outlook)
        if last is not None and last.command is command and not self._is_old(last):
            is_refused = isinstance(last.outcome, Refusal)
            if (is_refused or not may_open) and self._still_holds(last):
                return self._finding(outlook)
        if last and last.command is command and self._has_run_out(last):
            return self._without_command(_RAN_OUT)
        self._note(command, self._prove(command, self._longest_hold(command)))
        return self._finding(outlook)

    def _follow(self, held: Commitment, command: Command) -> Finding:
        """The command that the robot holds. It is proved again only if news breaks its commitment,
        or if it is to be held for longer."""
        now, last = self._timeline.now, self._last
        assert last is not None and last.outcome is held
        outlook = self._outlook_while_held(self._lookahead, held) if self._lookahead else None
        if outlook and self._is_early and not outlook.is_safe:
            return _foreseen(outlook)
        if now >= held.until and not self._can_renew(last, held):
            return self._without_command(_RAN_OUT)
        if now >= held.until and last.renewal:
            self._note(command, last.renewal)
        elif now >= self.next_look(held):
            renewed = self._prove(command, self._longest_hold(command))
            if isinstance(renewed, Refusal) and now < held.until and self._still_holds(last):
                last.renewal = renewed
            else:
                self._note(command, renewed)
        elif not self._still_holds(last):
            self._note(command, self._prove(command, held.until))
        return self._finding(outlook)

    def _outlook_while_held(self, lookahead: Lookahead, held: Commitment) -> Outlook:
        """A state comes just ahead of the command that answers it. The old command need not be safe
        for a second step, which it will not get."""
        command = held.command
        assert command is not None
        outlook, tolerance = lookahead.after(command), self._timeline.parameters.hold_tolerance
        is_due = abs(self._timeline.now - command.arrived - self._plant.dt) < tolerance
        return lookahead.after(None) if is_due and not outlook.is_safe else outlook

    def _still_holds(self, proof: _Proof) -> bool:
        """Checks a commitment against what has arrived since: is the estimate still in its tube,
        and is its ground still free? A refusal holds until the assumptions change."""
        versions, outcome, clearance = self._situation.versions, proof.outcome, proof.clearance
        if versions.assumptions != proof.checked_at.assumptions:
            return False
        if versions == proof.checked_at or isinstance(outcome, Refusal):
            return True
        estimate, ground = self._situation.estimate, self.prover.ground if self.prover else None
        is_new = versions.estimate != proof.checked_at.estimate
        if estimate and is_new and not self._allows(outcome, estimate):
            return False
        if ground and versions.obstacles != proof.checked_at.obstacles:
            clearance = ground.recheck(outcome, clearance)
        proof.checked_at, proof.clearance = versions, clearance
        return clearance > 0

    def _allows(self, proof: Commitment, estimate: Estimate) -> bool:
        """A localiser's correction has moved the scenario's sets, as the robot sees it."""
        proved_under = proof.envelope.estimate.localisation
        if self._has_sets and estimate.localisation.differs_from(proved_under):
            return False
        if self._is_feedback and (estimate.radius > proof.radius).any():
            return False
        return all(proof.envelope.meets(estimate, self._plant.angles, self._stamp_error).tolist())

    def _prove(self, command: Command, until: float) -> Commitment | Refusal:
        """Proves the command, or else a correction of it."""
        estimate = self._situation.estimate
        assert self.prover is not None and estimate is not None
        last = self._last and self._last.outcome
        was_refused = isinstance(last, Refusal) or bool(last and last.correction)
        outcome = self.prover.prove(command, until, expects_refusal=was_refused)
        if self._corrector:
            expires = estimate.expires(self._timeline.parameters.state_timeout)
            deadline = min(self._deadline, expires, until)
            outcome = self._with_correction(self._corrector, command, outcome, until, deadline)
        now = self._timeline.clock()
        late = estimate.fault(now, self._timeline.parameters.state_timeout)
        if late or not self._timeline.now <= now < until:
            raise InputError(f"the analysis took too long: {late or 'its proof has run out'}")
        return outcome

    def _with_correction(
        self,
        corrector: Corrector,
        command: Command,
        outcome: Commitment | Refusal,
        until: float,
        deadline: float,
    ) -> Commitment | Refusal:
        """A search that finds nothing may have used up the time that a proof allowed for."""
        assert self.prover is not None
        corrector.note_proof()
        is_proved = isinstance(outcome, Commitment)
        if is_proved and not corrector.presses_on(command):
            return outcome
        prove = partial(self._prove_correction, until=until, deadline=deadline)
        search_ends = deadline - 2 * self.prover.took * is_proved
        if corrected := corrector.correct(command, outcome, prove, search_ends):
            return corrected
        if isinstance(outcome, Commitment) and self._timeline.clock() > outcome.sent_by:
            return self.prover.prove(command, until)
        return outcome

    def _prove_correction(
        self, command: Command, until: float, deadline: float
    ) -> Commitment | Refusal:
        """It needs all that the command which came needs."""
        assert self.prover is not None
        outlook = self._lookahead.after(command) if self._lookahead and self._is_early else None
        outcome = self.prover.prove(command, until, deadline=deadline)
        if outlook and not outlook.is_safe and isinstance(outcome, Commitment):
            return Refusal(outlook.result.reason, outcome.envelope)
        return outcome

    def _note(self, command: Command | None, outcome: Commitment | Refusal) -> None:
        versions = self._situation.versions
        self._last = _Proof(
            command,
            outcome,
            self._timeline.now,
            versions,
            versions,
            outcome.clearance,
            None,
            self._time_kept,
        )

    def _finding(self, outlook: Outlook | None) -> Finding:
        """Of the latest proof of a command."""
        last = self._last
        assert last is not None
        if not last.reason or outlook is not last.outlook:
            last.reason, last.outlook = _describe(last.outcome, outlook), outlook
        outcome, clearance, reason = last.outcome, last.clearance, last.reason
        result = outlook.result if outlook else None
        if outlook and self._is_early:
            clearance = min(clearance, outlook.clearance)
        if isinstance(outcome, Refusal):
            verdict = (
                Verdict.UNKNOWN if outlook is None or outlook.is_safe else outlook.result.safety
            )
            return Finding(Event.REFUSED, reason, verdict, result, clearance, outcome.envelope)
        return Finding(
            Event.PROVED, reason, Verdict.VERIFIED, result, clearance, outcome.envelope, outcome
        )

    @property
    def _is_early(self) -> bool:
        return self._timeline.parameters.closes == "early"

    def _is_old(self, proof: _Proof) -> bool:
        return self._timeline.now >= proof.time + self._plant.dt

    def _longest_hold(self, command: Command) -> float:
        parameters = self._timeline.parameters
        stale = command.arrived + parameters.command_timeout
        one_step = min(self._timeline.now + self._plant.dt + parameters.hold_tolerance, stale)
        self._time_kept = min(
            self._corrector.time_to_keep if self._corrector else 0.0, stale - one_step
        )
        return one_step + self._time_kept

    def _can_renew(self, proof: _Proof, held: Commitment) -> bool:
        """A network answers each state, so its command is held on only if a new one has come."""
        assert held.command is not None
        is_news = (
            self._lookahead is None or self._situation.versions.estimate != proof.proved_at.estimate
        )
        return (
            is_news
            and held.until < held.command.arrived + self._timeline.parameters.command_timeout
        )

    def _has_run_out(self, proof: _Proof) -> bool:
        held = proof.outcome
        is_over = isinstance(held, Commitment) and self._timeline.now >= held.until
        return (
            is_over and self._lookahead is not None and self._situation.versions == proof.proved_at
        )


def _foreseen(outlook: Outlook) -> Finding:
    result, clearance = outlook
    return Finding(Event.REFUSED, result.reason, result.safety, result, clearance)


def _describe(outcome: Commitment | Refusal, outlook: Outlook | None) -> str:
    if isinstance(outcome, Refusal):
        return f"the fallback could not take over after this command: {outcome.reason}"
    reason = f"the fallback can take over, and {_lasting(outcome)}"
    if outlook:
        lead = "" if outlook.is_safe else "under the controller, "
        reason = f"{lead}{outlook.result.reason}; {reason}"
    if outcome.correction and outcome.command:
        asked, sent = written(outcome.correction.asked.values), written(outcome.command.values)
        reason = f"corrected {asked} to {sent}, as {outcome.correction.reason}; now {reason}"
    return reason


def _lasting(commitment: Commitment) -> str:
    seconds = commitment.proved_for
    proved = "to be at rest at any contact" if commitment.rests_at_contact else "safe"
    return f"is proved {proved} for {'ever' if seconds == math.inf else f'{seconds:.3g} s only'}"
