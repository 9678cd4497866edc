"""Finds mistakes in how nodes are connected, of which ROS itself says nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.node import Node

from nfl_safety_monitor.scenario.topics import short_name

_MAX_REPORTED = 3


def miswiring(
    node: Node, inputs: Sequence[tuple[str, str, bool]], output: tuple[str, str] | None
) -> str:
    """Describe the peers that use another message type, and publishers that bypass the gate. The
    text is empty if there are none.
    """
    found = [
        text for topic, kind, _ in inputs for text in _type_mismatches(node, topic, kind, True)
    ]
    if output is not None:
        found += _type_mismatches(node, *output, False)
        if len(senders := node.get_publishers_info_by_topic(output[0])) > 1:
            topic = node.resolve_topic_name(output[0])
            others = [_node_name(each) for each in senders]
            if (own := node.get_fully_qualified_name()) in others:
                others.remove(own)
            found.append(f"{others[0]} also publishes on {topic}, past the gate; remap it")
    return "; ".join(found[:_MAX_REPORTED])


def _type_mismatches(node: Node, name: str, kind: str, is_input: bool) -> Iterator[str]:
    """Describe each peer on a topic whose type is not `kind`.

    rclpy remaps the name that it is asked about, so it is given the unresolved one. A resolved name
    would be remapped twice.
    """
    topic = node.resolve_topic_name(name)
    ask = node.get_publishers_info_by_topic if is_input else node.get_subscriptions_info_by_topic
    theirs, ours = ("publishes", "reads") if is_input else ("expects", "sends")
    for peer in ask(name):
        if peer.topic_type != kind:
            yield (
                f"{_node_name(peer)} {theirs} {short_name(peer.topic_type)} on {topic}, where the "
                f"monitor {ours} {short_name(kind)}; change that node, or the type in the scenario"
            )


def _node_name(peer: Any) -> str:
    """A peer's node by name, or "a node" while that is unknown. ROS discovers a node's topics
    before its name.
    """
    is_known = "UNKNOWN" not in peer.node_name
    return f"{peer.node_namespace.rstrip('/')}/{peer.node_name}" if is_known else "a node"
