"""A real node in front of a car. The Ackermann case needs the package ackermann_msgs."""

import signal

import pytest
from car_support import YAW_RATE, write_car
from ros_support import STAGED, Peer, require_ros, run_command, started

require_ros()

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry


class Car(Peer):
    def __init__(self, namespace, command):
        super().__init__(namespace, 100.0, arrays=False)
        self._command = command
        self._odometry = self.node.create_publisher(Odometry, "odom", 10)
        self._wish = self.node.create_publisher(type(command), "command_in", 10)
        self.outputs = self.listen(type(command), "command_out")

    def send(self, x=0.0):
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id, message.header.stamp = "odom", self.now()
        message.pose.pose.position.x, message.twist.twist.linear.x = x, 1.0
        self._odometry.publish(message)
        self._wish.publish(self._command)

    def gets(self, is_wanted, **inputs):
        self.until(lambda: self.outputs and is_wanted(self.outputs[-1]), **inputs)
        return self.outputs[-1]


def test_a_yaw_rate_passes_within_the_steerings_limit_until_the_wall_is_near(tmp_path):
    wish = Twist()
    wish.linear.x, wish.angular.z = 1.0, 5.0
    command = run_command(write_car(tmp_path, YAW_RATE), "car", *STAGED)
    with Car("car", wish) as car, started(command) as car.process:
        assert car.gets(lambda sent: sent.linear.x == 1).angular.z == pytest.approx(1.2812, 1e-4)
        car.gets(lambda sent: sent == Twist(), x=2.95)


def test_a_node_that_is_ended_leaves_the_steering_as_it_was_proved(tmp_path):
    wish = Twist()
    wish.linear.x, wish.angular.z = 1.0, 0.25
    angle = {"type": "Twist", "fields": {"steering_command": "angular.z"}}
    path = write_car(tmp_path, angle, fallback={"command": [0, 0], "keep": ["steering_command"]})
    with Car("ended", wish) as car, started(run_command(path, "ended", *STAGED)) as process:
        car.gets(lambda sent: sent == wish)
        process.send_signal(signal.SIGINT)
        assert car.gets(lambda sent: sent.linear.x == 0).angular.z == 0.25


def test_an_ackermann_drive_passes_without_its_limits_until_the_wall_is_near(tmp_path):
    wish = pytest.importorskip("ackermann_msgs.msg").AckermannDriveStamped()
    wish.drive.speed, wish.drive.steering_angle, wish.drive.acceleration = 1.0, 0.25, 0.1
    command = run_command(write_car(tmp_path), "racer", *STAGED)
    with Car("racer", wish) as car, started(command) as car.process:
        sent = car.gets(lambda sent: sent.drive.speed == 1)
        assert (sent.drive.steering_angle, sent.drive.acceleration) == (0.25, 0)
        assert (sent.header.frame_id, sent.header.stamp) == ("base_link", car.now())
        car.gets(lambda sent: sent.drive.speed == 0, x=2.95)
