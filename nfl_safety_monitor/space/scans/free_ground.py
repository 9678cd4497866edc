"""The kernels that say which ground the memory holds to be free.

A *view* is a polygon of ground that was free when it was seen. A disc is free if one view holds it,
with a margin for all that may have gone wrong since, and no later return contradicts that. Views
add up because the ground is cut into ever smaller squares, each of which needs only one of them.
"""

from __future__ import annotations

from math import cos, hypot, inf, sin, sqrt

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import FlagMatrix, Indices, Matrix, Record, Stack, Vector
from nfl_safety_monitor.space.geometry import track
from nfl_safety_monitor.space.geometry.chains import box_runs, distance_to_chain, winding
from nfl_safety_monitor.space.geometry.distances import Nearest
from nfl_safety_monitor.space.geometry.poses import ROUNDING
from nfl_safety_monitor.space.geometry.sweep import INNER_X, INNER_Y, RADIUS, gap_to_point
from nfl_safety_monitor.space.geometry.track import relative_error
from nfl_safety_monitor.space.scans.returns import REMEMBERED_WAY, Returns, has_return_near

#: The columns of `Views.facts`. The polygon's vertices, and how far the view reaches beyond it:
SIZE, GROWN = range(2)
#: Its kind, its scanner (or -1), the number of the last scan that it knows of, and its time:
KIND, SCANNER, NUMBER, TIME = range(2, 6)
#: Its own error, which turns about the pivot:
PIVOT_X, PIVOT_Y, SHIFT, TURN = range(6, 10)
#: Set by `set_margins`: its whole error about the robot, and how far from the robot it may be used.
MARGIN, MARGIN_TURN, USABLE = range(10, 13)
FACTS = 13
#: The kinds of view: the ground under the robot, which no return contradicts; the latest scan of a
#: scanner on the robot, and of one that stands in the world; an earlier scan, or ground that was
#: granted; and a latest scan with its blind sectors, which counts only against what moves.
UNDER_ROBOT, LATEST, LATEST_IN_WORLD, REMEMBERED, WITH_BLIND_SECTORS = range(5)

#: Metres. No square is cut once its half-diagonal is this, or this share of its distance.
_FINEST, _FINEST_SHARE = 0.001, 0.05
#: A search gives up after this many squares, and counts what is left as not free.
_MOST_SQUARES = 30_000
#: Metres. `free_radius` looks this far past the least disc in older views, unless a return is this
#: near to that disc.
_STRIDE, _SURELY_CONTRADICTED = 0.05, 0.1
#: Metres. For a disc under this radius, a look at the returns is quicker than one at a view.
_SMALL = 0.2
#: How much of a disc a view holds. Only `_ALL` is proved.
_NONE, _SOME, _ALL = range(3)
_ROOT_2 = sqrt(2.0) * (1 + 1e-12)


class Views(Record):
    """All the views of a memory, as the kernels take them."""

    #: By slot: the closed chain and its runs, the `facts`, and the fix that it was placed from.
    chains: Stack
    runs: Stack
    facts: Matrix
    fixes: Matrix
    #: The `count` slots in use: those that are not `REMEMBERED`, then the others, newest first.
    order: Indices
    count: int
    #: By scanner: its returns, and the number of its latest scan.
    returns: list[Returns]
    latest: Vector
    #: If set, only the returns of each scanner's latest scan contradict what was seen before. All
    #: returns still count against granted ground, since nothing else cuts out what stands in it.
    ignores_old_returns: int
    #: Where the robot is, as set by `set_margins`.
    x: float
    y: float
    #: The place in `order` of the earlier view that last held a disc. It often holds the next too.
    last_useful: int
    #: The waiting squares: centre, half-width and distance, and the views that may still hold each.
    squares: Matrix
    candidates: Indices


