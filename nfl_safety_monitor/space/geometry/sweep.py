"""The ground that the footprint may cover along a tube, and distances from it.

Each convex part of the footprint, over each piece of the tube, gives one *patch*: the convex
polygon d·x <= h(d) over the footprint's directions d, in the frame of the piece's centre. For a
vertex v, and a piece with generators (g, γ) for position and heading that turn by at most δ,

    h(d) = d·v + Σ |d·g + γ·d·v⊥| + |v|·δ²/2,

since turning v by θ moves it by θ·v⊥ to within |v|·θ²/2. The position thus stays tied to the
heading. A distance from a patch is a lower bound, and is 0 or less where it may touch.
"""

from __future__ import annotations

from functools import lru_cache
from math import cos, hypot, inf, sin, sqrt
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.lanes import LANES, larger, load, padded, store
from nfl_safety_monitor.jit.record import Matrix, Stack, zeros
from nfl_safety_monitor.reach.forward import segments
from nfl_safety_monitor.reach.forward.segments import BOX, GENERATORS
from nfl_safety_monitor.space.geometry.footprint import Footprint, convex_hull, corners
from nfl_safety_monitor.space.geometry.poses import ROUNDING, PoseError
from nfl_safety_monitor.space.sources.fields import LARGEST

#: The columns of a patch: its piece's times and centre, a point inside it, the radius of a circle
#: about that point which holds it, and then h for each direction.
BEGINS, ENDS, X, Y, COS, SIN, INNER_X, INNER_Y, RADIUS, SUPPORTS = range(10)
#: Radians. Past this much doubt about the heading, a vertex is taken to be anywhere on its circle.
_ANY_HEADING = 0.8
_DRAWN_STRETCHES = 4
_FIRST_STRIDE = 16


class SweptPath(NamedTuple):
    """Patches in the odometry's frame, which start from a `fix` of the track at `time`.

    That fix has an error of its own, and a tube treats it in one of two ways:

    - A pinned tube starts exactly at the fix, and leaves out the `omitted_error`. That does not
      matter to what the robot saw itself, but must be added against what is fixed in the world.
    - Any other tube starts from the whole box of the estimate, with the `included_error`. That
      covers what is fixed in the world. But the robot may be anywhere in that box, so the error
      must be added against what it saw itself.
    """

    patches: Floats
    directions: Floats
    fix: Floats
    time: float
    omitted_error: PoseError
    included_error: PoseError
    #: Seconds from `time` after which the robot is at rest, so that what moves may touch it.
    rests_after: float = inf
    #: Whether the robot's centre heads into no blind sector until then.
    keeps_to_view: bool = False

    def after(self, time: float) -> SweptPath:
        """The path without the patches that are over by `time`. The last ones always stay."""
        kept = np.empty_like(self.patches)
        return self._replace(patches=kept[: _keep_after(self.patches, time - self.time, kept)])

    def outline(self) -> Floats:
        """Line segments (count, 2, 2) round a few stretches of the path. Only a picture."""
        patches = self.patches[np.argsort(self.patches[:, ENDS])]
        local = corners(self.directions, patches[:, SUPPORTS:]) @ [1, 1j]
        turn, place = (patches[:, a : a + 2] @ [1, 1j] for a in (COS, X))
        points = place[:, None] + turn[:, None] * local
        stretches = np.array_split(points, min(_DRAWN_STRETCHES, len(points)))
        rings = [convex_hull(each.reshape(-1, 1).view(np.float64)) for each in stretches]
        return np.concatenate([np.stack([r, np.roll(r, -1, axis=0)], axis=1) for r in rings])


def sweep(footprint: Footprint, pieces: Floats) -> Floats:
    """Compute the patches of a tube's pieces, in their order."""
    directions = footprint.directions
    patches = np.empty((len(pieces) * len(footprint.parts), SUPPORTS + len(directions)))
    radius = footprint.radius + ROUNDING
    _write_patches(patches, pieces, footprint.parts, _in_lanes(footprint), radius)
    return patches


@lru_cache(maxsize=4)
def _in_lanes(footprint: Footprint) -> Floats:
    """Padded rows: the x and the y of each direction, and room for a support along each."""
    rows = zeros(3, padded(len(footprint.directions)))
    rows[:2, : len(footprint.directions)] = footprint.directions.T
    return rows


@entry
def is_bounded(patches: Matrix) -> bool:
    """Whether there are patches, and all their numbers are small enough for `ROUNDING` to hold. A
    NaN is not.
    """
    beyond = 0
    for index in range(len(patches)):
        for column in range(patches.shape[1]):
            beyond += not abs(patches[index, column]) <= LARGEST
    return beyond == 0 and len(patches) > 0


@entry
def _keep_after(patches: Matrix, elapsed: float, kept: Matrix) -> int:
    """Copy the patches that are not over after `elapsed` seconds, and return their count."""
    last, count = -inf, 0
    for index in range(len(patches)):
        last = max(last, patches[index, ENDS])
    for index in range(len(patches)):
        if not patches[index, ENDS] < min(elapsed, last):
            for column in range(patches.shape[1]):
                kept[count, column] = patches[index, column]
            count += 1
    return count


