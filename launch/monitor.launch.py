"""Start the safety monitor, the backprojection service, and if asked a controller and RViz.

With no arguments it runs a bundled example.
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

PACKAGE = "nfl_safety_monitor"
CONFIG = Path(get_package_share_directory(PACKAGE), "config")

ARGUMENTS = (
    ("scenario", "", "A scenario file or a bundled example's name; overrides params_file"),
    ("params_file", str(CONFIG / "monitor.yaml"), "The monitor's ROS parameters"),
    ("namespace", "", "The namespace of the node and its topics"),
    ("use_sim_time", "false", "Take the time from /clock"),
    ("rviz", "false", "Show the markers in RViz"),
    ("backprojection", "true", "Start the backproject service, in a process of its own"),
    ("controller", "false", "Run the scenario's network, which answers each state on command_in"),
)


def nodes(context: LaunchContext) -> list[Node]:
    namespace = LaunchConfiguration("namespace")
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    # launch_ros skips a missing file with a warning, and the robot would run on defaults.
    params_file = Path(LaunchConfiguration("params_file").perform(context)).expanduser()
    if not params_file.is_file():
        raise FileNotFoundError(f"params_file {params_file} does not exist; check the path")
    scenario = LaunchConfiguration("scenario")
    chosen = {"scenario": ParameterValue(scenario, value_type=str)}
    named = [scenario] if scenario.perform(context) else []
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return [
        Node(
            package=PACKAGE,
            executable="monitor",
            name=PACKAGE,
            namespace=namespace,
            parameters=[params_file, clock | chosen if named else clock],
            output="screen",
        ),
        Node(
            package=PACKAGE,
            executable="backprojection",
            namespace=namespace,
            arguments=named,
            parameters=[params_file, clock],
            additional_env=one_thread,
            output="screen",
            condition=IfCondition(LaunchConfiguration("backprojection")),
        ),
        Node(
            package=PACKAGE,
            executable="controller",
            namespace=namespace,
            arguments=["--beside-monitor", *named],
            parameters=[params_file, clock],
            additional_env=one_thread,
            output="screen",
            condition=IfCondition(LaunchConfiguration("controller")),
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", str(CONFIG / "monitor.rviz")],
            parameters=[clock],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
