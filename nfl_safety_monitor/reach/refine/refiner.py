"""The anytime loop: split the cell that matters most, until it is decided or time is up."""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Matrix, Record
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.cell import (
    Pass,
    begin_cell,
    fail_from,
    misses_start,
    next_step,
    take_step,
)
from nfl_safety_monitor.reach.forward.grid import Grid
from nfl_safety_monitor.reach.refine.sharpen import (
    SETTLED,
    Sharpener,
    loosest_face,
    retry,
    sharpen_loose_faces,
    weigh_faces,
)
from nfl_safety_monitor.reach.refine.tree import (
    NO,
    ROOT,
    Tree,
    add_leaf,
    adopt,
    inherit,
    most_urgent_leaf,
    outermost_leaf,
    prune,
    refresh,
    release,
    spare_nodes,
)
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle

#: As a leaf's axis: it has had only a first pass, and is run again before it is split.
UNSHARPENED = -2
#: In place of a child: its cell misses the start set, or the time ran out.
_EMPTY, _LATE = -1, -2


class Refiner(Record):
    grid: Grid
    tree: Tree
    sharpener: Sharpener
    #: Whether the budget goes on the bounds, also once the verdict is decided.
    tighten: int
    #: The faces of the root that no split can improve.
    stuck: Matrix
    cells: int
    splits: int
    #: The time that a substitution is expected to take.
    reserve: float


@entry
def refine(refiner: Refiner, start: Obstacle, deadline: float) -> None:
    """Splits until nothing is left to do, the deadline passes, or a candidate run is found."""
    tree, sharpener, loop = refiner.tree, refiner.sharpener, refiner.grid.work.loop
    sharpener.deadline, usual = deadline - refiner.reserve, loop.state_generators
    loop.state_generators, loop.recording = loop.most_generators, loop.is_linear
    loop.blaming, loop.dynamics.deadline = not loop.is_linear, deadline
    while spare_nodes(tree) >= 2 and not sharpener.falsifier.found and monotonic() < deadline:
        score, row, axis = 0.0, 0, 0
        if refiner.tighten:
            weigh_faces(sharpener, tree.tubes[ROOT])
            score, row, axis = loosest_face(sharpener, tree.tubes[ROOT], refiner.stuck)
        refiner.splits += 1
        if tree.urgency[ROOT] > 0.0 and (refiner.splits % 2 or not score > SETTLED):
            node = most_urgent_leaf(tree)
        elif score > SETTLED:
            node = outermost_leaf(tree, row, axis)
            if tree.axes[node] == NO:
                refiner.stuck[row, axis] = 1.0
                continue
        else:
            break
        if not _split(refiner, start, node, score, deadline):
            break
    loop.state_generators, loop.recording = usual, 0
    loop.blaming, loop.dynamics.deadline = 0, math.inf


@kernel
def _split(refiner: Refiner, start: Obstacle, node: int, level: float, deadline: float) -> bool:
    """False if the time ran out, which leaves the tree as it was."""
    tree, axis = refiner.tree, refiner.tree.axes[node]
    if axis == UNSHARPENED:
        left = right = _run_part(refiner, start, node, -1, 0.0, deadline)
    else:
        left = _run_part(refiner, start, node, 1, level, deadline)
        right = _LATE if left == _LATE else _run_part(refiner, start, node, 0, level, deadline)
    if right == _LATE:
        if left >= 0:
            release(tree, left)
        return False
    if left == _EMPTY and right == _EMPTY:
        tree.axes[node], tree.urgency[node] = NO, 0.0
        refresh(tree, tree.parents[node])
        return True
    refiner.cells += left != right and left != _EMPTY and right != _EMPTY
    adopt(
        tree,
        node,
        max(left, right) if left == _EMPTY else left,
        max(left, right) if right == _EMPTY else right,
    )
    if not refiner.tighten:
        prune(tree, node)
    return True


@kernel
def _run_part(
    refiner: Refiner, start: Obstacle, node: int, side: int, level: float, deadline: float
) -> int:
    """Runs the node's cell with one side moved to the middle, or whole if `side` is negative."""
    tree, work, sharpener = refiner.tree, refiner.grid.work, refiner.sharpener
    loop, checks, cell = work.loop, work.checks, work.tube[0]
    blow_up = inherit(tree, node, work)
    if side >= 0:
        axis = tree.axes[node]
        cell[side, axis] = 0.5 * cell[0, axis] + 0.5 * cell[1, axis]
        if misses_start(work, start):
            return _EMPTY
    sharpener.urgency = 0.0
    for i in range(loop.states):
        sharpener.votes[i] = 0.0
    shaped, reached, is_stopped = begin_cell(work), NEVER, False
    for k in range(loop.horizon + 1):
        shaped = take_step(work, k, shaped)
        if monotonic() >= deadline:
            return _LATE
        if k >= blow_up and not shaped:
            reached = k
            fail_from(work, k)
            break
        for r in range(len(checks.roles)):
            if checks.unproved[r] == k and sharpener.falsifier.wanted[r]:
                if shaped and monotonic() < sharpener.deadline:
                    retry(sharpener, start, r, k)
                else:
                    sharpener.urgency = max(sharpener.urgency, 1e100)
        if sharpener.urgency > 0.0 and not refiner.tighten and k < loop.horizon:
            _stop_after(work, k)
            reached, is_stopped = blow_up if blow_up > k + 1 else k + 1, True
            break
    if refiner.tighten and shaped:
        sharpen_loose_faces(sharpener, start, level)
    for i in range(loop.states if reached == k and not loop.is_linear else 0):
        sharpener.votes[i] += loop.blame[i]
    share, axis = _axis_to_split(refiner, start)
    urgency = sharpener.urgency if reached == NEVER or is_stopped else 1e100
    if urgency >= 1e100:
        urgency *= 1.0 + share
    return add_leaf(tree, work, reached, urgency, axis)


@kernel
def _stop_after(work: Pass, k: int) -> None:
    """A cell that will be split anyway keeps, for its later steps, only what it inherited."""
    checks = work.checks
    for r in range(len(checks.roles)):
        if checks.unproved[r] == NEVER:
            if checks.known[r] > k + 1:
                checks.cleared[r] = min(checks.cleared[r], checks.known_cleared[r])
            checks.unproved[r] = (
                checks.known[r] if checks.known[r] > k else next_step(work, r, k + 1)
            )


@kernel
def _axis_to_split(refiner: Refiner, start: Obstacle) -> tuple[float, int]:
    """The cell's relative size, and its axis with the most votes, tempered by their widths.

    Width counts for more where cells must also close in on the start set's own outline.
    """
    cell, box, votes = refiner.grid.work.tube[0], refiner.grid.box, refiner.sharpener.votes
    best, axis, size, cast = 0.0, NO, 1e-300, 1e-300
    for i in range(len(votes)):
        cast += votes[i]
        size = max(size, (cell[1, i] - cell[0, i]) / (box[1, i] - box[0, i] + 1e-300))
    for i in range(len(votes)):
        low, high = cell[0, i], cell[1, i]
        if high - low > 1e-12 * (abs(low) + abs(high)) + 1e-100:
            width = (high - low) / (box[1, i] - box[0, i]) / size
            score = votes[i] / cast if cast < math.inf else 0.0
            score += width * (0.02 if start.kind == BOX else 1.2)
            if score > best:
                best, axis = score, i
    return size, axis
