"""The monitor in a process of its own, over real DDS."""

import signal
import subprocess

import pytest
from ros_support import (
    BLIND,
    PATIENCE,
    STAGED,
    Peer,
    require_ros,
    run_command,
    set_parameters,
    started,
    write_scenario,
)

require_ros()

from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.msg import NoiseBounds, ReachableSets, SafetyStatus

NAN, INF = float("nan"), float("inf")
GOOD = {"state": [0.0, 0.0], "command": [1.0, 0.5], "noise": {}}

# No message makes the real analysis raise, so this one is made to, at y = 4.
FRAGILE = """
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.reach.analyzer import Analyzer

def run(self, start=None, *, real=Analyzer.run, **options):
    if start is not None and start.lower[1] == 4:
        raise MemoryError("out of generators")
    return real(self, start, **options)

Analyzer.run = run
raise SystemExit(main())
"""


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("node"))


@pytest.fixture(scope="module")
def peer(scenario):
    command = run_command(scenario, "gated", *STAGED, "budget_ms:=100", program=FRAGILE)
    with Peer("gated", 1000.0) as peer, started(command) as peer.process:
        # The clock is held back at first. Its leap from 0 would become the reason to be closed.
        clock, peer.clock = peer.clock, None
        peer.first = peer.status(lambda _: True)
        peer.clock = clock
        peer.sends(BLIND)
        yield peer


def reopen(peer):
    status = peer.status(lambda status: status.gate_open, **GOOD)
    assert status.verdict == SafetyStatus.VERIFIED
    peer.sends(GOOD["command"], **GOOD)
    return status


def test_it_starts_closed(peer):
    assert (peer.first.verdict, peer.first.gate_open) == (SafetyStatus.NO_DATA, False)
    assert "no state" in peer.first.reason
    assert (list(peer.first.margins), peer.first.first_unproved_step) == ([], 0)


def test_a_proved_command_passes_clipped(peer):
    status = reopen(peer)
    assert status.reaches_goal
    assert (status.proved_for, status.clearance) == (INF, INF)
    assert status.compute_ms > 0
    assert (list(status.margins), status.first_unproved_step) == ([pytest.approx(0.9)], -1)
    peer.sends([-2.0, 2.0], **GOOD | {"command": [-9.0, 9.0]})


def test_an_unsafe_command_is_replaced_and_the_set_and_step_are_named(peer):
    reopen(peer)
    unsafe = {"state": [0.875, 0.0], "command": [2.0, 0.0]}
    status = peer.status(lambda status: status.verdict == status.VIOLATED, **unsafe)
    assert "wall" in status.reason
    assert "step 1" in status.reason
    assert not status.gate_open
    assert (list(status.margins), status.first_unproved_step) == ([0], 1)
    peer.sends([-0.6875, 0.125], **unsafe)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"state": None, "step": 0.05}, "state is stale"),
        ({"stamp": Time(sec=5)}, "s old"),
        ({"stamp": Time(sec=2**31 - 1)}, "in the future"),
        ({"state": [NAN, 0.0]}, "state holds NaN"),
        ({"state": [0.0]}, "state has the wrong size"),
        ({"radius": [INF, 0.0]}, "radius holds NaN"),
        ({"radius": [-1.0, 0.0]}, "radius is negative"),
        ({"command": None, "step": 0.05}, "command is stale"),
        ({"command": [INF, 0.0]}, "command holds NaN"),
        ({"command": [0.0, 0.0, 0.0]}, "command has the wrong size"),
        ({"noise": {"process_lower": [1.0, 1.0], "process_upper": [0.0, 0.0]}}, "reversed"),
        ({"noise": {"sensor_lower": [0.0], "sensor_upper": [0.0]}}, "wrong size"),
        ({"noise": {"sensor_lower": [NAN, 0.0], "sensor_upper": [0.0, 0.0]}}, "NaN"),
        ({"noise": {"process_lower": [0.0, 0.0], "process_upper": [2.0, 0.0]}}, "wall"),
    ],
)
def test_a_fault_closes_the_gate_and_the_node_recovers(peer, fault, words):
    reopen(peer)
    assert not peer.status(lambda status: words in status.reason, **GOOD | fault).gate_open
    peer.until(lambda: len(peer.outputs) > 9, **GOOD | fault)
    assert list(peer.outputs[-1].data) == pytest.approx(BLIND, abs=0.2)
    peer.seconds += 10
    reopen(peer)


