"""Whether a command and the fallback keep to the scenario's `avoid` and `stay_in` sets."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from nfl_safety_monitor.gate.proof.attempt import NOT_SETTLED, Cleared, Plans, Terms
from nfl_safety_monitor.gate.proof.commitment import Envelope, Refusal
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.tail import Tail, around_tails
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, Tube, around_all

_VERBS = {"avoid": "touch avoid set", "stay_in": "leave stay_in set", "goal": "end outside"}


class Sets:
    """`loop` is the plant under the fallback, and `rollout` is of that loop."""

    def __init__(self, loop: Problem, rollout: FallbackRollout, situation: Situation) -> None:
        self._loop, self._rollout, self._situation = loop, rollout, situation

    def check(self, plans: Plans, terms: Terms) -> Cleared | Refusal:
        """One tube for all times of the takeover holds runs that switch to and fro between the
        command and the fallback, each input on its own. Where that fails, the times are cut up.
        Where a refusal is expected, they are cut up at once."""
        timeline = self._situation.timeline
        if timeline.is_stepped or not terms.expects_refusal:
            found = self._check_all(plans(terms.takeover), terms)
            if isinstance(found, Cleared) or found.is_final or timeline.is_stepped:
                return found
        parts = timeline.parts_of(terms.takeover)
        in_parts = (each for part in parts for each in plans(part, beside=parts))
        return self._check_all(in_parts, terms)

    def _check_all(self, plans: Iterable[Plan], terms: Terms) -> Cleared | Refusal:
        estimate, start = self._situation.estimate, self._situation.start
        assert estimate is not None and start is not None
        tubes, tails = list[Tube](), list[Tail]()
        for plan in plans:
            tube = self._rollout.run(start.box, plan, terms.radius, anchor=terms.anchor)
            envelope = Envelope(estimate, tube, takeover=terms.takeover)
            if fault := self._fault(tube):
                return Refusal(fault, envelope)
            tubes.append(tube)
            if terms.tails is None:
                continue
            if (tail := terms.tail_after(tube)) is None:
                return Refusal(NOT_SETTLED, envelope, is_unsettled=True)
            if fault := self._fault_after(tube, tail):
                return self._refusal_of(tail, fault, envelope)
            tails.append(tail)
        tube, after = around_all(tubes), around_tails(tails)
        return Cleared(Envelope(estimate, tube, tail=after, takeover=terms.takeover))

    def _refusal_of(self, tail: Tail, fault: str, envelope: Envelope) -> Refusal:
        """An invariant set lies where it does, however tight the tube before it is."""
        best = tail.states if tail.at_best is None else tail.at_best
        may_clear = tail.is_loose and (
            tail.at_best is None or not any(self._rollout.unproved_on(best))
        )
        envelope = replace(envelope, tail=best)
        return Refusal(fault, envelope, is_unsettled=may_clear, is_final=tail.drift is None)

    def _fault(self, tube: Tube) -> str | None:
        findings = tube.findings
        segment = min([findings.blow_up, *findings.unproved])
        if segment == NEVER:
            return None
        step = math.ceil(tube.times[segment] / self._loop.plant.dt - 1e-3)
        if segment == findings.blow_up:
            return f"there are no bounds from step {step} on: {findings.failure or 'they blow up'}"
        role, name, _ = self._loop.regions[findings.unproved.index(segment)]
        return f"it may {_VERBS[role]} '{name}' at step {step}"

    def _fault_after(self, tube: Tube, tail: Tail) -> str | None:
        """The user's own set was proved safe at start-up. A robot that only drifts a little is
        clear of what its tube misses by more, which may be nearer than the box round it."""
        regions, drift = self._loop.regions, tail.drift
        if self._loop.goal is not None or not regions or (drift is not None and not drift.any()):
            return None
        unproved = self._rollout.unproved_on(tail.states)
        for (role, name, region), margin, fails in zip(
            regions, tube.findings.margins, unproved, strict=True
        ):
            if fails and not (role == "avoid" and _way(tail, region.axes) < margin):
                return f"it may {_VERBS[role]} '{name}' once it has settled"
        return None


def _way(tail: Tail, axes: tuple[int, ...]) -> float:
    """How far, over these states, the tail may lie from the tube's end."""
    return math.inf if tail.drift is None else float(tail.drift[list(axes)].sum())
