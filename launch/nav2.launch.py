"""Start the monitor where Nav2's collision monitor stands, for Nav2's lifecycle manager.

It takes the arguments of monitor.launch.py too. docs/how-to/nav2.md says how to move from
the one to the other.
"""

from launch import Action, LaunchDescription
from launch_ros.actions import Node

from nfl_safety_monitor.ros.launching.launch_actions import (
    Arguments,
    clock_parameters,
    launch_description,
    monitor_nodes,
)
from nfl_safety_monitor.ros.launching.launch_arguments import read_boolean
from nfl_safety_monitor.ros.launching.nav2 import nav2_remappings

ARGUMENTS = {
    "scenario": ("", "The robot's scenario file. Required."),
    "monitor_name": ("collision_monitor", "The name that the lifecycle manager knows it by."),
    "cmd_vel_in_topic": ("cmd_vel_smoothed", "Where the velocity smoother's commands come."),
    "cmd_vel_out_topic": ("cmd_vel", "Where the base listens."),
    "own_manager": ("false", "Start a nav2_lifecycle_manager for the monitor alone."),
    "autostart": ("true", "That manager activates the monitor at once, as in Nav2's files."),
    "backprojection": ("false", "Start the backproject service, in a process of its own."),
}


def lifecycle_manager(arguments: Arguments) -> Node:
    settings = {
        "autostart": read_boolean("autostart", arguments["autostart"]),
        "node_names": [arguments["monitor_name"]],
    }
    return Node(
        package="nav2_lifecycle_manager",
        executable="lifecycle_manager",
        name="lifecycle_manager_safety",
        namespace=arguments["namespace"],
        parameters=[settings, *clock_parameters(arguments)],
        output="screen",
    )


def start(arguments: Arguments) -> list[Action]:
    remappings = nav2_remappings(
        arguments["scenario"], arguments["cmd_vel_in_topic"], arguments["cmd_vel_out_topic"]
    )
    # A manager fails to configure a node that has activated itself.
    actions = monitor_nodes({**arguments, "autostart": "false"}, remappings)
    if read_boolean("own_manager", arguments["own_manager"]):
        actions.append(lifecycle_manager(arguments))
    return actions


def generate_launch_description() -> LaunchDescription:
    return launch_description(__file__, start, ARGUMENTS)