def test_an_exception_in_the_analysis_closes_the_gate_and_the_node_recovers(peer):
    reopen(peer)
    fault = GOOD | {"state": [0.0, 4.0]}
    status = peer.status(lambda status: "out of generators" in status.reason, **fault)
    assert (status.verdict, status.gate_open) == (SafetyStatus.UNKNOWN, False)
    peer.sends([-0.25, -1.875], **fault)
    reopen(peer)


def test_a_change_that_the_scenario_rules_out_is_refused_and_the_node_lives(peer):
    assert "must go on acting" in set_parameters(peer, repeat_stop=False).reason
    reopen(peer)


def test_a_missed_goal_is_no_violation_and_is_not_refined(peer):
    far = GOOD | {"state": [-3.0, 0.0], "radius": [0.5, 0.5]}
    status = peer.status(lambda status: status.gate_open and not status.reaches_goal, **far)
    assert status.verdict == SafetyStatus.VERIFIED
    assert "a run" not in status.reason


def test_on_simulated_time_with_a_budget_that_the_first_pass_overruns(scenario):
    command = run_command(scenario, "hasty", "budget_ms:=0.000001", "use_sim_time:=true")
    with Peer("hasty", 50.0) as peer, started(command) as peer.process:
        status = peer.status(lambda status: status.gate_open, **GOOD)
        assert status.overran
        assert "overran the budget" in status.reason


def test_the_sets_and_markers_flow_without_commands(peer):
    sets, markers = (
        peer.listen(ReachableSets, "reachable_sets"),
        peer.listen(MarkerArray, "markers"),
    )

    peer.seconds += 10

    def drawn():
        return markers and {m.ns for m in markers[-1].markers if m.action == m.ADD}

    peer.until(
        lambda: (
            sets
            and sets[-1].upper[-2] == pytest.approx(0.6 * 0.9**5)
            and drawn() == {"tube", "goal", "avoid"}
        ),
        state=[0.5, 0.0],
        radius=[0.1, 0.0],
        noise={},
    )
    assert (sets[-1].states, sets[-1].dt) == (["x", "y"], 0.1)
    assert list(sets[-1].lower[::2]) == pytest.approx([0.4 * 0.9**k for k in range(6)])


def test_with_a_slow_rate_messages_and_deadlines_still_act_at_once(scenario):
    """The timer never fires here, so nothing below can have waited for it."""
    command = run_command(scenario, "slow", "rate:=0.0001", "state_timeout:=600", *STAGED[1:3])
    with Peer("slow") as peer, started(command) as peer.process:
        peer.sends(GOOD["command"], times=1, **GOOD)
        stamp = peer.node.get_clock().now().to_msg()
        peer.status(lambda status: status.header.stamp == stamp, state=[0.0, 0.0], stamp=stamp)
        peer.status(lambda status: status.gate_open, **GOOD)
        peer.until(lambda: any("stale" in status.reason for status in peer.statuses))

        process, peer.process = peer.process, None
        process.send_signal(signal.SIGTERM)
        assert not peer.status(lambda status: "shutting down" in status.reason).gate_open
        assert process.wait(PATIENCE) == 0


def test_without_a_fallback_it_only_monitors_and_hears_earlier_noise_bounds(tmp_path):
    with Peer("watch") as peer:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        noise = peer.node.create_publisher(NoiseBounds, "noise_bounds", latched)
        noise.publish(NoiseBounds(process_lower=[0.0, 0.0], process_upper=[2.0, 0.0]))
        with started(
            run_command(write_scenario(tmp_path, ""), "watch", "watch_assumptions:=false")
        ) as peer.process:
            peer.status(lambda status: "wall" in status.reason, state=[0.0, 0.0])
            status = peer.status(lambda status: status.verdict == status.VERIFIED, **GOOD)
            assert not status.gate_open
            assert peer.node.count_publishers("command_out") == 0


def test_a_bad_parameter_is_refused_with_the_cure(scenario):
    command = run_command(scenario, "bad", "rate:=fast")
    with started(command, stderr=subprocess.PIPE, text=True) as node:
        _, errors = node.communicate(timeout=PATIENCE)
    assert node.returncode == 2
    assert "rate is 'fast'" in errors
    assert "Traceback" not in errors
