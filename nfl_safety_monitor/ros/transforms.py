"""Frames from tf2, where it is installed."""

from __future__ import annotations

from importlib.util import find_spec

from rclpy.node import Node
from rclpy.time import Time

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.frames import Frames, planar, seconds
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import TWIST_STAMPED, Pose

#: Seconds after which the latest transform of a moving frame says nothing of the present.
_OLDEST = 2.0


def frames_for(node: Node, scenario: Scenario) -> Frames:
    """Listening to /tf costs time, so a scenario that names no frame does without."""
    topics = scenario.topics
    is_needed = topics.has_frame or topics.goal or topics.command.type == TWIST_STAMPED
    if (is_needed or scenario.obstacles) and find_spec("tf2_ros"):
        return Frames(topics, _Listener(node).lookup)
    return Frames(topics)


class _Listener:
    def __init__(self, node: Node) -> None:
        import tf2_ros

        self._node, self._failure = node, tf2_ros.TransformException
        self._buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)
        self._last_time = 0.0

    def lookup(self, target: str, source: str, stamp: float | None) -> Pose:
        """Never waits, since that would hold up the gate."""
        now = self._node.get_clock().now().nanoseconds / 1e9
        if now < self._last_time:  # tf2 would ignore all that is older than what it holds.
            self._buffer.clear()
        self._last_time = now
        try:
            found = self._buffer.lookup_transform(target, source, Time(seconds=stamp or 0))
        except (self._failure, ValueError) as error:
            raise InputError(str(error).strip()) from None
        made = seconds(found.header.stamp)  # None for a static transform.
        if stamp is None and made is not None and now - made > _OLDEST:
            raise InputError(f"its latest transform is {now - made:.1f} s old")
        return planar(found.transform.translation, found.transform.rotation)
