"""The lifecycle, parameters, diagnostics, the latch and simulated time, on a real node."""

import pytest
from ros_support import (
    BLIND,
    STAGED,
    Peer,
    ask,
    require_ros,
    run_command,
    set_parameters,
    started,
    transition,
    write_scenario,
)

require_ros()

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.msg import NoiseBounds

GOOD = {"state": [0.0, 0.0], "command": [1.0, 0.5], "noise": {}}
UNSAFE = {"state": [0.875, 0.0], "command": [2.0, 0.0]}
STOP = f"fallback: {{command: {BLIND}}}\n"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_scenario(tmp_path_factory.mktemp("habits"), STOP)


@pytest.fixture(scope="module")
def running(scenario):
    with Peer("habits", 100.0) as peer, started(run_command(scenario, "habits", *STAGED)) as node:
        peer.process = node
        yield peer


@pytest.fixture
def peer(running):
    """With the gate open, and the parameters as they began."""
    usual = {"latch": False, "watch_only": False, "watch_assumptions": False, "closes": "early"}
    assert set_parameters(running, **usual, command_timeout=0.15).successful
    running.status(lambda status: status.gate_open and not status.watch_only, **GOOD)
    return running


def state_of(peer):
    return ask(peer, GetState, "get_state").current_state.label


def test_it_activates_itself_and_sends_the_fallback_as_it_is_deactivated(peer):
    assert state_of(peer) == "active"
    outputs = peer.listen(Float64MultiArray, "command_out")
    peer.until(lambda: outputs, **GOOD)
    transition(peer, label="deactivate")
    assert not peer.status(lambda status: "deactivated" in status.reason, **GOOD).gate_open
    peer.until(lambda: list(outputs[-1].data) == BLIND, **GOOD)
    peer.until(lambda: peer.statuses, **GOOD)
    assert (state_of(peer), list(outputs[-1].data)) == ("inactive", BLIND)
    transition(peer, label="activate")
    peer.sends(GOOD["command"], **GOOD)


def test_a_transition_that_is_not_allowed_is_refused_and_the_node_lives(peer):
    assert not transition(peer, id=Transition.TRANSITION_ACTIVATE)
    peer.sends(GOOD["command"], **GOOD)


def test_under_a_manager_it_waits_keeps_what_was_latched_and_shuts_down(scenario):
    command = run_command(scenario, "managed", *STAGED, "autostart:=false")
    with Peer("managed", 5.0) as peer, started(command) as peer.process:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        noise = peer.node.create_publisher(NoiseBounds, "noise_bounds", latched)
        noise.publish(NoiseBounds(process_lower=[0.0, 0.0], process_upper=[2.0, 0.0]))
        inputs = GOOD | {"noise": None}
        peer.status(lambda status: "not active" in status.reason, **inputs)
        assert (peer.outputs, state_of(peer)) == ([], "unconfigured")
        transition(peer, label="configure")
        transition(peer, label="activate")
        peer.status(lambda status: "wall" in status.reason, **inputs)
        peer.sends(GOOD["command"], **GOOD)
        outputs = peer.listen(Float64MultiArray, "command_out")
        peer.until(lambda: outputs, **GOOD)
        transition(peer, label="shutdown")
        peer.until(lambda: list(outputs[-1].data) == BLIND, **GOOD)
        assert state_of(peer) == "finalized"


def test_every_parameter_is_described(peer):
    names = set(ask(peer, ListParameters, "list_parameters").result.names)
    own = sorted(names - {"use_sim_time", "start_type_description_service"})
    described = ask(peer, DescribeParameters, "describe_parameters", names=own).descriptors
    assert len(described) > 20
    assert all(each.description for each in described)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"rate": 0}, "rate is 0"),
        ({"state_timeout": float("nan")}, "state_timeout is nan"),
        ({"actuation_delay": -1.0}, "0 or more"),
        ({"latch": "yes"}, "true or false"),
        ({"hold_tolerance": None}, "give a number"),
        ({"watch_only": True, "closes": "never"}, "'early' or 'late'"),
        ({"method": "affine"}, "read-only"),
    ],
)
def test_a_bad_change_is_refused_whole(peer, values, words):
    result = set_parameters(peer, **values)
    assert not result.successful
    assert words in result.reason
    assert not peer.status(lambda status: status.gate_open, **GOOD).watch_only


