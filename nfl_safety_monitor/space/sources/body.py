"""The robot's present footprint: the scenario's, or the latest one from its topic."""

from __future__ import annotations

from math import atan2, inf
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.scenario.footprint import POLYGON, enclosing_radius, padded
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import FrameTree, inverse, transform
from nfl_safety_monitor.space.sources.fields import LARGEST, Header, read_header
from nfl_safety_monitor.space.sources.waiting import LONGEST_WAIT, TransformQueue

MAX_VERTICES = 1_000
#: Metres. Nav2 sends the footprint where the robot stands, in float32, so it never repeats exactly.
#: A smaller change is none, and each published footprint is padded by this much.
_SAME_SHAPE = 0.001
#: Metres from the robot's origin. A polygon beyond this is in another frame than it says.
_LARGEST_ROBOT = 100.0


class Body:
    """Holds the `footprint`. `problem` says why that is not known, or is None."""

    def __init__(self, robot: Obstacles, frames: FrameTree) -> None:
        self._topic, self._frames = robot.footprint_topic, frames
        self._has_heading = robot.heading is not None or robot.fixed_heading is not None
        self.footprint = Footprint(robot.radius, robot.polygon, has_heading=self._has_heading)
        self.problem: str | None = None
        if self._topic and self._topic.is_awaited:
            self.problem = f"nothing has arrived on the topic {self._topic.topic}"
        self._vertices = np.zeros((0, 2))
        self._waiting = TransformQueue(self._robot_in)

    @property
    def expires(self) -> float:
        return self._waiting.since + LONGEST_WAIT if self._waiting else inf

    def take(self, message: Any, now: float) -> None:
        assert self._topic is not None
        try:
            if self._topic.type == POLYGON:
                header = Header(self._frames.robot, now, round(now * 1e9), now)
            else:
                header, message = read_header(message, now), message.polygon
            self._waiting.add(header, _vertices_of(message))
        except MALFORMED as error:
            self._waiting.clear()
            self.problem = f"the message cannot be used: {error}"
        self.refresh(now)

    def refresh(self, now: float) -> None:
        """Take the newest message whose transform is known. While one waits for its transform, the
        footprint before it stays in force.
        """
        waiting = self._waiting
        if waiting and (ready := waiting.newest_ready()):
            header, vertices = ready
            rows = self._robot_in(header)
            pose = float(rows[0, 3]), float(rows[1, 3]), atan2(rows[1, 0], rows[0, 0])
            self._change_to(transform(inverse(pose), vertices))
        if waiting and not (waiting.is_only_late and now < self.expires):
            self.problem = f"the message cannot be placed: {waiting.cause}"

    def on_clock_jump(self) -> None:
        """Give up on a waiting message, whose transform will no longer come."""
        if self._waiting:
            self.problem = "the clock jumped while its message waited for a transform"
            self._waiting.clear()

    def _robot_in(self, header: Header) -> Floats:
        return self._frames.matrix(header.frame, self._frames.robot, header.nanoseconds)

    def _change_to(self, vertices: Floats) -> None:
        assert self._topic is not None
        if not np.abs(vertices).max() <= _LARGEST_ROBOT:
            self.problem = f"it lies over {_LARGEST_ROBOT:g} m from the robot; check its frame"
            return
        self.problem, before = None, self._vertices
        if vertices.shape != before.shape or np.abs(vertices - before).max() > _SAME_SHAPE:
            self._vertices, polygon = vertices, padded(vertices, self._topic.padding + _SAME_SHAPE)
            self.footprint = Footprint(
                enclosing_radius(polygon), polygon, has_heading=self._has_heading
            )


def _vertices_of(polygon: Any) -> Floats:
    if not 3 <= len(polygon.points) <= MAX_VERTICES:
        raise InputError(f"it has {len(polygon.points)} points; give from 3 to {MAX_VERTICES:,}")
    vertices = np.array([(point.x, point.y) for point in polygon.points], dtype=np.float64)
    if not np.abs(vertices).max() <= LARGEST:
        raise InputError("a point is not finite, or is huge; check its publisher")
    if np.linalg.matrix_rank(vertices - vertices[0], tol=_SAME_SHAPE) < 2:
        raise InputError("its points lie on one line; give the corners of the robot")
    return vertices
