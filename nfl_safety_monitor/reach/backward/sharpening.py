"""Moves the faces of the polytopes closer to the truth, once no more polytopes are allowed.

Most of a face's error comes of relaxing over the whole cell, and not of any true bend. So the cell
is divided into parts that never appear in the answer. On a part, a pass gives the tighter face a'·x
<= b', and from that follows how far the cell's own face a·x <= b may move:

    under: up to the least a·x of the part's points that fail the tighter face;
    over:  down to the greatest a·x of the part's points that satisfy it.

The parts cover the cell, so the face may move as far as all of them allow. Only the part that
allows least is examined and halved. Unlike cells, parts are split along unknown parameters too.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.heap import pop, push
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack
from nfl_safety_monitor.reach.backward.cuts import copy_rows, least_beyond
from nfl_safety_monitor.reach.backward.paving import (
    GAIN,
    GOAL,
    NOISE,
    OFFSET,
    Paving,
    face_band,
    has_work,
    note_emptiness,
    pave,
    volume_share,
)
from nfl_safety_monitor.reach.backward.pieces import ERROR, SOME, UNDER, axis_to_split, bound_faces


class Parts(Record):
    """The parts of all cells. Those of one cell form a linked list."""

    #: By part: its (2, N) box, and the next part of the same cell or -1.
    boxes: Stack
    following: Indices
    #: By part and face: the offset that it allows, negated on the over side so that more is always
    #: better, and the GAIN of the pass that showed it.
    limits: Matrix
    gains: Matrix
    #: The parts that there are, and the most that there may be.
    used: int
    most: int
    #: By slot of the paving: the cell's first part, and the part to examine next.
    first: Indices
    chosen: Indices


@entry
def pave_and_sharpen(paving: Paving, parts: Parts, deadline: float) -> None:
    """Paves the domain. If time is left, it moves faces until the deadline or the limit
    on parts.
    """
    pave(paving, deadline)
    if not monotonic() < deadline:
        return
    parts.used = paving.queue.size = 0
    for slot in range(paving.used):
        if paving.kinds[slot] == SOME and 2 * parts.used < parts.most:
            _begin(paving, parts, slot)
            _settle(paving, parts, slot)
    while parts.used < parts.most and has_work(paving, deadline):
        slot = pop(paving.queue)
        _halve(paving, parts, slot, parts.chosen[slot])
        _settle(paving, parts, slot)
        if paving.is_empty[slot]:
            note_emptiness(paving, slot)


@inlined
def _sign(paving: Paving) -> float:
    return 1.0 if paving.side == UNDER else -1.0


@kernel
def _begin(paving: Paving, parts: Parts, slot: int) -> None:
    """Makes the whole cell its only part, and halves that if the paving chose an axis."""
    part, faces = parts.used, paving.faces[slot]
    parts.used, parts.first[slot], parts.following[part] = part + 1, part, -1
    copy_rows(paving.cells[slot], parts.boxes[part])
    for f in range(faces.shape[1]):
        parts.limits[part, f], parts.gains[part, f] = (
            _sign(paving) * faces[OFFSET, f],
            faces[GAIN, f],
        )
    if paving.axes[slot] >= 0 and parts.used < parts.most:
        _split(parts, part, paving.axes[slot])


@kernel
def _split(parts: Parts, part: int, axis: int) -> int:
    """Moves the upper half of a part to a new one, and returns that."""
    other, box = parts.used, parts.boxes[part]
    parts.used += 1
    parts.following[other], parts.following[part] = parts.following[part], other
    copy_rows(box, parts.boxes[other])
    box[1, axis] = parts.boxes[other, 0, axis] = 0.5 * box[0, axis] + 0.5 * box[1, axis]
    for f in range(parts.limits.shape[1]):
        parts.limits[other, f], parts.gains[other, f] = parts.limits[part, f], parts.gains[part, f]
    return other


@kernel
def _halve(paving: Paving, parts: Parts, slot: int, part: int) -> None:
    """Examines a part, splits it, and gives each half the limits that this shows for it.

    The pass aims at the cell's own GOAL, so that all parts refer to the same turn of an angle.
    """
    examiner, faces, box, sign = (
        paving.examiner,
        paving.faces[slot],
        parts.boxes[part],
        _sign(paving),
    )
    goals = examiner.inner if paving.side == UNDER else examiner.faces.upper
    for f in range(len(goals)):
        goals[f] = faces[GOAL, f]
    is_bounded = bound_faces(examiner, box)
    axis = axis_to_split(examiner, box, paving.domain, box.shape[1])
    other = _split(parts, part, axis) if axis >= 0 else part
    for half in (part, other):
        for f in range(len(goals)):
            if is_bounded and abs(faces[OFFSET, f]) < math.inf:
                normal, tighter = paving.normals[slot, f], examiner.normals[f]
                offset = examiner.offsets[paving.side, f]
                limit = least_beyond(parts.boxes[half], normal, tighter, offset, sign)
                if limit > parts.limits[half, f]:
                    parts.limits[half, f] = limit
                parts.gains[half, f] = max(examiner.offsets[ERROR, f] - 1.02 * faces[NOISE, f], 0.0)
            if axis < 0:
                parts.gains[half, f] = 0.0


@kernel
def _settle(paving: Paving, parts: Parts, slot: int) -> None:
    """Moves each face of a cell as far as all its parts allow, and queues the part that holds back
    most volume.

    A cell with many parts waits longer, since its next part then seldom allows much more.
    """
    offsets, best, behind, count = paving.faces[slot, OFFSET], 0.0, 1.0, 0
    for f in range(len(offsets)):
        if not abs(offsets[f]) < math.inf:
            continue
        part = worst = parts.first[slot]
        count = 0
        while part >= 0:
            worst = part if parts.limits[part, f] < parts.limits[worst, f] else worst
            part, count = parts.following[part], count + 1
        offsets[f] = _sign(paving) * parts.limits[worst, f]
        if abs(offsets[f]) < math.inf:
            band, held = face_band(paving, slot, f, parts.gains[worst, f])
            behind = min(behind, held)
            if band / (held + 1e-9) > best:
                best, parts.chosen[slot] = band / (held + 1e-9), worst
    if best > 0.0:
        volume = volume_share(paving, paving.cells[slot])
        push(paving.queue, volume * best * behind / math.sqrt(count), slot)
