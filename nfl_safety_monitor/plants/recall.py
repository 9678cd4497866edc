"""Observations that hold more than the present state: what came before, and what comes from
outside the plant."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints

#: Metres. A held value that is not given may be anything up to this size.
ANYWHERE = 1e6


def _no_indices() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, kw_only=True, eq=False)
class Recall:
    """The variables that an observation reads beside the state. In order, they are the last
    command, the controller's last outputs, past inputs of the network, and held values.
    """

    names: tuple[str, ...] = ()
    #: The value of each of the last outputs before the first step. Empty if the observation does
    #: not read them.
    first_outputs: Floats = field(default_factory=lambda: np.zeros(0))
    #: For each past variable, the index of the network's input whose previous value it holds.
    past: Ints = field(default_factory=_no_indices)
    #: The held values, as (2, count): centres, then half-widths. They are the goal's coordinates,
    #: which no step changes.
    held: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    #: For each held value, which coordinate of the goal it is: 0 for x, and 1 for y.
    goal_axes: tuple[int, ...] = ()
    #: For each input of the network, the input that it copies in the first step, when there is no
    #: history yet. Empty if the history starts as zeros.
    firsts: Ints = field(default_factory=_no_indices)


NOTHING = Recall()
