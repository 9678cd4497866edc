"""The two nodes on a scenario that is not the demo's, with the test in the monitor's place."""

import subprocess
import sys
import time

import numpy as np
import pytest
from ros_support import PATIENCE, Peer, require_ros, run_command, started, write_scenario

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario

require_ros()

from std_msgs.msg import Float64MultiArray

from nfl_safety_monitor.msg import StateEstimate

PATH = example_path("quadrotor_noise")


def node(name, *parameters):
    flags = [word for each in ("scenario:=quadrotor_noise", *parameters) for word in ("-p", each)]
    module = f"nfl_safety_monitor.ros.{name}"
    return [sys.executable, "-m", module, "--ros-args", "-r", f"__ns:=/{name}_test", *flags]


def repeat(peer, publisher, messages, done):
    """Publish the messages in turn, one every 20 ms, until `done()`."""
    give_up, sent = time.monotonic() + PATIENCE, 0
    while not done():
        assert time.monotonic() < give_up
        publisher.publish(messages[sent % len(messages)])
        sent, due = sent + 1, time.monotonic() + 0.02
        while time.monotonic() < due:
            peer.executor.spin_once(timeout_sec=0.005)


def test_the_controller_answers_good_states_and_outlives_bad_ones():
    state = [4.7, 4.7, 3.0, 0.95, 0.0, 0.0]
    messages = [StateEstimate(state=each) for each in ([1.0], [np.nan] * 6, state)]
    with started(node("controller")) as process, Peer("controller_test") as peer:
        commands = peer.listen(Float64MultiArray, "command_in")
        repeat(peer, peer.state, messages, lambda: len(commands) >= 5)
    expected = load_scenario(PATH).policy(state)
    assert all(list(command.data) == pytest.approx(expected) for command in commands)
    assert process.returncode == 0


def test_the_simulator_waits_for_a_usable_command_and_then_follows_the_model():
    plant, command = load_scenario(PATH).plant, [5.0, -0.1, 9.0]
    bad = [Float64MultiArray(data=each) for each in ([1.0], [np.inf] * 3)]
    with started(node("simulator")) as process, Peer("simulator_test") as peer:
        truths = peer.listen(Float64MultiArray, "simulator/truth")
        output = peer.node.create_publisher(Float64MultiArray, "command_out", 10)
        repeat(peer, output, bad, lambda: len(truths) >= 4)
        assert {truth.data[0] for truth in truths} == {0}
        repeat(peer, output, [Float64MultiArray(data=command)], lambda: truths[-1].data[0] >= 5)
    steps = np.array(list({truth.data[0]: truth.data for truth in truths}.values()))
    states, applied = steps[:, 2:8], steps[1:, 8:]
    assert (applied == [1.0472, -0.1, 9.0]).all()
    assert 0.001 < np.abs(states[1:] - plant.step(states[:-1], applied)).max() <= 0.005
    assert process.returncode == 0


def test_a_bad_parameter_is_named_without_a_traceback():
    with started(node("simulator", "seed:=many"), stderr=subprocess.PIPE, text=True) as process:
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 2
    assert "parameter seed is 'many'; give a whole number" in errors
    assert "Traceback" not in errors


def test_run_with_controller_drives_through_the_gate(tmp_path):
    command = run_command(write_scenario(tmp_path), "own")
    command.insert(command.index("--ros-args"), "--with-controller")
    command += ["-r", "nfl_safety_monitor:command_in:=for_the_monitor_alone"]
    with Peer("own") as peer, started(command) as peer.process:
        peer.sends([-0.25, 0.5], times=1, state=[0.25, -0.5])
        peer.sends([-1.0, 0.125], state=[1.5, 0.0])  # In the wall: the fallback.
    assert peer.process.returncode == 0
