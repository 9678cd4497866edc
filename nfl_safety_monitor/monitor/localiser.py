"""Where the frame of a pose's message lies in the frame of the states."""

from __future__ import annotations

import math
from typing import Any

from nfl_safety_monitor.gate.estimation.localisation import Localisation
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.topics import StateTopic
from nfl_safety_monitor.space.sources.fields import nanoseconds


def is_spatial(topic: StateTopic) -> bool:
    """Whether the states include a height or a tilt. Any other model lies in the plane, and is
    taken to be level.
    """
    return not {"z", "vz", "roll", "pitch"}.isdisjoint(topic.fields.values())


class Localiser:
    def __init__(self, topic: StateTopic, frames: Frames) -> None:
        self._frames = frames
        self._states = {field: index for index, field in topic.fields.items()}
        self._is_spatial = is_spatial(topic)

    def of(self, message: Any) -> Localisation:
        """Look up the transform of this message's frame. Raise `TransformLagsError` if it lags by
        more than `transform_tolerance`.
        """
        frames, frame, point = self._frames, message.header.frame_id, message.pose.pose.position
        position = (float(point.x), float(point.y), float(point.z))
        if (frame := frame.lstrip("/")) == frames.world:
            return Localisation(position=position)
        stamp = nanoseconds(message.header.stamp)
        found = frames.localised(frames.world, frame, stamp)
        (x, y, yaw), rows = found.pose, found.rows
        if not self._is_spatial:
            cos, sin = math.cos(yaw), math.sin(yaw)
            rows = ((cos, -sin, 0.0, x), (sin, cos, 0.0, y), (0.0, 0.0, 1.0, rows[2][3]))
        lag = found.lag_behind(frames.now) if stamp is None else found.lag_at(stamp / 1e9)
        return Localisation(frame, found.pose, rows, position, frames.drift(lag), self._states)

    def for_gate(self, found: Localisation) -> Localisation:
        """The localisation as the gate needs it, which is from the frame without jumps.

        Where a localiser's own pose is read into the odometry's frame, it loses its corrections.
        The states' frame is then itself the one without jumps.
        """
        if found.frame and self._frames.is_above(found.frame, self._frames.world):
            height = found.position[2] + found.rows[2][3]
            return Localisation(position=(0.0, 0.0, height))
        return found
