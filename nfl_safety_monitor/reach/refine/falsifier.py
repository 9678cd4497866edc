"""The search for a start and a noise sequence that break the property.

A run is fixed by its *choices* of start and noise, and its *margin* is how near it comes to
breaking a set. From several starts, the search follows the margin's gradient towards a corner of
the choices, by the method of Frank and Wolfe.

No proof rests on it. What it finds is only a candidate until `witness.py` has confirmed it.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, load, store
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.reach.forward.checks import AVOID, GOAL, Checks, applies
from nfl_safety_monitor.reach.forward.loop import Loop, noise_at
from nfl_safety_monitor.reach.refine.probe import Probe, move, new_probe, simulate
from nfl_safety_monitor.reach.refine.substitution import GRADIENT, substitute
from nfl_safety_monitor.sets.depth import excess
from nfl_safety_monitor.sets.obstacle import Obstacle

_STARTS = 12
_DESCENTS = 6


class Falsifier(Record):
    probe: Probe
    checks: Checks
    #: The padded (2, n) box round the start set.
    box: Matrix
    #: A flag for each set that a counterexample is still wanted for.
    wanted: Indices
    #: Where the last run that was judged has its least margin: to this set, after a `share` of the
    #: period that ends at `step`, and at the state `closest`.
    region: int
    step: int
    share: float
    closest: Vector
    #: The best choices of the present descent. If `found`, `witness` holds choices that break a
    #: wanted set, and the next two fields say when.
    best: Matrix
    witness: Matrix
    witness_step: int
    witness_share: float
    found: int
    #: A run must break the set by this much. It is raised after a candidate that plain simulation
    #: did not confirm.
    depth: float
    seed: int
    #: The first `visits` entries are the margins of the runs from which this search has descended.
    visited: Vector
    visits: int


def new_falsifier(loop: Loop, checks: Checks) -> Falsifier:
    probe = new_probe(loop)
    return Falsifier(
        probe=probe,
        checks=checks,
        box=zeros(2, loop.command_column),
        wanted=np.zeros(len(checks.roles), dtype=np.int64),
        closest=zeros(loop.states),
        witness_share=1.0,
        visited=zeros(_STARTS * _DESCENTS),
        best=zeros(*probe.choices.shape),
        witness=zeros(*probe.choices.shape),
    )


@entry
def falsify(falsifier: Falsifier, start: Obstacle, deadline: float) -> bool:
    """Descends from the middle of the choices, and then from random ones. Returns whether a
    candidate was found.
    """
    falsifier.found, falsifier.seed, falsifier.visits, probe = 0, 1, 0, falsifier.probe
    for attempt in range(_STARTS):
        if falsifier.found or monotonic() >= deadline:
            break
        draw_corner(falsifier, falsifier.box, 0.0 if attempt == 0 else 1.0 if attempt % 2 else 9.0)
        move(probe, probe.corner, 1.0, start)
        if simulate(probe, probe.loop.horizon):
            _descend(
                falsifier, start, falsifier.box, judge(falsifier, probe.loop.horizon), deadline
            )
    return falsifier.found != 0


@kernel
def judge(falsifier: Falsifier, steps: int) -> float:
    """The least margin of the first `steps` steps of the simulated run to a wanted set.

    It is negative if the run breaks a set, and the run then becomes the witness. The goal counts
    only while no other set is wanted.
    """
    checks, probe, loop = falsifier.checks, falsifier.probe, falsifier.probe.loop
    least, is_alone = math.inf, True
    for r in range(len(checks.roles)):
        if not falsifier.wanted[r] or (checks.roles[r] == GOAL and not is_alone):
            continue
        is_alone = False
        for k in range(steps + 1):
            if applies(checks, r, loop.first_step + k, k == loop.horizon):
                least = _judge_state(falsifier, r, probe.states[k], k, 1.0, least)
                if (
                    loop.dynamics.is_continuous
                    and k
                    and applies(checks, r, loop.first_step + k - 1, False)
                ):
                    least = judge_path(falsifier, r, k, least)
    touches = least == 0.0 == falsifier.depth and checks.roles[falsifier.region] == AVOID
    if (touches or least < -falsifier.depth) and not falsifier.found:
        _copy(probe.choices, falsifier.witness)
        falsifier.witness_step, falsifier.witness_share = falsifier.step, falsifier.share
        falsifier.found = 1
    return least


@kernel
def _judge_state(
    falsifier: Falsifier, r: int, state: Floats, k: int, share: float, least: float
) -> float:
    """The lesser of `least` and this state's margin to set r. If the state's is less, it is
    recorded as the closest.
    """
    margin = _margin(falsifier, r, state)
    if not margin < least:
        return least
    falsifier.region, falsifier.step, falsifier.share = r, k, share
    for i in range(len(falsifier.closest)):
        falsifier.closest[i] = state[i]
    return margin


@optional_part
def judge_path(falsifier: Falsifier, r: int, k: int, least: float) -> float:
    """As `_judge_state`, for the states of a continuous plant in the period before step k.

    Two samples may lie on either side of an obstacle, such as a thin wall. The chord between them
    is then searched by ternary search.
    """
    probe, path, point = falsifier.probe, falsifier.probe.paths[k - 1], falsifier.probe.scratch[0]
    before = _margin(falsifier, r, path[0])
    for s in range(1, probe.samples + 1):
        after, length = _margin(falsifier, r, path[s]), 0.0
        if after < least:
            least = _judge_state(falsifier, r, path[s], k, min(s / probe.samples, 1 - 1e-9), least)
        for axis in falsifier.checks.obstacles[r].axes:
            length += abs(path[s, axis] - path[s - 1, axis])
        if falsifier.checks.roles[r] == AVOID and least > 0.0 and before + after < length:
            low, high = 0.0, 1.0
            for _ in range(40):
                first, second = (2 * low + high) / 3, (low + 2 * high) / 3
                nearer = _margin(falsifier, r, _blend(path, s, first, point))
                if nearer < _margin(falsifier, r, _blend(path, s, second, point)):
                    high = second
                else:
                    low = first
            least = _judge_state(falsifier, r, point, k, (s - 1 + second) / probe.samples, least)
        before = after
    return least


@kernel
def _blend(path: Floats, s: int, share: float, out: Floats) -> Floats:
    """The point `share` of the way from sample s - 1 of a path to sample s, written to `out`."""
    for i in range(len(out)):
        out[i] = path[s - 1, i] + share * (path[s, i] - path[s - 1, i])
    return out


@kernel
def _margin(falsifier: Falsifier, r: int, state: Floats) -> float:
    """How far the state is from breaking set r. It is negative if it does."""
    sign = 1.0 if falsifier.checks.roles[r] == AVOID else -1.0
    return sign * excess(falsifier.checks.obstacles[r], state, falsifier.probe.scratch[1])


@kernel
def descend(
    falsifier: Falsifier, start: Obstacle, cell: Floats, margin: float, deadline: float
) -> None:
    """Descends from the run that was last judged, whose margin is given. Starts stay within the
    padded (2, n) cell.
    """
    falsifier.visits = 0
    _descend(falsifier, start, cell, margin, deadline)


@kernel
def _descend(
    falsifier: Falsifier, start: Obstacle, cell: Floats, margin: float, deadline: float
) -> None:
    """Moves the choices towards the corner that the gradient points to, with a shorter step after
    each failure.

    It ends when that corner is the choices that it has, or when it meets a run of an earlier
    descent.
    """
    probe, share, is_new = falsifier.probe, 1.0, True
    for _ in range(_DESCENTS):
        if falsifier.found or not margin < math.inf or monotonic() >= deadline:
            break
        if is_new:
            if not _visit(falsifier, margin):
                break
            _copy(probe.choices, falsifier.best)
            _copy(probe.choices, probe.corner)
            aim(falsifier, falsifier.region, falsifier.closest)
            substitute(probe, falsifier.step, cell, GRADIENT)
            if _is_same(probe.corner, falsifier.best):
                break
        move(probe, falsifier.best, share, start)
        horizon = probe.loop.horizon
        reached = judge(falsifier, horizon) if simulate(probe, horizon) else math.inf
        if reached == margin:
            break
        is_new = reached < margin
        margin, share = min(margin, reached), share if is_new else 0.4 * share


@inlined
def _visit(falsifier: Falsifier, margin: float) -> bool:
    """Records a run, and returns whether it is new. Runs are told apart by their margins."""
    for index in range(falsifier.visits):
        if falsifier.visited[index] == margin:
            return False
    falsifier.visited[falsifier.visits] = margin
    falsifier.visits += 1
    return True


@inlined
def _is_same(first: Floats, second: Floats) -> bool:
    for k in range(len(first)):
        for j in range(first.shape[1]):
            if first[k, j] != second[k, j]:
                return False
    return True


@kernel
def aim(falsifier: Falsifier, r: int, state: Floats) -> float:
    """Points the probe's direction from the state towards breaking set r. Returns its margin."""
    probe, sign = falsifier.probe, 1.0 if falsifier.checks.roles[r] == AVOID else -1.0
    margin = _margin(falsifier, r, state)
    for i in range(probe.direction.shape[1]):
        probe.direction[0, i] = -sign * probe.scratch[1, i] if i < probe.loop.states else 0.0
    return margin


