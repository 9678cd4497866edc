"""What a proof gives: a commitment, or a refusal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate
from nfl_safety_monitor.gate.estimation.pinning import Pinning
from nfl_safety_monitor.reach.rollout import Tube
from nfl_safety_monitor.space.geometry.sweep import SweptPath


@dataclass(frozen=True, eq=False)
class Envelope:
    """Bounds on every run from `estimate`: under the commands already on their way, then a new
    command, and then the fallback.
    """

    estimate: Estimate
    #: In the frame of the states, or with a `pinning` relative to the estimate.
    tube: Tube
    pinning: Pinning | None = None
    #: The ground that the footprint may cover, if there are live obstacles.
    paths: tuple[SweptPath, ...] = ()
    #: In the tube's frame: the (2, states) box that holds the robot after the tube, for ever.
    tail: Floats | None = None
    #: The earliest and the latest time at which the fallback takes effect.
    takeover: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds at each of the tube's times, in the frame of the
        states."""
        return self._in_world(self.tube.lower, self.tube.upper)

    def meets(self, later: Estimate, angles: tuple[int, ...], stamp_error: float) -> Bools:
        """For each state, whether the `later` estimate overlaps the tube at that
        estimate's time.
        """
        elapsed = later.time - self.estimate.time
        box = self.tube.around(elapsed - stamp_error, elapsed)
        lower, upper = box[0], box[1]
        if self.tail is not None and elapsed > self.tube.times[-1]:
            lower, upper = np.minimum(lower, self.tail[0]), np.maximum(upper, self.tail[1])
        return self._meets_box(later, lower, upper, angles)

    def meets_tail(self, later: Estimate) -> Bools:
        """For each state, whether the `later` estimate overlaps the tail. Where there is no tail,
        the tube's last box is used.
        """
        end = (self.tube.lower[-1], self.tube.upper[-1]) if self.tail is None else self.tail
        return self._meets_box(later, end[0], end[1], ())

    def _meets_box(
        self, later: Estimate, lower: Floats, upper: Floats, angles: tuple[int, ...]
    ) -> Bools:
        lower, upper = self._in_world(lower, upper)
        return later.as_localised(self.estimate.localisation).meets(lower, upper, angles)

    def _in_world(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return (
            self.pinning.in_world(lower, upper, self.estimate) if self.pinning else (lower, upper)
        )


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    """The command that a corrected one replaces, why it does, and the runs under the
    replaced one.
    """

    asked: Command
    reason: str
    envelope: Envelope


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Commitment:
    """A proof that the robot is safe if `command` is sent by `sent_by`, and the fallback at any
    time up to `until`.
    """

    #: None where the fallback alone was proved.
    command: Command | None
    sent_by: float
    until: float
    envelope: Envelope
    #: A fallback that acts on the state is proved for estimates that are no wider than this.
    radius: Floats
    #: The place at which a hold is proved to keep the robot.
    anchor: Floats | None = None
    #: For how many seconds after the latest takeover it is proved; inf is for ever.
    proved_for: float
    #: A proved least gap between the footprint and the live obstacles.
    clearance: float = math.inf
    #: Obstacles move, so that gap is kept only until the robot is at rest.
    rests_at_contact: bool = False
    correction: Correction | None = None

    @property
    def asked(self) -> Command | None:
        """The command as it came from the controller, before any correction."""
        return self.correction.asked if self.correction else self.command


@dataclass(frozen=True, slots=True, eq=False)
class Refusal:
    """A proof that failed. It does not show that the command is unsafe."""

    #: What may happen, as in "it may touch avoid set 'wall' at step 3".
    reason: str
    envelope: Envelope
    clearance: float = math.inf
    #: The point of the ground that is in the way.
    point: Floats | None = None
    #: Whether a longer tube might be proved; and whether it is certain that no tighter one would.
    is_unsettled: bool = False
    is_final: bool = False
