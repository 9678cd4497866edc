"""A scenario's plant as a ROS node: it publishes `state` and obeys `command_out`."""

from __future__ import annotations

import sys

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import StateEstimate
from nfl_safety_monitor.ros.common.scenario_node import run_node
from nfl_safety_monitor.ros.simulated.simulation import Simulation
from nfl_safety_monitor.scenario.topics import STATE_ESTIMATE
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot
from nfl_safety_monitor.space.sources.fields import seconds


class SimulatorNode(Simulation):
    """Simulates the scenario's own model. One that varies by step is taken at the step of the
    state's stamp, as the monitor takes it.
    """

    def __init__(self) -> None:
        super().__init__()
        topic = self.scenario.topics.state
        if topic.type != STATE_ESTIMATE or self.scenario.obstacles is not None:
            raise InputError(
                "the simulator publishes StateEstimate alone; remove topics.state.type and "
                "obstacles from the scenario, or run `nfl-monitor demo rover`"
            )
        self._robot = SimulatedRobot(self.scenario, seed=self.seed)
        self._states = self.create_publisher(StateEstimate, topic.topic, 10)

    def advance(self, command: Floats) -> None:
        self._robot.advance(command)

    def sense(self, stamp: Time) -> tuple[int, Floats, list[float]]:
        robot = self._robot
        if self.schedule.start is not None:
            robot.step = self.schedule.nearest(seconds(stamp) or 0.0)
        state, radius = robot.estimate()
        self._states.publish(
            StateEstimate(header=Header(stamp=stamp), state=state.tolist(), radius=radius.tolist())
        )
        return robot.step, robot.state, []


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