@entry
def write_view(
    views: Views,
    slot: int,
    vertices: Matrix,
    frame: tuple[float, float, float],
    fix: Vector,
    facts: tuple[float, float, float, float, float, float, float, float, float],
) -> None:
    """Store a view in a slot. Its `vertices` are given in a frame at the pose `frame`, and `facts`
    are the columns from GROWN to TURN.
    """
    chain, size, c, s = views.chains[slot], len(vertices), cos(frame[2]), sin(frame[2])
    if not 0 < size < len(chain):
        raise ValueError
    for i in range(size):
        x, y = vertices[i, 0], vertices[i, 1]
        chain[i, 0], chain[i, 1] = frame[0] + (c * x - s * y), frame[1] + (s * x + c * y)
    chain[size, 0], chain[size, 1] = chain[0, 0], chain[0, 1]
    box_runs(chain[: size + 1], views.runs[slot])
    views.facts[slot, SIZE] = size
    for column in range(len(facts)):
        views.facts[slot, GROWN + column] = facts[column]
    for column in range(len(fix)):
        views.fixes[slot, column] = fix[column]


@entry
def set_margins(
    views: Views,
    fix: Vector,
    time: float,
    drift: float,
    omitted: tuple[float, float],
    included: tuple[float, float],
    speed: float,
    excused: int,
) -> None:
    """Set each view's margin for a path from this fix. Call it before any search.

    The margin covers the view's own error, the error of odometry since, the path's errors as
    `SweptPath` describes them, and obstacles that have moved at `speed` until `time`. Only the
    scanner `excused` has its blind sectors taken as free.
    """
    views.x, views.y = fix[track.X], fix[track.Y]
    for slot in views.order[: views.count]:
        facts, seen = views.facts[slot], views.fixes[slot]
        shift, turn = omitted
        if facts[KIND] != LATEST_IN_WORLD:
            shift, turn = relative_error(seen, fix, drift)
            shift, turn = shift + included[0], turn + included[1]
        shift += facts[SHIFT] + speed * abs(time - facts[TIME]) + ROUNDING
        shift += facts[TURN] * hypot(facts[PIVOT_X] - views.x, facts[PIVOT_Y] - views.y)
        if facts[KIND] == WITH_BLIND_SECTORS and facts[SCANNER] != excused:
            shift = inf
        facts[MARGIN], facts[MARGIN_TURN] = shift, turn + facts[TURN]
        way = abs(fix[track.WAY] - seen[track.WAY])
        facts[USABLE] = REMEMBERED_WAY - way if facts[KIND] == REMEMBERED else inf


@kernel
def _is_free(views: Views, candidates: int, x: float, y: float, radius: float) -> tuple[bool, int]:
    """Whether a disc is free. If not, also which of the `candidates` may still hold a part of it.
    Those are a bit mask over `order`.
    """
    distance, is_first = hypot(x - views.x, y - views.y) + radius, True
    for place in range(views.count):
        if not candidates >> place & 1:
            continue
        facts = views.facts[views.order[place]]
        if facts[KIND] == REMEMBERED and (is_first or radius < _SMALL):
            if _is_contradicted(views, facts, x, y, radius + _margin(facts, distance)):
                break  # The views that are left are older, and would be beaten too.
            last_useful = views.last_useful
            is_worth_trying = (
                is_first and place < last_useful < views.count and candidates >> last_useful & 1
            )
            if is_worth_trying and _holds(views, last_useful, x, y, radius, distance) == _ALL:
                return True, 0
            is_first = False
        held = _holds(views, place, x, y, radius, distance)
        if held == _ALL:
            views.last_useful = place if facts[KIND] == REMEMBERED else views.last_useful
            return True, 0
        if held == _NONE:
            candidates &= ~(1 << place)
    return False, candidates


