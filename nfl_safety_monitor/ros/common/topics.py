"""Subscriptions that several nodes must make alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.scenario.topics import JOINT_STATE
from nfl_safety_monitor.space.sources.fields import seconds

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

#: Best effort hears every publisher, and a depth of one never works through old messages.
LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
#: Several drivers publish on `joint_states`, and one must not push out the message of another.
_SHARED = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
START_TIME = "start_time"


def message_type(name: str) -> Any:
    """The class for a name such as nav_msgs/msg/Odometry, imported only when it is used."""
    package, *_, kind = name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except ImportError:
        raise InputError(f"the scenario uses {name}; install the ROS package {package}") from None


def subscribe(
    node: Node, topic: str, kind: str, is_latched: bool, callback: Callable[[Any], None]
) -> None:
    """Subscribe to one of the monitor's inputs.

    A latched topic gets two subscriptions, because no single one hears both a best-effort publisher
    and what was latched before the node started.
    """
    if not is_latched:
        qos = _SHARED if kind == JOINT_STATE else LATEST
        node.create_subscription(message_type(kind), topic, callback, qos)
        return
    quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
    for qos in (LATCHED, LATEST):
        node.create_subscription(message_type(kind), topic, callback, qos, event_callbacks=quiet)


def check_apart(node: Node, names: Sequence[str]) -> None:
    """Refuse names that are invalid, or that are one topic after remapping. A gate that heard its
    own output would prove and pass it for ever.
    """
    seen: dict[str, str] = {}
    for name in names:
        try:
            resolved = node.resolve_topic_name(name)
        except (RuntimeError, ValueError):
            raise InputError(f"{name!r} is no topic's name; use letters, digits, _ and /") from None
        if resolved in seen:
            raise InputError(f"{seen[resolved]} and {name} are one topic; remap them apart")
        seen[resolved] = name


def follow_start_time(node: Node, schedule: Schedule) -> None:
    """Set the schedule's step 0 from the monitor's `start_time`. Nodes cannot each take it from
    their first state, since they hear different ones first.
    """

    def on_start(message: Time) -> None:
        schedule.start = seconds(message) or 0.0

    if schedule.varies:
        node.create_subscription(Time, START_TIME, on_start, LATCHED)
