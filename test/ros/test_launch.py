"""The real `ros2 launch` on the colcon-built package, wherever both are installed."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from ros_support import (
    BLIND,
    PATIENCE,
    Peer,
    ask,
    manager_bond,
    private_environment,
    require_ros,
    started,
    transition,
    write_scenario,
)

# `launch` itself would be found as this project's folder of that name.
if find_spec("launch_ros") is None or shutil.which("ros2") is None:
    pytest.skip("ros2 launch is not installed", allow_module_level=True)
require_ros()

from geometry_msgs.msg import TransformStamped, Twist
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from nfl_safety_monitor.cli.main import COMMANDS
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS
from nfl_safety_monitor.srv import Backproject

GOOD = {"state": [0.0, 0.0], "command": [1.0, 0.5]}
UNSAFE = {"state": [0.875, 0.0], "command": [2.0, 0.0]}
STAGED = ("use_sim_time:=true", "watch_assumptions:=false", "reopen_after:=0")
ON_A_MAP = "fallback: {command: [0, 0]}\ntopics:\n  frame: map\n  state: {type: Odometry}\n"
# A robot's own file, with an argument of its own. One that it declares later has the name of ours.
INCLUDING = """<launch>
  <arg name="robot" default="r1"/>
  <include file="$(find-pkg-share nfl_safety_monitor)/launch/monitor.launch.py">
    <arg name="namespace" value="$(var robot)"/>
    <arg name="backprojection" value="false"/>
    <arg name="{name}" value="true"/>
  </include>
  <arg name="autostart" default="theirs"/>
  <log message="autostart is $(var autostart)"/>
</launch>"""


@pytest.fixture
def launch(tmp_path):
    from ament_index_python.packages import get_package_share_path

    if not (get_package_share_path("nfl_safety_monitor") / "launch").is_dir():
        pytest.skip("the package is not in a sourced workspace; run colcon build and source it")

    def launch(file, *arguments, **options):
        named = [str(file)] if isinstance(file, Path) else ["nfl_safety_monitor", file]
        return started(["ros2", "launch", *named, *arguments], cwd=tmp_path, **options)

    return launch


def outcome(launch, *arguments):
    """The exit code and the output of a launch that ends by itself."""
    with launch(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output, _ = process.communicate(timeout=PATIENCE)
    return process.returncode, output


def broadcast(peer, topic, parent, child, x):
    """A fixed frame, on `topic` in the peer's namespace."""
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from tf2_msgs.msg import TFMessage

    transform = TransformStamped(child_frame_id=child)
    transform.header.frame_id, transform.transform.translation.x = parent, x
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    peer.node.create_publisher(TFMessage, topic, latched).publish(TFMessage(transforms=[transform]))


def odometry_sender(peer, topic):
    """Sends a robot that stands at the origin of `odom`."""
    publisher, message = peer.node.create_publisher(Odometry, topic, 10), Odometry()
    message.header.frame_id, message.header.stamp = "odom", peer.now()
    message.child_frame_id, message.pose.covariance[::7] = "base_link", 1e-6
    return lambda: publisher.publish(message)


@pytest.mark.usefixtures("launch")
def test_the_installed_package_has_the_library_and_every_command(tmp_path):
    code = "from nfl_safety_monitor import Monitor, msg; msg.SafetyStatus"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    for command in COMMANDS:
        subprocess.run(["nfl-monitor", command, "--help"], capture_output=True, check=True)


def test_with_no_arguments_it_runs_an_example(launch):
    with Peer("") as peer, launch("monitor.launch.py") as peer.process:
        peer.status(lambda status: status.gate_open, state=[0.0] * 4, command=[0.0] * 2)


