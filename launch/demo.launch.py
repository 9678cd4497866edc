"""Start a simulated robot, its controller and the monitor between them.

It takes the arguments of monitor.launch.py too.
"""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
    UnsetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.ros.environment import DISCOVERY_VARIABLES


def simulator(context: LaunchContext) -> list[Node]:
    scenario = LaunchConfiguration("scenario").perform(context)
    if scenario in example_names() and not Path(scenario).is_file():
        scenario = str(example_path(scenario))
    parameters = {
        "scenario": ParameterValue(scenario, value_type=str),
        "publish_clock": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
    }
    return [
        Node(
            package="nfl_safety_monitor",
            executable=LaunchConfiguration("simulator"),
            namespace=LaunchConfiguration("namespace"),
            parameters=[parameters],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    monitor = PythonLaunchDescriptionSource(str(Path(__file__).with_name("monitor.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario",
                default_value="planar_robot_faulty",
                description="A scenario file or a bundled example's name",
            ),
            DeclareLaunchArgument(
                "domain_id",
                default_value="19",
                description="The demo's own ROS domain, which keeps it away from real robots",
            ),
            DeclareLaunchArgument(
                "controller",
                default_value="true",
                description="Run the scenario's network; false leaves command_in to your own node",
            ),
            DeclareLaunchArgument(
                "simulator",
                default_value="simulator",
                choices=["simulator", "rover"],
                description="The scenario's own model, or MuJoCo for the examples rover*",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="true",
                description="The simulator publishes /clock; false runs all on the wall clock",
            ),
            *(UnsetEnvironmentVariable(name) for name in DISCOVERY_VARIABLES),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            SetEnvironmentVariable("ROS_DOMAIN_ID", LaunchConfiguration("domain_id")),
            IncludeLaunchDescription(monitor),
            OpaqueFunction(function=simulator),
        ]
    )
