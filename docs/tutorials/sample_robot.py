"""A simulated wheeled robot with a laser scanner, for following from_a_drive.md without one.

    python sample_robot.py record drive     writes a bag of a drive round a room
    python sample_robot.py ram              drives at a wall
    python sample_robot.py ram robot.yaml   does the same behind the gate

It needs no ROS. Time is simulated, so every run gives the same result.
"""

import argparse
from collections import deque

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from nfl_safety_monitor import Monitor

TYPES = get_typestore(Stores.ROS2_JAZZY)
#: Metres. The walls stand at plus and minus x and y, and the scanner ahead of the robot's centre.
WALLS, RADIUS, SCANNER_AHEAD = np.array([3.0, 2.5]), 0.25, 0.1
#: Seconds: a step of the physics, a command's delay, and the lags of the speed and the turn rate.
TICK, DELAY, LAGS = 0.01, 0.04, np.array([0.2, 0.12])
#: The most by which odometry errs in x, y, heading, speed and turn rate.
ODOMETRY_ERROR = np.array([0.003, 0.003, 0.003, 0.01, 0.02])
#: The recorded drive: a speed and a turn rate for each 1.5 s.
LEGS = [(0.3, 0), (0.6, 0.3), (0, 0), (0, 1), (0.6, 0.6), (-0.3, 0), (0, -1), (0.4, -0.5), (0, 0)]


def message(kind, *fields):
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


def vector(x=0.0, z=0.0):
    return message("geometry_msgs/Vector3", float(x), 0.0, float(z))


def twist(speed, turn_rate):
    return message("geometry_msgs/Twist", vector(x=speed), vector(z=turn_rate))


def rotation(yaw):
    return message("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


class Robot:
    def __init__(self):
        self.ticks, self.position, self.heading, self.rates = 0, np.zeros(2), 0.0, np.zeros(2)
        self.command = np.zeros(2)
        self._on_their_way = deque([self.command] * round(DELAY / TICK))
        self._random = np.random.default_rng(0)

    def time(self):
        return 100 + self.ticks * TICK

    def gap(self):
        return (WALLS - np.abs(self.position)).min() - RADIUS

    def move(self):
        self._on_their_way.append(np.array(self.command, float))
        target = self._on_their_way.popleft()
        way, turn = TICK * target - (self.rates - target) * LAGS * np.expm1(-TICK / LAGS)
        self.rates = target + (self.rates - target) * np.exp(-TICK / LAGS)
        self.position += way * direction(self.heading + turn / 2)
        self.heading += turn
        self.ticks += 1

    def messages(self):
        """The topics and messages of this tick: odometry at 20 Hz, and scans at 10 Hz."""
        if self.ticks == 0:
            yield "/tf_static", self._mount()
        if self.ticks % 5 == 0:
            yield "odom", self._odometry()
        if self.ticks % 10 == 0:
            yield "scan", self._scan()

    def _header(self, frame):
        stamp = message("builtin_interfaces/Time", *divmod(round(self.time() * 1e9), 10**9))
        return message("std_msgs/Header", stamp, frame)

    def _mount(self):
        pose = message("geometry_msgs/Transform", vector(SCANNER_AHEAD), rotation(0))
        link = message("geometry_msgs/TransformStamped", self._header("base_link"), "laser", pose)
        return message("tf2_msgs/TFMessage", [link])

    def _odometry(self):
        error = self._random.uniform(-ODOMETRY_ERROR, ODOMETRY_ERROR)
        x, y, heading, *rates = np.hstack([self.position, self.heading, self.rates]) + error
        point = message("geometry_msgs/Point", x, y, 0.0)
        pose = message("geometry_msgs/Pose", point, rotation(heading))
        return message(
            "nav_msgs/Odometry",
            self._header("odom"),
            "base_link",
            message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            message("geometry_msgs/TwistWithCovariance", twist(*rates), np.zeros(36)),
        )

    def _scan(self):
        angles, spacing = np.linspace(-0.75 * np.pi, 0.75 * np.pi, 360, retstep=True)
        origin = self.position + SCANNER_AHEAD * direction(self.heading)
        rays = direction(self.heading + angles)
        ranges = ((np.copysign(WALLS, rays) - origin) / rays).min(axis=1)
        ranges = (ranges + self._random.uniform(-0.01, 0.01, len(angles))).astype(np.float32)
        limits = angles[0], angles[-1], spacing, 0.0, 0.1, 0.02, 10.0
        return message("sensor_msgs/LaserScan", self._header("laser"), *limits, ranges, ranges[:0])


def direction(angle):
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def record(path):
    robot, connections = Robot(), {}
    with Writer(path, version=9) as bag:
        for command in np.repeat([(0, 0), *LEGS], round(1.5 / TICK), axis=0):
            published = list(robot.messages())
            if robot.ticks % 10 == 2:
                robot.command = command
                published.append(("cmd_vel", twist(*command)))
            for topic, each in published:
                name, kind = "/" + topic.lstrip("/"), each.__msgtype__
                if name not in connections:
                    connections[name] = bag.add_connection(name, kind, typestore=TYPES)
                data = TYPES.serialize_cdr(each, kind)
                bag.write(connections[name], round(robot.time() * 1e9), data)
            robot.move()
    print(f"wrote {robot.ticks * TICK:.0f} s to {path}")


def ram(scenario):
    robot, ahead, reason = Robot(), (0.6, 0.0), ""
    monitor = Monitor(scenario, clock=robot.time) if scenario else None

    def obey(cycle):
        if cycle.output is not None:
            robot.command = cycle.output
        return cycle

    while robot.ticks * TICK < 7 and robot.gap() > 0:
        if monitor is None:
            robot.command = ahead
        else:
            for topic, each in robot.messages():
                obey(monitor.on_message(topic, each))
            if robot.ticks % 10 == 2:
                reason = obey(monitor.on_message("cmd_vel_in", twist(*ahead))).reason
            if monitor.deadline is not None and monitor.deadline < robot.time() + TICK:
                obey(monitor.tick())
        robot.move()
    if robot.gap() > 0:
        print(f"stopped {robot.gap():.2f} m from the wall: {reason}")
    else:
        print(f"hit the wall at {robot.rates[0]:.1f} m/s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("record").add_argument("bag", help="a folder that does not exist yet")
    actions.add_parser("ram").add_argument("scenario", nargs="?")
    arguments = parser.parse_args()
    if arguments.action == "record":
        record(arguments.bag)
    else:
        ram(arguments.scenario)


if __name__ == "__main__":
    main()
