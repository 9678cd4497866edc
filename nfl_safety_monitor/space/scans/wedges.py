"""The kernels that turn a scan's beams into returns, and into the free depth of each wedge.

`rays` has a row for each beam, in the odometry's frame. `reach` is how far each beam was free, and
NaN where it says nothing.
"""

from __future__ import annotations

from math import ceil, cos, hypot, nan, pi, sin, tau

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Vector
from nfl_safety_monitor.space.scans.beams import DUST, NO_RETURN, PASSED, RETURN, TOO_CLOSE
from nfl_safety_monitor.space.scans.returns import Returns, first_return_along, has_return_near

#: The columns of `rays`: the origin, the unit vector and its angle.
X, Y, DX, DY, ANGLE = range(5)
#: So many points along a beam stand for something that is too close.
POINTS_TOO_CLOSE = 4
#: Metres. Beams without a return are compared with earlier returns up to this distance.
NEAR = 3.0
#: A gap between two returns is a wall if this share of it had returns this many metres from it.
_WALL_SHARE, _WALL_DISTANCE = 0.8, 0.04
#: Finer scans have their wedges joined.
_MOST_WEDGES = 2300


@entry
def cast_rays(
    angles: Vector, phases: Vector, poses: Matrix, sensor: tuple[float, float], rays: Matrix
) -> None:
    """Each beam starts from the robot's pose during its own part of the sweep."""
    placed, x, y = -1, 0.0, 0.0
    for i in range(len(angles)):
        part = min(int(phases[i] * len(poses)), len(poses) - 1)
        if part != placed:
            c, s, placed = cos(poses[part, 2]), sin(poses[part, 2]), part
            x = poses[part, 0] + c * sensor[0] - s * sensor[1]
            y = poses[part, 1] + s * sensor[0] + c * sensor[1]
        angle = angles[i] + poses[part, 2]
        rays[i, X], rays[i, Y], rays[i, ANGLE] = x, y, angle
        rays[i, DX], rays[i, DY] = cos(angle), sin(angle)


@inlined
def _along(rays: Floats, i: int, distance: float) -> tuple[float, float]:
    return rays[i, X] + distance * rays[i, DX], rays[i, Y] + distance * rays[i, DY]


@entry
def read_answered(
    rays: Matrix,
    kinds: Indices,
    ranges: Vector,
    exits: Vector,
    range_min: float,
    range_error: float,
    room: float,
    reach: Vector,
    points: Matrix,
) -> int:
    """Fill `reach` for the beams that have an answer, write the points at which something is, and
    return their count.

    Something that is too close is anywhere within range_min. Points along the beam stand for it,
    from `room` off the footprint on, so that the robot may still back away.
    """
    count = 0
    for i in range(len(kinds)):
        reach[i] = nan
        if kinds[i] == RETURN or kinds[i] == PASSED:
            reach[i] = max(ranges[i] - range_error, 0.0)
        if kinds[i] == RETURN:
            points[count, 0], points[count, 1] = _along(rays, i, ranges[i])
            count += 1
    for point in range(POINTS_TOO_CLOSE):
        for i in range(len(kinds)):
            if kinds[i] == TOO_CLOSE:
                reach[i], first = 0.0, min(exits[i] + room, range_min)
                distance = first + point / (POINTS_TOO_CLOSE - 1) * (range_min - first)
                points[count, 0], points[count, 1] = _along(rays, i, distance)
                count += 1
    return count


