"""A scenario's plant as a ROS node: it publishes `state` and obeys `command_out`."""

from __future__ import annotations

import sys

import numpy as np
from std_msgs.msg import Empty, Float64MultiArray, Header

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import StateEstimate
from nfl_safety_monitor.ros.adaptors import command_message, seconds
from nfl_safety_monitor.ros.scenario_node import ScenarioNode, run_node
from nfl_safety_monitor.ros.topics import LATEST
from nfl_safety_monitor.runtime.inputs import read_command
from nfl_safety_monitor.runtime.simulated_robot import SimulatedRobot

TRUTH_TOPIC = "simulator/truth"
START_TOPIC = "simulator/start"
#: Enough that a listener which stalls for many seconds still hears every message.
HISTORY = 2000


class SimulatorNode(ScenarioNode):
    """Every `dt` it applies the latest command for one step, and publishes the new state.

    If no command came since the last state, the robot's time stands still and that state is sent
    again: on a busy machine the run is slower, but it still follows the scenario's model. A
    model that varies by step is taken at the step of the state's stamp, as the monitor takes it.

    `simulator/truth` carries [step, the state's stamp, the true state..., the command that led
    to it...], with NaN for the command at step 0.
    """

    def __init__(self) -> None:
        super().__init__("simulator")
        seed = self.setting("seed", 0, "Chooses the start and the noise.")
        self._paused = self.setting("paused", False, f"Stand still until {START_TOPIC} is sent.")
        self._robot = SimulatedRobot(self.scenario, seed=seed)
        self._pending: Floats | None = None
        self._applied = np.full(len(self.scenario.plant.inputs), np.nan)
        self._states = self.create_publisher(StateEstimate, "state", 10)
        self._truth = self.create_publisher(Float64MultiArray, TRUTH_TOPIC, HISTORY)
        self.create_subscription(Float64MultiArray, "command_out", self._on_command, LATEST)
        self.create_subscription(Empty, START_TOPIC, self._on_start, 1)
        self.create_timer(self.scenario.plant.dt, self._on_timer)

    def _on_start(self, _: Empty) -> None:
        self._paused = False

    def _on_command(self, message: Float64MultiArray) -> None:
        try:
            self._pending = read_command(self.scenario.plant, message.data, 0.0).values
        except InputError as error:
            self.complain(error)

    def _on_timer(self) -> None:
        if self._pending is not None and not self._paused:
            self._robot.advance(self._pending)
            self._applied = self._pending
        self._pending = None
        self._publish()

    def _publish(self) -> None:
        robot, stamp = self._robot, self.get_clock().now().to_msg()
        if self.timeline.start is not None:
            robot.step = self.timeline.nearest(seconds(stamp) or 0.0)
        state, radius = robot.estimate()
        self._states.publish(
            StateEstimate(header=Header(stamp=stamp), state=state.tolist(), radius=radius.tolist())
        )
        truth = np.concatenate([[robot.step, seconds(stamp) or 0.0], robot.state, self._applied])
        self._truth.publish(command_message(truth))


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
