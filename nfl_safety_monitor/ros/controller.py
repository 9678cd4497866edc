"""A scenario's network as a ROS node: each `state` is answered on `command_in`."""

from __future__ import annotations

import sys

import numpy as np
from std_msgs.msg import Float64MultiArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import StateEstimate
from nfl_safety_monitor.ros.adaptors import command_message, seconds
from nfl_safety_monitor.ros.scenario_node import LATEST, ScenarioNode, run_node
from nfl_safety_monitor.runtime.inputs import read_estimate


class ControllerNode(ScenarioNode):
    """Sends clip(network(C·state)), and nothing for a state that it cannot use.

    Where C varies by step, step 0 is the time of the first state.
    """

    def __init__(self) -> None:
        super().__init__("controller")
        self._first_stamp: float | None = None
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
        if self._first_stamp is None or stamp < self._first_stamp:
            self._first_stamp = stamp
        return round((stamp - self._first_stamp) / self.scenario.plant.dt)


def main() -> int:
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
