"""What the launch files share: their arguments, the check of their names, and the nodes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node

from nfl_safety_monitor.ros.launching import launch_arguments
from nfl_safety_monitor.ros.launching.launch_arguments import (
    MONITOR_NAME,
    read_boolean,
    read_remappings,
)

PACKAGE = "nfl_safety_monitor"
_CONFIG = Path(get_package_share_directory(PACKAGE), "config")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
#: Each argument of monitor.launch.py, with its default and its description.
_ARGUMENTS = {
    "params_file": (str(_CONFIG / "monitor.yaml"), "The monitor's ROS parameters."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "monitor_name": (MONITOR_NAME, "The name of the monitor's node."),
    "remap": ("", "Remappings for all the nodes, such as 'odom:=odometry/filtered /tf:=tf'."),
    "rviz": ("false", "Show the markers in RViz."),
    "backprojection": ("true", "Start the backproject service, in a process of its own."),
    "controller": ("false", "Run the scenario's network, which answers each state on command_in."),
    **{name: ("", text) for name, text in launch_arguments.PARAMETERS.items()},
}

Arguments = Mapping[str, str]


def launch_description(
    file: str,
    start: Callable[[Arguments], list[Any]],
    own: Mapping[str, tuple[str, str]] | None = None,
) -> LaunchDescription:
    """The description of the launch file at `file`. `start` makes its actions from the arguments'
    values.

    `own` adds arguments, or gives others a new default and description. They are declared in a
    group, so that their defaults do not reach a file that is included later and has, for example,
    an `autostart` of its own.
    """
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in {**_ARGUMENTS, **(own or {})}.items()
    ]
    check = OpaqueFunction(function=partial(_check_names, file, declarations))
    actions = OpaqueFunction(function=lambda context: start(context.launch_configurations))
    return LaunchDescription([GroupAction([*declarations, check, actions])])


def monitor_nodes(arguments: Arguments, remappings: Sequence[tuple[str, str]] = ()) -> list[Any]:
    """The monitor's node and, if the arguments ask for them, the backprojection service, the
    controller and RViz. The argument `remap` wins over `remappings`.
    """
    parameters = launch_arguments.read_parameters(arguments)
    overrides = launch_arguments.overrides_argument(parameters)
    shared = {
        "namespace": arguments["namespace"],
        "remappings": [*read_remappings(arguments["remap"]), *remappings],
    }
    ours = partial(
        Node,
        package=PACKAGE,
        parameters=[launch_arguments.read_params_file(arguments["params_file"])],
        output="screen",
        **shared,
    )
    # These read their arguments under the monitor's name, and then take their own: see `twin`.
    beside = partial(
        ours,
        ros_arguments=["-r", f"__node:={arguments['monitor_name']}"],
        additional_env=_ONE_THREAD,
    )
    nodes = [ours(executable="monitor", name=arguments["monitor_name"], arguments=[overrides])]
    if read_boolean("backprojection", arguments["backprojection"]):
        nodes.append(beside(executable="backprojection", arguments=[overrides]))
    if read_boolean("controller", arguments["controller"]):
        nodes.append(beside(executable="controller", arguments=["--beside-monitor", overrides]))
    if read_boolean("rviz", arguments["rviz"]):
        view = ["-d", str(_CONFIG / "monitor.rviz")]
        clock = clock_parameters(arguments)
        nodes.append(
            Node(package="rviz2", executable="rviz2", arguments=view, parameters=clock, **shared)
        )
    # An including file's arguments reach this one too, so say which of them were taken.
    taken = ", ".join(f"{name}:={arguments[name]}" for name in parameters)
    return [LogInfo(msg=f"the monitor's parameters from arguments: {taken or 'none'}"), *nodes]


def clock_parameters(arguments: Arguments) -> list[dict[str, bool]]:
    """`use_sim_time` for a node of another package, if it is set."""
    text = arguments["use_sim_time"]
    return [{"use_sim_time": read_boolean("use_sim_time", text)}] if text else []


def _check_names(
    file: str, declarations: Sequence[DeclareLaunchArgument], context: LaunchContext
) -> list[LogInfo]:
    """Refuse an argument that is passed to `file` but that no launch file declares, and warn of
    others that look misspelt.

    All files share one set of values, which does not show who gave them to whom. The description
    that is being launched does show it, since `ros2 launch` too makes an include, which has the
    command line's arguments.
    """
    root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
    entities = [] if root is None else list(_descendants(root))
    declared = {
        each.name for each in (*declarations, *entities) if isinstance(each, DeclareLaunchArgument)
    }
    for each in entities:
        if isinstance(each, IncludeLaunchDescription) and _is_include_of(each, file):
            given = [_text(context, name) for name, _ in each.launch_arguments]
            launch_arguments.check_names(given, declared)
    warnings = launch_arguments.misspelling_warnings(context.launch_configurations, declared)
    return [LogInfo(msg=f"warning: {each}") for each in warnings]


def _descendants(entity: Any) -> Iterator[Any]:
    """Every action below `entity`, except those that a function makes as the launch runs."""
    conditional = [
        each for _, group in entity.describe_conditional_sub_entities() for each in group
    ]
    for child in (*entity.describe_sub_entities(), *conditional):
        yield child
        yield from _descendants(child)


def _is_include_of(include: IncludeLaunchDescription, file: str) -> bool:
    return os.path.realpath(include.launch_description_source.location) == os.path.realpath(file)


def _text(context: LaunchContext, name: Any) -> str:
    return str(perform_substitutions(context, normalize_to_list_of_substitutions(name)))
