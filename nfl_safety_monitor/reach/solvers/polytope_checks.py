"""Checks a region of the property on a polytope of states, and not only on its box. It calls no
solver.

A piece of the box is *settled* if it satisfies the region, or holds no point of the polytope. If
the region has flat faces, the states that break the property form polytopes too, and it is enough
that the piece misses their intersections with ours. That is one convex question, which needs no
splitting. Against a ball or a polygon, pieces are halved until all are settled.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.solvers.probes import distance_to, lies_within, new_probe
from nfl_safety_monitor.reach.solvers.propagator import StateSet, axis_directions
from nfl_safety_monitor.sets.obstacle import Obstacle, new_obstacle
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope, Shape

_MOST_PIECES = 2000
_MOST_HALVINGS = 40


class RegionCheck:
    """Whether sets miss `region` (if `avoid`) or lie within it."""

    def __init__(self, region: Region, states: int, *, avoid: bool) -> None:
        self._region, self._states, self._avoid = region, states, avoid
        self._obstacle = new_obstacle(region, states, 1 + states)
        self._probe = new_probe(states)
        self._breaches = _breaches(region, states, avoid)
        distance_to(self._obstacle, self._probe)
        lies_within(self._obstacle, self._probe)

    def margin(self, box: Box) -> float:
        """A lower bound on the distance from the box to the region."""
        self._probe.box[:] = box.lower, box.upper
        return float(distance_to(self._obstacle, self._probe))

    def proves(self, states: StateSet) -> bool:
        """Whether the states are proved to miss the region, or to lie within it."""
        whole = np.array([states.box.lower, states.box.upper])
        if self._satisfies(whole):
            return True
        if not len(states.normals) and states.ball is None:
            return False
        own = self._laid_out(states.ball or Polytope(states.normals, states.offsets))
        breaches = [
            self._laid_out(Polytope(np.vstack([states.normals, A]), np.append(states.offsets, b)))
            for A, b in self._breaches
        ]
        waiting = [(whole, 0)]
        for _ in range(_MOST_PIECES):
            piece, halvings = waiting.pop()
            if not self._is_settled(piece, own, breaches):
                if halvings == _MOST_HALVINGS:
                    return False
                waiting += [(half, halvings + 1) for half in self._halves(piece)]
            if not waiting:
                return True
        return False

    def _is_settled(self, piece: Floats, own: Obstacle, breaches: list[Obstacle]) -> bool:
        if self._satisfies(piece) or self._misses(own, piece):
            return True
        return bool(breaches) and all(self._misses(breach, piece) for breach in breaches)

    def _satisfies(self, piece: Floats) -> bool:
        if self._avoid:
            return self._misses(self._obstacle, piece)
        self._probe.box[:] = piece
        return bool(lies_within(self._obstacle, self._probe))

    def _misses(self, obstacle: Obstacle, piece: Floats) -> bool:
        self._probe.box[:] = piece
        return bool(distance_to(obstacle, self._probe) > 0.0)

    def _halves(self, piece: Floats) -> tuple[Floats, Floats]:
        axis = max(self._region.axes, key=lambda i: piece[1, i] - piece[0, i])
        below, above = piece.copy(), piece.copy()
        below[1, axis] = above[0, axis] = piece[:, axis].mean()
        return below, above

    def _laid_out(self, shape: Shape) -> Obstacle:
        return new_obstacle(Region(shape), self._states, 1 + self._states, as_is=True)


def _breaches(region: Region, states: int, avoid: bool) -> list[tuple[Floats, Floats]]:
    """Polytopes (A, b) that together hold every state which breaks the property. There are none for
    a ball or a polygon.
    """
    shape = region.shape
    if isinstance(shape, Box):
        A, b = axis_directions(shape.dim), np.append(-shape.lower, shape.upper)
        A, b = A[np.isfinite(b)], b[np.isfinite(b)]
    elif isinstance(shape, Polytope):
        A, b = shape.A, shape.b
    else:
        return []
    A = A @ np.eye(states)[list(region.axes)]
    if avoid:
        return [(A, b)] if len(b) else []
    return [(-A[[face]], -b[[face]]) for face in range(len(b))]
