"""Checks that a command and the fallback keep to the scenario's `avoid` and `stay_in` sets."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from nfl_safety_monitor.gate.proof.attempt import NOT_SETTLED, Attempt, Cleared, Plans
from nfl_safety_monitor.gate.proof.commitment import Envelope, Refusal
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.tail import Tail, box_round_tails
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, Tube, enclosing_tube

_VERBS = {"avoid": "touch avoid set", "stay_in": "leave stay_in set", "goal": "end outside"}


class RegionCheck:
    """`loop` is the plant under the fallback, and `rollout` computes its tubes."""

    def __init__(self, loop: Problem, rollout: FallbackRollout, situation: Situation) -> None:
        self._loop, self._rollout, self._situation = loop, rollout, situation

    def check(self, plans: Plans, attempt: Attempt) -> Cleared | Refusal:
        """Clear the attempt, or say which set it may break.

        One tube for the whole window of takeover is tried first. It also holds runs in which each
        input switches to and fro between the command and the fallback, so if it fails, the window
        is cut into parts. Where a refusal is expected, the window is cut at once.
        """
        timeline = self._situation.timeline
        if timeline.is_stepped or not attempt.expects_refusal:
            found = self._check_all(plans(attempt.takeover), attempt)
            if isinstance(found, Cleared) or found.is_final or timeline.is_stepped:
                return found
        parts = timeline.parts_of(attempt.takeover)
        in_parts = (each for part in parts for each in plans(part, beside=parts))
        return self._check_all(in_parts, attempt)

    def _check_all(self, plans: Iterable[Plan], attempt: Attempt) -> Cleared | Refusal:
        """Clear the attempt only if the tube and the tail of every plan are safe."""
        estimate, start = self._situation.estimate, self._situation.start
        assert estimate is not None and start is not None
        tubes, tails = list[Tube](), list[Tail]()
        for plan in plans:
            tube = self._rollout.run(start.box, plan, attempt.radius, anchor=attempt.anchor)
            envelope = Envelope(estimate, tube, takeover=attempt.takeover)
            if fault := self._fault_in_tube(tube):
                return Refusal(fault, envelope)
            tubes.append(tube)
            if attempt.tails is None:
                continue
            if (tail := attempt.tail_after(tube)) is None:
                return Refusal(NOT_SETTLED, envelope, is_unsettled=True)
            if fault := self._fault_in_tail(tube, tail):
                return self._refusal_of(tail, fault, envelope)
            tails.append(tail)
        tube, after = enclosing_tube(tubes), box_round_tails(tails)
        return Cleared(Envelope(estimate, tube, tail=after, takeover=attempt.takeover))

    def _refusal_of(self, tail: Tail, fault: str, envelope: Envelope) -> Refusal:
        """Refuse because of the tail, and say whether another try could help. A tighter tube does
        not move an invariant set, so that refusal is final.
        """
        best = tail.states if tail.at_best is None else tail.at_best
        may_clear = tail.is_loose and (
            tail.at_best is None or not any(self._rollout.unproved_regions(best))
        )
        envelope = replace(envelope, tail=best)
        return Refusal(fault, envelope, is_unsettled=may_clear, is_final=tail.drift is None)

    def _fault_in_tube(self, tube: Tube) -> str | None:
        """Describe the first segment in which the tube is unbounded or may break a set, if any."""
        findings = tube.findings
        segment = min([findings.blow_up, *findings.unproved])
        if segment == NEVER:
            return None
        step = math.ceil(tube.times[segment] / self._loop.plant.dt - 1e-3)
        if segment == findings.blow_up:
            return f"there are no bounds from step {step} on: {findings.failure or 'they blow up'}"
        role, name, _ = self._loop.regions[findings.unproved.index(segment)]
        return f"it may {_VERBS[role]} '{name}' at step {step}"

    def _fault_in_tail(self, tube: Tube, tail: Tail) -> str | None:
        """Name a set that the tail may break, if any.

        The user's `invariant_set` was proved safe at start-up, and needs no check. A robot that
        only drifts is clear of any avoid set that its tube misses by more than the drift, even
        where the box round the tail is not.
        """
        regions, drift = self._loop.regions, tail.drift
        if self._loop.goal is not None or not regions or (drift is not None and not drift.any()):
            return None
        unproved = self._rollout.unproved_regions(tail.states)
        for (role, name, region), margin, fails in zip(
            regions, tube.findings.margins, unproved, strict=True
        ):
            if fails and not (role == "avoid" and _drift_over(tail, region.axes) < margin):
                return f"it may {_VERBS[role]} '{name}' once it has settled"
        return None


def _drift_over(tail: Tail, axes: tuple[int, ...]) -> float:
    """Bound how far the tail lies from the tube's end, over these states."""
    return math.inf if tail.drift is None else float(tail.drift[list(axes)].sum())