def test_a_change_applies_to_the_command_that_is_held(peer):
    assert set_parameters(peer, actuation_delay=2, command_timeout=5).successful
    try:
        peer.status(lambda status: not status.gate_open, state=[0.9, 0.0], command=[0.5, 0.0])
    finally:
        set_parameters(peer, actuation_delay=0.0)
        peer.seconds += 10


def test_the_latch_keeps_sending_the_fallback_until_it_is_reset(peer):
    """A lock that went silent would leave the robot with its last command."""
    set_parameters(peer, latch=True)
    peer.status(lambda status: status.latched, **UNSAFE)
    assert not peer.call(Trigger, "reset", Trigger.Request(), **UNSAFE).success
    peer.status(lambda status: "latched" in status.reason, **GOOD)
    peer.sends(BLIND, times=10, **GOOD)
    assert peer.call(Trigger, "reset", Trigger.Request(), **GOOD).success
    peer.sends(GOOD["command"], **GOOD)


def test_watching_only_never_reads_as_a_working_gate(peer):
    reports = peer.listen(DiagnosticArray, "/diagnostics")

    def level_is(level):
        own = [each for r in reports for each in r.status if "habits" in each.name]
        return own and own[-1].level == level and own[-1]

    def warns(key, value):
        report = level_is(DiagnosticStatus.WARN)
        return report and any((each.key, each.value) == (key, value) for each in report.values)

    peer.until(lambda: warns("watch_only", "False"), step=0.1, **GOOD)  # Its proof is finite.
    set_parameters(peer, watch_only=True)
    peer.until(lambda: warns("watch_only", "True"), step=0.1, **GOOD)
    peer.until(lambda: "watch only" in level_is(DiagnosticStatus.WARN).message, step=0.1, **GOOD)
    peer.sends(UNSAFE["command"], **UNSAFE)
    status = peer.status(lambda status: "wall" in status.reason, **UNSAFE)
    assert (status.watch_only, status.gate_open) == (True, False)
    peer.until(lambda: level_is(DiagnosticStatus.ERROR), state=[0.0])


def test_a_publisher_that_bypasses_the_gate_is_named(peer):
    bypass = peer.node.create_publisher(Float64MultiArray, "command_out", 1)
    peer.status(lambda status: "/habits/peer also publishes" in status.warning, **GOOD)
    peer.node.destroy_publisher(bypass)


def test_a_state_that_the_model_cannot_reach_closes_the_gate(peer):
    set_parameters(peer, watch_assumptions=True)
    statuses, places = [], iter(range(10**6))

    def jump():
        statuses.extend(peer.statuses)
        peer.send(state=[0.0, 3.0 * (next(places) % 2)])

    peer.until(
        lambda: any(s.verdict == s.UNKNOWN and "noise bounds" in s.reason for s in statuses),
        also=jump,
        step=0.02,
    )


def test_a_pause_keeps_the_gate_open_and_time_then_closes_it(peer):
    peer.sends(GOOD["command"], **GOOD)
    peer.until(lambda: len(peer.statuses) > 25)  # Half a second on the wall, with no inputs.
    assert peer.statuses[-1].gate_open
    assert not peer.status(lambda status: "stale" in status.reason, step=0.1).gate_open


def test_a_jump_back_closes_the_gate_until_fresh_inputs_come(peer):
    peer.seconds -= 50
    assert not peer.status(lambda status: "clock went back" in status.reason).gate_open
    peer.sends(BLIND)
    peer.sends(GOOD["command"], **GOOD)


def test_the_recovery_is_drawn(peer):
    heard = peer.listen(MarkerArray, "markers")
    peer.until(
        lambda: heard and any(m.ns == "recovery" and m.action == m.ADD for m in heard[-1].markers),
        **GOOD,
    )
