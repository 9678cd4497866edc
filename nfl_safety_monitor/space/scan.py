"""Beams, and the poses from which they were cast, become a polygon of free ground.

The circle about the sensor is cut into wedges, one between each two beams and more in the blind
sector. Each is free up to its own depth. Points are complex numbers, x + iy.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, pi, tau

import numpy as np
from numpy.typing import NDArray

from nfl_safety_monitor.arrays import Bools, Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.space.beams import FAR, Beams, Kind, are
from nfl_safety_monitor.space.blind_sectors import blind_bins
from nfl_safety_monitor.space.poses import ROUNDING, PoseError
from nfl_safety_monitor.space.returns import Returns, near_returns, stop_at_returns

Points = NDArray[np.complex128]

_BLIND_WEDGE = pi / 90
#: Finer scans have their wedges joined.
_MOST_WEDGES = 2300
#: Metres. Beams without a return are compared with earlier returns up to this distance.
_NEAR = 3.0
#: A gap between two returns is a wall if this share of it had returns this many metres from it.
_WALL_SHARE, _WALL_DISTANCE = 0.8, 0.04


@dataclass(frozen=True, slots=True, eq=False)
class EarlierReturns:
    """A scanner's returns. Those after the number `recent` are of its last two scans, and those
    up to `forgotten` count no more."""

    returns: Returns
    recent: float
    forgotten: float


class Scan:
    """`poses` (count, 3) are the robot's during equal parts of the sweep, each within `error`.

    `seen` is the polygon that the beams show free, `assumed` the larger one that the settings
    grant, if any, and `returns` the points at which something is. All are arrays of (count, 2).
    """

    def __init__(
        self,
        beams: Beams,
        poses: Floats,
        error: PoseError,
        source: ObstacleSource,
        robot: Obstacles,
        robot_width: float,
        earlier: EarlierReturns,
    ) -> None:
        self._beams, self._error, self._source, self._robot = beams, error, source, robot
        self._settings = settings = source.settings
        parts = np.minimum((beams.phases * len(poses)).astype(int), len(poses) - 1)
        origins = poses[:, 0] + 1j * poses[:, 1] + beams.origin * np.exp(1j * poses[:, 2])
        self._origins, self._angles = origins[parts], beams.angles + poses[parts, 2]
        self._rays = np.exp(1j * self._angles)
        #: How far each beam was free. NaN where it says nothing.
        self._reach = np.where(
            are(beams.kinds, Kind.RETURN, Kind.PASSED), beams.ranges - settings.range_error, np.nan
        )
        self._reach[beams.kinds == Kind.TOO_CLOSE] = 0.0
        returns = [self._points(beams.kinds == Kind.RETURN), self._too_close()]
        if settings.no_return == "free":
            returns.append(self._read_unanswered(robot_width, earlier))
        np.maximum(self._reach, 0.0, out=self._reach)
        self.returns = _pairs(np.concatenate(returns))

        blind = beams.angles[0] + tau - beams.angles[-1]
        pieces = 1 if beams.is_full_turn else ceil(blind / _BLIND_WEDGE)
        self._beyond = blind * np.arange(1, pieces) / pieces
        depths = np.concatenate([self._seen_depths(), np.zeros(pieces - 1)])
        self.seen, self.assumed = self._polygon(depths), None
        if settings.clear_radius or (settings.outside == "free"):
            depths = np.maximum(depths, self._assumed_depths())
            self.assumed = self._polygon(depths)
        self._depths = depths

    def blind_sectors(self) -> tuple[Bools, Floats]:
        """As `blind_bins`, and the free polygon with all that is blind added to it.

        Blind is what the scanner cannot see by the way it is built and mounted: outside its field
        of view, beside masked beams and those that hit the robot, and at a spinning scanner's seam
        if that lies behind. A gap that `skip_invalid` bridges far enough is not.
        """
        beams, count = self._beams, len(self._beams.angles)
        is_hidden = are(beams.kinds, Kind.MASKED, Kind.OWN_BODY)
        is_blind = np.ones(len(self._depths), dtype=np.bool_)
        is_blind[:count] = (is_hidden | np.roll(is_hidden, -1)) & (self._depths[:count] < _NEAR)
        is_blind[count - 1] |= not beams.is_full_turn or (
            beams.duration > 0 and np.cos(beams.angles[-1]) < 0
        )
        is_blind &= self._depths < FAR
        widened = self._polygon(np.where(is_blind, FAR, self._depths))
        return blind_bins(self._edges(), is_blind), widened

    def hits(self) -> tuple[Floats, Floats, Bools]:
        """The points at which beams returned, in their order. For each, how far the motion during
        the sweep may have misplaced it among the others, and whether the very next beam follows."""
        beams, (shift, turn) = self._beams, self._error
        chosen = np.flatnonzero(beams.kinds == Kind.RETURN)
        beyond = chosen[:1] + len(beams.kinds) if beams.is_full_turn else chosen[:1] - 1
        own = (shift + turn * (beams.ranges[chosen] + abs(beams.origin))) * (beams.duration > 0)
        return _pairs(self._points(chosen)), own, np.diff(chosen, append=beyond) == 1

    def outline(self) -> Floats:
        """The edge of what it has seen as line segments, but for the sides of what it could not
        see, which would run through the robot. Only a picture."""
        points = self.seen @ [1, 1j]
        reach = np.abs(self._origins - self._origins[0]).max() + ROUNDING
        is_out = np.abs(points - self._origins[0]) > reach
        segments = np.stack([self.seen, np.roll(self.seen, -1, axis=0)], axis=1)
        return np.asarray(segments[is_out & np.roll(is_out, -1)])

    def _edges(self) -> Floats:
        """The angles between the wedges in the robot's frame, with the first again at the end."""
        angles = self._beams.angles
        return np.concatenate([angles, angles[-1] + self._beyond, [angles[0] + tau]])

    def _points(self, chosen: NDArray[np.bool_] | Ints) -> Points:
        return self._origins[chosen] + self._beams.ranges[chosen] * self._rays[chosen]

    def _too_close(self) -> Points:
        """Something is anywhere within range_min. Points along each such beam stand for it, from
        far enough off the footprint that the robot may still back away."""
        beams = self._beams
        chosen = np.flatnonzero(beams.kinds == Kind.TOO_CLOSE)
        room = 2 * self._robot.standoff + self._settings.range_error
        first = np.minimum(beams.exits[chosen] + room, beams.range_min)
        distances = first + np.arange(4)[:, None] / 3 * (beams.range_min - first)
        return np.asarray(self._origins[chosen] + distances * self._rays[chosen]).ravel()

    def _read_unanswered(self, robot_width: float, earlier: EarlierReturns) -> Points:
        """Gives beams with no return their reach. Such a beam may only have been lost, so it is not
        believed where that is likely. Returns the points of walls that are taken to be still
        there."""
        beams, range_error = self._beams, self._settings.range_error
        chosen = np.flatnonzero(beams.kinds == Kind.NO_RETURN)
        origins, rays = self._origins[chosen], self._rays[chosen]
        reach = np.full(len(chosen), beams.range_max - range_error)
        answered, walls = np.flatnonzero(beams.kinds == Kind.RETURN), origins[:0]
        if len(answered) >= 2 and len(chosen):
            run = np.searchsorted(answered, chosen)
            before, after = answered[run - 1], answered[run % len(answered)]
            angle = (beams.angles[after] - beams.angles[before]) % tau
            is_between = (beams.is_full_turn | (before < after)) & (angle < 0.9 * pi)
            start, chord = self._points(before), self._points(after) - self._points(before)
            nearer = np.minimum(beams.ranges[before], beams.ranges[after])
            # The robot fits through no such gap, so little is lost by closing it.
            is_narrow = (np.abs(chord) < robot_width) | (nearer * angle < self._settings.min_width)
            is_lost = is_between & is_narrow
            reach[is_lost] = (nearer * np.cos(angle / 2) - range_error)[is_lost]
            with np.errstate(all="ignore"):
                crossing = ((start - origins).conj() * chord).imag / (rays.conj() * chord).imag
            wide = np.flatnonzero(is_between & ~is_narrow & (crossing > 0) & (crossing < _NEAR))
            points = origins[wide] + crossing[wide] * rays[wide]
            near = _WALL_DISTANCE + range_error
            found = near_returns(earlier.returns, _pairs(points), near, earlier.recent)
            counts = np.bincount(before, minlength=len(beams.kinds))
            is_wall = np.bincount(before[wide], found, len(counts)) >= _WALL_SHARE * counts
            held = is_wall[before[wide]]
            reach[wide[held]], walls = crossing[wide[held]] - range_error, points[held]
        spans = (beams.exits[chosen], np.full(len(chosen), max(_NEAR, beams.range_min)))
        table = np.column_stack([origins.real, origins.imag, rays.real, rays.imag, *spans])
        near = beams.range_min + _WALL_DISTANCE
        stop_at_returns(earlier.returns, table, reach, near, earlier.forgotten, earlier.recent)
        self._reach[chosen] = reach
        return walls

    def _seen_depths(self) -> Floats:
        """The depth that the valid beams on both sides of each wedge prove.

        Two beams are free up to m, and no more than `min_width` apart there. No obstacle fits
        between them, so one can only reach in across the line that joins their ends.
        """
        beams, count = self._beams, len(self._reach)
        depths, valid = np.zeros(count), np.flatnonzero(~np.isnan(self._reach))
        if len(valid) < 2:
            return depths
        ends = np.append(valid, valid[0] + count) if beams.is_full_turn else valid
        first, second = ends[:-1], ends[1:] % count
        gaps, moved = self._between(first, second)
        widths = np.maximum(self._settings.min_width - moved[0], 0.0)
        nearer = np.minimum(self._reach[first], self._reach[second])
        proved = np.minimum(nearer, widths / gaps) * _share(gaps) - moved[1]
        if not self._source.skip_invalid:
            unread = np.cumsum(np.tile(np.isnan(self._reach) & ~are(beams.kinds, Kind.DUST), 2))
            proved[np.diff(unread[ends]) > 0] = 0.0
        wedges = np.arange(ends[0], ends[-1]) % count
        depths[wedges] = np.repeat(np.maximum(proved, 0.0), np.diff(ends))
        return depths

    def _between(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """The widest that the angle between each two beams can be, and (2, pairs) how far the
        sensor can have moved across them and along them."""
        beams, robot = self._beams, self._robot
        gaps = (beams.angles[second] - beams.angles[first]) % tau
        if not (beams.duration and self._source.on_robot):
            return gaps, np.zeros((2, len(gaps)))
        seconds = beams.duration * np.abs(beams.phases[second] - beams.phases[first])
        turn_rate = robot.max_turn_rate or 0.0
        moved = np.tile(
            ((robot.max_speed or 0.0) + turn_rate * abs(beams.origin)) * seconds, (2, 1)
        )
        widest = gaps + turn_rate * seconds
        if beams.is_full_turn:  # At the seam a whole sweep has passed, and the poses may tell more.
            a, b = first[-1], second[-1]
            turned = self._angles[b] - beams.angles[b] - self._angles[a] + beams.angles[a]
            widest[-1] = min(max(gaps[-1] + turned + 2 * self._error.turn, gaps[-1]), widest[-1])
            offset = (self._origins[b] - self._origins[a]) / self._rays[a]
            doubt = 2 * (self._error.shift + self._error.turn * abs(beams.origin))
            across = abs(offset.imag) + abs(offset.real) * widest[-1]
            moved[:, -1] = np.minimum(moved[:, -1], (across + doubt, abs(offset.real) + doubt))
        return widest, moved

    def _assumed_depths(self) -> Floats:
        """The depth that the settings grant. It never passes a return of the wedge's own beams."""
        beams, settings, edges = self._beams, self._settings, self._edges()
        depths, count = np.zeros(len(edges) - 1), len(beams.angles)
        if settings.clear_radius:
            depths = _depths_in_disc(edges, beams.origin, settings.clear_radius)
        nearer = np.fmin(self._reach, np.roll(self._reach, -1))
        if not beams.is_full_turn:
            nearer = nearer[:-1]
        if settings.outside == "free" and not (beams.is_full_turn and np.isnan(nearer[-1])):
            depths[count - 1 :] = FAR
        count = len(nearer)
        depths[:count] = np.fmin(depths[:count], nearer * _share(np.diff(edges[: count + 1])))
        return depths

    def _polygon(self, depths: Floats) -> Floats:
        """Two vertices on each edge between wedges, or one where their depths are about equal."""
        origins = np.append(self._origins, np.full(len(self._beyond), self._origins[-1]))
        rays = np.append(self._rays, self._rays[-1] * np.exp(1j * self._beyond))
        if (group := ceil(len(depths) / _MOST_WEDGES)) > 1:
            depths = np.minimum.reduceat(depths, np.arange(0, len(depths), group))
            origins, rays = origins[::group], rays[::group]
        sides = np.column_stack([np.roll(depths, 1), depths])
        least = np.minimum(sides[:, 0], sides[:, 1])
        is_step = np.abs(sides[:, 0] - sides[:, 1]) > 0.004 + 0.02 * least
        sides[:, 0] = np.where(is_step, sides[:, 0], least)
        vertices = origins[:, None] + rays[:, None] * sides
        vertices = vertices[np.column_stack([np.ones_like(is_step), is_step])]
        return _pairs(vertices[np.append(True, vertices[1:] != vertices[:-1])])


def _pairs(points: Points) -> Floats:
    return np.ascontiguousarray(points).view(np.float64).reshape(-1, 2)


def _share(gaps: Floats) -> Floats:
    """How much of the triangle between two beams' ends is free, as a share of their length.

    A disc at least as wide as its base, or a corner of 90 degrees or more, that crosses the
    base stays within the circle that has the base as its diameter.
    """
    half = np.minimum(gaps, pi / 2) / 2
    share: Floats = np.maximum(np.cos(half) - np.sin(half), 0.0)
    return share


def _depths_in_disc(edges: Floats, sensor: complex, radius: float) -> Floats:
    """How far each wedge stays within `radius` of the robot's centre. Of its rays, the one that
    points most nearly away from the centre leaves first."""
    offset = abs(sensor)
    if offset >= radius:
        raise InputError(f"its sensor is {offset:g} m from the centre; give a larger clear_radius")
    turned = (edges[:-1] + edges[1:]) / 2 - np.angle(sensor)
    nearest = np.maximum(np.abs((turned + pi) % tau - pi) - np.diff(edges) / 2, 0.0)
    outward = offset * np.cos(nearest)
    depths: Floats = np.sqrt(radius**2 - offset**2 + outward**2) - outward
    return np.minimum(depths, FAR)
