"""What one attempt at a proof is asked, and what a check of it gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Command
from nfl_safety_monitor.gate.proof.budget import Budget
from nfl_safety_monitor.gate.proof.commitment import Envelope
from nfl_safety_monitor.gate.tails.tail import Tail, Tails
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.reach.rollout import Plan, Tube

#: As `Timeline.plans_with_takeover`, from the present estimate and for the attempt's steps.
Plans = Callable[..., list[Plan]]
NOT_SETTLED = "it is not proved to have settled"


class Terms(NamedTuple):
    """The fallback takes effect within `takeover`. Others are as in a `Commitment`."""

    command: Command | None
    sent_by: float
    until: float
    takeover: Window
    radius: Floats
    anchor: Floats | None
    #: For how many steps the tube follows the fallback.
    steps: int
    budget: Budget
    #: None for a proof that ends with its tube.
    tails: Tails | None = None
    #: Changes only the order of the work.
    expects_refusal: bool = False

    def tail_after(self, tube: Tube) -> Tail | None:
        return self.tails.after(tube, self.steps, self.radius, self.anchor) if self.tails else None


@dataclass(frozen=True, slots=True, eq=False)
class Cleared:
    envelope: Envelope
    clearance: float = math.inf
    #: Where obstacles move: whether the robot is proved to be at rest before they can reach it, or
    #: is only proved clear of them up to the tube's end.
    rests_at_contact: bool = False
    may_be_hit_moving: bool = False
