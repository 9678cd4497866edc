"""Recorded runs, and the command, for the tests of `nfl-monitor replay`."""

import contextlib
import dataclasses
import io
import json
import math

import numpy as np

from benchmarks.bags import START, header, message
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario


def example(name):
    return load_scenario(example_path(name))


def replay(bag, scenario, *flags):
    """The summary. The report lies beside the bag."""
    words = ["replay", bag, scenario, "--out", bag.parent / "report.html", "--json", *flags]
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(list(map(str, words))) == 0
    return json.loads(out.getvalue())


def vector(x=0.0, y=0.0, z=0.0):
    return message("geometry_msgs/Vector3", x, y, z)


def turn(yaw):
    return message("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def transform(time, parent, child, x=0.0, y=0.0, yaw=0.0):
    pose = message("geometry_msgs/Transform", vector(x, y), turn(yaw))
    link = message("geometry_msgs/TransformStamped", header(time, parent), child, pose)
    return message("tf2_msgs/TFMessage", [link])


def rover_at_a_wall(with_tf=True):
    """The rover drives at the end of a corridor, 3 m ahead. Only /tf_static places its scan."""
    plant, state = example("rover").plant, np.zeros(5)
    angles = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    covariance = 1e-6 * np.eye(6).ravel()
    if with_tf:
        yield "/tf_static", START, transform(START, "base_link", "lidar", x=0.1)
    for step in range(58):
        time, (x, y, yaw, speed, _) = START + 0.1 * step, state
        pose = message("geometry_msgs/Pose", message("geometry_msgs/Point", x, y, 0.0), turn(yaw))
        twist = message("geometry_msgs/Twist", vector(speed), vector())
        parts = (
            message("geometry_msgs/PoseWithCovariance", pose, covariance),
            message("geometry_msgs/TwistWithCovariance", twist, covariance),
        )
        yield "/odom", time, message("nav_msgs/Odometry", header(time, "odom"), "base_link", *parts)
        ahead = np.where(np.cos(angles) > 0, 2.9 - x, x + 2.1) / (np.abs(np.cos(angles)) + 1e-9)
        ranges = np.minimum(ahead, 1.5 / (np.abs(np.sin(angles)) + 1e-9)).astype(np.float32)
        limits = angles[0], angles[-1], angles[1] - angles[0], 0.0, 0.1, 0.01, 12.0
        scan = message("sensor_msgs/LaserScan", header(time, "lidar"), *limits, ranges, ranges[:0])
        yield "/scan", time + 1e-5, scan
        yield "/cmd_vel_policy", time + 2e-5, message("geometry_msgs/Twist", vector(0.5), vector())
        state = plant.step(state, np.array([0.5, 0.0]))


def init(bag, *flags, code=0):
    out = bag.parent / "robot.yaml"
    words = flags if {"--radius", "--outline"} & set(flags) else (*flags, "--radius", "0.31")
    assert main(["init", "--bag", str(bag), "--out", str(out), *words]) == code
    assert out.exists() == (code == 0)
    return out


def with_a_wall(entries, first, last, distance):
    """Between these times, every scan shows a wall this far ahead of its scanner."""
    for topic, time, each in entries:
        if topic.endswith("scan") and first <= time <= last:
            facing = np.cos(each.angle_min + each.angle_increment * np.arange(len(each.ranges)))
            ranges = np.where(facing > 0.2, np.fmin(each.ranges, distance / facing), each.ranges)
            each = dataclasses.replace(each, ranges=ranges.astype(np.float32))
        yield topic, time, each
