"""The topic of a cloud or of a range sensor. Their points become columns, which are obstacles."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.space.clouds.cloud_beams import CloudBeams
from nfl_safety_monitor.space.clouds.column_memory import ColumnMemory, nearest_column
from nfl_safety_monitor.space.clouds.columns import (
    RADIUS,
    X,
    Y,
    aim_at_middle,
    columns_of,
    find_objects,
    new_survey,
    survey_points,
)
from nfl_safety_monitor.space.clouds.points import Echo, read_cloud, read_echo
from nfl_safety_monitor.space.geometry import track
from nfl_safety_monitor.space.geometry.poses import ROUNDING, inverse, transform
from nfl_safety_monitor.space.geometry.sweep import SweptPath
from nfl_safety_monitor.space.hazards import RADIUS as HAZARD_RADIUS
from nfl_safety_monitor.space.hazards import hazards_at
from nfl_safety_monitor.space.sources.adding_source import (
    USUAL_CURE,
    AddingSource,
    Clearance,
    Outline,
)
from nfl_safety_monitor.space.sources.fields import Header
from nfl_safety_monitor.space.sources.scan_source import ScanSource
from nfl_safety_monitor.space.sources.source import Message, Robot, check_size

#: Metres or radians. A sensor that has moved by more on the robot looks elsewhere than it did.
_SAME_MOUNT = 0.005
#: Metres between the crosses that show columns, and the most of them.
_DRAWN, _MOST_DRAWN = 0.04, 500
_EARLIER_CURE = "it was seen there earlier; if it has gone, back away to look at it, or reset"
_INSIDE_CURE = "if that is the robot itself, set own_body"


class _Points(NamedTuple):
    echo: Echo
    #: (3, 4): takes them into the robot's frame or, if they are not on it, into the odometry's.
    mount: Floats


class PointSource(AddingSource[_Points]):
    """A range sensor, of which only the latest message counts. `CloudSource` builds on it."""

    def __init__(self, config: ObstacleSource, robot: Robot) -> None:
        super().__init__(config, robot)
        self._survey = new_survey(*config.heights, config.settings.min_range)
        self._memory = ColumnMemory(self._robot.odometry_drift)

    def nearest(self, path: SweptPath, so_far: Clearance) -> Clearance:
        memory, drift = self._memory, self._robot.odometry_drift
        error = path.included_error if len(memory.fixes) else path.omitted_error
        distance, *point = nearest_column(
            *(memory.columns, memory.fixes, path.fix, drift, (*error,)),
            *(path.patches, path.directions, self._distance_moved(path), so_far.distance),
        )
        if not distance < so_far.distance:
            return so_far
        place = np.array(point)
        cure = self._cure_for(place, path.fix) if distance < self._robot.standoff else USUAL_CURE
        return Clearance(distance, place, self.config.name, cure=cure)

    def hazards(self, fix: Floats, age: float, reach: float, seconds: float) -> Floats:
        columns = self._memory.columns
        offsets = columns[:, X : Y + 1] - fix[track.X : track.HEADING]
        near = columns[np.hypot(*offsets.T) < reach + columns[:, RADIUS]]
        rows = hazards_at(near[:, X : Y + 1], 0.0, 0.0)
        rows[:, HAZARD_RADIUS] = near[:, RADIUS]
        return rows

    def outlines(self, age: float) -> list[Outline]:
        """A cross for each square of `_DRAWN` that holds a column's centre, the nearest first."""
        columns, here = self._memory.columns, (self._locator.position or (0.0, 0.0))[:2]
        squares = np.round(columns[:, X : Y + 1] / _DRAWN) @ [1, 1j]
        columns = columns[np.unique(squares, return_index=True)[1]]
        columns = columns[np.hypot(*(columns[:, X : Y + 1] - here).T).argsort()[:_MOST_DRAWN]]
        arms = columns[:, RADIUS, None, None, None].clip(_DRAWN / 2) * [
            [[-1, 0], [1, 0]],
            [[0, -1], [0, 1]],
        ]
        crosses = columns[:, None, None, X : Y + 1] + arms
        return [Outline("obstacle", self.config.name, crosses.reshape(-1, 2, 2))]

    def _cure_for(self, point: Floats, fix: Floats) -> str:
        return USUAL_CURE

    def _read(self, raw: Any, header: Header, is_on_robot: bool) -> _Points:
        target = self._frames.robot if is_on_robot else self._locator.frame
        mount = self._frames.matrix(target, header.frame, header.nanoseconds)
        check_size(*mount[:, 3])
        return _Points(self._echo_of(raw, mount if is_on_robot else None), mount)

    def _echo_of(self, raw: Any, on_robot: Floats | None) -> Echo:
        """Read the message's points. `on_robot` is the sensor's mount, if it is on the robot.

        A thing that is too close to measure is assumed to be at least twice the standoff from the
        footprint, if the cone reaches that far. Otherwise the robot could not back away.
        """
        echo = read_echo(raw, zero_is_no_return=self.config.settings.zero_is_no_return)
        if not echo.is_too_close or on_robot is None:
            return echo
        gaps = self._body.footprint.distances(echo.points @ on_robot[:2, :3].T + on_robot[:2, 3])
        room = 2 * self._robot.standoff + self.config.settings.range_error + echo.radius
        return echo._replace(points=echo.points[gaps >= min(room, gaps.max())])

    def _place(self, message: Message[_Points]) -> bool:
        if not message.is_on_robot:
            self._memory.replace(self._columns_in_world(message))
            return True
        settings, header = self.config.settings, message.header
        ends = min(header.stamp + settings.sweep_time, header.arrived)
        fix, poses, error = self._locate((ends - settings.sweep_time, ends))
        (echo, mount), (x, y, heading) = message.content, poses[0]
        columns = self._columns(echo, mount, mount[:, 3])
        distances = np.hypot(columns[:, X], columns[:, Y]) + columns[:, RADIUS]
        columns[:, RADIUS] += error.shift + min(error.turn, 2.0) * distances
        columns[:, X : Y + 1] = transform((x, y, heading), columns[:, X : Y + 1])
        self._keep(columns, fix, (x, y, heading), message)
        return True

    def _keep(
        self, columns: Floats, fix: Floats, pose: tuple[float, float, float], _: Message[_Points]
    ) -> None:
        self._memory.replace(columns, fix)

    def _columns_in_world(self, message: Message[_Points]) -> Floats:
        """The columns of a sensor that is not on the robot. They are finest near the robot, and
        their heights count from its frame.
        """
        if (position := self._locator.position) is None:
            raise InputError("no state has arrived")
        header = message.header
        mount = self._frames.matrix(self._locator.frame, header.frame, header.nanoseconds)
        mount[2, 3] -= position[2]
        check_size(*mount[:, 3])
        return self._columns(message.content.echo, mount, np.array([*position[:2], 0.0]))

    def _columns(self, echo: Echo, mount: Floats, origin: Floats) -> Floats:
        """Thin the points to columns, each grown by the sensor's errors."""
        settings, self._survey.origin[:] = self.config.settings, origin
        self._check_returns(survey_points(self._survey, echo.points, mount), len(echo.points))
        columns, walked = columns_of(self._survey), settings.obstacle_speed * settings.stamp_error
        if settings.type == "cloud" and settings.remember:  # Only forgetting asks for them.
            find_objects(self._survey, columns)
        columns[:, RADIUS] += echo.radius + settings.range_error + walked + ROUNDING
        return columns

    def _check_returns(self, finite: int, count: int) -> None:
        """Raise `InputError` if too few of a message's points are finite for it to say anything."""


