"""Allocates the memory of one backprojection query, runs its kernels, and reads their results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.heap import new_heap
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.plants.kernels.functions import NOISE
from nfl_safety_monitor.reach.backward.faces import faces_of
from nfl_safety_monitor.reach.backward.paving import OFFSET, Paving
from nfl_safety_monitor.reach.backward.pieces import ALL, NONE, OVER, UNDER, Examiner
from nfl_safety_monitor.reach.backward.sharpening import Parts, pave_and_sharpen
from nfl_safety_monitor.reach.forward.cell import Pass
from nfl_safety_monitor.sets.boxes import around
from nfl_safety_monitor.sets.obstacle import new_obstacle, row_scales
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope

#: The most numbers that the half-spaces of all steps may take: 400 MB.
_MAX_NUMBERS = 50_000_000
#: Sharpening ends at this many parts for each polytope, or when they fill this many numbers.
_PARTS_EACH, _MAX_PART_NUMBERS = 16, 8_000_000
_PROBING_CELLS = 64


class Search:
    """One side of a backprojection, for one number of steps at a time. Boxes are (2, states).

    `unknowns` bounds the plant's unknown parameters, `counts` is the first grid, and `most` limits
    the polytopes of each step.
    """

    def __init__(
        self,
        work: Pass,
        unknowns: Floats,
        target: Region,
        *,
        steps: int,
        side: str,
        counts: Ints,
        most: int,
    ) -> None:
        n, width = len(counts), work.loop.states
        examiner = _new_examiner(work, target, steps, n)
        faces, grid = len(examiner.inner), math.prod(counts.tolist())
        room = _MAX_NUMBERS // (steps * (faces + 2) * (width + 4))
        if room < grid:
            raise InputError(
                f"{grid} cells of {faces} faces over {steps} steps need too much memory; "
                "ask for fewer cells or steps, or give a simpler target"
            )
        self._states, self._counts, self._most = n, counts, min(most, room)
        #: The most half-spaces of one polytope.
        self.rows_each = 2 * n + faces
        slots = max(self._most, grid) + 2
        by_slot = ("kinds", "is_empty", "axes", "noise_lasts", "free")
        orthant = Region(Polytope(np.ones((faces, 1)), np.zeros(faces)))
        self._paving = Paving(
            examiner=examiner,
            side=UNDER if side == "under" else OVER,
            domain=np.ascontiguousarray(np.hstack([np.zeros((2, n)), unknowns])),
            counts=np.ones(width, np.int64),
            cells=zeros(slots, 2, width),
            normals=zeros(slots, faces, width),
            faces=zeros(slots, 4, faces),
            **{name: np.zeros(slots, np.int64) for name in by_slot},
            queue=new_heap(slots),
            given_up=zeros(2, width),
            noisy=_has_noise(work),
            noise=zeros(faces),
            scratch=zeros(2, 2, width),
            hoped=zeros(faces),
            orthant=new_obstacle(orthant, 1, 1 + width, as_is=True),
        )
        parts = min(_PARTS_EACH * slots, _MAX_PART_NUMBERS // (2 * faces + 2 * width))
        self._parts = Parts(
            boxes=zeros(parts, 2, width),
            following=np.zeros(parts, np.int64),
            limits=zeros(parts, faces),
            gains=zeros(parts, faces),
            first=np.zeros(slots, np.int64),
            chosen=np.zeros(slots, np.int64),
        )

    def cover(
        self, domain: Floats, corridor: Sequence[Floats], deadline: float, most_rows: int
    ) -> None:
        """Finds the polytopes within `domain`, with at most `most_rows` half-spaces in all unless
        the first grid has more. `corridor` holds a box for each step of a run that arrives, the
        start first."""
        paving, self._parts.most = self._paving, len(self._parts.boxes)
        paving.counts[: self._states], paving.most_cells = self._counts, self._most
        paving.most_rows = most_rows
        self._run(domain, corridor, deadline)

    def polytopes(self) -> tuple[Floats, Floats, Floats]:
        """After `cover`: the boxes, the A and the b of the polytopes, each stacked."""
        paving, n, slots = self._paving, self._states, self._slots()
        slots = slots[paving.is_empty[slots] == 0]
        A, b = paving.normals[slots, :, :n], paving.faces[slots, OFFSET]
        # A face that the start does not move is all or nothing.
        flat = ~A.any(axis=2)
        kept = ~((flat & (b < 0)) | (b == -np.inf)).any(axis=1)
        return paving.cells[slots[kept], :, :n], A[kept], np.where(flat, np.inf, b)[kept]

    def hull(self) -> Floats | None:
        """After `cover`: a box round the starts of its domain that may arrive, or None if
        none may.
        """
        paving = self._paving
        boxes = np.concatenate([paving.cells[self._slots()], [paving.given_up]])
        hull = around(boxes)[:, : self._states]
        return hull if (hull[0] <= hull[1]).all() else None

    def holds(self, state: Box, corridor: Sequence[Floats]) -> bool:
        """Whether one pass shows that all of `state` arrives (under), or fails to show that none
        does (over). It discards what `cover` found."""
        kinds = self._probe(np.array([state.lower, state.upper]), corridor, -math.inf)
        return bool((kinds == ALL).any() if self._paving.side == UNDER else len(kinds))

    def rules_out(self, box: Floats, corridor: Sequence[Floats], deadline: float) -> bool:
        """On the over side: whether a short search shows that no start in the box arrives. It
        discards what `cover` found."""
        return monotonic() < deadline and not len(self._probe(box, corridor, deadline))

    def _probe(self, box: Floats, corridor: Sequence[Floats], deadline: float) -> Ints:
        """The kinds of the cells that are left of the box, after splitting it into a few."""
        paving, self._parts.most = self._paving, 0
        paving.counts[:], paving.most_cells = 1, min(_PROBING_CELLS, self._most)
        paving.most_rows = 2 * _PROBING_CELLS * self.rows_each
        self._run(box, corridor, deadline)
        return paving.kinds[self._slots()]

    def _run(self, domain: Floats, corridor: Sequence[Floats], deadline: float) -> None:
        paving = self._paving
        paving.domain[:, : self._states] = domain
        paving.examiner.corridor[: len(corridor)] = corridor
        paving.examiner.steps = len(corridor) - 1
        pave_and_sharpen(paving, self._parts, deadline)

    def _slots(self) -> Ints:
        return np.flatnonzero(self._paving.kinds[: self._paving.used] != NONE)


def _new_examiner(work: Pass, target: Region, steps: int, states: int) -> Examiner:
    width, rows = work.loop.states, len(work.loop.joint.rows)
    H, inner, outer = faces_of(target.shape)
    faces = Region(Polytope(H, outer), over=target.axes)
    turning = [np.argmax(sign * H[:, axis]) for axis in target.turning for sign in (-1, 1)]
    return Examiner(
        work=work,
        target=new_obstacle(target, width, rows),
        faces=new_obstacle(faces, width, rows, as_is=True),
        exact=isinstance(target.shape, Box | Polytope),
        inner=inner * row_scales(H),
        turning_faces=np.array(turning, dtype=np.int64),
        corridor=zeros(steps + 1, 2, states),
        normals=zeros(len(H), width),
        offsets=zeros(3, len(H)),
    )


def _has_noise(work: Pass) -> bool:
    """Whether the runs from one start may differ: by added noise, or by noise() in an equation."""
    loop = work.loop
    is_added = any(noise.bounds.any() for noise in (loop.process_noise, loop.sensor_noise))
    return is_added or any(NOISE in tape.ops for tape in loop.dynamics.plants)
