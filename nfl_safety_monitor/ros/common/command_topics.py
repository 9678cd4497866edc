"""Reads and sends a scenario's commands, for the controller and the simulators."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import read_command
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.ros.common.scenario_node import ScenarioNode
from nfl_safety_monitor.ros.common.topics import LATEST, message_type


def listen_to_commands(node: ScenarioNode, topic: str, take: Callable[[Floats], None]) -> None:
    """Subscribe to `topic`, and give `take` each usable command, clipped to the input limits."""
    topics = node.scenario.topics
    commands = Commands(topics.command, Frames(topics))

    def on_message(message: Any) -> None:
        try:
            take(read_command(node.scenario.plant, commands.read(message), 0.0).values)
        except InputError as error:
            node.warn_of_bad_message(error)

    node.create_subscription(message_type(topics.command.type), topic, on_message, LATEST)


def command_sender(node: ScenarioNode, topic: str) -> Callable[[Floats], None]:
    """Make a publisher on `topic`, and return a function that sends a command on it."""
    topics = node.scenario.topics
    commands, kind = Commands(topics.command, Frames(topics)), message_type(topics.command.type)
    publisher = node.create_publisher(kind, topic, 10)

    def send(values: Floats) -> None:
        message = kind()
        commands.fill(message, values)
        if hasattr(message, "header"):
            message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    return send
