"""Subscribes to an occupancy grid's updates, and notices if any cannot be heard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NoReturn

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros.common.topics import message_type
from nfl_safety_monitor.scenario.sources import GRID_UPDATE, ObstacleSource

#: Reliable, and with room for all that may come while a large grid is being read.
_LOSSLESS = QoSProfile(depth=100)


class Unheard:
    """Is given to the monitor in place of updates that cannot be heard. Reading its header raises
    the cause, so the monitor treats it as any other bad message.
    """

    def __init__(self, cause: str) -> None:
        self.cause = cause

    @property
    def header(self) -> NoReturn:
        raise InputError(self.cause)


class GridUpdates:
    """The subscription to one grid's updates. `take` gets the scenario's name for the topic, and
    the message.

    Where the grid is remapped, its updates follow it, unless they are remapped themselves.
    """

    def __init__(
        self, node: Node, source: ObstacleSource, take: Callable[[str, Any], None]
    ) -> None:
        assert source.updates_topic is not None
        self._node, self.source, self.topic = node, source, source.updates_topic
        self._name, resolve = self.topic, node.resolve_topic_name
        if resolve(self.topic) == resolve(self.topic, only_expand=True):
            self._name = f"{resolve(source.topic)}_updates"
        self._is_installed = find_spec("map_msgs") is not None
        if self._is_installed:
            kind = message_type(GRID_UPDATE)
            node.create_subscription(kind, self._name, partial(take, self.topic), _LOSSLESS)

    def unheard(self) -> Unheard | None:
        """Return an `Unheard` if somebody publishes updates that cannot arrive, and
        otherwise None.
        """
        for peer in self._node.get_publishers_info_by_topic(self._name):
            if not self._is_installed:
                cure = "install the ROS package map_msgs"
            elif peer.topic_type != GRID_UPDATE:
                cure = f"send them as {GRID_UPDATE}"
            elif peer.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                cure = "publish them reliably"
            else:
                continue
            return Unheard(f"the updates on {self._name} are not heard; {cure}")
        return None