@entry
def close_gaps(
    rays: Matrix,
    kinds: Indices,
    ranges: Vector,
    angles: Vector,
    is_full_turn: bool,
    free_range: float,
    widths: tuple[float, float],
    returns: Returns,
    recent: float,
    reach: Vector,
    walls: Matrix,
) -> int:
    """Gives each beam with no return its reach, which is `free_range` unless it was probably only
    lost. `widths` are the robot's and the least of an obstacle. Writes the points of walls that are
    taken to be still there, and returns their count."""
    size, first, before, count = len(kinds), -1, -1, 0
    for i in range(size):
        if kinds[i] == NO_RETURN:
            reach[i] = free_range
    for end in range(2 * size if is_full_turn else size):
        after = end if end < size else end - size
        if kinds[after] != RETURN:
            continue
        if end > before + 1 > 0 and after != before:
            angle = (angles[after] - angles[before]) % tau
            if angle < 0.9 * pi:
                gap = (before, end, angle)
                count += _close_gap(
                    rays, kinds, ranges, gap, widths, returns, recent, reach, walls[count:]
                )
        if after == first:
            break
        first, before = after if first < 0 else first, after
    return count


@kernel
def _close_gap(
    rays: Floats,
    kinds: Ints,
    ranges: Floats,
    gap: tuple[int, int, float],
    widths: tuple[float, float],
    returns: Returns,
    recent: float,
    reach: Floats,
    walls: Floats,
) -> int:
    """Shorten the beams with no return between two returns, where they were probably only lost.

    The robot fits through no narrow gap, so little is lost by closing it. A wide one is closed if
    the last two scans had a wall across it. The second return may be numbered past the last beam.
    """
    (before, end, angle), size, error = gap, len(kinds), returns.range_error
    after, count, unanswered, found = end % size, 0, 0, 0
    (x, y), (end_x, end_y) = (
        _along(rays, before, ranges[before]),
        _along(rays, after, ranges[after]),
    )
    chord_x, chord_y, nearer = end_x - x, end_y - y, min(ranges[before], ranges[after])
    is_narrow = hypot(chord_x, chord_y) < widths[0] or nearer * angle < widths[1]
    for is_second_look in (False, True):
        for beam in range(before + 1, end):
            i = beam if beam < size else beam - size
            if kinds[i] != NO_RETURN:
                continue
            if is_narrow:
                reach[i] = nearer * cos(angle / 2) - error
                continue
            crossing = (x - rays[i, X]) * chord_y - (y - rays[i, Y]) * chord_x
            crossing /= rays[i, DX] * chord_y - rays[i, DY] * chord_x
            unanswered += 1
            if 0 < crossing < NEAR:
                wall_x, wall_y = _along(rays, i, crossing)
                if is_second_look:
                    reach[i], walls[count, 0], walls[count, 1] = crossing - error, wall_x, wall_y
                    count += 1
                elif has_return_near(returns, wall_x, wall_y, _WALL_DISTANCE + error, recent):
                    found += 1
        if is_narrow or not found >= _WALL_SHARE * unanswered:
            break
    return count


@entry
def stop_at_returns(
    rays: Matrix,
    kinds: Indices,
    exits: Vector,
    range_min: float,
    returns: Returns,
    forgotten: float,
    recent: float,
    reach: Vector,
) -> None:
    """Ends each beam with no return at the first earlier one on its way. Where it would be too
    close to see, any that is not `forgotten` counts, and beyond that only a `recent` one."""
    numbers, farthest = (forgotten, recent), max(NEAR, range_min)
    for i in range(len(kinds)):
        if kinds[i] == NO_RETURN:
            ray, span = (rays[i, X], rays[i, Y], rays[i, DX], rays[i, DY]), min(farthest, reach[i])
            free = first_return_along(
                returns, ray, exits[i], span, range_min + _WALL_DISTANCE, numbers
            )
            reach[i] = max(min(reach[i], free - returns.range_error), 0.0)


