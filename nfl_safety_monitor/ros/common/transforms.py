"""Subscribes to /tf and /tf_static, where their message type is installed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.transforms import TF, TF_MESSAGE, TF_STATIC, Transforms
from nfl_safety_monitor.ros.common.topics import message_type
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import TWIST_STAMPED

#: As tf2's own listener asks for them.
_QOS = {
    TF: QoSProfile(depth=100),
    TF_STATIC: QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


def listen_to_tf(node: Node, scenario: Scenario, take: Callable[[str, Any], None]) -> None:
    """Subscribe to both topics, and give `take` the topic and the message. Listening costs time, so
    this does nothing for a scenario that needs no transform.
    """
    topics = scenario.topics
    is_needed = topics.has_frame or topics.goal or topics.command.type == TWIST_STAMPED
    if (is_needed or scenario.obstacles) and find_spec("tf2_msgs"):
        for topic, qos in _QOS.items():
            node.create_subscription(message_type(TF_MESSAGE), topic, partial(take, topic), qos)


def frames_for(node: Node, scenario: Scenario) -> Frames:
    """Make `Frames` that are fed from tf, for a node that has no `Monitor` to do so."""
    transforms = Transforms(lambda: node.get_clock().now().nanoseconds / 1e9)
    takers = {TF: transforms.on_moving, TF_STATIC: transforms.on_static}
    listen_to_tf(node, scenario, lambda topic, message: takers[topic](message))
    frames = Frames(scenario.topics, transforms)
    frames.parameters = scenario.parameters()
    return frames
