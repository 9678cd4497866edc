"""A scenario's network as a ROS node: each state is answered with a command."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from rclpy.parameter import Parameter
from rclpy.utilities import remove_ros_args

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import read_estimate
from nfl_safety_monitor.monitor.messages import StateReader, read_goal
from nfl_safety_monitor.ros.command_topics import command_sender
from nfl_safety_monitor.ros.parameters import scenario_path
from nfl_safety_monitor.ros.scenario_node import ScenarioNode, run_node
from nfl_safety_monitor.ros.topics import START_TIME, subscribe
from nfl_safety_monitor.ros.transforms import frames_for
from nfl_safety_monitor.ros.twin import arguments_beside, monitor_twin
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.topics import POSE_STAMPED, Pose

_NAME = "controller"
_BESIDE = "--beside-monitor"


class ControllerNode(ScenarioNode):
    """Sends clip(network(C·state)), and nothing for a state that it cannot use.

    Where C varies by step, step 0 is the monitor's `start_time`, or until that is heard the
    time of the first state.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(_NAME, **options)
        topics, self._policy = self.scenario.topics, self.scenario.policy
        self._frames = frames_for(self, self.scenario)
        self._states = StateReader(topics, self.scenario.plant.states, self._frames)
        self._goal: Pose | None = None
        self._send = command_sender(self, topics.command.input)
        subscribe(self, topics.state.topic, topics.state.type, False, self._on_state)
        if topics.goal and topics.goal.fields:
            subscribe(self, topics.goal.topic, POSE_STAMPED, True, self._on_goal)

    def _on_goal(self, message: Any) -> None:
        try:
            self._goal = read_goal(message, self._frames)
        except InputError as error:
            self._goal = None
            self.complain(error)

    def _on_state(self, message: Any) -> None:
        if not self._states.concerns(message):
            return
        scenario, now = self.scenario, self.get_clock().now().nanoseconds / 1e9
        try:
            values, _, stamp = self._states.read(message, self._goal)
            estimate = read_estimate(scenario.plant, values, (), stamp or now, now)
        except InputError as error:
            self.complain(error)
            return
        with np.errstate(all="ignore"):
            observation = scenario.sensor(estimate.center, self._step_at(estimate.stamp))
            self._send(self._policy(observation))

    def _step_at(self, stamp: float) -> int:
        if self.schedule.start is None:
            self.schedule.start = stamp
        return self.schedule.nearest(stamp)


def _beside_monitor(words: list[str]) -> ControllerNode:
    with monitor_twin(words) as twin:
        path = scenario_path(twin)
        topics = load_scenario(path).topics
        names = [topics.state.topic, topics.command.input, START_TIME]
        names += [topics.goal.topic] if topics.goal else []
        arguments = arguments_beside(twin, _NAME, names)
        parameters = [Parameter("scenario", value=str(path)), twin.get_parameter("use_sim_time")]
    return ControllerNode(cli_args=arguments, parameter_overrides=parameters)


def _make() -> ControllerNode:
    words = remove_ros_args(sys.argv)[1:]
    return _beside_monitor(words[1:]) if words[:1] == [_BESIDE] else ControllerNode()


def main() -> int:
    """After `--beside-monitor [SCENARIO]`, the ROS arguments are those given to the monitor."""
    return run_node(_make)


if __name__ == "__main__":
    sys.exit(main())
