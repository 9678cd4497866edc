"""A scenario's network as a ROS node: each `state` is answered on `command_in`."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.utilities import remove_ros_args
from std_msgs.msg import Float64MultiArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import StateEstimate
from nfl_safety_monitor.ros.adaptors import command_message, seconds
from nfl_safety_monitor.ros.parameters import MONITOR_NAME, scenario_path
from nfl_safety_monitor.ros.scenario_node import ScenarioNode, run_node
from nfl_safety_monitor.ros.topics import LATEST, START_TIME
from nfl_safety_monitor.runtime.inputs import read_estimate

_NAME = "controller"
_BESIDE = "--beside-monitor"
_TOPICS = ("state", "command_in", START_TIME)


class ControllerNode(ScenarioNode):
    """Sends clip(network(C·state)), and nothing for a state that it cannot use.

    Where C varies by step, step 0 is the monitor's `start_time`, or until that is heard the
    time of the first state.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(_NAME, **options)
        self._commands = self.create_publisher(Float64MultiArray, "command_in", 10)
        self.create_subscription(StateEstimate, "state", self._on_state, LATEST)

    def _on_state(self, message: StateEstimate) -> None:
        scenario, now = self.scenario, self.get_clock().now().nanoseconds / 1e9
        stamp = seconds(message.header.stamp) or now
        try:
            state = read_estimate(scenario.plant, message.state, (), stamp, now).center
        except InputError as error:
            self.complain(error)
            return
        with np.errstate(all="ignore"):
            command = scenario.policy(scenario.sensor(state, self._step_at(stamp)))
        self._commands.publish(command_message(command))

    def _step_at(self, stamp: float) -> int:
        if self.timeline.start is None:
            self.timeline.start = stamp
        return self.timeline.nearest(stamp)


def _beside_monitor(scenario: list[str]) -> ControllerNode:
    """Reads the arguments as the monitor does, so that the two cannot differ on the scenario or
    the topics, even where a parameter or a remapping is addressed to the monitor alone."""
    twin = Node(
        MONITOR_NAME,
        parameter_overrides=[Parameter("scenario", value=name) for name in scenario[:1]],
        enable_rosout=False,
        start_parameter_services=False,
    )
    rules = [f"__node:={_NAME}", f"__ns:={twin.get_namespace()}"]
    rules += [f"{topic}:={twin.resolve_topic_name(topic)}" for topic in _TOPICS]
    parameters = [
        Parameter("scenario", value=str(scenario_path(twin))),
        twin.get_parameter("use_sim_time"),
    ]
    twin.destroy_node()
    return ControllerNode(
        cli_args=["--ros-args", *(word for rule in rules for word in ("-r", rule))],
        parameter_overrides=parameters,
    )


def _make() -> ControllerNode:
    words = remove_ros_args(sys.argv)[1:]
    return _beside_monitor(words[1:]) if words[:1] == [_BESIDE] else ControllerNode()


def main() -> int:
    """After `--beside-monitor [SCENARIO]`, the ROS arguments are those given to the monitor."""
    return run_node(_make)


if __name__ == "__main__":
    sys.exit(main())
