"""What one attempt at a proof must show, and what a check gives when it succeeds."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Command
from nfl_safety_monitor.gate.proof.budget import Budget
from nfl_safety_monitor.gate.proof.commitment import Envelope
from nfl_safety_monitor.gate.tails.tail import Tail, TailFinder
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.reach.rollout import Plan, Tube

#: Gives the plans of an attempt for a window of takeover. See `Timeline.plans_with_takeover`.
Plans = Callable[..., list[Plan]]
NOT_SETTLED = "it is not proved to have settled"


class Attempt(NamedTuple):
    """One try at a proof. The fallback takes effect at some time within `takeover`. The fields
    without a comment mean the same as in a `Commitment`.
    """

    command: Command | None
    sent_by: float
    until: float
    takeover: Window
    radius: Floats
    anchor: Floats | None
    #: For how many steps the tube follows the fallback.
    steps: int
    budget: Budget
    #: Finds the tail after the tube. None for a proof that ends with its tube.
    tails: TailFinder | None = None
    #: A hint that changes only the order of the work, and never the outcome.
    expects_refusal: bool = False

    def tail_after(self, tube: Tube) -> Tail | None:
        return self.tails.after(tube, self.steps, self.radius, self.anchor) if self.tails else None


@dataclass(frozen=True, slots=True, eq=False)
class Cleared:
    """The outcome of a check that found nothing in the way."""

    envelope: Envelope
    clearance: float = math.inf
    #: Where obstacles move: whether the robot is proved to be at rest before they can reach it, or
    #: is only proved clear of them up to the tube's end.
    rests_at_contact: bool = False
    may_be_hit_moving: bool = False
