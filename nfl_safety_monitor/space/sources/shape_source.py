"""A topic of shapes, whose latest message is all that counts."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry import track
from nfl_safety_monitor.space.geometry.poses import (
    IDENTITY,
    ROUNDING,
    UNMOVED,
    Localised,
    Located,
    compose,
)
from nfl_safety_monitor.space.geometry.shapes import Shape, UnplacedShapes
from nfl_safety_monitor.space.geometry.sweep import INNER_X, RADIUS, SweptPath
from nfl_safety_monitor.space.hazards import COLUMNS
from nfl_safety_monitor.space.sources.adding_source import AddingSource, Clearance, Outline
from nfl_safety_monitor.space.sources.fields import Header
from nfl_safety_monitor.space.sources.moving import MovingSets
from nfl_safety_monitor.space.sources.source import Message, Robot, check_size

#: A reading, and the pose of its frame on the robot if it is there.
Mounted = tuple[UnplacedShapes, Pose]
_IN_PLACE = Localised(IDENTITY, UNMOVED)


class ShapeSource(AddingSource[Mounted]):
    """A topic of moving sets. `GridSource` builds on it."""

    def __init__(self, config: ObstacleSource, robot: Robot) -> None:
        super().__init__(config, robot)
        self._shapes: list[Shape] = []
        self._placed: Mounted | None = None
        #: Where the robot was, for a message on it; or else where the message's frame lies.
        self._located: Located | None = None
        self._localised = _IN_PLACE

    def nearest(self, path: SweptPath, so_far: Clearance) -> Clearance:
        assert self.message is not None
        age, margins = (
            path.time - self.message.time,
            self._margins(path) + self._distance_moved(path),
        )
        for shape in self._shapes:
            least = so_far.distance
            if not least > 0:
                break
            distance, *point = shape.gap(path.patches, path.directions, age, margins, least)
            if distance < least:
                so_far = Clearance(distance, np.array(point), self._name_of(shape))
        return so_far

    def hazards(self, fix: Floats, age: float, reach: float, seconds: float) -> Floats:
        centre = fix[track.X : track.HEADING]
        found = [shape.hazards(centre, reach, age, seconds) for shape in self._shapes]
        return np.concatenate([np.zeros((0, COLUMNS)), *found])

    def outlines(self, age: float) -> list[Outline]:
        return [Outline("obstacle", self._name_of(x), x.segments(age)) for x in self._shapes]

    def _name_of(self, shape: Shape) -> str:
        return self.config.name + (f" ({shape.name})" if shape.name else "")

    def _margins(self, path: SweptPath) -> Floats:
        """For each patch, by how much errors of pose may bring an obstacle nearer than it was
        placed.
        """
        here = path.fix[track.X : track.HEADING]
        if located := self._located:
            shift, turn = track.relative_error(located.fix, path.fix, self._robot.odometry_drift)
            shift += path.included_error.shift + located.error.shift
            shift += located.error.turn * float(np.hypot(*(here - located.poses[0][:2])))
            turn += path.included_error.turn + located.error.turn
        else:
            drift = self._frames.drift(self._lag(path.time))
            shift, turn = (
                path.omitted_error.shift + drift.shift,
                path.omitted_error.turn + drift.turn,
            )
        distances = np.hypot(*(path.patches[:, INNER_X:RADIUS] - here).T) + path.patches[:, RADIUS]
        return np.asarray(shift + ROUNDING + min(turn, 2.0) * distances)

    def _lag(self, now: float) -> float:
        """The seconds by which the transform that placed the message lags."""
        assert self.message is not None
        if self._follows_its_frame(header := self.message.header):
            return self._localised.lag_behind(now)
        return self._localised.lag_at(header.stamp)

    def _ages(self, message: Message[Mounted]) -> bool:
        reading = message.content[0]
        return super()._ages(message) or (isinstance(reading, MovingSets) and reading.moves)

    def _follows_its_frame(self, header: Header) -> bool:
        return self.config.timeout == inf and not self._moves_with_robot(header.frame)

    def _is_localised(self, frame: str) -> bool:
        """Whether a localiser's corrections lie between this frame and the odometry's."""
        frames, odometry = self._frames, self._locator.frame
        return frame != odometry and (frame == frames.world or frames.is_above(frame, odometry))

    def _check_frame(self, header: Header) -> None:
        if self._moves_with_robot(header.frame):
            super()._check_frame(header)
        elif not self._follows_its_frame(header):
            self._frame_of(header)

    def _frame_of(self, header: Header) -> Localised:
        """Look up the message's frame in the odometry's."""
        frames, odometry = self._frames, self._locator.frame
        if header.frame == odometry:
            return _IN_PLACE
        if self._follows_its_frame(header):
            return frames.localised(odometry, header.frame)
        if not self._is_localised(header.frame):
            super()._check_frame(header)  # Any other frame may move fast, so it may not lag.
        return frames.localised(odometry, header.frame, header.nanoseconds)

    def _read(self, raw: Any, header: Header, is_on_robot: bool) -> Mounted:
        frames, mount = self._frames, IDENTITY
        if is_on_robot:
            mount = frames.lookup(frames.robot, header.frame, header.nanoseconds)
        return self._reading_of(raw), mount

    def _reading_of(self, raw: Any) -> UnplacedShapes:
        return MovingSets(raw)

    def _place(self, message: Message[Mounted]) -> bool:
        reading, mount = message.content
        if message.is_on_robot:
            self._located = self._locate([message.header.time] * 2)
            pose = compose(self._located.poses[0], mount)
        else:
            self._located, self._localised = None, self._frame_of(message.header)
            pose = self._localised.pose
        check_size(*pose)
        if (reading, pose) == self._placed:
            return message.is_on_robot
        self._placed, self._shapes = (reading, pose), reading.place(pose)
        return True
