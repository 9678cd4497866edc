"""Declares the monitor's parameters on a ROS node."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.ros.launching.launch_arguments import read_overrides, scenario_file
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS, FIRST_STATE, LIVE

DEFAULT_EXAMPLE = "planar_robot"


def overrides(words: Sequence[str]) -> list[Parameter]:
    """The parameters that a program's own arguments set. They win over all that ROS's arguments
    set.
    """
    return [Parameter(name, value=value) for name, value in read_overrides(words).items()]


def scenario_path(node: Node) -> Path:
    """Declare the parameter `scenario`, and return the file that it names."""
    name = _declare(node, "scenario", "", "The scenario file, or the name of a bundled example.")
    if not isinstance(name, str):
        raise InputError(f"parameter scenario is {name!r}; give text, in quotes if need be")
    if not name:
        node.get_logger().warning(f"no scenario was given; running the example {DEFAULT_EXAMPLE}")
        return example_path(DEFAULT_EXAMPLE)
    return scenario_file(name)


def declare_parameters(node: Node, scenario: Scenario) -> dict[str, Any]:
    """Declare each parameter with the scenario's default, and return those that were set to another
    value.

    `correct` is declared first and `budget_ms` last, since the default of `closes` depends on the
    one, and the default of the other depends on the rest.
    """
    given: dict[str, Any] = {}
    for name in sorted(DESCRIPTIONS, key=lambda name: (name == "budget_ms") - (name == "correct")):
        default = getattr(scenario.parameters(**given), name)
        if default is None:
            default = FIRST_STATE if name == "start_time" else ""
        elif isinstance(default, tuple):
            default = ",".join(map(str, default))
        value = _declare(node, name, default, DESCRIPTIONS[name])
        if (type(value), value) != (type(default), default):
            given[name] = value
    return given


def _declare(node: Node, name: str, default: object, description: str) -> Any:
    """Declare one parameter and return its value. Its type is left to our own checks, because ROS
    would refuse `rate:=20` as an integer.
    """
    descriptor = ParameterDescriptor(
        description=description, dynamic_typing=True, read_only=name not in LIVE
    )
    return node.declare_parameter(name, default, descriptor).value