def test_the_arguments_reach_the_node(launch, tmp_path):
    folder = tmp_path / "my robot #1"
    folder.mkdir()
    params = folder / "params.yaml"
    params.write_text(
        "/robot1/nfl_safety_monitor: {ros__parameters: {frame_id: odom, scenario: old.yaml}}"
    )
    arguments = [f"scenario:={write_scenario(folder)}", f"params_file:={params}"]
    arguments += ["namespace:=robot1", "use_sim_time:=true", "rviz:=false"]
    with Peer("robot1") as peer, launch("monitor.launch.py", *arguments) as peer.process:
        header = peer.status(lambda _: True).header
        assert (header.frame_id, header.stamp.sec) == ("odom", 0)
        peer.sends(BLIND)
        client = peer.node.create_client(Backproject, "backproject")
        peer.until(lambda: client.service_is_ready() and len(peer.statuses) > 10)
        call = client.call_async(Backproject.Request(target_name="wall", steps=1, side="over"))
        peer.until(call.done)
        assert (call.result().success, call.result().header.frame_id) == (True, "odom")
        assert ("backprojection", "/robot1") in peer.node.get_node_names_and_namespaces()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("monitor.launch.py", "params_file:=no.yaml"), "no.yaml does not exist"),
        (("monitor.launch.py", "lacth:=true"), "'lacth'; did you mean latch?"),
        (("monitor.launch.py", "domain_id:=5"), "no launch argument 'domain_id'"),
        (("monitor.launch.py", "rate:=fast"), "rate is 'fast'; give a number"),
        (("monitor.launch.py", "remap:=odom"), "FROM:=TO"),
        (("demo.launch.py", "simulater:=rover"), "did you mean simulator?"),
        (("nav2.launch.py", "cmd_vel_in:=a"), "did you mean cmd_vel_in_topic?"),
        (("nav2.launch.py",), "give scenario:=FILE"),
    ],
)
def test_a_bad_argument_stops_the_launch_before_any_node_starts(launch, arguments, words):
    code, output = outcome(launch, *arguments)
    assert code != 0
    assert words in output
    assert "process started" not in output


@pytest.mark.parametrize("file", ["monitor.launch.py", "demo.launch.py", "nav2.launch.py"])
def test_every_parameter_is_an_argument(launch, file):
    _, output = outcome(launch, file, "--show-args")
    assert [name for name in DESCRIPTIONS if f"'{name}':" not in output] == []


def test_set_arguments_win_and_unset_ones_leave_the_file_and_the_scenario(launch, tmp_path):
    scenario = write_scenario(tmp_path, "fallback: {command: [0, 0]}\nmonitor: {threads: 2}\n")
    params = tmp_path / "params.yaml"
    own = "{latch: false, marker_rate: 3.0, use_sim_time: true}"
    params.write_text(f"/set/nfl_safety_monitor: {{ros__parameters: {own}}}")
    arguments = [f"scenario:={scenario}", f"params_file:={params}", "namespace:=set", *STAGED[1:]]
    arguments += ["latch:=true", "autostart:=false", "rate:=20", "frame_id:=123", "cells:=[2, 1]"]
    arguments += ["marker_states:=y,x", "backprojection:=false", "remap:=/clock:=clock"]
    with Peer("set", 9.0) as peer, launch("monitor.launch.py", *arguments) as peer.process:
        assert peer.status(lambda status: "not active" in status.reason).header.frame_id == "123"
        names = ["rate", "marker_rate", "threads", "cells", "marker_states", "use_sim_time"]
        rate, marker_rate, threads, cells, states, clock = ask(
            peer, GetParameters, "get_parameters", names=names
        ).values
        assert (rate.double_value, marker_rate.double_value, threads.integer_value) == (20, 3, 2)
        assert (cells.string_value, states.string_value, clock.bool_value) == ("2, 1", "y,x", True)
        assert transition(peer, label="configure") and transition(peer, label="activate")
        peer.status(lambda status: status.gate_open, **GOOD)
        peer.status(lambda status: status.latched, **UNSAFE)


