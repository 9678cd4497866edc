"""Start a simulated robot, its controller and the monitor between them.

It takes the arguments of monitor.launch.py too.
"""

from launch import Action, LaunchDescription
from launch.actions import SetEnvironmentVariable, UnsetEnvironmentVariable
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros.environment import DISCOVERY_VARIABLES, local_discovery
from nfl_safety_monitor.ros.launching.launch_actions import (
    PACKAGE,
    Arguments,
    launch_description,
    monitor_nodes,
)
from nfl_safety_monitor.ros.launching.launch_arguments import (
    read_boolean,
    read_remappings,
    scenario_file,
)

ARGUMENTS = {
    "scenario": ("planar_robot_faulty", "A scenario file or a bundled example's name."),
    "domain_id": ("19", "The demo's own ROS domain, which keeps it away from real robots."),
    "controller": ("true", "Run the scenario's network; false leaves command_in to your own node."),
    "simulator": ("simulator", "simulator: the scenario's own model. rover: a robot in MuJoCo."),
    "use_sim_time": ("true", "The simulator publishes /clock; false runs all on the wall clock."),
}


def simulator(arguments: Arguments) -> Node:
    if (program := arguments["simulator"]) not in ("simulator", "rover"):
        raise InputError(f"launch argument simulator is {program!r}; give simulator or rover")
    scenario = str(scenario_file(arguments["scenario"]))
    parameters = {
        "scenario": ParameterValue(scenario, value_type=str),
        "publish_clock": read_boolean("use_sim_time", arguments["use_sim_time"]),
    }
    return Node(
        package=PACKAGE,
        executable=program,
        namespace=arguments["namespace"],
        remappings=read_remappings(arguments["remap"]),
        parameters=[parameters],
        output="screen",
    )


def start(arguments: Arguments) -> list[Action]:
    return [*monitor_nodes(arguments), simulator(arguments)]


def generate_launch_description() -> LaunchDescription:
    # Outside the arguments' group, so that an including file's later nodes join the demo.
    domain = LaunchConfiguration("domain_id", default=ARGUMENTS["domain_id"][0])
    return LaunchDescription(
        [
            *(UnsetEnvironmentVariable(name) for name in DISCOVERY_VARIABLES),
            *(SetEnvironmentVariable(name, value) for name, value in local_discovery().items()),
            SetEnvironmentVariable("ROS_DOMAIN_ID", domain),
            *launch_description(__file__, start, ARGUMENTS).entities,
        ]
    )
