"""Backprojection requests from outside: their limits, and answers that hold between steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.backward.backprojector import (
    DEFAULT_BUDGET_MS,
    MAX_STEPS,
    Backprojection,
    Backprojector,
    Side,
)
from nfl_safety_monitor.reach.backward.faces import faces_of
from nfl_safety_monitor.reach.backward.start_set import StartSet
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

MAX_BUDGET_MS = 10_000.0
MAX_FACES = 256
DEFAULT_POLYTOPES, MAX_POLYTOPES = 1024, 4096
#: The most numbers in an answer's half-spaces: 4 MB.
MAX_NUMBERS = 500_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Query:
    """One request, with what was known of the robot when it came. Making one checks it, which is
    quick.

    A budget or a `max_polytopes` of zero means the default. `first_steps` holds the step at which
    the runs start, or two steps if the robot is between them.
    """

    target: Region
    steps: int
    side: str
    #: The number of the plant's states.
    states: int
    budget_ms: float = 0.0
    max_polytopes: int = 0
    within: Box | None = None
    state: Box | None = None
    process_noise: Box | None = None
    sensor_noise: Box | None = None
    first_steps: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        if not 1 <= self.steps <= MAX_STEPS:
            raise InputError(f"steps is {self.steps}; give from 1 to {MAX_STEPS}")
        if self.side not in ("under", "over"):
            raise InputError(f"side is {self.side[:20]!r}; use 'under' or 'over'")
        if not 0 <= self.budget_ms <= MAX_BUDGET_MS:
            raise InputError(f"budget_ms is {self.budget_ms:g}; give from 0 to {MAX_BUDGET_MS:g}")
        if self.max_polytopes > MAX_POLYTOPES:
            raise InputError(f"max_polytopes is {self.max_polytopes}; give at most {MAX_POLYTOPES}")
        if self.within is not None and not self.within.is_finite:
            raise InputError("within is not finite; bound every state on both sides")
        if self.room < 1:
            raise InputError(
                f"the answer could exceed {MAX_NUMBERS:,} numbers; ask for fewer steps or a "
                "simpler target, or use `nfl-monitor backproject`"
            )

    @property
    def room(self) -> int:
        """The most polytopes that each run may make for each step, so that the answer fits in
        `MAX_NUMBERS` whatever their faces.

        A query with a single run counts the faces that it really has, and so may make more.
        """
        n, runs = self.states, len(self.first_steps)
        rows = 2 * n + len(faces_of(self.target.shape)[0])
        # Joining two runs keeps the rows of both, and adds a box.
        fitting = MAX_NUMBERS // (self.steps * (2 * runs - 1) * rows * (n + 1))
        # The over side may add 2n boxes for all that lies beyond the search.
        spare = fitting // runs - (2 * n if self.side == "over" else 0)
        return min(spare, max((self.max_polytopes or DEFAULT_POLYTOPES) // runs, 1))


def answer(backprojector: Backprojector, query: Query) -> Backprojection:
    """The backprojection that holds whichever of the query's `first_steps` the runs start at."""
    is_single = len(query.first_steps) == 1
    results = [
        backprojector.run(
            query.target,
            query.steps,
            cast(Side, query.side),
            budget_ms=(query.budget_ms or DEFAULT_BUDGET_MS) / len(query.first_steps),
            within=query.within,
            state=query.state,
            max_polytopes=(query.max_polytopes or DEFAULT_POLYTOPES) if is_single else query.room,
            max_numbers=MAX_NUMBERS,
            process_noise=query.process_noise,
            sensor_noise=query.sensor_noise,
            first_step=step,
        )
        for step in query.first_steps
    ]
    result = results[0] if is_single else _joined(results[0], results[1], 2 * query.room)
    state, within = query.state, query.within
    if query.side == "over" and state is not None and within is not None:
        is_searched = within.contains(np.array([state.lower, state.upper])).all()
        if not (is_searched or result.complete):  # Nothing rules out a state that was left out.
            return replace(result, inside=(True,) * query.steps)
    return result


def _joined(one: Backprojection, other: Backprojection, most: int) -> Backprojection:
    """Combines the results of two first steps. A start is sure to arrive if it is in both, and may
    arrive if it is in either.
    """
    is_under = one.side == "under"
    return replace(
        one,
        steps=tuple(
            _intersection(*pair, most) if is_under else _union(*pair)
            for pair in zip(one.steps, other.steps, strict=True)
        ),
        windows=tuple(map(_overlap, one.windows, other.windows)),
        complete=one.complete and other.complete,
        inside=tuple(map(all if is_under else any, zip(one.inside, other.inside, strict=True))),
        compute_ms=one.compute_ms + other.compute_ms,
    )


def _overlap(one: Box, other: Box) -> Box:
    return Box(*np.clip([one.lower, one.upper], other.lower, other.upper))


def _union(one: StartSet, other: StartSet) -> StartSet:
    lower, upper = map(np.concatenate, zip(one.boxes(), other.boxes(), strict=True))
    return _packed(one, lower, upper, [*one.halfspaces(), *other.halfspaces()])


def _intersection(one: StartSet, other: StartSet, most: int) -> StartSet:
    """The `most` largest overlaps of two pieces. Leaving some out keeps it an under side."""
    (low, high), (other_low, other_high) = one.boxes(), other.boxes()
    meeting = np.ones((len(one), len(other)), dtype=bool)
    for axis in range(one.dim):
        meeting &= low[:, None, axis] <= other_high[:, axis]
        meeting &= high[:, None, axis] >= other_low[:, axis]
    i, j = np.nonzero(meeting)
    lower, upper = np.maximum(low[i], other_low[j]), np.minimum(high[i], other_high[j])
    kept = np.argsort(-(upper - lower).prod(axis=1))[:most]
    ours, theirs = list(one.halfspaces()), list(other.halfspaces())
    pieces = [
        (np.vstack([ours[p][0], theirs[q][0]]), np.hstack([ours[p][1], theirs[q][1]]))
        for p, q in zip(i[kept], j[kept], strict=True)
    ]
    return _packed(one, lower[kept], upper[kept], pieces)


def _packed(
    like: StartSet, lower: Floats, upper: Floats, pieces: list[tuple[Floats, Floats]]
) -> StartSet:
    """A `StartSet` of these boxes and half-spaces, padded to the same number of rows."""
    rows = max((len(b) for _, b in pieces), default=0)
    A, b = np.zeros((len(pieces), rows, lower.shape[1])), np.full((len(pieces), rows), np.inf)
    for index, (normals, offsets) in enumerate(pieces):
        A[index, : len(offsets)], b[index, : len(offsets)] = normals, offsets
    return StartSet(np.stack([lower, upper], axis=1), A, b, like.angles, like.searched)
