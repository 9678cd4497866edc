"""A car's commands on Ackermann messages and on twists, and its state without the steering."""

import math

import numpy as np
import pytest
from car_support import UNMEASURED, YAW_RATE, car, drive, write_car
from replay_support import replay, turn, vector

from benchmarks import bags
from benchmarks.messages import odometry, twist
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames


def answer(scenario, message, x=0.0, speed=0.0, **parameters):
    """The cycle of one command. What goes out is written over the message."""
    monitor = Monitor(scenario, lambda: 1.0, **parameters)
    monitor.on_message("odom", odometry([x, 0, 0, speed, 0], np.zeros(5), 1.0))
    cycle = monitor.on_message("command_in", message)
    monitor.fill_command(message, cycle.output)
    return cycle


def test_limits_on_how_fast_a_command_is_followed_are_never_sent(tmp_path):
    """An acceleration of 0.1 m/s² would brake the car far more gently than was proved."""
    message = drive(1.0, 0.25, acceleration=0.1, jerk=math.nan, steering_angle_velocity=0.5)
    cycle = answer(car(tmp_path), message)
    assert cycle.gate_open and cycle.proved_for == math.inf
    assert message.drive == drive(1.0, 0.25).drive and message.header.frame_id == "base_link"
    assert "steering_angle_velocity, acceleration, jerk" in cycle.warning


def test_a_drive_may_come_without_a_stamp(tmp_path):
    message = drive(1.0, -0.25).drive
    assert answer(car(tmp_path, {"type": "AckermannDrive"}), message).gate_open
    assert message == drive(1.0, -0.25).drive


def test_what_is_proved_survives_float32(tmp_path):
    scenario = car(tmp_path, fallback={"command": [0, 0.1]})
    clipped = answer(scenario, drive(1e39, 0.5))
    corrected = answer(scenario, drive(4.0, 0.0), x=2.91, speed=0.3, correct=True)
    stopped = answer(scenario, drive(4.0, 0.0), x=2.9, speed=3.0)
    assert clipped.gate_open and corrected.corrected and not stopped.gate_open
    assert (clipped.passed <= [4.1, 0.4]).all() and clipped.passed == pytest.approx([4.1, 0.4])
    for proved in (clipped.passed, corrected.passed, stopped.output):
        assert proved.tolist() == proved.astype(np.float32).tolist()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (None, drive(math.nan)),
        (None, drive(1.0, math.inf)),
        (None, drive("fast")),
        (None, twist(1.0, 0.0)),
        (YAW_RATE, twist(0.0, math.nan)),
        (YAW_RATE, twist(1.0, math.inf)),
        (YAW_RATE, twist(math.nan, 1.0)),
    ],
)
def test_a_bad_command_closes_the_gate(tmp_path, command, message):
    monitor = Monitor(car(tmp_path, command), lambda: 1.0)
    monitor.on_message("odom", odometry(np.zeros(5), np.zeros(5), 1.0))
    cycle = monitor.on_message("command_in", message)
    assert not cycle.gate_open and "command" in cycle.reason and not cycle.output.any()


@pytest.mark.parametrize(
    ("asked", "angle", "sent"),
    [
        ((1.0, 0.5), math.atan(0.165), (1.0, 0.5)),
        ((-1.0, 0.5), -math.atan(0.165), (-1.0, 0.5)),
        ((0.1, 3.0), 0.4, (0.1, 0.1 * math.tan(0.4) / 0.33)),
        ((8.2, 1.0), math.atan(0.33 / 8.2), (4.1, 0.5)),
        ((0.0, 1.0), 0.0, (0.0, 0.0)),
        ((1e-4, 1e-4), 0.0, (1e-4, 0.0)),
    ],
)
def test_a_yaw_rate_is_proved_as_the_angle_that_the_base_makes_of_it(tmp_path, asked, angle, sent):
    cycle = answer(car(tmp_path, YAW_RATE), message := twist(*asked))
    assert cycle.passed[1] == pytest.approx(angle)
    assert (message.linear.x, message.angular.z) == pytest.approx(sent)
    assert ("on the spot" in cycle.warning) == (asked[0] == 0)


