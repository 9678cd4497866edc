"""Start the safety monitor, the backprojection service, and if asked a controller and RViz.

With no arguments it runs a bundled example. `--show-args` lists them.
"""

from launch import LaunchDescription

from nfl_safety_monitor.ros.launching.launch_actions import launch_description, monitor_nodes


def generate_launch_description() -> LaunchDescription:
    return launch_description(__file__, monitor_nodes)
