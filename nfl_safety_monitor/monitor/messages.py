"""States and goals in the messages that a scenario's `topics` choose.

Messages are read by their fields alone, so those of rclpy and those of a bag both do. Each reader
raises `InputError` with the reason why a message cannot be used.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.localisation import IN_OWN_FRAME, Localisation
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.localiser import Localiser
from nfl_safety_monitor.monitor.odometry import PoseReader
from nfl_safety_monitor.monitor.plain import PlainState
from nfl_safety_monitor.monitor.rigid import planar
from nfl_safety_monitor.scenario import topics as types
from nfl_safety_monitor.scenario.topics import Pose, Topics
from nfl_safety_monitor.space.geometry.poses import compose
from nfl_safety_monitor.space.sources.fields import nanoseconds, seconds

#: The states' centres, their half-widths and the stamp.
StateValues = tuple[Sequence[float], Sequence[float], float | None]
_FARTHEST_GOAL = 1e100


class StateReader:
    """Reads the plant's states from the state topic's messages and, where states carry it, the
    goal.
    """

    def __init__(self, topics: Topics, names: Sequence[str], frames: Frames) -> None:
        self._topic, self._frames, self._size = topics.state, frames, len(names)
        self._has_frame = topics.has_frame
        self._from_goal = topics.goal.fields if topics.goal else {}
        absent = {*self._from_goal, *self._topic.unmeasured}
        self._measured = [index for index in range(len(names)) if index not in absent]
        #: The states of whose error only a message's covariance tells.
        self._without_radius = [
            names[index]
            for index in self._measured
            if self._topic.confidence is not None and index not in self._topic.radius
        ]
        self._read = {
            types.STATE_ESTIMATE: self._estimate,
            types.JOINT_STATE: self._joints,
            types.ARRAY: self._array,
        }.get(self._topic.type)
        self._localiser = Localiser(self._topic, frames)
        self._poses = PoseReader(self._topic, names, frames)
        self._joint_fields = [name.rpartition(".")[::2] for name in self._topic.fields.values()]

    def concerns(self, message: Any) -> bool:
        """False for the message of another driver that shares a robot's `joint_states`."""
        if self._topic.type != types.JOINT_STATE or isinstance(message, PlainState):
            return True
        return any(joint in message.name for joint, _ in self._joint_fields)

    def read(self, message: Any, goal: Pose | None = None) -> StateValues:
        return self.read_localised(message, goal)[0]

    def read_localised(self, message: Any, goal: Pose | None) -> tuple[StateValues, Localisation]:
        """Read the states, with the localisation that placed them. Raise `TransformLagsError` for a
        message that a later transform may make usable.
        """
        if isinstance(message, PlainState):
            return (*self._completed(*self._plain(message), goal), message.stamp), IN_OWN_FRAME
        stamp = None if self._topic.type == types.ARRAY else seconds(message.header.stamp)
        try:
            if self._read is not None:
                (values, radii), localisation = self._read(message), IN_OWN_FRAME
            else:
                localisation = self._localiser.of(message)
                values, radii = self._poses.read(message, localisation)
                localisation = self._localiser.for_gate(localisation)
        except InputError as error:
            raise type(error)(f"the state cannot be used: {error}") from None
        if len(self._measured) < self._size or self._topic.radius:
            values, radii = self._completed(values, radii, goal)
        return (values, radii, stamp), localisation

    def _completed(
        self, values: Sequence[float], radii: Sequence[float], goal: Pose | None
    ) -> tuple[Sequence[float], Sequence[float]]:
        """Add the scenario's own half-widths, and the states that come from the goal or from no
        message.
        """
        count = len(self._measured)
        if len(values) != count or len(radii) not in (0, count):
            raise InputError(
                f"the state has the wrong size, {len(values)} with {len(radii)} half-widths; "
                f"give {count} numbers"
            )
        if len(radii) and min(radii) < 0:
            raise InputError("the state's radius is negative; give half-widths of 0 or more")
        center, radius = array("d", [0.0] * self._size), array("d", [0.0] * self._size)
        for place, index in enumerate(self._measured):
            center[index] = values[place]
            radius[index] = self._topic.radius.get(index, 0.0) + (radii[place] if len(radii) else 0)
        for index, reach in self._topic.unmeasured.items():
            radius[index] = reach
        for index, name in self._from_goal.items():
            if goal is None:
                raise InputError("no usable goal has arrived, and the controller observes it")
            center[index] = goal[types.GOAL_FIELDS.index(name)]
        return center, radius

    def _plain(self, state: PlainState) -> tuple[Sequence[float], Sequence[float]]:
        """Read the measured states from an array. If it has all states, those that the scenario
        takes from the goal or from the commands are left out.
        """
        values = np.atleast_1d(checked(state.values, "the state", 0, 1))
        if state.radius is None and self._without_radius:
            raise InputError(
                f"an array has no covariance, so nothing says how exact "
                f"{', '.join(self._without_radius[:30])} is; give on_state or step a `radius`, or "
                "give each a half-width in topics.state.radius"
            )
        radii = checked(0.0 if state.radius is None else state.radius, "the state's radius", 0, 1)
        radii = radii if radii.ndim else np.full(len(values), radii)
        if len(values) == len(radii) == self._size:
            values, radii = values[self._measured], radii[self._measured]
        elif len(radii) != len(values):
            raise InputError(
                f"the state has {len(values)} numbers and {len(radii)} half-widths; give one "
                "half-width for each state, or one number for all"
            )
        return values.tolist(), radii.tolist()

    def _estimate(self, message: Any) -> tuple[Sequence[float], Sequence[float]]:
        frame = message.header.frame_id.lstrip("/") if self._has_frame else ""
        if frame and frame != self._frames.world:
            raise InputError(
                f"it is in frame {frame[:80]!r}; send it in {self._frames.world!r}, or change "
                "topics.frame"
            )
        return message.state, message.radius

    def _array(self, message: Any) -> tuple[Sequence[float], Sequence[float]]:
        data, places = message.data, list(map(int, self._topic.fields.values()))
        if places and max(places) >= len(data):
            raise InputError(f"it has {len(data)} numbers; give {max(places) + 1} or more")
        return [data[place] for place in places] if places else data, ()

    def _joints(self, message: Any) -> tuple[Sequence[float], Sequence[float]]:
        names, values = list(message.name), []
        for joint, part in self._joint_fields:
            if names.count(joint) != 1:
                raise InputError(
                    f"it must name joint {joint!r} once, and names {str(names)[:200]}; "
                    "check topics.state.fields"
                )
            if len(numbers := getattr(message, part)) != len(names):
                raise InputError(f"it has no {part} for each joint; publish one for each name")
            values.append(numbers[names.index(joint)])
        return values, ()


def read_goal(message: Any, frames: Frames) -> Pose:
    """A PoseStamped in the states' frame. One that is fixed to the robot is placed as it was at
    its stamp, and any other as its frame lies now."""
    frame = message.header.frame_id
    try:
        stamp = nanoseconds(message.header.stamp) if frames.moves_with_robot(frame) else None
        pose = planar(message.pose.position, message.pose.orientation)
        x, y, yaw = compose(frames.lookup(frames.world, frame, stamp), pose)
        if not max(abs(x), abs(y)) <= _FARTHEST_GOAL:
            raise InputError(f"it is over {_FARTHEST_GOAL:g} m away")
    except InputError as error:
        raise InputError(f"the goal cannot be used: {error}") from None
    return x, y, math.remainder(yaw, math.tau)
