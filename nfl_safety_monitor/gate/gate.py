"""Chooses what goes to the robot: a proved command while its commitment lasts, or the fallback."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import describe_failure, joined
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.estimation.inputs import Command
from nfl_safety_monitor.gate.fallback.anchor import Anchor
from nfl_safety_monitor.gate.fallback.feedback import Feedback
from nfl_safety_monitor.gate.fallback.handover import HANDED_OVER, Handover
from nfl_safety_monitor.gate.judge import Finding, Judge
from nfl_safety_monitor.gate.proof.commitment import Commitment
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.states import Event, GateState, next_state
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.scenario.load import Scenario

#: Seconds. A shorter delay between a proof and its output never counts as a stall.
_SHORTEST_STALL = 0.001
_STALLED = "the analysis took too long: the process stalled after its proof"


class _Status(NamedTuple):
    """All that the gate remembers from one cycle to the next. It is replaced whole."""

    state: GateState = GateState.FAULT
    #: The proof of the command that the robot holds. Set only in the state `PASSING`.
    commitment: Commitment | None = None
    #: No command passes before this time.
    reopens_at: float = -math.inf
    #: The last command that was refused, and in the state `LATCHED` the reason that latched it.
    refused: Command | None = None
    latched_for: str = ""


class Gate:
    """Turns each of the judge's findings into a state and an output.

    While `only_watches` is set, cycles have no output. The caller must then enter in the timeline
    the commands that the robot really got.
    """

    def __init__(self, scenario: Scenario, situation: Situation) -> None:
        self._situation, self._timeline = situation, situation.timeline
        self._fallback = fallback = scenario.fallback
        self._feedback = anchor = None
        if fallback is not None and fallback.is_feedback:
            anchor = Anchor(scenario, self._timeline) if fallback.hold else None
            self._feedback = Feedback(scenario, situation, anchor)
        self._judge = Judge(scenario, situation, anchor)
        self._handover = Handover(scenario, situation)
        self._status = _Status()
        self.only_watches = False

    @property
    def deadline(self) -> float | None:
        """The time by which `cycle` must next be called, even if no message arrives."""
        held, situation = self._status.commitment, self._situation
        if held is None or situation.estimate is None:
            return self._feedback.deadline if self._feedback and not self.only_watches else None
        return min(
            self._judge.next_check_at(held),
            situation.estimate.expires(self._timeline.parameters.state_timeout),
            situation.surroundings.deadline if situation.surroundings else math.inf,
        )

    def forget(self) -> None:
        """Drop the commitment and every proof, as after a jump of the clock. A latch stays."""
        status = self._status
        self._status = _Status(
            next_state(status.state, Event.BAD_INPUT), latched_for=status.latched_for
        )
        self._judge.forget()
        if self._feedback:
            self._feedback.forget()
        self._judge.start_afresh()

    @property
    def finite_proof_warning(self) -> str:
        """Why the fallback is proved for a finite time only. Empty if it is proved for ever, or if
        there is no fallback.
        """
        prover = self._judge.prover
        return _finite_warning(prover.why_finite) if prover and prover.why_finite else ""

    def start_afresh(self) -> None:
        """End a latch, and accept finite proofs again: the robot may have been put in a new place,
        from which it cannot yet be proved safe for ever.
        """
        self.release()
        self._judge.start_afresh()

    def release(self) -> None:
        """End a latch. A fault that is still there latches the gate again."""
        self._status = self._status._replace(state=next_state(self._status.state, Event.RELEASED))

    def cycle(self, warning: str = "", *, repeats_fallback: bool = True) -> Cycle:
        """Judge the present command, move to the next state, and choose the output.

        A closed gate normally sends the fallback in every cycle. With `repeats_fallback` off, it
        sends one only as it closes, or when a feedback's next command is due.
        """
        before, situation = self._status, self._situation
        if self._fallback and not self.only_watches and self._handover.is_silent():
            return self._while_handed_over(warning)
        if situation.mismatch:  # It counts even where another fault hides it.
            self._change_state(Finding(Event.REFUSED, situation.mismatch))
        is_latched = self._status.state is GateState.LATCHED
        may_open = not is_latched and self._timeline.now >= self._status.reopens_at
        if self._feedback:
            self._feedback.take_estimate()
        finding = self._judge.assess(self._status.commitment, may_open, self._output_due())
        sent = self._timeline.clock()
        if finding.commitment and self._is_too_late(finding.commitment, sent):
            self._judge.forget()
            finding = Finding(Event.BAD_INPUT, _STALLED)
        self._change_state(finding)
        if finding.verdict is Verdict.VERIFIED and finding.envelope is not None:
            situation.proved_clearance = finding.clearance
        elif self.only_watches or (finding.envelope and finding.event is Event.NO_COMMAND):
            situation.proved_clearance = 0.0  # The robot is no longer under that proof.
        if self._feedback:
            finding = self._update_feedback(self._feedback, finding)
        if self.only_watches:
            return self._report(finding, None, warning)
        return self._report(finding, self._send(before.commitment, repeats_fallback, sent), warning)

    def _while_handed_over(self, warning: str) -> Cycle:
        """Give the cycle of a monitor that is silent so that another source may drive."""
        self._judge.forget()
        self._judge.start_afresh()
        self._situation.proved_clearance = 0.0
        finding = Finding(Event.NO_COMMAND, HANDED_OVER, Verdict.UNKNOWN)
        try:
            fault = self._situation.fault()
        except Exception as error:  # As in a proof, no failure may end the monitor.
            fault = describe_failure(error)
        if fault:
            finding = Finding(Event.BAD_INPUT, f"{fault}; {HANDED_OVER}")
        self._change_state(finding)
        return self._report(finding, None, warning)

    def _output_due(self) -> float:
        """The time by which something must be sent. It is inf while a constant fallback is in
        force.
        """
        if (held := self._status.commitment) is not None:
            return held.until
        feedback = self._feedback.deadline if self._feedback and not self.only_watches else None
        return math.inf if feedback is None else feedback

    def _update_feedback(self, feedback: Feedback, finding: Finding) -> Finding:
        """Have the feedback follow the finding's proof. If it keeps to an earlier one that lasts
        longer, the finding that is returned shows that one's tube.
        """
        proof = finding.commitment
        if proof is None or (proof.command and proof is not self._status.commitment):
            return finding
        followed = feedback.follow(proof) or proof
        return finding if followed is proof else finding._replace(envelope=followed.envelope)

    def _is_too_late(self, proof: Commitment, now: float) -> bool:
        """Whether the process has stalled since a new proof, for longer than the jitter that the
        proof allowed for.
        """
        patience = max(self._timeline.parameters.delay_jitter, _SHORTEST_STALL)
        is_new = proof is not self._status.commitment and proof.sent_by >= self._timeline.now
        return is_new and now > proof.sent_by + patience

    def _send(self, before: Commitment | None, repeats_fallback: bool, now: float) -> Floats | None:
        """Choose the output, and enter it in the timeline. None means that the robot already has
        it. `before` is the commitment with which this cycle began.
        """
        held, feedback, effect = self._status.commitment, self._feedback, None
        if held is not None:
            assert held.command is not None
            if before is not None and before.command is held.command:
                return None
            output = held.command.values
            effect = self._timeline.effect_when_due(now, held.sent_by) if feedback else None
        elif self._fallback and (repeats_fallback or before or (feedback and feedback.is_due)):
            output, effect = self._feedback_command(now) or (self._timeline.commands.stop, None)
        else:
            return None
        self._timeline.commands.record(output, effect or self._timeline.effect_of_sending(now))
        return output

    def _change_state(self, finding: Finding) -> None:
        """Move to the state that follows this finding, applying `reopen_after` and `latch`."""
        status, event, now = self._status, finding.event, self._timeline.now
        parameters, command = self._timeline.parameters, self._situation.command
        if event is Event.REFUSED and self._fallback is not None:
            # A refusal that closes the gate starts the wait, and one of a new command prolongs it.
            is_new_refusal = command is not status.refused or self._situation.mismatch
            is_waiting = now < status.reopens_at and is_new_refusal
            reopens_at = (
                now + parameters.reopen_after
                if status.commitment or is_waiting
                else status.reopens_at
            )
            status = status._replace(reopens_at=reopens_at, refused=command)
            if parameters.latch and status.state is not GateState.LATCHED:
                event, status = (
                    Event.REFUSED_WITH_LATCH,
                    status._replace(latched_for=finding.reason),
                )
        elif event is Event.PROVED and now < status.reopens_at:
            event = Event.PROVED_TOO_SOON
        state = next_state(status.state, event)
        commitment = finding.commitment if state is GateState.PASSING else None
        if (state, commitment) != (status.state, status.commitment):
            status = status._replace(state=state, commitment=commitment)
        self._status = status

    def _feedback_command(self, now: float) -> tuple[Floats, Window] | None:
        """The feedback's command and when it takes effect. None if it has no finite one, so that
        the constant stop must do.
        """
        try:
            found = self._feedback.command(now) if self._feedback else None
        except Exception:  # This is the last resort, so something must go out.
            return None
        return found if found and np.isfinite(found[0]).all() else None

    def _report(self, finding: Finding, output: Floats | None, warning: str) -> Cycle:
        """Describe this cycle. While the gate only watches, a correction is not sent, and so is
        reported as a refusal.
        """
        status, reason, held = self._status, finding.reason, self._status.commitment
        correction = held.correction if held else None
        is_proved = held is not None and not (correction and self.only_watches)
        is_withheld = held is not None and not is_proved
        if finding.event is Event.PROVED and status.state is GateState.LATCHED:
            reason = f"the gate is latched until it is reset: {status.latched_for}"
        elif status.state is GateState.WAITING:
            left = status.reopens_at - self._timeline.now
            reason = f"the command is proved, and the gate reopens in {left:.2f} s"
        if self.only_watches and self._fallback is not None:
            would = "proved" if is_proved else "NOT proved"
            reason = f"watch only, commands pass unchanged; {would}: {reason}"
        estimate, asked = self._situation.usable_estimate, self._situation.command
        return Cycle(
            output=output,
            state=GateState.REFUSING if is_withheld else status.state,
            reason=reason,
            verdict=Verdict.UNKNOWN if is_withheld else finding.verdict,
            intervenes=correction is not None or (held is None and self._is_asked_to_move()),
            corrected=correction is not None and is_proved,
            asked=None
            if asked is None or self._situation.why_no_command()
            else asked.values.copy(),
            passed=held.command.values.copy() if held and held.command else None,
            proved_for=held.proved_for if held and is_proved else 0.0,
            clearance=0.0 if is_withheld and finding.clearance < math.inf else finding.clearance,
            stamp=self._timeline.now if estimate is None else estimate.stamp,
            result=finding.result,
            envelope=finding.envelope,
            refused=correction.envelope if correction else None,
            watch_only=self._timeline.parameters.watch_only,
            warning=joined(warning, self.finite_proof_warning),
        )

    def _is_asked_to_move(self) -> bool:
        """Whether the controller wants anything but what a constant fallback sends anyway."""
        situation, fallback = self._situation, self._fallback
        if fallback is None or situation.command is None or situation.why_no_command():
            return fallback is not None and "command" in situation.faults
        asked = situation.command.values
        return fallback.is_feedback or asked.tolist() != fallback.after(asked).tolist()


@lru_cache(maxsize=8)
def _finite_warning(why: str) -> str:
    return f"the fallback is proved safe for a finite time only: {why}"