@kernel
def _holds(views: Views, place: int, x: float, y: float, radius: float, distance: float) -> int:
    """Say how much of a disc one view holds. The disc's farthest point is `distance` from the
    robot.
    """
    slot = views.order[place]
    facts = views.facts[slot]
    margin, reach = _margin(facts, distance), radius * (1.0 + 2.0 * facts[MARGIN_TURN])
    depth = _depth(views, slot, x, y, radius - margin, margin + 1.01 * reach + ROUNDING) - margin
    if depth > radius and distance <= facts[USABLE]:
        is_free = facts[KIND] == UNDER_ROBOT or not _is_contradicted(
            views, facts, x, y, radius + margin
        )
        return _ALL if is_free else _SOME
    return _NONE if depth < -reach else _SOME


@inlined
def _margin(facts: Floats, distance: float) -> float:
    """A view's margin at this distance from the robot."""
    return float(facts[MARGIN] + facts[MARGIN_TURN] * distance)


@kernel
def free_radius(views: Views, x: float, y: float, least: float, enough: float) -> float:
    """The radius of a free disc about a point, up to `enough`; or 0 if none of `least` is found.

    The depth in the latest scans suggests one, and `_is_free` decides.
    """
    guess, distance = 0.0, hypot(x - views.x, y - views.y)
    for slot in views.order[: views.count]:
        facts = views.facts[slot]
        if facts[KIND] == REMEMBERED:
            break
        margin, turn = facts[MARGIN] + facts[MARGIN_TURN] * distance, facts[MARGIN_TURN]
        depth = _depth(views, slot, x, y, 0.0, margin + enough * (1.0 + turn))
        guess = max(guess, (depth - margin) / (1.0 + turn) - 2 * ROUNDING)
    if guess > least and _is_free(views, -1, x, y, guess)[0]:
        return guess
    for scanner in range(len(views.latest)):  # Where a return ends it, no older view is asked.
        near = min(least + _SURELY_CONTRADICTED, 1.0)
        if has_return_near(views.returns[scanner], x, y, near, views.latest[scanner] - 1.0):
            return 0.0
    return least + _STRIDE if _is_free(views, -1, x, y, least + _STRIDE)[0] else 0.0


@kernel
def _depth(views: Views, slot: int, x: float, y: float, near: float, enough: float) -> float:
    """How far a point is inside a view, or less; negative outside. Past ±`enough` it is cut off,
    and within `near` of the polygon's edge it may be given as -`near`.

    Each beam has an error of its own, which grows along it. So the edge at a distance d from the
    point may have come nearer by TURN·d, on top of the error at the point itself.
    """
    facts = views.facts[slot]
    size, share = int(facts[SIZE]), 1.0 - facts[TURN]
    if not share > 0.1:
        return -inf
    chain, runs = views.chains[slot, : size + 1], views.runs[slot]
    near = 0.0 if facts[GROWN] > 0.0 else near
    distance = distance_to_chain(chain, runs, x, y, near, (enough + facts[GROWN]) / share)
    if distance == 0.0 and near > 0.0:
        return -near
    return float(facts[GROWN] + (share * distance if winding(chain, runs, x, y) > 0 else -distance))


@kernel
def _is_contradicted(views: Views, facts: Floats, x: float, y: float, radius: float) -> bool:
    """Whether a later scan than this view's, or the latest one of another scanner, has a return
    near the disc.
    """
    for scanner in range(len(views.latest)):
        returns, after = views.returns[scanner], facts[NUMBER]
        if scanner != facts[SCANNER]:
            after = min(after, max(views.latest[scanner] - 1.0, 0.0))
        if views.ignores_old_returns and facts[SCANNER] >= 0:
            after = max(after, views.latest[scanner] - 1.0)
        if after < views.latest[scanner] and has_return_near(
            returns, x, y, radius + returns.range_error, after
        ):
            return True
    return False


@inlined
def _push(
    views: Views, at: int, x: float, y: float, half: float, gap: float, candidates: int
) -> None:
    """Put a square on the stack of those that wait."""
    square = views.squares[at]
    square[0], square[1], square[2], square[3], views.candidates[at] = x, y, half, gap, candidates


