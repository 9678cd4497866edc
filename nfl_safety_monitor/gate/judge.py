"""Finds out in each cycle whether the present command is proved, reusing the last proof if it can.

A proof is costly, so a new estimate or scan is only checked against the commitment that exists. A
command is proved anew if it is new, if that check fails, or if it is to be held for longer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.errors import InputError, describe_failure
from nfl_safety_monitor.gate.correction.corrector import Corrector
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate, format_command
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
    """What the judge found in one cycle. The `event` moves the gate, and the rest is reported."""

    event: Event
    reason: str
    verdict: Verdict | None = None
    result: Result | None = None
    clearance: float = math.inf
    envelope: Envelope | None = None
    #: What makes the event `PROVED`; or with `NO_COMMAND`, the proof of the fallback alone.
    commitment: Commitment | None = None


@dataclass(slots=True, eq=False)
class _LatestProof:
    """The outcome of the latest proof, and how far it has since been checked against new inputs."""

    command: Command | None
    outcome: Commitment | Refusal
    time: float
    proved_at: Versions
    checked_at: Versions
    clearance: float
    #: The refusal of an attempt to hold the command for longer, once one was made.
    failed_renewal: Refusal | None = None
    #: Seconds at the end of the commitment that are reserved for correcting the next command.
    correction_time: float = 0.0
    #: The status text of this proof, and the network's outlook that it was written for.
    reason: str = ""
    outlook: Outlook | None = None


class Judge:
    """Puts the prover, the network's lookahead and the corrector together. A scenario may lack any
    of them.
    """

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
        self._correction_time = 0.0
        self._last: _LatestProof | None = None
        #: The estimates that the last command which passed was proved for are within this.
        self._promised_radius = np.zeros(len(scenario.plant.states))

    def forget(self) -> None:
        """Drop the latest proof."""
        self._last = None

    def start_afresh(self) -> None:
        if self.prover:
            self.prover.start_afresh()

    def assess(self, held: Commitment | None, may_open: bool, deadline: float) -> Finding:
        """Say what holds now. This never raises: a failure becomes a finding that closes the gate.

        `held` is the commitment of the command that the robot holds, and `may_open` says whether a
        proved command would pass. Any search for a correction ends by the `deadline`.
        """
        self._deadline = deadline
        if held is not None:
            self._promised_radius = held.radius
        try:
            return self._assess(held, may_open)
        except InputError as error:
            return Finding(Event.BAD_INPUT, str(error))
        except Exception as error:  # Whatever went wrong, nothing was proved.
            return Finding(Event.BAD_INPUT, describe_failure(error), Verdict.UNKNOWN)

    def next_check_at(self, held: Commitment) -> float:
        """When `held` is to be renewed, or else when it runs out. Renewal comes a little early, so
        that if it fails there is still time for the next command, which is usually about to come.
        """
        if self._last is None or self._last.failed_renewal or not self._can_renew(self._last, held):
            return held.until
        return (
            held.until - self._timeline.parameters.hold_tolerance / 2 - self._last.correction_time
        )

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
        if (why_no_command := situation.why_no_command()) or command is None:
            return self._without_command(why_no_command or "")
        if held is not None and held.asked is command:
            return self._judge_held_command(held, command)
        return self._judge_new_command(command, may_open)

    def _on_mismatch(self, mismatch: str) -> Finding:
        """Refuse, because an estimate has contradicted the model."""
        if self._lookahead is None:
            return Finding(Event.REFUSED, mismatch, Verdict.UNKNOWN, clearance=0.0)
        result, clearance = outlook = self._lookahead.after(None)
        if outlook.is_safe:
            return Finding(Event.REFUSED, mismatch, Verdict.UNKNOWN, result, clearance)
        return Finding(
            Event.REFUSED, f"{mismatch}; and {result.reason}", result.safety, result, clearance
        )

    def _without_command(self, why: str) -> Finding:
        """Give the finding while there is no command to judge. Its verdict is about the network or,
        where the scenario has none, about the fallback.
        """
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
            self._keep_proof(None, self.prover.prove_fallback(self._promised_radius))
        assert self._last is not None
        outcome, clearance = self._last.outcome, self._last.clearance
        if isinstance(outcome, Refusal):
            verdict, reason = Verdict.UNKNOWN, f"{why}; under the fallback {outcome.reason}"
        else:
            verdict, reason = (
                Verdict.VERIFIED,
                f"{why}; the fallback {_describe_guarantee(outcome)}",
            )
        proof = outcome if isinstance(outcome, Commitment) else None
        return Finding(Event.NO_COMMAND, reason, verdict, None, clearance, outcome.envelope, proof)

    def _judge_new_command(self, command: Command, may_open: bool) -> Finding:
        """Judge a command that the robot does not hold. A refused one is tried again once
        a period.
        """
        last, outlook = self._last, self._lookahead.after(command) if self._lookahead else None
        if outlook and self._closes_early and not outlook.is_safe:
            return _refused_by_lookahead(outlook)
        if last is not None and last.command is command and not self._is_old(last):
            is_refused = isinstance(last.outcome, Refusal)
            if (is_refused or not may_open) and self._still_holds(last):
                return self._latest_finding(outlook)
        if last and last.command is command and self._has_run_out(last):
            return self._without_command(_RAN_OUT)
        self._keep_proof(command, self._prove(command, self._longest_hold(command)))
        return self._latest_finding(outlook)

    def _judge_held_command(self, held: Commitment, command: Command) -> Finding:
        """Judge the command that the robot holds. It is proved again only if a new input breaks its
        commitment, or if it is to be held for longer.
        """
        now, last = self._timeline.now, self._last
        assert last is not None and last.outcome is held
        outlook = self._outlook_while_held(self._lookahead, held) if self._lookahead else None
        if outlook and self._closes_early and not outlook.is_safe:
            return _refused_by_lookahead(outlook)
        if now >= held.until and not self._can_renew(last, held):
            return self._without_command(_RAN_OUT)
        if now >= held.until and last.failed_renewal:
            self._keep_proof(command, last.failed_renewal)
        elif now >= self.next_check_at(held):
            renewed = self._prove(command, self._longest_hold(command))
            if isinstance(renewed, Refusal) and now < held.until and self._still_holds(last):
                last.failed_renewal = renewed
            else:
                self._keep_proof(command, renewed)
        elif not self._still_holds(last):
            self._keep_proof(command, self._prove(command, held.until))
        return self._latest_finding(outlook)

    def _outlook_while_held(self, lookahead: Lookahead, held: Commitment) -> Outlook:
        """Look ahead from the held command. If the next command is due, look ahead from the network
        alone: a state arrives just before the command that answers it, and the old command need not
        be safe for a second step that it will not get.
        """
        command = held.command
        assert command is not None
        outlook, tolerance = lookahead.after(command), self._timeline.parameters.hold_tolerance
        is_due = abs(self._timeline.now - command.arrived - self._plant.dt) < tolerance
        return lookahead.after(None) if is_due and not outlook.is_safe else outlook

    def _still_holds(self, proof: _LatestProof) -> bool:
        """Whether the proof is still valid, after all that has arrived since it was made.

        A commitment is valid while the estimate is in its tube and its ground is free. The check is
        recorded in `proof`, with the new clearance, so that it is made only once. A refusal stands
        until the assumptions change.
        """
        versions, outcome, clearance = self._situation.versions, proof.outcome, proof.clearance
        if versions.assumptions != proof.checked_at.assumptions:
            return False
        if versions == proof.checked_at or isinstance(outcome, Refusal):
            return True
        estimate, ground = self._situation.estimate, self.prover.ground if self.prover else None
        is_new = versions.estimate != proof.checked_at.estimate
        if estimate and is_new and not self._covers_estimate(outcome, estimate):
            return False
        if ground and versions.obstacles != proof.checked_at.obstacles:
            clearance = ground.recheck(outcome, clearance)
        proof.checked_at, proof.clearance = versions, clearance
        return clearance > 0

    def _covers_estimate(self, proof: Commitment, estimate: Estimate) -> bool:
        """Whether a new estimate is one that the proof allowed for. One with a localiser's
        correction is not, if there are sets: seen from the robot, the correction has moved them.
        """
        proved_under = proof.envelope.estimate.localisation
        if self._has_sets and estimate.localisation.differs_from(proved_under):
            return False
        if self._is_feedback and (estimate.radius > proof.radius).any():
            return False
        return all(proof.envelope.meets(estimate, self._plant.angles, self._stamp_error).tolist())

    def _prove(self, command: Command, until: float) -> Commitment | Refusal:
        """Prove the command, or else a correction of it, to be held up to `until`. Raise
        `InputError` if that took so long that the estimate or the proof has expired.
        """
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
        """Return a proved correction if one is wanted and found, or else the command's own outcome.
        If a fruitless search has used up the time that the command's proof allowed for, the command
        is proved again.
        """
        assert self.prover is not None
        corrector.note_proof()
        is_proved = isinstance(outcome, Commitment)
        if is_proved and not corrector.presses_on(command):
            return outcome
        prove = partial(self._prove_correction, until=until, deadline=deadline)
        search_ends = deadline - 2 * self.prover.last_duration * is_proved
        if corrected := corrector.correct(command, outcome, prove, search_ends):
            return corrected
        if isinstance(outcome, Commitment) and self._timeline.clock() > outcome.sent_by:
            return self.prover.prove(command, until)
        return outcome

    def _prove_correction(
        self, command: Command, until: float, deadline: float
    ) -> Commitment | Refusal:
        """Prove a proposed correction. It must pass every check that an asked command must pass."""
        assert self.prover is not None
        outlook = self._lookahead.after(command) if self._lookahead and self._closes_early else None
        outcome = self.prover.prove(command, until, deadline=deadline)
        if outlook and not outlook.is_safe and isinstance(outcome, Commitment):
            return Refusal(outlook.result.reason, outcome.envelope)
        return outcome

    def _keep_proof(self, command: Command | None, outcome: Commitment | Refusal) -> None:
        """Keep this outcome as the latest proof."""
        versions = self._situation.versions
        self._last = _LatestProof(
            command,
            outcome,
            self._timeline.now,
            versions,
            versions,
            outcome.clearance,
            None,
            self._correction_time,
        )

    def _latest_finding(self, outlook: Outlook | None) -> Finding:
        """Give the finding of the latest proof, which must be that of a command."""
        last = self._last
        assert last is not None
        if not last.reason or outlook is not last.outlook:
            last.reason, last.outlook = _describe(last.outcome, outlook), outlook
        outcome, clearance, reason = last.outcome, last.clearance, last.reason
        result = outlook.result if outlook else None
        if outlook and self._closes_early:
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
    def _closes_early(self) -> bool:
        return self._timeline.parameters.closes == "early"

    def _is_old(self, proof: _LatestProof) -> bool:
        """Whether a control period has passed since the proof."""
        return self._timeline.now >= proof.time + self._plant.dt

    def _longest_hold(self, command: Command) -> float:
        """Up to when a command that is proved now may be held: one period, the tolerance, and the
        time reserved for a correction, but never beyond the command's timeout.
        """
        parameters = self._timeline.parameters
        stale = command.arrived + parameters.command_timeout
        one_step = min(self._timeline.now + self._plant.dt + parameters.hold_tolerance, stale)
        self._correction_time = min(
            self._corrector.time_to_reserve if self._corrector else 0.0, stale - one_step
        )
        return one_step + self._correction_time

    def _can_renew(self, proof: _LatestProof, held: Commitment) -> bool:
        """Whether the command may be proved for a longer hold. A network answers each state, so its
        command is renewed only if a new state has come.
        """
        assert held.command is not None
        has_new_state = (
            self._lookahead is None or self._situation.versions.estimate != proof.proved_at.estimate
        )
        return (
            has_new_state
            and held.until < held.command.arrived + self._timeline.parameters.command_timeout
        )

    def _has_run_out(self, proof: _LatestProof) -> bool:
        """Whether a network's command has been held for its step, with no new input since its
        proof.
        """
        held = proof.outcome
        is_over = isinstance(held, Commitment) and self._timeline.now >= held.until
        return (
            is_over and self._lookahead is not None and self._situation.versions == proof.proved_at
        )


def _refused_by_lookahead(outlook: Outlook) -> Finding:
    """Refuse a command because the network's own tube is not safe after it."""
    result, clearance = outlook
    return Finding(Event.REFUSED, result.reason, result.safety, result, clearance)


def _describe(outcome: Commitment | Refusal, outlook: Outlook | None) -> str:
    """Write the status text of a command's proof."""
    if isinstance(outcome, Refusal):
        return f"the fallback could not take over after this command: {outcome.reason}"
    reason = f"the fallback can take over, and {_describe_guarantee(outcome)}"
    if outlook:
        lead = "" if outlook.is_safe else "under the controller, "
        reason = f"{lead}{outlook.result.reason}; {reason}"
    if outcome.correction and outcome.command:
        asked, sent = (
            format_command(outcome.correction.asked.values),
            format_command(outcome.command.values),
        )
        reason = f"corrected {asked} to {sent}, as {outcome.correction.reason}; now {reason}"
    return reason


def _describe_guarantee(commitment: Commitment) -> str:
    seconds = commitment.proved_for
    proved = "to be at rest at any contact" if commitment.rests_at_contact else "safe"
    return f"is proved {proved} for {'ever' if seconds == math.inf else f'{seconds:.3g} s only'}"
