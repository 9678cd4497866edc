"""What comes after the end of a tube. A proof lasts for ever if that is bounded, and safe too."""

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
    #: Whether it would be much smaller after a longer tube, and where that is known how small.
    is_loose: bool = False
    at_best: Floats | None = None


class Tails(Protocol):
    """One way to bound tails. `radius` is that of the estimates which the fallback acts on."""

    #: About how many steps the fallback needs before a tail can begin, at the least and at worst.
    least_steps: int
    most_steps: int

    def why_none(self, radius: Floats) -> str:
        """Why no tube has a tail at present, and the cure. Empty if one may."""

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        """None if the fallback has not settled by the tube's end, which is `steps` after it took
        over. Call it only while there is no reason `why_none`. The `anchor` is that of a hold."""


class NoTails:
    least_steps = most_steps = 1

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def why_none(self, radius: Floats) -> str:
        return self._reason

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        return None


def states_that_matter(scenario: Scenario) -> list[int]:
    """Those that a set, the footprint or the fallback depends on, at once or in time."""
    assert scenario.fallback is not None
    states = set(scenario.fallback.seen_states)
    for region in (*scenario.avoid, *scenario.stay_in):
        states.update(region.axes)
    if (robot := scenario.obstacles) is not None:
        states.update(robot.position, () if robot.heading is None else [robot.heading])
    if scenario.fallback.hold is not None:
        states.update(scenario.fallback.hold.states)
    return sorted(with_causes(scenario.plant, states))


def around_tails(tails: Sequence[Tail]) -> Floats | None:
    """The box round their states."""
    if len(tails) < 2:
        return tails[0].states if tails else None
    states = np.array([each.states for each in tails])
    return np.array([states[:, 0].min(axis=0), states[:, 1].max(axis=0)])


def outward(bounds: Floats) -> Floats:
    """A (2, size) box with room for the rounding of the few sums that gave it."""
    return np.asarray(bounds + np.array([[-1e-14], [1e-14]]) * np.abs(bounds).max(axis=0))