def test_it_can_be_included_by_a_file_with_arguments_of_its_own(launch, tmp_path):
    file, log = tmp_path / "robot.launch.xml", tmp_path / "log"
    file.write_text(INCLUDING.format(name="wach_only"))
    code, output = outcome(launch, file)
    assert code != 0 and "did you mean watch_only?" in output
    file.write_text(INCLUDING.format(name="watch_only"))
    with (
        log.open("w") as output,
        Peer("r2") as peer,
        launch(file, "robot:=r2", "latchh:=true", stdout=output) as peer.process,
    ):
        peer.status(lambda status: status.watch_only)
    assert "autostart is theirs" in log.read_text()
    assert "ignores the launch argument 'latchh'" in log.read_text()


def test_every_node_follows_the_remappings_and_hears_the_namespaces_tf(launch, tmp_path):
    scenario = write_scenario(tmp_path, ON_A_MAP)
    arguments = [f"scenario:={scenario}", "namespace:=r3", "controller:=true", *STAGED]
    arguments += ["remap:=odom:=ekf /tf:=tf /tf_static:=tf_static /clock:=clock"]
    arguments += ["monitor_name:=guard"]
    with Peer("r3", 9.0) as peer, launch("monitor.launch.py", *arguments) as peer.process:
        broadcast(peer, "tf_static", "map", "odom", 0.25)
        send = odometry_sender(peer, "ekf")
        peer.sends([-0.25, 0.0], times=1, also=send)
        request = Backproject.Request(target_name="wall", steps=1, side="over")
        answers = (peer.call(Backproject, "backproject", request, also=send) for _ in range(1000))
        assert any(answer.has_state for answer in answers)
        assert [peer.node.count_subscribers(topic) for topic in ("/tf", "tf")] == [0, 3]


def test_under_nav2_it_stands_where_the_collision_monitor_does(launch, tmp_path):
    pytest.importorskip("bondpy", reason="bondpy is not installed")
    command = "{type: Twist, input: cmd_vel, output: safe, fields: {u1: linear.x, u2: linear.y}}"
    sections = f"{ON_A_MAP}  command: {command}\n"
    arguments = [f"scenario:={write_scenario(tmp_path, sections)}", "namespace:=r4", *STAGED]
    arguments += ["remap:=/clock:=clock"]
    arguments += ["autostart:=true"]  # As Nav2's bringup has it, for the manager.
    with (
        Peer("r4", 9.0, arrays=False) as peer,
        launch("nav2.launch.py", *arguments) as peer.process,
    ):
        for label in ("configure", "activate"):
            assert transition(peer, "collision_monitor", label=label)
        bond, formed = manager_bond(peer, "collision_monitor")
        peer.until(formed.is_set)
        broadcast(peer, "tf_static", "map", "odom", 0.25)
        send_state, twist = odometry_sender(peer, "odom"), Twist()
        smoother = peer.node.create_publisher(Twist, "cmd_vel_smoothed", 1)
        base, twist.linear.x = peer.listen(Twist, "cmd_vel"), 0.5
        peer.until(
            lambda: base and base[-1] == twist, also=lambda: (send_state(), smoother.publish(twist))
        )
        assert transition(peer, "collision_monitor", label="deactivate")
        peer.until(lambda: bond.is_broken() and base[-1] == Twist())


def test_the_demo_closes_the_loop(launch):
    domain = private_environment()["ROS_DOMAIN_ID"]
    arguments = ("namespace:=demo", f"domain_id:={domain}")
    with Peer("demo") as peer, launch("demo.launch.py", *arguments) as peer.process:
        peer.status(lambda status: status.gate_open)
        peer.status(lambda status: status.verdict in (status.UNKNOWN, status.VIOLATED))


def test_the_controller_runs_the_scenario_that_only_the_monitor_was_given(launch, tmp_path):
    params = tmp_path / "params.yaml"
    scenario = write_scenario(tmp_path)
    params.write_text(f"/own/nfl_safety_monitor: {{ros__parameters: {{scenario: '{scenario}'}}}}")
    arguments = (f"params_file:={params}", "namespace:=own", "backprojection:=false")
    with (
        Peer("own") as peer,
        launch("monitor.launch.py", "controller:=true", *arguments) as peer.process,
    ):
        peer.sends([-0.25, 0.5], times=1, state=[0.25, -0.5])