class CloudSource(PointSource):
    """A point cloud. What one on the robot has shown is remembered. With a `scanner` it also clears
    ground.
    """

    def __init__(self, config: ObstacleSource, robot: Robot, scanner: ScanSource | None) -> None:
        super().__init__(config, robot)
        self._scanner, self._beams = scanner, CloudBeams()
        self._mount = np.full((3, 4), inf)

    def forget_earlier(self) -> None:
        self._memory.forget_earlier()

    def on_jump(self, why: str) -> None:
        super().on_jump(why)
        if len(self._memory.fixes):
            self._memory = ColumnMemory(self._robot.odometry_drift)

    def _cure_for(self, point: Floats, fix: Floats) -> str:
        if self._memory.is_earlier(point):
            return _EARLIER_CURE
        local = transform(inverse(track.pose_of(fix)), point[None])
        return _INSIDE_CURE if self._body.footprint.distances(local)[0] < 0 else USUAL_CURE

    def _echo_of(self, raw: Any, on_robot: Floats | None) -> Echo:
        points, footprint = read_cloud(raw), self._body.footprint
        if self.config.settings.own_body and on_robot is not None:
            with np.errstate(all="ignore"):
                places = points @ on_robot[:2, :3].T + on_robot[:2, 3]
                near = np.flatnonzero((places**2).sum(axis=1) <= footprint.outer_radius**2)
            points[near[footprint.distances(places[near]) <= 0]] = np.nan
        return Echo(points)

    def _check_returns(self, finite: int, count: int) -> None:
        if count and not finite and self.config.settings.no_return != "free":
            raise InputError(
                "none of its points is a return, as from a covered sensor; if nothing may be in "
                "range, set `no_return: free`"
            )

    def _place(self, message: Message[_Points]) -> bool:
        if self._scanner and not message.is_on_robot:
            raise InputError("`clears` needs it in the frame of its sensor, on the robot")
        mount = message.content.mount
        if np.abs(mount - self._mount).max() > _SAME_MOUNT:
            self._mount, self._beams = mount, CloudBeams()
            self._survey.nearest[:] = inf
            self._memory.change_viewpoint()
            self._survey.origin[:] = mount[:, 3]
            survey_points(self._survey, message.content.echo.points, mount)  # To learn its view.
        aim_at_middle(self._survey)
        return super()._place(message)

    def _keep(
        self,
        columns: Floats,
        fix: Floats,
        pose: tuple[float, float, float],
        message: Message[_Points],
    ) -> None:
        if self.config.settings.remember:
            self._memory.add(columns, fix, pose, self._survey, self._body.footprint)
        else:
            self._memory.replace(columns, fix)
        if self._scanner is not None:
            header = message.header
            ends = header._replace(stamp=header.stamp + self.config.settings.sweep_time)
            beams = self._beams.of(self._survey)
            self._scanner.show(Message(content=beams, header=ends, is_on_robot=True, latest=header))


def scanner_config(config: ObstacleSource) -> ObstacleSource:
    """The settings of the scanner by which a cloud clears ground. Its scan is dated at the end of
    the cloud's sweep.
    """
    settings = config.settings
    update = {"stamp_error": settings.stamp_error + settings.sweep_time, "no_return": "occupied"}
    return replace(config, skip_invalid=True, settings=settings.model_copy(update=update))