@entry
def nearest_not_free(
    views: Views, patches: Matrix, directions: Matrix, margins: Vector, least: float
) -> Nearest:
    """Bound from below the distance from the patches to any ground that is not free, capped at
    `least`, and give a point there.

    A square round the patches is cut into quarters, nearest first, until each is free or farther
    than the bound so far. The result is within about a tenth of the true distance, or 2 mm.
    """
    left, bottom, right, top = inf, inf, -inf, -inf
    for index in range(len(patches)):
        patch, reach = patches[index], patches[index, RADIUS] + margins[index] + least
        left, right = min(left, patch[INNER_X] - reach), max(right, patch[INNER_X] + reach)
        bottom, top = min(bottom, patch[INNER_Y] - reach), max(top, patch[INNER_Y] + reach)
    half = 0.5 * max(right - left, top - bottom) + ROUNDING
    _push(views, 0, 0.5 * (left + right), 0.5 * (bottom + top), half, -inf, -1)
    waiting, visited, near_x, near_y = 1, 0, 0.0, 0.0
    while waiting:
        waiting -= 1
        square = views.squares[waiting]
        x, y, half, gap = square[0], square[1], square[2], square[3]
        if gap >= least:
            continue
        is_free, candidates = _is_free(views, views.candidates[waiting], x, y, half * _ROOT_2)
        if is_free:
            continue
        visited += 1
        is_finest = half * _ROOT_2 <= max(_FINEST, _FINEST_SHARE * gap)
        if is_finest or visited > _MOST_SQUARES or waiting + 4 > len(views.squares):
            if not gap > 0.0:
                return 0.0, x, y
            # A little is given away, so that the squares beside this one need no look.
            least, near_x, near_y = gap * (1.0 - _FINEST_SHARE), x, y
            continue
        first, half = waiting, 0.5 * half
        for quarter in range(4):
            qx, qy = x + (half if quarter & 1 else -half), y + (half if quarter & 2 else -half)
            radius = half * _ROOT_2
            gap = gap_to_point(patches, directions, margins, qx, qy, least + 2 * radius) - radius
            if gap < least:
                at = waiting
                while at > first and views.squares[at - 1, 3] < gap:  # The nearest goes on top.
                    below = views.squares[at - 1]
                    _push(views, at, below[0], below[1], half, below[3], candidates)
                    at -= 1
                _push(views, at, qx, qy, half, gap, candidates)
                waiting += 1
    return least, near_x, near_y


@entry
def keep_not_free(views: Views, points: Matrix) -> int:
    """Moves the points that are not free to the front, and returns their count."""
    count = 0
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        if not _is_free(views, -1, x, y, 0.0)[0]:
            points[count, 0], points[count, 1], count = x, y, count + 1
    return count


@entry
def paint_free(views: Views, cells: FlagMatrix, left: float, bottom: float, size: float) -> None:
    """Sets the square `cells`, whose count across is a power of two, where their centres are
    free."""
    half = 0.5 * len(cells)
    _push(views, 0, half, half, half, 0.0, -1)
    waiting = 1
    while waiting:
        waiting -= 1
        x, y, half = views.squares[waiting, 0], views.squares[waiting, 1], views.squares[waiting, 2]
        radius = (half - 0.5) * size * _ROOT_2
        candidates = views.candidates[waiting]
        is_free, candidates = _is_free(
            views, candidates, left + x * size, bottom + y * size, radius
        )
        if is_free:
            for row in range(int(y - half), int(y + half)):
                for column in range(int(x - half), int(x + half)):
                    cells[row, column] = True
        elif half > 0.5 and candidates & ((1 << views.count) - 1):
            half *= 0.5
            for quarter in range(4):
                qx, qy = x + (half if quarter & 1 else -half), y + (half if quarter & 2 else -half)
                _push(views, waiting, qx, qy, half, 0.0, candidates)
                waiting += 1
