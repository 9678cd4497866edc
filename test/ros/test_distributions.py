"""The node on the real rclpy, less what Humble lacks and what a later release may take away."""

import sys
import time

import pytest
from ros_support import (
    STAGED,
    Peer,
    require_ros,
    run_command,
    set_parameters,
    started,
    write_scenario,
)

require_ros()

from rclpy.impl import implementation_singleton
from std_msgs.msg import Empty, Float64MultiArray
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.ros.environment import isolated_environment
from nfl_safety_monitor.ros.launching.launch_arguments import overrides_argument
from nfl_safety_monitor.ros.node.loop import Loop

GOOD = {"state": [0.0, 0.0], "command": [1.0, 0.5]}
UNSAFE = {"state": [0.875, 0.0], "command": [2.0, 0.0]}
# The executor keeps the wait set, as it would in a release that had renamed it.
REDUCED = """
import os, sys, types
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble checks the type of every field.
from nfl_safety_monitor.ros.environment import prepare
prepare()
import rclpy.executors, rclpy.lifecycle, rclpy.node
if "rclpy.event_handler" in sys.modules:
    sys.modules["rclpy.qos_event"] = sys.modules["rclpy.event_handler"]
    sys.modules["rclpy.event_handler"] = None
if hasattr(rclpy.node.Node, "add_post_set_parameters_callback"):
    del rclpy.node.Node.add_post_set_parameters_callback
private = rclpy.executors._rclpy
rclpy.executors._rclpy = types.SimpleNamespace(**vars(private))
del private.WaitSet
from nfl_safety_monitor.ros.monitor import main
raise SystemExit(main())
"""
# The scenario's output is remapped to the name of its input, which is remapped in turn.
TOPICS = "fallback: {command: [0, 0]}\ntopics: {command: {input: command_out, output: safe}}\n"
REMAPPINGS = ("-r", "command_out:=command_in", "-r", "safe:=command_out")


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    """The node is started as the launch files start it."""
    folder = tmp_path_factory.mktemp("reduced")
    overrides = {"scenario": str(write_scenario(folder, TOPICS)), "frame_id": "123", "latch": True}
    command = run_command(
        overrides_argument(overrides),
        "reduced",
        *(*STAGED, "latch:=false"),
        program=REDUCED,
    )
    with (
        (folder / "log").open("w") as log,
        Peer("reduced", 100.0) as peer,
        started([*command, *REMAPPINGS], stderr=log) as peer.process,
    ):
        peer.log = folder / "log"
        yield peer


def test_it_gates_and_draws_with_rclpys_executor(peer):
    drawings = peer.listen(MarkerArray, "markers")
    peer.sends(GOOD["command"], **GOOD)
    peer.until(lambda: drawings, **GOOD)
    assert not peer.status(lambda status: "stale" in status.reason, step=0.1).gate_open
    assert peer.log.read_text().count("using its executor") == 1


def test_a_bypass_is_sought_on_the_topic_that_the_output_is_remapped_to(peer):
    with Peer("reduced", arrays=False) as other:
        other.node.create_publisher(Float64MultiArray, "command_out", 1)
        words = "also publishes on /reduced/command_out"
        peer.status(lambda status: words in status.warning, **GOOD)


def test_the_launch_files_parameters_win_and_can_be_changed(peer):
    assert peer.status(lambda status: status.latched, **UNSAFE).header.frame_id == "123"
    assert not set_parameters(peer, rate=0).successful
    assert set_parameters(peer, watch_only=True).successful
    peer.sends(UNSAFE["command"], **UNSAFE)


def test_on_humble_the_demo_stays_on_this_machine_by_humbles_variable(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy.event_handler", None)
    assert isolated_environment()["ROS_LOCALHOST_ONLY"] == "1"


def test_with_the_executor_a_busy_topic_starves_neither_another_nor_a_timer(monkeypatch):
    with Peer("busy", arrays=False) as peer, monkeypatch.context() as patch:
        peer.executor.remove_node(node := peer.node)
        busy, quiet = (node.create_publisher(Empty, name, 1) for name in ("busy", "quiet"))
        node.create_subscription(Empty, "busy", busy.publish, 1)
        heard = peer.listen(Empty, "quiet")
        patch.delattr(implementation_singleton, "rclpy_implementation")
        loop, give_up = Loop(node), time.monotonic() + 30
        loop.add_timer(lambda: quiet.publish(Empty()), 0.01)
        while len(heard) < 5:
            assert time.monotonic() < give_up
            busy.publish(Empty())
            loop.turn()


def test_an_error_in_a_callback_is_not_taken_for_a_change_in_rclpy():
    with Peer("failing", arrays=False) as peer:
        peer.executor.remove_node(node := peer.node)
        publisher = node.create_publisher(Empty, "topic", 1)
        node.create_subscription(Empty, "topic", lambda message: message.missing, 1)
        loop = Loop(node)
        with pytest.raises(AttributeError, match="missing"):
            for _ in range(300):
                publisher.publish(Empty())
                loop.turn()
        assert not list(node.timers)
