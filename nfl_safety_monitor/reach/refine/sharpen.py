"""Tightens single bounds of one cell's tube: those on which a check failed, and the loosest.

A *face* is one bound of one state at one step. Its looseness is its gap to the simulated runs. Each
attempt also casts *votes* for the axes along which splitting the cell would help. Runs, scores and
votes only steer the work. Every bound comes from `substitution.py` or `kinks.py`.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, larger, load, smaller, store
from nfl_safety_monitor.jit.record import Matrix, Record, Vector
from nfl_safety_monitor.jit.rounding import TINY, below
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.cell import Pass
from nfl_safety_monitor.reach.forward.checks import AVOID, GOAL
from nfl_safety_monitor.reach.refine.falsifier import Falsifier, aim, descend, draw_corner, judge
from nfl_safety_monitor.reach.refine.kinks import Brancher, branch_on_face
from nfl_safety_monitor.reach.refine.probe import move, simulate
from nfl_safety_monitor.reach.refine.substitution import CHORDS, GRADIENT, TUNED, substitute
from nfl_safety_monitor.reach.refine.unrolled import unroll
from nfl_safety_monitor.sets.norms import norm_above
from nfl_safety_monitor.sets.obstacle import BOX, POLYTOPE, Obstacle

#: A face is left alone once it is within this share of the tube's width of a simulated run.
SETTLED = 1e-6


class Sharpener(Record):
    work: Pass
    falsifier: Falsifier
    brancher: Brancher
    #: No work is begun after `deadline`, and no counterexample is sought after `search_deadline`.
    deadline: float
    search_deadline: float
    #: The least margin of any run so far.
    closest: float
    #: The box round the simulated runs, with the rows of `Tree.tubes`. Threads share it.
    inner: Matrix
    #: By step and axis: the factor that turns the gap at a face into its score.
    worth: Matrix
    #: Which faces have been tried in this cell.
    tried: Matrix
    #: `work.tube`, with the rows of `Tree.tubes`.
    rows: Matrix
    #: The direction being bounded, and the votes for splitting the cell along each axis.
    direction: Vector
    votes: Vector
    #: How badly this cell's proof fails.
    urgency: float


@kernel
def tuned_bound(sharpener: Sharpener, start: Obstacle, step: int, weight: float) -> float:
    """An upper bound on direction·x at `step` over the recorded cell, which is infinite unless the
    loop is linear. It casts `weight` votes among the cell's axes.

    It substitutes twice: with chords, and then with slopes that are tight on the run from the first
    bound's corner. That run also widens `inner`, and may be a counterexample.
    """
    falsifier, cell = sharpener.falsifier, sharpener.work.tube[0]
    probe, n = falsifier.probe, falsifier.probe.loop.states
    bound = math.inf
    if not probe.loop.is_linear:
        _explore(sharpener, start, step)
    for mode in range(CHORDS, TUNED + 1 if probe.loop.is_linear else CHORDS):
        for i in range(probe.direction.shape[1]):
            probe.direction[0, i] = sharpener.direction[i] if i < n else 0.0
        for i in range(n):
            probe.blame[i] = 0.0
        bound = min(bound, substitute(probe, step, cell, mode))
        if mode == CHORDS:
            move(probe, probe.corner, 1.0, start)
            if not simulate(probe, step):
                return bound
    blamed = TINY
    for i in range(n):
        reach = abs(probe.direction[0, i]) * (cell[1, i] - cell[0, i])
        probe.blame[i] += reach * (1e-4 if start.kind == BOX else 0.1)
        blamed += probe.blame[i]
    for i in range(n if blamed < math.inf else 0):
        sharpener.votes[i] += weight * probe.blame[i] / blamed
    if probe.loop.is_linear or simulate(probe, step):
        learn_from_run(sharpener, start, step)
    return bound


@kernel
def _explore(sharpener: Sharpener, start: Obstacle, step: int) -> None:
    """For a loop that is not linear, which only splitting can refine: chooses a run and blames the
    axes.

    The gradient of the run from the cell's middle picks the choices that go farthest in the
    direction. The blame is that of the forward pass.
    """
    probe, cell = sharpener.falsifier.probe, sharpener.work.tube[0]
    draw_corner(sharpener.falsifier, cell, 0.0)
    move(probe, probe.corner, 1.0, start)
    for i in range(len(probe.blame)):
        probe.direction[0, i] = sharpener.direction[i]
    if simulate(probe, step):
        substitute(probe, step, cell, GRADIENT)
        move(probe, probe.corner, 1.0, start)
    blamed = reach = TINY
    for i in range(len(probe.blame)):
        blamed += probe.loop.blame[i]
        reach += abs(probe.direction[0, i]) * (cell[1, i] - cell[0, i])
    for i in range(len(probe.blame)):
        probe.blame[i] = probe.loop.blame[i] / blamed * reach


@kernel
def learn_from_run(sharpener: Sharpener, start: Obstacle, steps: int) -> None:
    """Widens `inner` by the simulated run. If that is clearly the closest yet to breaking a set, it
    searches on from there.
    """
    falsifier, inner, states = (
        sharpener.falsifier,
        sharpener.inner,
        sharpener.falsifier.probe.states,
    )
    for k in range(steps + 1):
        for j in range(0, states.shape[1], LANES):
            store(inner, (2 * k, j), smaller(load(states, (k, j)), load(inner, (2 * k, j))))
            store(inner, (2 * k + 1, j), larger(load(states, (k, j)), load(inner, (2 * k + 1, j))))
    if monotonic() < sharpener.search_deadline:
        margin = judge(falsifier, steps)
        if margin < sharpener.closest - 0.05 * abs(margin):
            sharpener.closest = margin
            descend(falsifier, start, sharpener.work.tube[0], margin, sharpener.search_deadline)


@kernel
def retry(sharpener: Sharpener, start: Obstacle, r: int, k: int) -> None:
    """Tries again to prove set r at step k, where the zonotope failed. On success the failure is
    erased. Otherwise the shortfall raises the cell's urgency.
    """
    checks, obstacle = sharpener.work.checks, sharpener.work.checks.obstacles[r]
    has_faces = obstacle.kind in (BOX, POLYTOPE) and not len(obstacle.turning)
    if not has_faces or checks.failed_between[r] == k:
        shortfall = _vote_on_shape(sharpener, start, r, k)
    elif checks.roles[r] == AVOID:
        shortfall = _retry_avoiding(sharpener, start, r, k)
    else:
        shortfall = _retry_staying(sharpener, start, r, k)
    if shortfall < 0.0:
        checks.unproved[r] = NEVER
    else:
        scale = 1e-9 if checks.roles[r] == GOAL else 1.0
        shortfall = min(shortfall, 1e100) if shortfall == shortfall else 1e100
        sharpener.urgency = max(sharpener.urgency, scale * shortfall, 1e-300)


@kernel
def _retry_avoiding(sharpener: Sharpener, start: Obstacle, r: int, k: int) -> float:
    """Tries to prove that the states lie outside one face of an avoid set, the face that they cross
    least. Returns -1 on a proof, and otherwise the shortfall.
    """
    checks, obstacle = sharpener.work.checks, sharpener.work.checks.obstacles[r]
    least, face, sign = math.inf, 0, 0.0
    for f in range(len(obstacle.upper)):
        for side, limit in ((1.0, obstacle.lower[f]), (-1.0, -obstacle.upper[f])):
            if limit > -math.inf:
                crossing = _plain_bound(sharpener, obstacle, f, side, k) - limit
                if crossing < least:
                    least, face, sign = crossing, f, side
    if sign == 0.0:
        return math.inf
    limit = obstacle.lower[face] if sign > 0.0 else -obstacle.upper[face]
    gap = below(limit - _face_bound(sharpener, start, obstacle, face, sign, k))
    distance = below(gap / norm_above(sharpener.direction, 2.0))
    if distance > 0.0:
        checks.cleared[r] = min(checks.cleared[r], distance)
        return -1.0
    return min(abs(gap), abs(least))


@kernel
def _retry_staying(sharpener: Sharpener, start: Obstacle, r: int, k: int) -> float:
    """Tries to prove that the states lie within every face of the set. Returns -1 on a proof, and
    otherwise the shortfall.

    For a polytope, `obstacle.image` still holds the projection that the failed check made.
    """
    obstacle = sharpener.work.checks.obstacles[r]
    for f in range(len(obstacle.upper)):
        for sign, limit in ((1.0, obstacle.upper[f]), (-1.0, -obstacle.lower[f])):
            if limit < math.inf and not _plain_bound(sharpener, obstacle, f, sign, k) <= limit:
                if monotonic() >= sharpener.deadline:
                    return math.inf
                bound = _face_bound(sharpener, start, obstacle, f, sign, k)
                if not bound <= limit:
                    return bound - limit
    return -1.0


@kernel
def _vote_on_shape(sharpener: Sharpener, start: Obstacle, r: int, k: int) -> float:
    """For a check that only splitting can prove: votes for the axes to split, and returns a
    positive shortfall.
    """
    falsifier, states = sharpener.falsifier, sharpener.work.loop.joint
    margin, reach = aim(falsifier, r, states.rows[0]), 0.0
    for i in range(len(sharpener.direction)):
        sharpener.direction[i] = falsifier.probe.direction[0, i]
        reach += sharpener.direction[i] * states.rows[0, i]
    reach = tuned_bound(sharpener, start, k, 1.0) - reach
    cell, box, obstacle = (
        sharpener.work.tube[0],
        sharpener.work.tube[k],
        falsifier.checks.obstacles[r],
    )
    width = TINY
    for axis in obstacle.axes:
        width += box[1, axis] - box[0, axis]
    for i in range(len(sharpener.votes)):
        for axis in obstacle.axes if cell[1, i] > cell[0, i] else obstacle.axes[:0]:
            sharpener.votes[i] += 2.0 * abs(states.rows[1 + i, axis]) / width
    return max(reach - margin if reach < math.inf else 0.0, 0.01 * width)


@kernel
def _plain_bound(sharpener: Sharpener, obstacle: Obstacle, f: int, sign: float, k: int) -> float:
    """The forward pass's upper bound on `sign` times the value of the obstacle's face f
    at step k.
    """
    if obstacle.kind == BOX:
        box, axis = sharpener.work.tube[k], obstacle.axes[f]
        return float(box[1, axis] if sign > 0.0 else -box[0, axis])
    return float(obstacle.image.upper[f] if sign > 0.0 else -obstacle.image.lower[f])


@kernel
def _face_bound(
    sharpener: Sharpener, start: Obstacle, obstacle: Obstacle, f: int, sign: float, k: int
) -> float:
    """As `_plain_bound`, tightened by substitution."""
    if obstacle.kind == BOX:
        return sharpen_face(sharpener, start, 2 * k + (sign > 0.0), obstacle.axes[f], 1.0)
    for i in range(len(sharpener.direction)):
        sharpener.direction[i] = sign * obstacle.projection.weight[f, i]
    return min(tuned_bound(sharpener, start, k, 1.0), _plain_bound(sharpener, obstacle, f, sign, k))


@kernel
def sharpen_face(
    sharpener: Sharpener, start: Obstacle, row: int, axis: int, weight: float
) -> float:
    """Tightens one bound of the cell's tube, and returns it as an upper bound on ±x."""
    sign, box = 1.0 if row % 2 else -1.0, sharpener.work.tube[row // 2]
    for i in range(len(sharpener.direction)):
        sharpener.direction[i] = sign if i == axis else 0.0
    bound = min(tuned_bound(sharpener, start, row // 2, weight), sign * box[row % 2, axis])
    box[row % 2, axis] = sign * bound
    return bound


@kernel
def sharpen_loose_faces(sharpener: Sharpener, start: Obstacle, level: float) -> None:
    """Tightens the cell's faces, the loosest first.

    It stops at a face that scores well below `level`, or well below what an earlier face still
    scores after it was tightened.
    """
    tube, tried = sharpener.work.tube, sharpener.tried
    if len(sharpener.brancher.unrolled.neurons) > 1 and start.kind == BOX:
        _forget_tried(tried)
        branch_on_loose_faces(sharpener, level)
    _forget_tried(tried)
    while monotonic() < sharpener.deadline:
        score, row, axis = loosest_face(sharpener, sharpener.rows, tried)
        if not score > max(0.6 * level, SETTLED):
            return
        tried[row, axis] = 1.0
        sharpen_face(sharpener, start, row, axis, score)
        gap = abs(tube[row // 2, row % 2, axis] - sharpener.inner[row, axis])
        if not sharpener.work.loop.is_linear:
            return
        level = max(level, gap * sharpener.worth[row // 2, axis])


@optional_part
def branch_on_loose_faces(sharpener: Sharpener, level: float) -> None:
    """Branches on the neurons for the loosest faces in turn, while they score near `level` or
    above.

    If the very first face does not gain, splitting the cell is the better use of time. Branching is
    then skipped for some cells, and for twice as many after each further failure.
    """
    brancher, rows, loop = sharpener.brancher, sharpener.rows, sharpener.work.loop
    if brancher.pause_left > 0:
        brancher.pause_left -= 1
        return
    has_gained, is_unrolled = False, False
    while monotonic() < sharpener.deadline:
        score, row, axis = loosest_face(sharpener, rows, sharpener.tried)
        if not score > max(0.6 * level, SETTLED):
            break
        if not is_unrolled:
            unroll(brancher.unrolled, loop, sharpener.work.tube, sharpener.deadline)
        is_unrolled, is_reached = True, row // 2 <= brancher.unrolled.steps
        if is_reached and branch_on_face(
            brancher, rows, sharpener.inner, row, axis, sharpener.deadline
        ):
            has_gained = True
        elif has_gained and is_reached:
            gap = abs(rows[row, axis] - sharpener.inner[row, axis])
            sharpener.tried[row, axis] = 1.0
            level = max(level, gap * sharpener.worth[row // 2, axis])
        else:
            break
    if is_unrolled:
        brancher.pause_left = brancher.pause = 0 if has_gained else 2 * brancher.pause + 2


@kernel
def _forget_tried(tried: Floats) -> None:
    for row in range(len(tried)):
        for j in range(0, tried.shape[1], LANES):
            store(tried, (row, j), 0.0)


@kernel
def weigh_faces(sharpener: Sharpener, rows: Floats) -> None:
    """Sets `worth` from the root's tube. A gap counts by its share of the root's width, and the
    last step counts as much as all others together.
    """
    horizon = len(rows) // 2 - 1
    for k in range(horizon + 1):
        weight = 1.0 if k == horizon else 1.0 / horizon if k else 0.0
        for j in range(0, rows.shape[1], LANES):
            lower, upper = load(rows, (2 * k, j)), load(rows, (2 * k + 1, j))
            width = upper - lower + (abs(lower) + abs(upper)) * 1e-6 + 1e-100
            store(sharpener.worth, (k, j), weight / width)


@kernel
def loosest_face(sharpener: Sharpener, rows: Floats, skipped: Floats) -> tuple[float, int, int]:
    """The score, row and axis of the bound that lies farthest beyond the simulated runs, among
    those that are not `skipped`.

    Of equals it takes the latest, whose run also passes through every earlier step.
    """
    best, best_row, best_axis = 0.0, 0, 0
    for row in range(2, len(rows)):
        sign = 1.0 if row % 2 else -1.0
        for axis in range(len(sharpener.direction)):
            gap = sign * (rows[row, axis] - sharpener.inner[row, axis])
            score = min(gap * sharpener.worth[row // 2, axis], 2.0)
            if score >= best and skipped[row, axis] == 0.0:
                best, best_row, best_axis = score, row, axis
    return best, best_row, best_axis
