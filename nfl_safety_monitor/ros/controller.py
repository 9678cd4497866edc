"""A scenario's controller as a ROS node: states are answered with commands."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.parameter import Parameter
from rclpy.utilities import remove_ros_args
from std_msgs.msg import Float64MultiArray

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.controller import Controller
from nfl_safety_monitor.ros.common.command_topics import command_sender
from nfl_safety_monitor.ros.common.parameters import scenario_path
from nfl_safety_monitor.ros.common.scenario_node import ScenarioNode, run_node
from nfl_safety_monitor.ros.common.topics import START_TIME, subscribe
from nfl_safety_monitor.ros.common.transforms import frames_for
from nfl_safety_monitor.ros.common.twin import arguments_beside, monitor_twin
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.topics import POSE_STAMPED

_NAME = "controller"
_BESIDE = "--beside-monitor"


class ControllerNode(ScenarioNode):
    """Publishes the commands of a `Controller`. It sends nothing for a state that it cannot use.

    Where the observation varies by step, step 0 is the monitor's `start_time`. Until that is heard,
    it is the time of the first state.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(_NAME, **options)
        scenario, topics = self.scenario, self.scenario.topics
        self._controller = controller = Controller(
            scenario, frames_for(self, scenario), self.schedule, self._now
        )
        self._send = command_sender(self, topics.command.input)
        self._hidden = None
        if scenario.hidden_state.topic:
            self._hidden = self.create_publisher(Float64MultiArray, scenario.hidden_state.topic, 10)
        # The state is subscribed to last, so it is served last of the messages that wait together.
        for topic, kind in {feed.topic: feed.type for feed in scenario.feeds}.items():
            subscribe(
                self,
                topic,
                kind,
                False,
                partial(self._on_message, partial(controller.on_feed, topic)),
            )
        if topics.goal and (topics.goal.fields or scenario.sensor.recall.held.size):
            subscribe(
                self,
                topics.goal.topic,
                POSE_STAMPED,
                True,
                partial(self._on_message, controller.on_goal),
            )
        subscribe(
            self,
            topics.state.topic,
            topics.state.type,
            False,
            partial(self._on_message, controller.on_state),
        )

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_message(self, handler: Callable[[Any], Floats | None], message: Any) -> None:
        """Give a message to one of the controller's handlers, and send the command that
        it returns.
        """
        try:
            command = handler(message)
        except InputError as error:
            self.warn_of_bad_message(error)
            return
        if command is not None:
            if self._hidden is not None:
                self._hidden.publish(Float64MultiArray(data=self._controller.hidden.tolist()))
            self._send(command)


def _beside_monitor(words: list[str]) -> ControllerNode:
    """Make the node with the monitor's scenario, clock and remappings."""
    with monitor_twin(words) as twin:
        path = scenario_path(twin)
        scenario = load_scenario(path)
        topics = scenario.topics
        names = [topics.state.topic, topics.command.input, START_TIME]
        names += [topics.goal.topic] if topics.goal else []
        names += dict.fromkeys(feed.topic for feed in scenario.feeds)
        names += [scenario.hidden_state.topic] if scenario.hidden_state.topic else []
        arguments = arguments_beside(twin, _NAME, names)
        parameters = [Parameter("scenario", value=str(path)), twin.get_parameter("use_sim_time")]
    return ControllerNode(cli_args=arguments, parameter_overrides=parameters)


def _make() -> ControllerNode:
    words = remove_ros_args(sys.argv)[1:]
    return _beside_monitor(words[1:]) if words[:1] == [_BESIDE] else ControllerNode()


def main() -> int:
    """Run the node. After `--beside-monitor [SCENARIO]`, the ROS arguments are those that the
    monitor was given.
    """
    return run_node(_make)


if __name__ == "__main__":
    sys.exit(main())
