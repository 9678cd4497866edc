"""All live obstacles of a scenario, and the check of a path against them."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import joined
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.sources import ObstacleSource, risky_settings_warning
from nfl_safety_monitor.space import reasons
from nfl_safety_monitor.space.geometry import track
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import FrameTree, Located, Locator
from nfl_safety_monitor.space.geometry.sweep import SweptPath, is_bounded
from nfl_safety_monitor.space.hazards import COLUMNS as HAZARD_COLUMNS
from nfl_safety_monitor.space.hazards import RADIUS, SPEED, hazards_at
from nfl_safety_monitor.space.scans.blind_sectors import heads_into
from nfl_safety_monitor.space.scans.memory import GroundMemory
from nfl_safety_monitor.space.scans.ranging import Ranging
from nfl_safety_monitor.space.sources.adding_source import AddingSource
from nfl_safety_monitor.space.sources.adding_source import Clearance as Clearance
from nfl_safety_monitor.space.sources.adding_source import Outline as Outline
from nfl_safety_monitor.space.sources.body import Body
from nfl_safety_monitor.space.sources.grid_source import GridSource
from nfl_safety_monitor.space.sources.point_source import CloudSource, PointSource, scanner_config
from nfl_safety_monitor.space.sources.scan_source import ScanSource
from nfl_safety_monitor.space.sources.shape_source import ShapeSource
from nfl_safety_monitor.space.sources.source import Robot, Source

#: Metres. The memory is searched no farther from a path than this.
_SEARCHED = 1.0
_FARTHEST_HAZARD = 6.0


class Surroundings:
    """Holds the scenario's obstacle sources, and measures a path's clearance from all that they
    show.

    All places are in the odometry's frame. Messages may come from rclpy or from rosbags. One thread
    uses it at a time.
    """

    def __init__(self, robot: Obstacles, frames: FrameTree, locator: Locator) -> None:
        self.robot, self._body = robot, Body(robot, frames)
        clearing = [each for each in robot.sources if each.clears_ground]
        self._memory = (
            GroundMemory(clearing, self._body, robot.odometry_drift) if clearing else None
        )
        #: Those that show ground to be free, with one for each cloud that does.
        self._scanners: list[ScanSource] = []
        placing = Robot(robot, self._body, frames, locator)
        self._sources = [self._source_for(each, placing) for each in robot.sources]
        self._adding = [each for each in self._sources if isinstance(each, AddingSource)]
        self._settings_warning = risky_settings_warning(robot.sources)
        #: Rises whenever what was found clear before may no longer be.
        self.version = 0
        self._takers = {each.config.topic: each.take for each in self._sources}
        for source in self._sources:
            if isinstance(source, GridSource) and source.config.updates_topic:
                self._takers.setdefault(source.config.updates_topic, source.take_update)

    @property
    def footprint(self) -> Footprint:
        """The present footprint. It is a new object whenever it has changed."""
        return self._body.footprint

    @property
    def warning(self) -> str:
        return joined(self._settings_warning, *[source.warning for source in self._sources])

    @property
    def deadline(self) -> float:
        """When the first source goes stale, unless a message comes first."""
        return min(self._body.expires, *[source.expires for source in self._sources])

    @property
    def moves(self) -> bool:
        """Whether any source now says that obstacles move."""
        return any(source.moves for source in self._sources)

    def is_in_view(self, velocities: Floats) -> bool:
        """Whether none of these velocities, in the robot's frame, heads into a blind sector."""
        bins = [each.blind for each in self._scanners if each.blind is not None]
        return not (bins and heads_into(bins, velocities, self.robot.rest_speed))

    def on_message(self, topic: str, message: Any, now: float) -> None:
        """Take a message of a source, of a grid's updates or of the footprint. A bad one becomes a
        `fault`, and never raises.
        """
        if (take := self._takers.get(topic)) is None:
            self._body.take(message, now)
        else:
            self.version += take(message, now)

    def fault(self, now: float) -> str | None:
        """Say why the obstacles are not known at `now`, or None if they are. Call this in every
        cycle, since it also places the messages that were waiting.
        """
        self._body.refresh(now)
        for source in self._sources:
            self.version += source.refresh(now)
        if self._body.problem:
            return f"the footprint: {self._body.problem}"
        for source in self._sources:
            if fault := source.fault(now):
                return f"obstacles from {source.config.name}: {fault}"
        return None

    def start_afresh(self, robot: Located, time: float) -> None:
        """Forget all but the latest readings, and take the ground within `clear_at_start`
        as free.
        """
        for source in self._sources:
            source.forget_earlier()
        if self._memory is not None:
            self._memory.forget(latest_too=False)
            self._memory.grant_disc(robot, time, self.robot.clear_at_start)
        self.version += 1

    def forget(self, why: str, *, timed_too: bool) -> None:
        """Drop all that was placed from the robot's pose, as after a jump of odometry. With
        `timed_too`, also drop all whose age counts, as after a jump of the clock.
        """
        for source in self._sources:
            source.on_jump(why)
            if timed_too:
                source.on_clock_jump(why)
        if timed_too:
            self._body.on_clock_jump()
        if self._memory is not None:
            self._memory.forget(latest_too=True)
        self.version += 1

    def keep_margin(self, fix: Floats, clearance: float) -> None:
        """Take a margin round the footprint as free, after a jump.

        Nothing then says where the remembered ground lies. But the robot was proved to stay
        `clearance` from all that is not free, so that much round it is free, wherever it stands.
        """
        if self._memory is not None:
            self._memory.grant_margin(fix, min(clearance, self.robot.standoff))
        self.version += 1

    def clearance(self, path: SweptPath, enough: float = inf) -> Clearance:
        """Bound from below the distance between the path and all that is not known to be free.

        A distance beyond `enough` is given as that. Call this only while there is no `fault`.
        """
        if not is_bounded(path.patches) or self._intrusion() is not None:
            return Clearance(0.0)
        nearest = Clearance(enough)
        if self._memory is not None:
            searched, excused = min(enough, _SEARCHED), self._excused(path)
            distance, *point = self._memory.nearest_not_free(
                path, searched, ignores_old_returns=bool(excused)
            )
            nearest = Clearance(distance, np.array(point) if distance < searched else None)
            if self._memory.speed and distance > 0:
                distance, *point = self._memory.nearest_moving(path, distance, excused)
                if distance < nearest.distance:
                    nearest = Clearance(distance, np.array(point), approaches=True)
        for source in self._adding:
            nearest = source.nearest(path, nearest) if nearest.distance > 0 else nearest
        return nearest

    def hazards(
        self, fix: Floats, time: float, reach: float, seconds: float, suspects: Floats
    ) -> Floats:
        """List the hazards that may come within `reach` of the robot in so many `seconds` from
        `time`. The `suspects` are points of unseen ground that were in a proof's way.
        """
        found, centre = [], fix[track.X : track.HEADING]
        if (memory := self._memory) is not None:
            wider = min(reach + memory.speed * seconds, _FARTHEST_HAZARD)
            found.append(hazards_at(memory.not_free_near(fix, time, reach, suspects), 0.0, 0.0))
            for scanner in self._scanners if memory.speed else ():
                assert scanner.scan is not None and scanner.message is not None
                points = scanner.scan.returns[np.hypot(*(scanner.scan.returns - centre).T) < wider]
                walked = memory.speed * (time - scanner.message.time)
                found.append(hazards_at(points, walked, memory.speed))
        for source in self._adding:
            assert source.message is not None
            age, speed = time - source.message.time, source.config.settings.obstacle_speed
            found.append(source.hazards(fix, age, reach + speed * (age + seconds), seconds))
            found[-1][:, RADIUS] += speed * age
            found[-1][:, SPEED] = speed
        return np.concatenate([np.zeros((0, HAZARD_COLUMNS)), *found])

    def ranging(self, topic: str, path: SweptPath, min_gap: float, error: float) -> Ranging | None:
        """Make the predictor of this topic's scans. None if that scanner is not on the robot. Call
        this only while there is no `fault`.
        """
        for scanner in self._scanners:
            if scanner.config.topic == topic and scanner.message and scanner.message.is_on_robot:
                assert self._memory is not None
                return Ranging(self._memory, scanner, path, min_gap, error)
        return None

    def explain(self, clearance: Clearance, fix: Floats) -> str:
        """Say what limits the clearance of a path from `fix`."""
        if clearance.point is None:
            if intrusion := self._intrusion():
                return reasons.intrusion(*intrusion)
            return "it may touch any obstacle, as the position has no bound"
        place = reasons.whereabouts(clearance.point, track.pose_of(fix), self.footprint)
        if clearance.approaches:
            return reasons.approaching(place)
        if clearance.shape is None and self._memory is not None:
            return reasons.not_free(clearance.point, place, self._scanners, self._memory)
        return f"it may touch {clearance.shape}: an obstacle {place}; {clearance.cure}"

    def outlines(self, now: float, fix: Floats | None) -> list[Outline]:
        """Give pictures of the obstacles as they are at `now`, and of the free ground as seen from
        `fix`.
        """
        found = []
        for scanner in self._scanners:
            if scanner.scan and scanner.problem is None and scanner in self._sources:
                found.append(Outline("obstacle", scanner.config.name, scanner.scan.outline()))
        for source in self._adding:
            if source.message is not None and source.problem is None:
                found += source.outlines(now - source.message.time)
        if self._memory is not None and fix is not None:
            found.append(Outline("free", "free ground", self._memory.outline(fix, now)))
        return found

    def _source_for(self, config: ObstacleSource, robot: Robot) -> Source[Any]:
        kind, scanner = config.settings.type, None
        if config.clears_ground:
            assert self._memory is not None
            own = config if kind == "scan" else scanner_config(config)
            scanner = ScanSource(own, robot, self._memory, len(self._scanners))
            self._scanners.append(scanner)
        if kind == "cloud":
            return CloudSource(config, robot, scanner)
        if kind == "range":
            return PointSource(config, robot)
        return scanner or (GridSource if kind == "grid" else ShapeSource)(config, robot)

    def _excused(self, path: SweptPath) -> list[int]:
        """List the scanners whose blind sectors are assumed to be free of moving things on this
        path. That needs a path which does not head into a sector that is blind to all of them.
        """
        scanners = [each for each in self._scanners if each.blind is not None]
        is_blind = all(each.blind is not None and each.blind.any() for each in scanners)
        return [each.index for each in scanners] if path.keeps_to_view and is_blind else []

    def _intrusion(self) -> tuple[ScanSource, complex] | None:
        """A scanner that has a return from inside the footprint, with that point."""
        for scanner in self._scanners:
            if scanner.message and (point := scanner.message.content.intrusion) is not None:
                return scanner, point
        return None