@entry
def _write_patches(
    patches: Matrix, pieces: Matrix, parts: Stack, directions: Matrix, radius: float
) -> None:
    """Write a patch for each piece and each part, by the formula at the top of this file.
    `directions` are as `_in_lanes` gives them.
    """
    for index in range(len(patches)):
        patch, piece, part = patches[index], pieces[index // len(parts)], parts[index % len(parts)]
        patch[BEGINS], patch[ENDS] = piece[segments.BEGINS], piece[segments.ENDS]
        patch[X], patch[Y] = piece[segments.X], piece[segments.Y]
        patch[COS], patch[SIN] = cos(piece[segments.HEADING]), sin(piece[segments.HEADING])
        turn = piece[BOX + 2]
        for at in range(GENERATORS, BOX, 3):
            turn += abs(piece[at + 2])
        x = y = farthest = 0.0
        for v in range(len(part)):
            _cover_vertex(piece, part[v, 0], part[v, 1], directions, turn, v == 0)
            x, y = x + part[v, 0] / len(part), y + part[v, 1] / len(part)
        for d in range(len(patch) - SUPPORTS):
            patch[SUPPORTS + d] = support = directions[2, d] + radius
            farthest = max(farthest, support - directions[0, d] * x - directions[1, d] * y)
        patch[INNER_X] = patch[X] + patch[COS] * x - patch[SIN] * y
        patch[INNER_Y] = patch[Y] + patch[SIN] * x + patch[COS] * y
        patch[RADIUS] = 1.005 * farthest  # The directions are at most 2π/32 apart.


@inlined
def _cover_vertex(
    piece: Floats, x: float, y: float, directions: Floats, turn: float, is_first: bool
) -> None:
    """Raises the supports to h for this vertex. A NaN in the piece makes every vertex's h NaN."""
    length = sqrt(x * x + y * y)
    bulge = 0.5 * length * turn * turn
    if turn > _ANY_HEADING:
        x, y, bulge = 0.0, 0.0, length
    for d in range(0, directions.shape[1], LANES):
        dx, dy = load(directions, (0, d)), load(directions, (1, d))
        lever, support = dy * x - dx * y, dx * x + dy * y + bulge
        support += abs(dx) * piece[BOX] + abs(dy) * piece[BOX + 1] + abs(lever) * piece[BOX + 2]
        for at in range(GENERATORS, BOX, 3):
            support += abs(dx * piece[at] + dy * piece[at + 1] + lever * piece[at + 2])
        store(
            directions, (2, d), support if is_first else larger(load(directions, (2, d)), support)
        )


@inlined
def _turned(patch: Floats, x: float, y: float) -> tuple[float, float]:
    """Turn a vector into the patch's frame."""
    return patch[COS] * x + patch[SIN] * y, patch[COS] * y - patch[SIN] * x


@kernel
def gap_to_point(
    patches: Floats, directions: Floats, margins: Floats, x: float, y: float, least: float
) -> float:
    """The least gap from a point to the patches, each grown by its margin, capped at `least`.

    Any one direction gives a lower bound, and that which was the best for one patch rules out most
    of its neighbours. A few patches from all along the path are tried first, to lower `least`.
    """
    best, stride = 0, _FIRST_STRIDE
    while stride:
        for index in range(len(patches) - 1, -1, -stride):
            patch, enough = patches[index], least + margins[index]
            px, py = _turned(patch, x - patch[X], y - patch[Y])
            gap = directions[best, 0] * px + directions[best, 1] * py - patch[SUPPORTS + best]
            if gap >= enough:
                continue
            reach, away = enough + patch[RADIUS], (x - patch[INNER_X], y - patch[INNER_Y])
            if reach <= 0.0 or away[0] ** 2 + away[1] ** 2 > reach * reach:
                continue
            for d in range(len(directions)):
                past = directions[d, 0] * px + directions[d, 1] * py - patch[SUPPORTS + d]
                if past > gap:
                    gap, best = past, d
            least = min(least, gap - margins[index])
        stride //= 4
    return least


@kernel
def gap_to_parallelogram(
    patch: Floats,
    directions: Floats,
    centre: tuple[float, float],
    first: tuple[float, float],
    second: tuple[float, float],
) -> float:
    """The gap from one patch to the set centre ± first ± second. With a `second` of zero that is a
    line segment.

    Each direction that separates two convex sets gives a lower bound. This tries the patch's
    directions and the parallelogram's normals.
    """
    x, y = _turned(patch, centre[0] - patch[X], centre[1] - patch[Y])
    (ax, ay), (bx, by) = _turned(patch, first[0], first[1]), _turned(patch, second[0], second[1])
    gap = -np.inf
    for d in range(len(directions)):
        dx, dy = directions[d, 0], directions[d, 1]
        nearest = dx * x + dy * y - abs(dx * ax + dy * ay) - abs(dx * bx + dy * by)
        gap = max(gap, nearest - patch[SUPPORTS + d])
    for ex, ey in ((ax, ay), (bx, by)):
        length = hypot(ex, ey)
        for sign in (-1.0, 1.0):
            if length > 1e-12:
                dx, dy = sign * ey / length, -sign * ex / length
                nearest = dx * x + dy * y - abs(dx * ax + dy * ay) - abs(dx * bx + dy * by)
                gap = max(gap, nearest - _support(patch, directions, dx, dy))
    return gap


@inlined
def _support(patch: Floats, directions: Floats, x: float, y: float) -> float:
    """Bound the patch's support in any direction, as a sum of its two neighbouring directions'."""
    for d in range(len(directions)):
        before = d - 1 if d else len(directions) - 1
        ax, ay, bx, by = (
            directions[before, 0],
            directions[before, 1],
            directions[d, 0],
            directions[d, 1],
        )
        of_a, of_b = x * by - y * bx, ax * y - ay * x
        if of_a >= 0.0 and of_b >= 0.0:
            total = of_a * patch[SUPPORTS + before] + of_b * patch[SUPPORTS + d]
            return float(total / (ax * by - ay * bx))
    return np.inf
