"""The rover, in MuJoCo or among people, as a node: Odometry and LaserScan out, and Twist in."""

from __future__ import annotations

import math
import sys

from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.ros.common.scenario_node import run_node
from nfl_safety_monitor.ros.simulated.simulation import Simulation
from nfl_safety_monitor.scenario.topics import ODOMETRY
from nfl_safety_monitor.simulation.crowd import Crowd
from nfl_safety_monitor.simulation.rover import Rover, demo_world

# The diagonal of a 6 × 6 covariance, at x, y, z, roll, pitch and yaw.
_X, _Y, _YAW = 0, 7, 35


class RoverNode(Simulation):
    """Simulates the rover. It takes `dt` and the topics from the scenario, but nothing of the
    plant's model.
    """

    def __init__(self) -> None:
        super().__init__()
        topics, plant = self.scenario.topics, self.scenario.plant
        if topics.state.type != ODOMETRY or (len(plant.states), len(plant.inputs)) != (5, 2):
            raise InputError("the scenario is not the rover's; start from the example `rover`")
        has_people = self.setting("people", False, "A hall with people, in place of MuJoCo's room.")
        usual = "turtlebot" if self.scenario.path == example_path("turtlebot") else "rover"
        room = self.setting("room", usual, "The example whose world.xml MuJoCo simulates.")
        self._rover: Rover | Crowd = (
            Crowd(plant.dt, seed=self.seed)
            if has_people
            else Rover(plant.dt, seed=self.seed, world=demo_world(room))
        )
        self._names = [each.name for each in self._rover.obstacles()]
        self._odometry = self.create_publisher(Odometry, topics.state.topic, 10)
        self._scans = self.create_publisher(LaserScan, "scan", 10)

    def advance(self, command: Floats) -> None:
        self._rover.advance(command)

    def sense(self, stamp: Time) -> tuple[int, Floats, list[float]]:
        rover = self._rover
        messages = odometry_message(rover, stamp), scan_message(rover, stamp)
        self._odometry.publish(messages[0])
        self._scans.publish(messages[1])
        people = rover.people.ravel().tolist() if isinstance(rover, Crowd) else []
        return rover.step, rover.state, [*(name in rover.touching for name in self._names), *people]


def odometry_message(rover: Rover | Crowd, stamp: Time) -> Odometry:
    message = Odometry(header=Header(stamp=stamp, frame_id="odom"), child_frame_id="base_link")
    x, y, heading, speed, turn_rate = rover.odometry().tolist()
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    twist.linear.x, twist.angular.z = speed, turn_rate
    variances = rover.sensors.odometry_error**2 / 3  # Of uniform errors.
    message.pose.covariance[[_X, _Y, _YAW]] = variances[:3]
    message.twist.covariance[[_X, _YAW]] = variances[3:]
    return message


def scan_message(rover: Rover | Crowd, stamp: Time) -> LaserScan:
    angles, limits = rover.sensors.beam_angles, rover.sensors.range_limits
    return LaserScan(
        header=Header(stamp=stamp, frame_id="laser"),
        angle_min=float(angles[0]),
        angle_max=float(angles[-1]),
        angle_increment=float(angles[1] - angles[0]),
        range_min=float(limits[0]),
        range_max=float(limits[1]),
        ranges=rover.scan().tolist(),
    )


def main() -> int:
    return run_node(RoverNode)


if __name__ == "__main__":
    sys.exit(main())
