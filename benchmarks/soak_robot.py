"""The soak's robot with a scanner, on the wall clock: `python -m benchmarks.soak_robot ROLE`.

The `simulator` is a differential drive with lag in a round hall with a ring of pillars. It sends
Odometry at 50 Hz, and 720 beams at 40 Hz. The `controller` laps the hall at 20 Hz.
"""

from __future__ import annotations

import cmath
import math
import sys
import time
from array import array
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.ros.node.loop import Loop

LAG, LAP_RADIUS, HALL_RADIUS = 0.15, 3.0, 5.0
ODOMETRY_RATE, SCAN_RATE, COMMAND_RATE = 50, 40, 20
SCENARIO = {
    "plant": {
        "model": "differential_drive_lag",
        "dt": 1 / COMMAND_RATE,
        "time": "continuous",
        "parameters": {"speed_lag": LAG, "turn_lag": LAG},
        "input_limits": [[-0.5, 1.0], [-1.5, 1.5]],
    },
    "horizon": 16,
    "fallback": {"command": [0, 0]},
    "topics": {
        "state": {"type": "Odometry", "topic": "odom"},
        "command": {"type": "Twist", "input": "cmd_vel_policy", "output": "cmd_vel"},
    },
    "obstacles": {
        "position": ["x", "y"],
        "heading": "heading",
        "footprint": {"radius": 0.25},
        "max_speed": 1.0,
        "max_turn_rate": 1.5,
        "sources": [{"type": "scan", "topic": "scan", "min_width": 0.1, "range_error": 0.01}],
    },
}

_BEAMS = np.linspace(-math.pi, math.pi, 720, endpoint=False)
_PILLARS, _PILLAR_RADIUS = 3.9 * np.exp(1j * np.linspace(0, math.tau, 12, endpoint=False)), 0.15
#: The most by which odometry is wrong, in metres, radians and their rates.
_ERROR = 0.005


class _Simulator:
    def __init__(self, node: Any) -> None:
        self._node, self._rng = node, np.random.default_rng(0)
        self._place, self._heading, self._time = complex(LAP_RADIUS), math.pi / 2, time.time()
        self._speeds, self._command = np.zeros(2), np.zeros(2)
        self._odometry = Odometry(child_frame_id="base_link")
        self._odometry.header.frame_id = "odom"
        self._odometry.pose.covariance[::7] = self._odometry.twist.covariance[::7] = _ERROR**2
        first, last, step = float(_BEAMS[0]), float(_BEAMS[-1]), math.tau / len(_BEAMS)
        self._scan = LaserScan(angle_min=first, angle_max=last, angle_increment=step)
        self._scan.header.frame_id, self._scan.range_max = "base_link", 12.0
        self._poses = node.create_publisher(Odometry, "odom", 10)
        self._scans = node.create_publisher(LaserScan, "scan", 10)
        node.create_subscription(Twist, "cmd_vel", self._on_command, 10)
        self.loop = Loop(node)
        self.loop.add_timer(self._send_odometry, 1 / ODOMETRY_RATE)
        self.loop.add_timer(self._send_scan, 1 / SCAN_RATE)

    def _advance(self) -> Any:
        """Move the robot on to the present, and return that stamp."""
        now = self._node.get_clock().now()
        left, self._time = now.nanoseconds / 1e9 - self._time, now.nanoseconds / 1e9
        steps = math.ceil(left / 0.002)
        for _ in range(steps):
            after = self._command + (self._speeds - self._command) * math.exp(-left / steps / LAG)
            way, turn = ((self._speeds + after) / 2 * left / steps).tolist()
            self._place += cmath.rect(way, self._heading + turn / 2)
            self._heading, self._speeds = self._heading + turn, after
        return now.to_msg()

    def _on_command(self, message: Any) -> None:
        self._advance()
        self._command = np.array([message.linear.x, message.angular.z])

    def _send_odometry(self) -> None:
        message = self._odometry
        message.header.stamp = self._advance()
        state = [self._place.real, self._place.imag, self._heading, *self._speeds]
        x, y, heading, speed, turn_rate = (state + self._rng.uniform(-_ERROR, _ERROR, 5)).tolist()
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        twist.linear.x, twist.angular.z = speed, turn_rate
        self._poses.publish(message)

    def _send_scan(self) -> None:
        self._scan.header.stamp = self._advance()
        ranges = _ranges(self._place, self._heading) + self._rng.uniform(-0.009, 0.009, len(_BEAMS))
        self._scan.ranges = array("f", ranges.astype(np.float32).tobytes())
        self._scans.publish(self._scan)


def _ranges(place: complex, heading: float) -> Floats:
    """The true range of each beam. The centre of each circle is turned into the frame of
    each beam.
    """
    centres = (np.append(_PILLARS, 0) - place)[:, None] * np.exp(-1j * (heading + _BEAMS))
    pillars, hall = centres[:-1], centres[-1]
    room = _PILLAR_RADIUS**2 - pillars.imag**2
    hits = np.where((room > 0) & (pillars.real > 0), pillars.real - np.sqrt(np.abs(room)), np.inf)
    wall = hall.real + np.sqrt(HALL_RADIUS**2 - hall.imag**2)
    return np.asarray(np.minimum(hits.min(axis=0), wall))


class _Controller:
    def __init__(self, node: Any) -> None:
        self._command, self._commands = Twist(), node.create_publisher(Twist, "cmd_vel_policy", 10)
        node.create_subscription(Odometry, "odom", self._on_odometry, 1)
        self.loop = Loop(node)
        self.loop.add_timer(lambda: self._commands.publish(self._command), 1 / COMMAND_RATE)

    def _on_odometry(self, message: Any) -> None:
        position, rotation = message.pose.pose.position, message.pose.pose.orientation
        place, heading = complex(position.x, position.y), 2 * math.atan2(rotation.z, rotation.w)
        ahead = cmath.rect(LAP_RADIUS, cmath.phase(place) + 0.2)
        bearing = math.remainder(cmath.phase(ahead - place) - heading, math.tau)
        self._command.linear.x, self._command.angular.z = 0.8, min(max(2.5 * bearing, -1.5), 1.5)


def main() -> None:
    role = sys.argv[1]
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(role)
    loop = _Simulator(node).loop if role == "simulator" else _Controller(node).loop
    while True:
        loop.turn()


if __name__ == "__main__":
    main()