def test_a_base_with_a_dead_band_steers_as_was_proved(tmp_path):
    scenario, rng = car(tmp_path, YAW_RATE), np.random.default_rng(0)
    commands, message = Commands(scenario.topics.command, Frames(scenario.topics)), twist(0, 0)
    for command in rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-5, 1, (500, 2)):
        commands.fill(message, proved := scenario.plant.clip(command))
        speed, yaw_rate = message.linear.x, message.angular.z
        angle = math.atan(0.33 * yaw_rate / speed) if abs(yaw_rate) >= 0.001 else 0.0
        assert proved == pytest.approx([speed, angle], abs=1e-14)


def test_a_twist_may_carry_the_angle_itself(tmp_path):
    command = {"type": "Twist", "fields": {"steering_command": "angular.z"}}
    cycle = answer(car(tmp_path, command), message := twist(0.0, 0.3))
    assert cycle.passed.tolist() == [0.0, 0.3] and message.angular.z == 0.3


def test_an_unmeasured_steering_starts_with_its_whole_range(tmp_path):
    monitor = Monitor(car(tmp_path, plant={"input_limits": [[0, 1], [-0.1, 0.1]]}), lambda: 1.0)
    monitor.on_message("odom", odometry([1, 2, 0, 0.5, 9], np.zeros(5), 1.0))
    assert monitor.estimate.center.tolist() == [1, 2, 0, 0.5, 0]
    assert 0.4 < monitor.estimate.radius[4] < 0.43


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"command": {"type": "Twist"}}, "say what angular.z means"),
        ({"command": {"type": "AckermannDrive", "fields": {"speed_command": "jerk"}}}, "no place"),
        ({"command": YAW_RATE, "plant": {"input_limits": [[0, 1], [-2, 2]]}}, "within ±1.5"),
        ({"plant": {"input_limits": [[0, 1], [0.1, 0.1]]}}, "no float32"),
        ({"fallback": {"gain": [[0, 0, 0, -1, 0], [0] * 5]}}, "give a constant `command`"),
        ({"state": {"type": "Odometry"}}, "write `steering: unmeasured`"),
        ({"state": UNMEASURED | {"radius": {"steering": 0.01}}}, "the model bounds it"),
        ({"state": UNMEASURED | {"fields": {"x": "unmeasured"}}}, "x cannot be unmeasured"),
        ({"plant": {"time": "euler"}}, "needs a continuous plant"),
    ],
)
def test_a_scenario_that_leaves_something_open_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        car(tmp_path, **settings)


def at_the_wall():
    """At 1 m/s from x = 2 to the wall."""
    covariance, make = np.zeros(36), bags.message
    for step in range(20):
        time, place = (
            bags.START + 0.05 * step,
            make("geometry_msgs/Point", 2 + 0.05 * step, 0.0, 0.0),
        )
        pose = make("geometry_msgs/Pose", place, turn(0.0))
        speeds = make("geometry_msgs/Twist", vector(1.0), vector())
        parts = (
            make("geometry_msgs/PoseWithCovariance", pose, covariance),
            make("geometry_msgs/TwistWithCovariance", speeds, covariance),
        )
        state = make("nav_msgs/Odometry", bags.header(time, "odom"), "base_link", *parts)
        body = make("ackermann_msgs/AckermannDrive", 0.0, 0.0, 1.0, 0.0, 0.0)
        command = make("ackermann_msgs/AckermannDriveStamped", bags.header(time), body)
        yield from (("/odom", time, state), ("/command_in", time + 1e-3, command))


def test_a_bag_of_ackermann_messages_is_replayed(tmp_path):
    summary = replay(bags.write_bag(tmp_path / "bag", at_the_wall()), write_car(tmp_path))
    assert summary["commands"] == 20 and 2 <= summary["replaced"] <= 6
    assert "wall" in summary["reasons"][0]["reason"]
