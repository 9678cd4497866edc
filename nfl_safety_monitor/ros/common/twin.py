"""Lets the service and the controller read their arguments exactly as the monitor does.

Each first makes a short-lived node, the twin, that bears the monitor's name. Parameters and
remappings are read from the twin, so those that are addressed to the monitor alone hold for the
other two nodes as well.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rclpy.node import Node

from nfl_safety_monitor.monitor.transforms import TF, TF_STATIC
from nfl_safety_monitor.ros.common.parameters import overrides
from nfl_safety_monitor.ros.launching.launch_arguments import MONITOR_NAME


@contextmanager
def monitor_twin(words: Sequence[str]) -> Iterator[Node]:
    """Make a twin for the `with` block. `words` are the program's own arguments, as `overrides`
    takes them.
    """
    twin = Node(
        MONITOR_NAME,
        parameter_overrides=overrides(words),
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        yield twin
    finally:
        twin.destroy_node()


def arguments_beside(
    twin: Node, name: str, topics: Sequence[str], services: Sequence[str] = ()
) -> list[str]:
    """ROS arguments for a node `name` whose `topics`, `services` and tf are the monitor's."""
    rules = [f"__node:={name}", f"__ns:={twin.get_namespace()}"]
    rules += [f"{topic}:={twin.resolve_topic_name(topic)}" for topic in (*topics, TF, TF_STATIC)]
    rules += [f"{service}:={twin.resolve_service_name(service)}" for service in services]
    return ["--ros-args", *(word for rule in rules for word in ("-r", rule))]
