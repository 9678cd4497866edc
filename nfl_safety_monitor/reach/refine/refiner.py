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

#: Stands in for a leaf's axis. The leaf has had only a first pass, and is run again whole before it
#: is split.
UNSHARPENED = -2
#: These stand in for a child node: its cell misses the start set, or the time ran out.
_EMPTY, _LATE = -1, -2


class Refiner(Record):
    grid: Grid
    tree: Tree
    sharpener: Sharpener
    #: Whether the budget goes on the bounds, also once the verdict is decided.
    tighten: int
    #: A flag for each face of the root's tube that no split can improve.
    stuck: Matrix
    cells: int
    splits: int
    #: The seconds that a substitution is expected to take.
    reserve: float


@entry
def refine(refiner: Refiner, start: Obstacle, deadline: float) -> None:
    """Splits cells until nothing is left to do, the deadline passes, or a candidate run is found.

    It takes the leaf whose proof fails worst. With `tighten`, that alternates with the leaf that
    sets the loosest face of the tube.
    """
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
    """Runs both halves of a leaf and makes them its children. False if the time ran out, which
    leaves the tree as it was.
    """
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
    """Runs one half of the node's cell, and returns a new leaf for it, or _EMPTY or _LATE.

    Bound `side` of the cell, 0 for the lower and 1 for the upper, is moved to the middle of the
    node's axis. If `side` is negative, the whole cell is run. A check that fails is tried again by
    substitution. Faces that score below `level` are not worth tightening.
    """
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
    has_zonotope, reached, is_stopped = begin_cell(work), NEVER, False
    for k in range(loop.horizon + 1):
        has_zonotope = take_step(work, k, has_zonotope)
        if monotonic() >= deadline:
            return _LATE
        if k >= blow_up and not has_zonotope:
            reached = k
            fail_from(work, k)
            break
        for r in range(len(checks.roles)):
            if checks.unproved[r] == k and sharpener.falsifier.wanted[r]:
                if has_zonotope and monotonic() < sharpener.deadline:
                    retry(sharpener, start, r, k)
                else:
                    sharpener.urgency = max(sharpener.urgency, 1e100)
        if sharpener.urgency > 0.0 and not refiner.tighten and k < loop.horizon:
            _stop_after(work, k)
            reached, is_stopped = blow_up if blow_up > k + 1 else k + 1, True
            break
    if refiner.tighten and has_zonotope:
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
    """Ends a pass after step k, for a cell that will be split anyway. At the later steps, only what
    it inherited counts as proved.
    """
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
    """Returns the cell's size relative to the start set, and the axis to split it along, or NO.

    An axis scores by its votes and by its width. Width counts for more if the start set is not a
    box, since cells must then also close in on its outline.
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
