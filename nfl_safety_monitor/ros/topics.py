"""Subscriptions that several nodes must make alike."""

from __future__ import annotations

from collections.abc import Callable

from builtin_interfaces.msg import Time
from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from nfl_safety_monitor.msg import NoiseBounds
from nfl_safety_monitor.ros.adaptors import seconds
from nfl_safety_monitor.runtime.timeline import Timeline

#: Best effort hears every publisher, and a depth of one never works through old messages.
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
START_TIME = "start_time"


def subscribe_to_noise(node: Node, callback: Callable[[NoiseBounds], None]) -> None:
    """Noise bounds may be published once, before the node starts."""
    quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
    for qos in (LATCHED, LATEST):
        node.create_subscription(NoiseBounds, "noise_bounds", callback, qos, event_callbacks=quiet)


def follow_start_time(node: Node, timeline: Timeline) -> None:
    """Take step 0 from the monitor, since each node hears a different first state."""

    def on_start(message: Time) -> None:
        timeline.start = seconds(message) or 0.0

    if timeline.varies:
        node.create_subscription(Time, START_TIME, on_start, LATCHED)
