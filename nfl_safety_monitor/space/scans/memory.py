"""The ground that scanners have shown to be free, kept in a fixed amount of room.

It holds each scanner's latest scan, earlier scans from places along the way, the ground under the
robot, and *granted* ground, which is taken as free without being seen. `free_ground.py` says when
any of it counts as free. Nothing fades with time, so the memory survives a halt. It fades with the
way driven.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot, inf

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.record import resident, zeros
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry import track
from nfl_safety_monitor.space.geometry.chains import runs_shape
from nfl_safety_monitor.space.geometry.distances import Nearest
from nfl_safety_monitor.space.geometry.poses import IDENTITY, Located, PoseError
from nfl_safety_monitor.space.geometry.shapes import furthest_ages
from nfl_safety_monitor.space.geometry.sweep import BEGINS, ENDS, SweptPath
from nfl_safety_monitor.space.scans import free_ground, rays
from nfl_safety_monitor.space.scans.returns import (
    REMEMBERED_WAY,
    Returns,
    add_returns,
    list_returns,
    new_returns,
)
from nfl_safety_monitor.space.sources.body import Body
from nfl_safety_monitor.space.sources.grid import edges_of

#: The most views that are kept. In a search, each is one bit of a 64-bit word.
_SLOTS = 62
MOST_VERTICES = 4608
#: A scan is kept if the robot has moved this many metres since the last one that was.
_KEPT_APART = 0.05
#: Metres. Scans from places this near each other show the same things.
_SAME_PLACE = 0.02
#: Metres. A turn counts as the way of a point this far from the centre.
_LEVER = 0.5
_PICTURE_CELLS, _PICTURE_CELL = 64, 0.075
_LONG_AGO = -1e12
_PLACE = (track.X, track.Y, track.HEADING, track.JUMPED_SHIFT, track.JUMPED_TURN)
_NO_FIX = np.zeros(track.FIX_SIZE)
_MOST_LISTED = 4096
#: Metres from the robot within which a search is told of returns before the latest scan's.
_OLD_RETURNS = 0.35


@dataclass(kw_only=True, slots=True, eq=False)
class View:
    """Free ground: the inside of `vertices` (anticlockwise), and `grown` metres round it."""

    vertices: Floats
    #: The pose of the frame that they are given in.
    frame: Pose = IDENTITY
    grown: float = 0.0
    time: float
    #: The fix that placed it, or None for a scanner that stands in the world.
    fix: Floats | None
    #: Its error relative to that fix, which turns about `pivot`.
    error: PoseError = PoseError()  # noqa: RUF009
    pivot: tuple[float, float] = (0.0, 0.0)


class GroundMemory:
    """Keeps the views, and measures paths against them.

    A scanner is known by its index in `scanners`. Scans are numbered as they are placed.
    """

    def __init__(self, scanners: Sequence[ObstacleSource], body: Body, drift: float) -> None:
        self._body, self._drift = body, drift
        self.speed = max(each.settings.obstacle_speed for each in scanners)
        self.returns: list[Returns] = [new_returns(each.settings.range_error) for each in scanners]
        self._views = free_ground.Views(
            chains=resident(zeros(_SLOTS, MOST_VERTICES + 1, 2)),
            runs=zeros(_SLOTS, *runs_shape(MOST_VERTICES)),
            facts=zeros(_SLOTS, free_ground.FACTS),
            fixes=zeros(_SLOTS, track.FIX_SIZE),
            order=np.zeros(_SLOTS, dtype=np.int64),
            returns=self.returns,
            latest=zeros(len(scanners)),
            squares=zeros(256, 4),
            candidates=np.zeros(256, dtype=np.int64),
        )
        #: The number of the latest scan, and of the last one that has been forgotten.
        self._number = self.forgotten = 0
        self._recent = [deque([0] * 3, maxlen=3) for _ in scanners]
        #: The slots of each scanner's latest scan, and of its earlier ones, oldest first.
        self._latest: list[list[int]] = [[] for _ in scanners]
        self._earlier: list[list[int]] = [[] for _ in scanners]
        #: And those of the last two views across its seam.
        self._seams: list[list[int]] = [[] for _ in scanners]
        self._granted: dict[str, int] = {}
        self._errors_in_disc: dict[int, PoseError] = {}
        self._under_robot, *self._unused = range(_SLOTS)
        self._most_earlier = (_SLOTS - 3) // len(scanners) - 4 - (self.speed > 0)
        self._put_in_order()

    def before_recent(self, scanner: int) -> float:
        """The number after which returns are those of the scanner's last two scans."""
        return float(max(self._recent[scanner][0], self.forgotten))

    def add_scan(
        self,
        scanner: int,
        seen: View,
        assumed: View | None,
        returns: Floats,
        with_blind_sectors: View | None = None,
    ) -> None:
        """Make this the scanner's latest scan, and keep the one before if it adds anything.

        `assumed` ground counts only until the next scan, so that it leaves no trail.
        """
        self._number += 1
        self._retire_latest(scanner)
        kind = free_ground.LATEST_IN_WORLD if seen.fix is None else free_ground.LATEST
        views = (seen, kind), (assumed, kind), (with_blind_sectors, free_ground.WITH_BLIND_SECTORS)
        self._latest[scanner] = [
            self._write(self._unused.pop(), view, each, scanner, self._number)
            for view, each in views
            if view is not None
        ]
        robot = (self._views.x, self._views.y) if seen.fix is None else seen.pivot
        add_returns(self.returns[scanner], returns, robot, self._number)
        self._allow_for_returns_in_disc(scanner)
        self._views.latest[scanner] = self._number
        self._recent[scanner].append(self._number)
        self._put_in_order()

    def add_seam(self, scanner: int, seen: View) -> None:
        """Add the view across a spinning scanner's seam. Call this before `add_scan` of the later
        sweep, so that all of that sweep's returns count against it.
        """
        slots = self._seams[scanner]
        slot = slots.pop(0) if len(slots) == 2 else self._unused.pop()
        slots.append(self._write(slot, seen, free_ground.REMEMBERED, scanner, self._number))

    def grant_disc(self, robot: Located, time: float, radius: float) -> None:
        """Take the ground within `radius` of the robot as free, but for what a scanner
        sees there.
        """
        self._views.x, self._views.y = centre = robot.poses[0][:2]
        grown = max(radius - robot.error.shift, 0.0)
        disc = View(
            vertices=np.array([centre]), grown=grown, time=time, fix=robot.fix, pivot=centre
        )
        self._grant("disc", disc)
        self._errors_in_disc.clear()
        for scanner in range(len(self._latest)):
            self._allow_for_returns_in_disc(scanner)

    def grant_margin(self, fix: Floats, width: float) -> None:
        """Take a margin of this width round the footprint as free. It does not count against things
        that move, which may be in it.
        """
        if view := self._ground_under(fix, _LONG_AGO):
            self._grant("rim", replace(view, grown=view.grown + width))

    def forget(self, *, latest_too: bool) -> None:
        """Drop the remembered and the granted views, and with `latest_too` the latest scans."""
        for slots in (*self._earlier, *self._seams, *(self._latest if latest_too else ())):
            self._unused += slots
            slots.clear()
        self._unused += self._granted.values()
        self._granted.clear()
        self.forgotten = self._before_latest()
        self._put_in_order()

    def nearest_not_free(
        self, path: SweptPath, least: float, *, ignores_old_returns: bool = False
    ) -> Nearest:
        """Bound the path's distance from all that stands still, capped at `least`.

        An old return from ground that had been seen free was of something that moves. With
        `ignores_old_returns`, it does not count.
        """
        self._set_margins(path, path.time, 0.0, ignores_old_returns=ignores_old_returns)
        margins = np.zeros(len(path.patches))
        return free_ground.nearest_not_free(
            self._views, path.patches, path.directions, margins, least
        )

    def nearest_moving(self, path: SweptPath, least: float, excused: Sequence[int]) -> Nearest:
        """Bound the path's distance from all that may come at `speed` out of ground that is not
        free, before the robot is at rest. Ground that is blind to each of the `excused` scanners
        does not count.
        """
        patches = path.patches[path.patches[:, BEGINS] < path.rests_after]
        patches[:, ENDS] = patches[:, ENDS].clip(max=path.rests_after)
        times = [self._views.facts[slots[0], free_ground.TIME] for slots in self._latest if slots]
        time = max([path.time, *times])
        margins = self.speed * furthest_ages(patches, path.time - time)
        nearest = least, 0.0, 0.0
        for scanner in (excused or [-1]) if len(patches) else ():
            self._set_margins(path, time, self.speed, scanner)
            found = free_ground.nearest_not_free(
                self._views, patches, path.directions, margins, least
            )
            nearest = min(nearest, found)
        return nearest

    def not_free_near(self, fix: Floats, time: float, reach: float, suspects: Floats) -> Floats:
        """List points for the search of a correction: the latest returns within `reach` of the
        robot, and those `suspects` that are not free. Where nothing moves, earlier returns are
        suspects too.
        """
        (x, y), room = fix[track.X : track.HEADING], np.empty((_MOST_LISTED, 2))
        found, doubtful = [], [suspects]
        for returns, recent in zip(self.returns, self._recent, strict=True):
            last, since = float(recent[-1] - 1), float(self.forgotten)
            found.append(room[: list_returns(returns, x, y, reach, last, inf, room)].copy())
            if not self.speed:
                near = min(reach, self._body.footprint.outer_radius + _OLD_RETURNS)
                doubtful.append(room[: list_returns(returns, x, y, near, since, last, room)].copy())
        self._set_margins(_standing_at(fix, time), time, 0.0, ignores_old_returns=self.speed > 0)
        points = np.concatenate(doubtful)
        return np.concatenate([*found, points[: free_ground.keep_not_free(self._views, points)]])

    def outline(self, fix: Floats, time: float) -> Floats:
        """The edge of the free ground near the robot, as line segments. Only a picture."""
        self._set_margins(_standing_at(fix, time), time, self.speed)
        cells = np.zeros((_PICTURE_CELLS, _PICTURE_CELLS), dtype=np.bool_)
        corner = (
            np.round(fix[track.X : track.HEADING] / _PICTURE_CELL) - len(cells) / 2
        ) * _PICTURE_CELL
        free_ground.paint_free(self._views, cells, corner[0], corner[1], _PICTURE_CELL)
        edges = edges_of(cells)
        is_frame = ((edges == 0).all(axis=1) | (edges == len(cells)).all(axis=1)).any(axis=1)
        return np.asarray(corner + _PICTURE_CELL * edges[~is_frame])

    def free_along(
        self,
        path: SweptPath,
        time: float,
        origin: tuple[float, float, float],
        directions: Floats,
        spread: float,
        farthest: float,
    ) -> Floats:
        """As `rays.trace_free`, for beams that are cast on the path until `time`."""
        self._set_margins(path, time, self.speed)
        found = np.empty(len(directions))
        rays.trace_free(self._views, origin, directions, spread, farthest, found)
        return found

    def margins_of_latest(self, scanner: int, path: SweptPath, points: Floats) -> Floats:
        """How wrongly the scanner's latest scan may place these (count, 2) points, for the path."""
        self._set_margins(path, path.time, 0.0)
        margin, turn = self._margin_of_latest(scanner)
        return np.asarray(margin + turn * np.hypot(*(points - (self._views.x, self._views.y)).T))

    def margin_at(self, scanner: int, point: Floats) -> float:
        """By how much the scanner's latest scan was shrunk at this point, for the last path."""
        views, (margin, turn) = self._views, self._margin_of_latest(scanner)
        return float(margin + turn * hypot(point[0] - views.x, point[1] - views.y))

    def _margin_of_latest(self, scanner: int) -> Floats:
        """The shift and the turn of the scanner's latest scan, as they were last set."""
        return self._views.facts[self._latest[scanner][0], free_ground.MARGIN : free_ground.USABLE]

    def _set_margins(
        self,
        path: SweptPath,
        time: float,
        speed: float,
        excused: int = -1,
        *,
        ignores_old_returns: bool = False,
    ) -> None:
        """Prepare the views for a search along this path, with the ground under the robot at its
        start.
        """
        self._views.ignores_old_returns = ignores_old_returns
        view = self._ground_under(path.fix, path.time) or View(
            vertices=np.zeros((1, 2)), time=path.time, fix=path.fix
        )
        self._write(self._under_robot, view, free_ground.UNDER_ROBOT, -1, 0)
        errors = path.omitted_error, path.included_error
        free_ground.set_margins(self._views, path.fix, time, self._drift, *errors, speed, excused)

    def _ground_under(self, fix: Floats, time: float) -> View | None:
        """The footprint as a view. None if it is not known which ground that covers."""
        if (footprint := self._body.footprint).outline is None:
            return None
        outline, frame = footprint.outline, track.pose_of(fix)
        return View(vertices=outline, frame=frame, grown=footprint.radius, time=time, fix=fix)

    def _grant(self, name: str, view: View) -> None:
        slot = self._granted[name] if name in self._granted else self._unused.pop()
        self._granted[name] = self._write(
            slot, view, free_ground.REMEMBERED, -1, self._before_latest()
        )
        self._put_in_order()

    def _allow_for_returns_in_disc(self, scanner: int) -> None:
        """Give the granted disc a margin for the error of the best scan from its centre. Only
        returns cut an obstacle out of that disc, and they may be misplaced by so much.
        """
        facts, fixes, disc = self._views.facts, self._views.fixes, self._granted.get("disc")
        if disc is None or not self._latest[scanner]:
            return
        scan, best = self._latest[scanner][0], self._errors_in_disc.get(scanner)
        if best is not None and self._apart(disc, scan) > _SAME_PLACE:
            return
        shift, turn = fixes[disc, track.NOISE_SHIFT : track.WAY]
        if facts[scan, free_ground.KIND] != free_ground.LATEST_IN_WORLD:
            shift, turn = track.relative_error(fixes[scan], fixes[disc], self._drift)
        pivots = facts[[scan, disc], free_ground.PIVOT_X : free_ground.SHIFT]
        turn += facts[scan, free_ground.TURN]
        shift += facts[scan, free_ground.SHIFT] + turn * hypot(*(pivots[0] - pivots[1]))
        if best is None or shift + _LEVER * turn < best.shift + _LEVER * best.turn:
            self._errors_in_disc[scanner] = PoseError(shift, turn)
            facts[disc, free_ground.SHIFT : free_ground.MARGIN] = np.max(
                [*self._errors_in_disc.values()], axis=0
            )

    def _before_latest(self) -> int:
        """The number after which returns include those of every scan that is still the latest."""
        numbers = [
            recent[-1] - 1
            for recent, slots in zip(self._recent, self._latest, strict=True)
            if slots
        ]
        return min(numbers, default=self._number)

    def _write(self, slot: int, view: View, kind: int, scanner: int, number: int) -> int:
        facts = (view.grown, kind, scanner, number, view.time, *view.pivot, *view.error)
        fix = _NO_FIX if view.fix is None else view.fix
        free_ground.write_view(self._views, slot, view.vertices, view.frame, fix, facts)
        return slot

    def _retire_latest(self, scanner: int) -> None:
        """Keep the scan that is being replaced, if it was taken from a new place, or from the same
        place as the last one kept but with a far smaller error.
        """
        earlier, facts = self._earlier[scanner], self._views.facts
        for place, slot in enumerate(self._latest[scanner]):
            is_own = place == 0 and facts[slot, free_ground.KIND] == free_ground.LATEST
            if is_own and earlier and self._supersedes(slot, earlier[-1]):
                self._unused.append(earlier.pop())
            if is_own and not (earlier and self._apart(earlier[-1], slot) < _KEPT_APART):
                facts[slot, free_ground.KIND] = free_ground.REMEMBERED
                earlier.append(slot)
            else:
                self._unused.append(slot)
        if len(earlier) > self._most_earlier:
            self._unused.append(earlier.pop(self._least_needed(earlier)))

    def _supersedes(self, slot: int, kept: int) -> bool:
        """Whether the scan in `slot` is so much more exact that the `kept` one is needless."""
        facts = self._views.facts.data
        new, old = (
            facts[x, free_ground.SHIFT] + _LEVER * facts[x, free_ground.TURN] for x in (slot, kept)
        )
        return bool(2 * new + self._apart(kept, slot) < old)

    def _apart(self, first: int, second: int) -> float:
        """How differently two scans were placed, with any jump of odometry between them."""
        fixes = self._views.fixes.data
        x, y, heading, jumped_shift, jumped_turn = [
            fixes[second, column] - fixes[first, column] for column in _PLACE
        ]
        return float(hypot(x, y) + jumped_shift + _LEVER * (abs(heading) + jumped_turn))

    def _least_needed(self, slots: list[int]) -> int:
        """Choose the earlier scan to drop: one that is out of reach, or else the one that leaves
        the smallest gap for its age. Return its place in `slots`.
        """
        fixes = self._views.fixes.data
        if fixes[slots[-1], track.WAY] - fixes[slots[0], track.WAY] > REMEMBERED_WAY:
            return 0
        way = [fixes[slot, track.WAY] + _LEVER * fixes[slot, track.TURNED] for slot in slots]
        gaps = [
            (c - a) / (way[-1] - b + 0.5) for a, b, c in zip(way, way[1:], way[2:], strict=False)
        ]
        return 1 + gaps.index(min(gaps))

    def _put_in_order(self) -> None:
        """Write the order in which a search tries the views."""
        numbers = self._views.facts[:, free_ground.NUMBER].tolist()
        kept = (self._granted.values(), *self._seams, *self._earlier)
        remembered = [slot for each in kept for slot in each]
        remembered.sort(key=numbers.__getitem__, reverse=True)
        slots = [*(slot for each in self._latest for slot in each), self._under_robot, *remembered]
        self._views.order[: len(slots)], self._views.count = slots, len(slots)


def _standing_at(fix: Floats, time: float) -> SweptPath:
    """A path that goes nowhere."""
    return SweptPath(fix[:0], fix[:0], fix, time, PoseError(), PoseError())
