"""A node that starts while a simulation is already running."""

from ros_support import Peer, require_ros, run_command, started, write_scenario

require_ros()

from builtin_interfaces.msg import Time


def test_a_start_into_a_running_simulation_waits_for_its_clock(tmp_path):
    command = run_command(write_scenario(tmp_path), "late", "use_sim_time:=true")
    inputs = {"state": [0.0, 0.0], "command": [0.0, 0.0], "stamp": Time(sec=5000)}
    with Peer("late", 0.0) as peer, started(command) as peer.process:
        assert not peer.status(lambda status: "same clock" in status.reason, **inputs).gate_open
        peer.seconds = 5000.0
        peer.status(lambda status: status.gate_open, **inputs)