@entry
def prove_depths(
    angles: Vector,
    phases: Vector,
    kinds: Indices,
    reach: Vector,
    is_full_turn: bool,
    skips_invalid: bool,
    min_width: float,
    per_sweep: tuple[float, float],
    seam: tuple[float, float, float, float],
    depths: Vector,
) -> None:
    """Sets the depth that the valid beams on both sides of each wedge prove. Others are left.

    Two beams are free up to m, and no more than `min_width` apart there. No obstacle fits between
    them, so one can only reach in across the line that joins their ends.

    `per_sweep` is how far the sensor may turn and move during a whole sweep. `seam` holds what the
    poses say of the last pair of a full turn: how much wider its angle may be, how far the sensor
    has moved across and along them, and the doubt about that move.
    """
    size, first, before, is_unread = len(reach), -1, -1, False
    known_gap = known_share = 0.0
    for end in range(2 * size if is_full_turn else size):
        after = end if end < size else end - size
        if reach[after] != reach[after]:
            is_unread |= kinds[after] != DUST
            continue
        if before >= 0 and after != before and (skips_invalid or not is_unread):
            gap = angles[after] - angles[before] + (tau if end >= size else 0.0)
            apart = abs(phases[after] - phases[before])
            widest, across = gap + per_sweep[0] * apart, per_sweep[1] * apart
            along = across
            if end >= size:
                widest = min(gap + seam[0], widest)
                across = min(across, seam[1] + seam[2] * widest + seam[3])
                along = min(along, seam[2] + seam[3])
            if not known_gap - 2e-12 <= widest <= known_gap:  # Most wedges are alike.
                known_gap = widest + 1e-12
                known_share = free_share(known_gap)
            nearer = min(reach[before], reach[after], max(min_width - across, 0.0) / widest)
            for wedge in range(before, end):
                depths[wedge if wedge < size else wedge - size] = max(
                    0.0, nearer * known_share - along
                )
        if after == first:
            break
        first, before, is_unread = after if first < 0 else first, after, False


@inlined
def free_share(gap: float) -> float:
    """How much of the triangle between two beams' ends is free, as a share of their length.

    A disc at least as wide as its base, or a corner of 90 degrees or more, that crosses the
    base stays within the circle that has the base as its diameter.
    """
    half = min(gap, pi / 2) / 2
    return max(cos(half) - sin(half), 0.0)


@entry
def limit_to_beams(edges: Vector, reach: Vector, wedges: int, depths: Vector) -> None:
    """No depth of the first `wedges` passes a return of the wedge's own beams."""
    for i in range(wedges):
        share = free_share(edges[i + 1] - edges[i])
        for beam in (i, (i + 1) % len(reach)):
            if reach[beam] * share < depths[i]:
                depths[i] = reach[beam] * share


@entry
def draw_polygon(rays: Matrix, depths: Vector, blind_wedge: float, vertices: Matrix) -> int:
    """Writes two vertices on each edge between wedges, or one where their depths are about equal,
    and returns their count. The edges past the last beam are `blind_wedge` radians apart."""
    group, last, count = ceil(len(depths) / _MOST_WEDGES), len(rays) - 1, 0
    before = _least_of(depths, (len(depths) - 1) // group * group, group)
    for edge in range(0, len(depths), group):
        beam, depth = min(edge, last), _least_of(depths, edge, group)
        dx, dy = rays[beam, DX], rays[beam, DY]
        if edge > last:
            angle = rays[last, ANGLE] + blind_wedge * (edge - last)
            dx, dy = cos(angle), sin(angle)
        is_step = abs(before - depth) > 0.004 + 0.02 * min(before, depth)
        for side in range(1 + is_step):
            distance = (depth if side else before) if is_step else min(before, depth)
            x, y = rays[beam, X] + dx * distance, rays[beam, Y] + dy * distance
            if count == 0 or x != vertices[count - 1, 0] or y != vertices[count - 1, 1]:
                vertices[count, 0], vertices[count, 1] = x, y
                count += 1
        before = depth
    return count


@inlined
def _least_of(depths: Floats, first: int, count: int) -> float:
    least = depths[first]
    for i in range(first + 1, min(first + count, len(depths))):
        least = min(least, depths[i])
    return float(least)
