"""Covers a box of starts with cells, and always splits the one whose polytope has most to gain.

Only starts that are proved not to arrive are dropped from the over side. The estimates of gain and
of noise decide which cell is split next, and which starts the under side gives up.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.heap import Heap, pop, push
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector
from nfl_safety_monitor.reach.backward.cuts import contract, copy_rows, seems_empty, share_between
from nfl_safety_monitor.reach.backward.pieces import (
    ALL,
    ERROR,
    NONE,
    OVER,
    SOME,
    UNBOUNDED,
    UNDER,
    Examiner,
    axis_to_split,
    bound_faces,
    examine,
    fold_parameters,
)
from nfl_safety_monitor.reach.forward.grid import place_cell
from nfl_safety_monitor.sets.obstacle import Obstacle

#: The rows of `Paving.faces`. For each face: the right-hand side of the cell's polytope, the
#: target's own, the part of the error that is noise, and the part that splitting could remove.
OFFSET, GOAL, NOISE, GAIN = range(4)
#: One split is expected to win about this share of a face's GAIN.
_EXPECTED = 0.6
#: A cell is left alone once it could gain only this share of the volume that may arrive.
_SETTLED = 1e-7


class Paving(Record):
    """The cells of one search. Each has a *slot*, which is its index in the arrays below."""

    examiner: Examiner
    #: UNDER or OVER.
    side: int
    #: The (2, N) box to search, and a first grid over it.
    domain: Matrix
    counts: Indices
    #: Splitting ends at this many cells, or before their polytopes have more half-spaces than this.
    most_cells: int
    most_rows: int
    #: By slot: a cell and what `examine` made of it, which is NONE in a free slot. Then its
    #: polytope, whether that is empty, and the axis to split it along.
    cells: Stack
    kinds: Indices
    normals: Stack
    faces: Stack
    is_empty: Indices
    axes: Indices
    #: By slot: for how many more splits its NOISE may be reused without measuring it again.
    noise_lasts: Indices
    used: int
    #: The first `free_count` entries are slots below `used` that can be used again.
    free: Indices
    free_count: int
    #: The half-spaces of the cells in use, and their volume as a share of the domain's.
    rows: int
    volume: float
    queue: Heap
    #: The (2, N) box round the starts that the under side has given up, although they may arrive.
    given_up: Matrix
    #: Whether the loop has noise, and the NOISE of the cell that is being split.
    noisy: int
    noise: Vector
    #: Scratch space for two cells, for right-hand sides, and for `seems_empty`.
    scratch: Stack
    hoped: Vector
    orthant: Obstacle


@kernel
def pave(paving: Paving, deadline: float) -> None:
    """Covers the domain with the grid, then splits until the deadline or a limit on the answer."""
    paving.used = paving.free_count = paving.queue.size = paving.rows = 0
    paving.volume, cell, total = 0.0, paving.scratch[0], 1
    for i, count in enumerate(paving.counts):
        paving.given_up[0, i], paving.given_up[1, i] = math.inf, -math.inf
        total *= count
    for index in range(total):
        place_cell(paving.domain, paving.counts, index, cell)
        _add(paving, cell, 0)
    growth = 2 * paving.examiner.corridor.shape[2] + 2 * len(paving.noise)
    while (
        paving.used - paving.free_count < paving.most_cells
        and paving.rows + growth <= paving.most_rows
        and has_work(paving, deadline)
    ):
        _split(paving, pop(paving.queue))


@kernel
def has_work(paving: Paving, deadline: float) -> bool:
    """Whether there is time left, and the queue's first entry could gain enough to be worth it."""
    queue = paving.queue
    is_worth = queue.size > 0 and queue.priorities[0] > _SETTLED * paving.volume
    return bool(is_worth and monotonic() < deadline)


