"""The `Tail` after a tube, and the interface of the classes that find one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.symmetry import with_causes
from nfl_safety_monitor.reach.rollout import Tube
from nfl_safety_monitor.scenario.load import Scenario

#: No proof is lengthened beyond this many steps for the sake of its tail.
MOST_STEPS = 1024


class Tail(NamedTuple):
    """Bounds on the states that matter, from a tube's end on and for ever."""

    #: As (2, states) and (2, inputs).
    states: Floats
    commands: Floats
    #: Where the robot coasts to a stop: the most that each state still changes.
    drift: Floats | None = None
    #: Whether a longer tube would have a much smaller tail; and that tail's box, if it is known.
    is_loose: bool = False
    at_best: Floats | None = None


class TailFinder(Protocol):
    """One way to bound tails. In both methods, `radius` is that of the estimates which the fallback
    acts on.
    """

    #: About how many steps the fallback needs before a tail can begin, at the least and at worst.
    least_steps: int
    most_steps: int

    def why_no_tail(self, radius: Floats) -> str:
        """Say why no tube can have a tail at present, and the cure. Empty if one may."""

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        """Bound all time after the tube, whose end is `steps` after the takeover. None if the
        fallback has not settled by then.

        Call this only while `why_no_tail` is empty. `anchor` is the place of a hold.
        """


class NoTail:
    """Stands in where the fallback cannot be proved for ever, and gives the reason."""

    least_steps = most_steps = 1

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def why_no_tail(self, radius: Floats) -> str:
        return self._reason

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        return None


def states_that_matter(scenario: Scenario) -> list[int]:
    """List the states that a tail must bound: those that a set, the footprint or the fallback
    depends on, directly or through other states.
    """
    assert scenario.fallback is not None
    states = set(scenario.fallback.seen_states)
    for region in (*scenario.avoid, *scenario.stay_in):
        states.update(region.axes)
    if (robot := scenario.obstacles) is not None:
        states.update(robot.position, () if robot.heading is None else [robot.heading])
    if scenario.fallback.hold is not None:
        states.update(scenario.fallback.hold.states)
    return sorted(with_causes(scenario.plant, states))


def box_round_tails(tails: Sequence[Tail]) -> Floats | None:
    """The (2, states) box round all the tails, or None if there are none."""
    if len(tails) < 2:
        return tails[0].states if tails else None
    states = np.array([each.states for each in tails])
    return np.array([states[:, 0].min(axis=0), states[:, 1].max(axis=0)])


def outward(bounds: Floats) -> Floats:
    """Widen a (2, size) box by the rounding of the few sums that gave it."""
    return np.asarray(bounds + np.array([[-1e-14], [1e-14]]) * np.abs(bounds).max(axis=0))
