"""Observations that hold more than the present state: what came before, and what comes from
outside the plant."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints

#: Metres. Where nothing says what a held value is, it may be anything up to this size.
ANYWHERE = 1e6


def _no_indices() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recall:
    """What an observation reads beside the state. These are its variables, in this order: the last
    command, the controller's last outputs, past inputs of the network, and held values."""

    names: tuple[str, ...] = ()
    #: What each of the outputs is before the first step. Empty if they are not read.
    first_outputs: Floats = field(default_factory=lambda: np.zeros(0))
    #: For each past variable, the network's input that it was a step ago.
    past: Ints = field(default_factory=_no_indices)
    #: The goal, which no step changes, as (2, count): centres, then half-widths.
    held: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    #: For each of them, the axis of the goal that it is: 0 for x, and 1 for y.
    goal_axes: tuple[int, ...] = ()
    #: For each input of the network, the one that it repeats in the first step. Empty if the past
    #: starts as zeros.
    firsts: Ints = field(default_factory=_no_indices)


NOTHING = Recall()