@kernel
def _split(paving: Paving, slot: int) -> None:
    """Frees a cell's slot, and adds its two halves."""
    cell, axis, lasts = paving.scratch[0], paving.axes[slot], paving.noise_lasts[slot] - 1
    copy_rows(paving.cells[slot], cell)
    for f in range(len(paving.noise)):
        paving.noise[f] = paving.faces[slot, NOISE, f]
    paving.kinds[slot], paving.free[paving.free_count] = NONE, slot
    paving.free_count += 1
    paving.volume -= volume_share(paving, cell)
    paving.rows -= _rows(paving, slot)
    low, high = cell[0, axis], cell[1, axis]
    cell[1, axis] = middle = 0.5 * low + 0.5 * high
    _add(paving, cell, lasts)
    cell[0, axis], cell[1, axis] = middle, high
    _add(paving, cell, lasts)


@kernel
def _add(paving: Paving, whole: Floats, noise_lasts: int) -> None:
    """Examines a cell and, unless none of its starts is kept, gives it a slot and a place in the
    queue.
    """
    examiner = paving.examiner
    kind = examine(examiner, whole)
    if kind == NONE:
        return
    slot = paving.free[paving.free_count - 1] if paving.free_count else paving.used
    cell, offsets, undecided = paving.cells[slot], paving.faces[slot, OFFSET], 1.0
    copy_rows(whole, cell)
    if kind == SOME:
        fold_parameters(examiner, cell)
        if not contract(cell, examiner.normals, examiner.offsets[OVER]):
            return
    paving.axes[slot] = axis_to_split(examiner, cell, paving.domain, examiner.corridor.shape[2])
    paving.noise_lasts[slot] = noise_lasts if kind == SOME else 0
    if kind == SOME:
        _take_polytope(paving, slot)
        if paving.side == UNDER and not _drop_hopeless_starts(paving, slot):
            return
        undecided = _undecided_share(paving, slot)
    else:
        for f in range(len(offsets)):
            offsets[f] = math.inf
    if paving.free_count:
        paving.free_count -= 1
    else:
        paving.used += 1
    paving.kinds[slot] = kind
    note_emptiness(paving, slot)
    volume = volume_share(paving, cell)
    paving.volume += volume
    paving.rows += _rows(paving, slot)
    if kind != ALL and paving.axes[slot] >= 0:
        push(paving.queue, volume * undecided, slot)


@kernel
def note_emptiness(paving: Paving, slot: int) -> None:
    """Flags a slot that adds nothing to the under side. Its cell is kept, since refining it may
    still gain.
    """
    kind, offsets = paving.kinds[slot], paving.faces[slot, OFFSET]
    is_empty = kind == UNBOUNDED
    if paving.side == UNDER and kind == SOME:
        is_empty = seems_empty(paving.orthant, paving.cells[slot], paving.normals[slot], offsets)
    paving.is_empty[slot] = paving.side == UNDER and is_empty


@kernel
def _take_polytope(paving: Paving, slot: int) -> None:
    """Copies the examiner's normals and offsets to the slot, and estimates each face's NOISE and
    GAIN. The examiner's own may then be overwritten.

    Noise keeps the under and the over side apart however small the cell is. Measuring it takes a
    pass, so a cell hands its measure down to its parts, until each axis may have been halved or it
    exceeds the whole error.
    """
    examiner, faces = paving.examiner, paving.faces[slot]
    copy_rows(examiner.normals, paving.normals[slot])
    is_stale = paving.noise_lasts[slot] <= 0
    for f in range(faces.shape[1]):
        inner, outer = examiner.inner[f], examiner.faces.upper[f]
        faces[OFFSET, f] = examiner.offsets[paving.side, f]
        faces[GOAL, f] = inner if paving.side == UNDER else outer
        faces[NOISE, f], faces[GAIN, f] = paving.noise[f] if paving.noisy else 0.0, 0.0
        if examiner.offsets[UNDER, f] < math.inf:
            faces[GAIN, f] = examiner.offsets[ERROR, f] + 0.5 * (outer - inner)
            is_stale |= faces[GAIN, f] < 1.02 * faces[NOISE, f]
    if paving.noisy and is_stale:
        _measure_noise(paving, slot)
    for f in range(faces.shape[1]):
        faces[GAIN, f] = max(faces[GAIN, f] - 1.02 * faces[NOISE, f], 0.0)


