"""Beams, and the poses from which they were cast, become a polygon of free ground.

The circle about the sensor is cut into wedges, one between each two beams and more in the blind
sector. Each is free up to its own depth.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, pi, tau
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.poses import ROUNDING, PoseError
from nfl_safety_monitor.space.scans import wedges
from nfl_safety_monitor.space.scans.beams import FAR, Beams, Kind, has_kind
from nfl_safety_monitor.space.scans.blind_sectors import blind_bins
from nfl_safety_monitor.space.scans.returns import Returns

_BLIND_WEDGE = pi / 90


class EarlierReturns(NamedTuple):
    """A scanner's returns. Those after the number `recent` are of its last two scans, and those
    up to `forgotten` count no more."""

    returns: Returns
    recent: float
    forgotten: float


class Scan:
    """The ground that one scan shows to be free.

    `poses` are the robot's during equal parts of the sweep, each within `error`. A scanner that is
    not on the robot has one, which is its own.

    `seen` is the polygon that the beams show free, `assumed` the larger one that the settings
    grant, if any, and `returns` the points at which something is. All are arrays of (count, 2).
    """

    def __init__(
        self,
        beams: Beams,
        poses: Sequence[Pose],
        error: PoseError,
        is_on_robot: bool,
        source: ObstacleSource,
        robot: Obstacles,
        robot_width: float,
        earlier: EarlierReturns,
    ) -> None:
        self._beams, self._error, self._robot = beams, error, robot
        self._settings = settings = source.settings
        self._is_full_turn, size = beams.is_full_turn, len(beams.kinds)
        self._rays, self._reach = np.empty((size, wedges.ANGLE + 1)), np.empty(size)
        sensor = (beams.origin.real, beams.origin.imag)
        wedges.cast_rays(beams.angles, beams.phases, np.array(poses), sensor, self._rays)
        self.returns = self._read_beams(robot_width, earlier)

        blind = float(beams.angles[0] + tau - beams.angles[-1])
        pieces = 1 if self._is_full_turn else ceil(blind / _BLIND_WEDGE)
        self._blind_wedge, depths = blind / pieces, np.zeros(size + pieces - 1)
        self._depths = depths
        self._prove_depths(source.skip_invalid, is_moving=is_on_robot and beams.duration > 0)
        self.seen, self.assumed = self._polygon(depths), None
        if settings.clear_radius or (settings.outside == "free"):
            np.maximum(depths, self._assumed_depths(), out=depths)
            self.assumed = self._polygon(depths)

    def blind_sectors(self) -> tuple[Bools, Floats]:
        """As `blind_bins`, and the free polygon with all that is blind added to it.

        Blind is what the scanner cannot see by the way it is built and mounted: outside its field
        of view, beside masked beams and those that hit the robot, and at a spinning scanner's seam
        if that lies behind. A gap that `skip_invalid` bridges far enough is not.
        """
        beams, count = self._beams, len(self._beams.angles)
        is_hidden = has_kind(beams.kinds, Kind.MASKED, Kind.OWN_BODY)
        is_blind = np.ones(len(self._depths), dtype=np.bool_)
        is_blind[:count] = (is_hidden | np.roll(is_hidden, -1)) & (
            self._depths[:count] < wedges.NEAR
        )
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
        rays = self._rays[chosen]
        points = (
            rays[:, : wedges.DX] + beams.ranges[chosen, None] * rays[:, wedges.DX : wedges.ANGLE]
        )
        return points, own, np.diff(chosen, append=beyond) == 1

    def outline(self) -> Floats:
        """The edge of what it has seen as line segments, but for the sides of what it could not
        see, which would run through the robot. Only a picture."""
        points, origins = self.seen @ [1, 1j], self._rays[:, : wedges.DX] @ [1, 1j]
        reach = np.abs(origins - origins[0]).max() + ROUNDING
        is_out = np.abs(points - origins[0]) > reach
        segments = np.stack([self.seen, np.roll(self.seen, -1, axis=0)], axis=1)
        return np.asarray(segments[is_out & np.roll(is_out, -1)])

    def _edges(self) -> Floats:
        """The angles between the wedges in the robot's frame, with the first again at the end."""
        angles = self._beams.angles
        beyond = self._blind_wedge * np.arange(1, len(self._depths) - len(angles) + 1)
        return np.concatenate([angles, angles[-1] + beyond, [angles[0] + tau]])

    def _read_beams(self, robot_width: float, earlier: EarlierReturns) -> Floats:
        """Work out how far each beam was free, and return the points at which something is. A beam
        with no return may only have been lost, so it is not believed where that is likely.
        """
        beams, settings, rays, reach = self._beams, self._settings, self._rays, self._reach
        kinds, ranges, exits, error = beams.kinds, beams.ranges, beams.exits, settings.range_error
        points = np.empty((wedges.POINTS_TOO_CLOSE * len(kinds), 2))
        room = 2 * self._robot.standoff + error
        count = wedges.read_answered(
            rays, kinds, ranges, exits, beams.range_min, error, room, reach, points
        )
        if settings.no_return == "free":
            count += wedges.close_gaps(
                *(rays, kinds, ranges, beams.angles, self._is_full_turn, beams.range_max - error),
                *((robot_width, settings.min_width), earlier.returns, earlier.recent),
                *(reach, points[count:]),
            )
            wedges.stop_at_returns(
                *(rays, kinds, exits, beams.range_min),
                *(earlier.returns, earlier.forgotten, earlier.recent, reach),
            )
        return points[:count]

    def _prove_depths(self, skips_invalid: bool, *, is_moving: bool) -> None:
        """Set how deep each wedge is free, allowing for the robot's motion during the sweep."""
        beams, per_sweep, seam = self._beams, (0.0, 0.0), (0.0, 0.0, 0.0, 0.0)
        if is_moving:
            turn_rate = self._robot.max_turn_rate or 0.0
            speed = (self._robot.max_speed or 0.0) + turn_rate * abs(beams.origin)
            per_sweep = turn_rate * beams.duration, speed * beams.duration
            if self._is_full_turn and len(valid := np.flatnonzero(~np.isnan(self._reach))):
                seam = self._across_seam(valid[-1], valid[0])
        wedges.prove_depths(
            *(beams.angles, beams.phases, beams.kinds, self._reach, self._is_full_turn),
            *(skips_invalid, self._settings.min_width, per_sweep, seam, self._depths),
        )

    def _across_seam(self, last: int, first: int) -> tuple[float, float, float, float]:
        """Bound the motion between the last and the first beam, as `wedges.prove_depths` takes it.
        A whole sweep lies between them, and the poses may bound that better than the top speeds do.
        """
        beams, (shift, turn) = self._beams, self._error
        (x, y, dx, dy, angle), (next_x, next_y, _, _, next_angle) = self._rays[
            [last, first]
        ].tolist()
        turned = next_angle - beams.angles[first] - angle + beams.angles[last]
        offset = complex(next_x - x, next_y - y) / complex(dx, dy)
        doubt = 2 * (shift + turn * abs(beams.origin))
        return max(turned + 2 * turn, 0.0), abs(offset.imag), abs(offset.real), doubt

    def _assumed_depths(self) -> Floats:
        """The depth that the settings grant. It never passes a return of the wedge's own beams."""
        beams, settings, edges = self._beams, self._settings, self._edges()
        depths, count = np.zeros(len(edges) - 1), len(beams.angles)
        if settings.clear_radius:
            depths = _depths_in_disc(edges, beams.origin, settings.clear_radius)
        is_seam_unread = self._is_full_turn and np.isnan(self._reach[[0, -1]]).all()
        if settings.outside == "free" and not is_seam_unread:
            depths[count - 1 :] = FAR
        wedges.limit_to_beams(edges, self._reach, count - (not self._is_full_turn), depths)
        return depths

    def _polygon(self, depths: Floats) -> Floats:
        vertices = np.empty((2 * len(depths), 2))
        return vertices[: wedges.draw_polygon(self._rays, depths, self._blind_wedge, vertices)]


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
