"""What a scanner will measure from poses that the robot has not reached yet."""

from __future__ import annotations

from itertools import chain
from math import ceil, floor, inf, pi, tau
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.space.geometry.sweep import SweptPath
from nfl_safety_monitor.space.scans import rays
from nfl_safety_monitor.space.scans.memory import GroundMemory
from nfl_safety_monitor.space.sources.scan_source import ScanSource

#: Radians. All directions are traced in bins, whose width lies between these.
_FINEST_BIN, _COARSEST_BIN = 0.01, 0.06
#: A sector is bounded from above by so many of its beams.
_PROBES = 4
_NO_SURFACE = np.zeros((0, rays.DISC_RADIUS + 1))


class Bundles(NamedTuple):
    """Beams from anywhere in a disc, in the odometry's frame. Those of one bundle point anywhere
    within `spread` of a direction, and there is one at each `step` from the bundle's `first`
    direction on, `counts` in all."""

    x: float
    y: float
    radius: float
    spread: float
    firsts: Floats
    counts: Floats
    step: float


class Ranging:
    """Bounds the least true distance in each of some bundles, for one path and scan. It assumes
    that no gap between obstacles is narrower than `min_gap`, and that no range of that scan is too
    short or too long by more than `error`."""

    def __init__(
        self,
        memory: GroundMemory,
        scanner: ScanSource,
        path: SweptPath,
        min_gap: float,
        error: float,
    ) -> None:
        self._memory, self._path, self._surface = memory, path, _NO_SURFACE
        assert scanner.scan is not None
        if min_gap and not memory.speed:
            points, own, is_next = scanner.scan.hits()
            error = max(error, scanner.config.settings.range_error)
            errors = memory.margins_of_latest(scanner.index, path, points) + error
            following = np.roll(points, -1, axis=0)
            apart = np.hypot(*(following - points).T) + own + np.roll(own, -1) + 2 * error
            # Between two true points, a surface is within the circle that they are a diameter of.
            radii = (apart + errors + np.roll(errors, -1)) / 2
            radii[~(is_next & (apart < min_gap))] = inf
            self._surface = np.column_stack([points, errors, (points + following) / 2, radii])

    def bounds(self, bundles: Bundles, time: float, farthest: float) -> Floats:
        """Bound each bundle's least range, as (2, bundles), for beams that are cast until `time`.
        No bound is sought past `farthest`.
        """
        if not (bundles.radius < farthest and bundles.spread < pi):
            return np.outer([0.0, inf], np.ones(len(bundles.firsts)))
        return np.array([self._lower(bundles, time, farthest), self._upper(bundles, farthest)])

    def _lower(self, bundles: Bundles, time: float, farthest: float) -> Floats:
        """How far the memory shows each bundle to be free. Directions are traced in bins, which
        neighbouring bundles share.
        """
        wanted = min(max(bundles.spread, _FINEST_BIN), _COARSEST_BIN)
        if bundles.counts.max() > 1:
            wanted = max(wanted, _COARSEST_BIN / 2)
        count = ceil(tau / wanted)
        width, spread = tau / count, bundles.spread + 1e-9
        lasts = bundles.firsts + (bundles.counts - 1) * bundles.step
        ends = np.sort([bundles.firsts, lasts], axis=0).T.tolist()
        spans = [
            range(floor((a - spread) / width), floor((b + spread) / width) + 1) for a, b in ends
        ]
        places = np.fromiter(chain.from_iterable(spans), np.int64) % count
        bins, free = np.flatnonzero(np.bincount(places)), np.empty(count)
        origin = bundles.x, bundles.y, bundles.radius
        free[bins] = self._memory.free_along(
            self._path, time, origin, (bins + 0.5) * width, width / 2 + 1e-9, farthest
        )
        return np.minimum.reduceat(free[places], np.cumsum([0, *map(len, spans[:-1])]))

    def _upper(self, bundles: Bundles, farthest: float) -> Floats:
        """The distance by which some beam of each bundle must have met a surface of the latest
        scan.
        """
        is_near = np.hypot(*(self._surface[:, :2] - bundles[:2]).T) < farthest
        surface = self._surface[is_near]
        surface[~np.roll(is_near, -1)[is_near], rays.DISC_RADIUS] = inf
        if not len(surface):
            return np.full(len(bundles.firsts), inf)
        shares = np.linspace(0, 1, min(int(bundles.counts.max()), _PROBES))
        beams = np.round(np.outer(bundles.counts - 1, shares))
        directions = (bundles.firsts[:, None] + beams * bundles.step).ravel()
        found, origin = np.empty(len(directions)), (bundles.x, bundles.y, bundles.radius)
        rays.trace_blocked(surface, origin, directions, bundles.spread, found)
        return np.asarray(found.reshape(beams.shape).min(axis=1))
