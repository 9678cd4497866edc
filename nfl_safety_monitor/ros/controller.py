"""A scenario's network as a ROS node: each `state` is answered on `command_in`."""

from __future__ import annotations

import sys

import numpy as np
from std_msgs.msg import Float64MultiArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import StateEstimate
from nfl_safety_monitor.ros.adaptors import command_message, seconds
from nfl_safety_monitor.ros.scenario_node import ScenarioNode, run_node
from nfl_safety_monitor.ros.topics import LATEST
from nfl_safety_monitor.runtime.inputs import read_estimate


class ControllerNode(ScenarioNode):
    """Sends clip(network(C·state)), and nothing for a state that it cannot use.

    Where C varies by step, step 0 is the monitor's `start_time`, or until that is heard the
    time of the first state.
    """

    def __init__(self) -> None:
        super().__init__("controller")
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


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
