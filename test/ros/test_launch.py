"""The real `ros2 launch` on the colcon-built package, wherever both are installed."""

import shutil
import subprocess
from importlib.util import find_spec

import pytest
from ros_support import (
    BLIND,
    PATIENCE,
    Peer,
    private_environment,
    require_ros,
    started,
    write_scenario,
)

# `launch` itself would be found as this project's folder of that name.
if find_spec("launch_ros") is None or shutil.which("ros2") is None:
    pytest.skip("ros2 launch is not installed", allow_module_level=True)
require_ros()

from nfl_safety_monitor.srv import Backproject


@pytest.fixture
def launch(tmp_path):
    from ament_index_python.packages import get_package_share_path

    if not (get_package_share_path("nfl_safety_monitor") / "launch").is_dir():
        pytest.skip("the package is not in a sourced workspace; run colcon build and source it")
    return lambda *arguments, **options: started(
        ["ros2", "launch", "nfl_safety_monitor", *arguments], cwd=tmp_path, **options
    )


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


def test_a_missing_params_file_stops_the_launch(launch):
    with launch("monitor.launch.py", "params_file:=no.yaml", stdout=subprocess.PIPE) as process:
        output, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode != 0
    assert b"no.yaml does not exist" in output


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
