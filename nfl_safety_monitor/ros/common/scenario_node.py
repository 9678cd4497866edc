"""What the simulators and the controller share: a scenario, and a clean start and end."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.ros.common.parameters import scenario_path
from nfl_safety_monitor.ros.common.topics import follow_start_time
from nfl_safety_monitor.scenario.load import load_scenario

_Value = TypeVar("_Value", bool, int, str)


class ScenarioNode(Node):
    """A node that loads the scenario that its parameter `scenario` names."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.scenario = load_scenario(scenario_path(self))
        self.schedule = Schedule(self.scenario, sets=False)
        follow_start_time(self, self.schedule)

    def setting(self, name: str, default: _Value, description: str) -> _Value:
        """Declare a read-only parameter, and return its value."""
        descriptor = ParameterDescriptor(
            description=description, dynamic_typing=True, read_only=True
        )
        value: _Value = self.declare_parameter(name, default, descriptor).value
        if type(value) is not type(default):
            wanted = {bool: "true or false", int: "a whole number", str: "a name"}[type(default)]
            raise InputError(f"parameter {name} is {value!r}; give {wanted}")
        return value

    def warn_of_bad_message(self, error: InputError) -> None:
        """Log that a message was ignored, at most once in five seconds."""
        self.get_logger().warning(f"ignoring a message: {error}", throttle_duration_sec=5.0)


def run_node(make: Callable[[], Node]) -> int:
    """Spin the node until SIGINT or SIGTERM, and return the process's exit code."""
    # rclpy's own handlers shut the publishers down under a running callback.
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: received.append(number))
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    try:
        executor = SingleThreadedExecutor()
        executor.add_node(make())
        while not received:
            executor.spin_once(timeout_sec=0.1)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0
