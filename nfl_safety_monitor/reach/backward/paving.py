"""Splits the start states, always where the two sides of the backprojection differ most."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.heap import Heap, pop, push
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack
from nfl_safety_monitor.reach.backward.pieces import (
    ALL,
    NONE,
    SOME,
    Examiner,
    contract,
    examine,
    measure_noise,
    under_is_empty,
)
from nfl_safety_monitor.reach.grid import place_cell

#: A cell is left alone once its sides differ by this share of the volume that may arrive.
_SETTLED = 1e-7


class Paving(Record):
    examiner: Examiner
    #: The (2, n) box to search, and a first grid over it.
    domain: Matrix
    counts: Indices
    #: By slot: a cell, its `Examiner.normals` and `offsets`, whether the
    #: slot holds a piece of each side, and the axis to split it along.
    cells: Stack
    normals: Stack
    offsets: Stack
    in_under: Indices
    in_over: Indices
    axes: Indices
    used: int
    #: Slots below `used` that hold nothing.
    free: Indices
    free_count: int
    queue: Heap
    #: Whether the loop has noise, and room for two cells.
    noisy: int
    scratch: Stack
    #: The volume of the cells in use, as a share of the domain's.
    volume: float


@entry
def pave(paving: Paving, deadline: float, capacity: int) -> None:
    """Covers the domain with the grid, then splits until the deadline or `capacity` cells."""
    paving.used = paving.free_count = paving.queue.size = 0
    paving.volume, cell, total = 0.0, paving.scratch[0], 1
    for count in paving.counts:
        total *= count
    for index in range(total):
        place_cell(paving.domain, paving.counts, index, cell)
        _add(paving, cell)
    while paving.queue.size and paving.used - paving.free_count < capacity:
        if not paving.queue.priorities[0] > _SETTLED * paving.volume or monotonic() >= deadline:
            break
        _split(paving, pop(paving.queue))


@entry
def classify(paving: Paving, box: Floats) -> int:
    """Whether NONE, ALL or perhaps SOME states of a (2, n) box arrive."""
    return examine(paving.examiner, box)


@kernel
def _split(paving: Paving, slot: int) -> None:
    cell, axis = paving.scratch[0], paving.axes[slot]
    _copy(paving.cells[slot], cell)
    paving.in_under[slot] = paving.in_over[slot] = 0
    paving.free[paving.free_count] = slot
    paving.free_count += 1
    paving.volume -= _share(paving, cell)
    low, high = cell[0, axis], cell[1, axis]
    cell[1, axis] = middle = 0.5 * low + 0.5 * high
    _add(paving, cell)
    cell[0, axis], cell[1, axis] = middle, high
    _add(paving, cell)


@kernel
def _add(paving: Paving, whole: Floats) -> None:
    examiner = paving.examiner
    kind = examine(examiner, whole)
    if kind == NONE:
        return
    slot = paving.free[paving.free_count - 1] if paving.free_count else paving.used
    cell, offsets = paving.cells[slot], paving.offsets[slot]
    _copy(whole, cell)
    if kind == SOME and not contract(cell, examiner.normals, examiner.offsets[1]):
        return
    if paving.free_count:
        paving.free_count -= 1
    else:
        paving.used += 1
    _copy(examiner.normals, paving.normals[slot])
    for f in range(offsets.shape[1]):
        for side in range(2):
            offsets[side, f] = examiner.offsets[side, f] if kind == SOME else math.inf
    paving.in_over[slot] = 1
    paving.in_under[slot] = kind == ALL or (kind == SOME and not under_is_empty(examiner))
    volume = _share(paving, cell)
    paving.volume += volume
    paving.axes[slot] = _axis_to_split(paving, whole, cell)
    if kind != ALL and paving.axes[slot] >= 0:
        push(paving.queue, volume * (_doubt(paving, slot) if kind == SOME else 1.0), slot)


@kernel
def _doubt(paving: Paving, slot: int) -> float:
    """About what share of the cell lies between the two sides and could be won by splitting.

    Noise keeps the sides apart however small the cell is. Its part is measured at the centre.
    """
    examiner, cell, centre = paving.examiner, paving.cells[slot], paving.scratch[1]
    normals, offsets = paving.normals[slot], paving.offsets[slot]
    errors, doubt = examiner.offsets[2], 0.0
    for f in range(len(errors)):
        offsets[2, f], errors[f] = errors[f], 0.0
    if paving.noisy:
        for i in range(cell.shape[1]):
            centre[0, i] = centre[1, i] = 0.5 * cell[0, i] + 0.5 * cell[1, i]
        measure_noise(examiner, centre)
    for f in range(len(errors)):
        unfilled = examiner.faces.upper[f] - examiner.inner[f]
        gain = offsets[2, f] - 1.02 * errors[f] + 0.5 * unfilled
        if gain == math.inf:
            return 1.0
        if gain > 0.0 and offsets[0, f] < math.inf:
            doubt += gain / (_span(cell, normals[f]) + gain)
    return min(doubt, 1.0)


@kernel
def _span(cell: Floats, normal: Floats) -> float:
    span = 0.0
    for i in range(len(normal)):
        span += 0.5 * abs(normal[i]) * (cell[1, i] - cell[0, i])
    return span


@kernel
def _axis_to_split(paving: Paving, examined: Floats, cell: Floats) -> int:
    """The axis most to blame for the relaxations, tempered by its width; -1 for a point."""
    blame, domain, blamed = paving.examiner.loop.blame, paving.domain, 0.0
    for value in blame:
        blamed += value
    best, axis = 0.0, -1
    for i in range(cell.shape[1]):
        low, high = cell[0, i], cell[1, i]
        if low < 0.5 * low + 0.5 * high < high:
            share = blame[i] / blamed if 0.0 < blamed < math.inf else 0.0
            left = (high - low) / (examined[1, i] - examined[0, i])
            score = share * left + 0.1 * (high - low) / (domain[1, i] - domain[0, i])
            if score > best:
                best, axis = score, i
    return axis


@kernel
def _share(paving: Paving, cell: Floats) -> float:
    share = 1.0
    for i in range(cell.shape[1]):
        if paving.domain[1, i] > paving.domain[0, i]:
            share *= (cell[1, i] - cell[0, i]) / (paving.domain[1, i] - paving.domain[0, i])
    return max(share, 1e-300)


@kernel
def _copy(source: Floats, out: Floats) -> None:
    for row in range(source.shape[0]):
        for i in range(source.shape[1]):
            out[row, i] = source[row, i]