@kernel
def draw_corner(falsifier: Falsifier, cell: Floats, spread: float) -> None:
    """Writes random choices to `probe.corner`: the middle for a spread of 0, uniform for 1, and
    mostly corners for more.
    """
    corner, loop = falsifier.probe.corner, falsifier.probe.loop
    _draw(falsifier, corner[0], (cell[0], cell[1]), spread)
    for k in range(loop.horizon):
        _draw(falsifier, corner[1 + k], noise_at(loop, loop.process_noise, k), spread)
        sensor = noise_at(loop, loop.sensor_noise, k)
        _draw(falsifier, corner[1 + k, loop.command_column :], sensor, spread)


@kernel
def _draw(falsifier: Falsifier, out: Floats, box: tuple[Floats, Floats], spread: float) -> None:
    for i in range(len(box[0])):
        out[i] = box[0][i]
        if box[1][i] > box[0][i]:
            falsifier.seed = falsifier.seed * 48271 % 2147483647
            share = 0.5 + spread * (falsifier.seed / 2147483647 - 0.5)
            out[i] += min(max(share, 0.0), 1.0) * (box[1][i] - box[0][i])


@kernel
def _copy(source: Floats, out: Floats) -> None:
    for k in range(len(source)):
        for j in range(0, source.shape[1], LANES):
            store(out, (k, j), load(source, (k, j)))
