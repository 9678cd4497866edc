"""The memory of one backprojection query, and the way in and out of its kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.heap import new_heap
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.reach.backward.faces import faces_of
from nfl_safety_monitor.reach.backward.paving import Paving, classify, pave
from nfl_safety_monitor.reach.backward.pieces import ALL, NONE, Examiner
from nfl_safety_monitor.reach.loop import Loop
from nfl_safety_monitor.sets.obstacle import new_obstacle, row_scales
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope
from nfl_safety_monitor.sets.union import PolytopeUnion

#: The most numbers that the half-spaces of all steps may take: 400 MB.
_MAX_NUMBERS = 50_000_000


class Search:
    def __init__(self, loop: Loop, target: Region, steps: int, counts: Ints, most: int) -> None:
        self.target, self.steps = target, steps
        n, (H, inner, outer) = loop.states, faces_of(target.shape)
        room, grid = _MAX_NUMBERS // (steps * (len(H) + 2) * (n + 3)), math.prod(counts.tolist())
        if room < grid:
            raise InputError(
                f"{grid} cells of {len(H)} faces over {steps} steps need too much memory; "
                "ask for fewer cells or steps, or give a simpler target"
            )
        self._most, rows = min(most, room), len(loop.joint.rows)
        slots = max(self._most, grid) + 2
        faces = Region(Polytope(H, outer), over=target.over)
        loop.blaming = True
        noises = (loop.process_noise, loop.sensor_noise)
        self._paving = Paving(
            examiner=Examiner(
                loop=loop,
                target=new_obstacle(target, n, rows),
                faces=new_obstacle(faces, n, rows, as_is=True),
                exact=isinstance(target.shape, Box | Polytope),
                inner=inner * row_scales(H),
                corridor=zeros(steps + 1, 2, n),
                normals=zeros(len(H), n),
                offsets=zeros(3, len(H)),
            ),
            domain=zeros(2, n),
            counts=counts,
            cells=zeros(slots, 2, n),
            normals=zeros(slots, len(H), n),
            offsets=zeros(slots, 3, len(H)),
            **{name: np.zeros(slots, np.int64) for name in ("in_under", "in_over", "axes", "free")},
            queue=new_heap(slots),
            noisy=any(noise.bounds.any() for noise in noises),
            scratch=zeros(2, 2, n),
        )

    def pave(self, domain: Floats, corridor: Sequence[Floats], deadline: float) -> None:
        """`corridor` holds a box for each step of a run that arrives, the start first."""
        paving = self._paving
        paving.domain[:], paving.examiner.corridor[: len(corridor)] = domain, corridor
        paving.examiner.steps = len(corridor) - 1
        pave(paving, deadline, self._most)

    def union(self, side: str, extra: Sequence[Box]) -> PolytopeUnion:
        paving, slots = self._paving, self._slots(side)
        cells, A = paving.cells[slots], paving.normals[slots]
        b = paving.offsets[slots, int(side == "over")]
        # A face that the start does not move is all or nothing, and empty pieces are gone.
        flat = ~A.any(axis=2)
        kept = ~(flat & (b < 0)).any(axis=1)
        cells, A, b = cells[kept], A[kept], np.where(flat, np.inf, b)[kept]
        if extra:
            cells = np.concatenate([cells, [(box.lower, box.upper) for box in extra]])
            A = np.concatenate([A, np.zeros((len(extra), *A.shape[1:]))])
            b = np.concatenate([b, np.full((len(extra), b.shape[1]), np.inf)])
        return PolytopeUnion(cells[:, 0], cells[:, 1], A, b)

    def hull(self) -> Floats:
        """A (2, n) box round the over side; any point will do if that is empty."""
        cells = self._paving.cells[self._slots("over")]
        if not len(cells):
            return self._paving.domain[[0, 0]]
        return np.array([cells[:, 0].min(axis=0), cells[:, 1].max(axis=0)])

    def holds(self, state: Box, side: str, union: PolytopeUnion) -> bool:
        """A state with a width is judged as a cell of its own, since it may span many pieces.
        So is one beyond the box that was searched."""
        box = np.array([state.lower, state.upper])
        kind = classify(self._paving, box)
        if (state.lower == state.upper).all() and Box(*self._paving.domain).contains(state.lower):
            return bool(union.contains(state.lower))
        return bool(kind == ALL if side == "under" else kind != NONE)

    def _slots(self, side: str) -> Ints:
        paving = self._paving
        return np.flatnonzero(
            (paving.in_over if side == "over" else paving.in_under)[: paving.used]
        )