@kernel
def _measure_noise(paving: Paving, slot: int) -> None:
    """Sets NOISE to how far noise alone moves each face, from the centre of the cell."""
    examiner, cell, centre = paving.examiner, paving.cells[slot], paving.scratch[1]
    for i in range(cell.shape[1]):
        centre[0, i] = centre[1, i] = 0.5 * cell[0, i] + 0.5 * cell[1, i]
    is_bounded = bound_faces(examiner, centre)
    for f in range(len(paving.noise)):
        paving.faces[slot, NOISE, f] = examiner.offsets[ERROR, f] if is_bounded else 0.0
    paving.noise_lasts[slot] = examiner.corridor.shape[2]


@kernel
def _drop_hopeless_starts(paving: Paving, slot: int) -> bool:
    """Shrinks a cell of the under side, by giving up the starts that noise would keep out however
    it were refined. False if no start is left.

    That is an estimate, made only where noise is much of the error. Leaving starts out is always
    sound on this side.
    """
    cell, faces, hoped, is_cut = paving.cells[slot], paving.faces[slot], paving.hoped, False
    for f in range(len(hoped)):
        is_noise = faces[GAIN, f] < 3.0 * faces[NOISE, f] and faces[OFFSET, f] < math.inf
        hoped[f] = faces[OFFSET, f] + 2.0 * faces[GAIN, f] + 0.1 * faces[NOISE, f]
        hoped[f] = hoped[f] if is_noise else math.inf
        is_cut |= is_noise
    if not is_cut:
        return True
    for i in range(cell.shape[1]):
        paving.given_up[0, i] = min(paving.given_up[0, i], cell[0, i])
        paving.given_up[1, i] = max(paving.given_up[1, i], cell[1, i])
    normals = paving.normals[slot]
    return contract(cell, normals, hoped) and not seems_empty(paving.orthant, cell, normals, hoped)


@kernel
def _undecided_share(paving: Paving, slot: int) -> float:
    """Estimates the share of the cell that a split would decide.

    That is the bands through which its faces would move, as far as they lie behind the other faces.
    A little is added for every loose face, wherever its band lies, since a curved target is decided
    by whole cells.
    """
    cell, faces = paving.cells[slot], paving.faces[slot]
    moved, behind, loose = 0.0, 1.0, 0.0
    for f in range(faces.shape[1]):
        gain, normal = faces[GAIN, f], paving.normals[slot, f]
        if not gain < math.inf:
            return 1.0
        if faces[OFFSET, f] < math.inf:
            band, held = face_band(paving, slot, f, gain)
            moved, behind = moved + band / (held + 1e-9), min(behind, held)
        if gain > 0.0:
            span = 0.0
            for i in range(len(normal)):
                span += 0.5 * abs(normal[i]) * (cell[1, i] - cell[0, i])
            loose += gain / (span + gain)
    return max(min(moved, 1.0) * behind, 0.05 * min(loose, 1.0))


@kernel
def face_band(paving: Paving, slot: int, f: int, gain: float) -> tuple[float, float]:
    """`share_between` for the band from where face f is to where a split is expected to move it."""
    offset, move = paving.faces[slot, OFFSET, f], _EXPECTED * gain
    low = offset if paving.side == UNDER else offset - move
    return share_between(paving.cells[slot], paving.normals[slot, f], low, low + move)


@kernel
def _rows(paving: Paving, slot: int) -> int:
    """The number of half-spaces of a slot's polytope, with those of its box."""
    rows = 2 * paving.examiner.corridor.shape[2]
    for offset in paving.faces[slot, OFFSET]:
        rows += offset < math.inf
    return rows


@kernel
def volume_share(paving: Paving, cell: Floats) -> float:
    """The cell's volume as a share of the domain's. It is never 0."""
    share = 1.0
    for i in range(cell.shape[1]):
        if paving.domain[1, i] > paving.domain[0, i]:
            share *= (cell[1, i] - cell[0, i]) / (paving.domain[1, i] - paving.domain[0, i])
    return max(share, 1e-300)
