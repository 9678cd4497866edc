"""The bond, with a real bondpy at the end where Nav2's lifecycle manager would be."""

import signal
import time

import pytest
from ros_support import (
    STAGED,
    Peer,
    manager_bond,
    require_ros,
    run_command,
    started,
    transition,
    write_scenario,
)

pytest.importorskip("bondpy", reason="bondpy is not installed")
require_ros()

from bond.msg import Status

NAME = "nfl_safety_monitor"
# The loop hangs at y = 4, while the process and its other threads live on.
HANGING = """
import time
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.monitor.monitor import Monitor

def on_message(self, topic, message, real=Monitor.on_message):
    if topic == "state" and message.state[1] == 4:
        time.sleep(600)
    return real(self, topic, message)

Monitor.on_message = on_message
raise SystemExit(main())
"""


@pytest.fixture
def peer(tmp_path):
    """Its monitor is configured, and simulated time stands still."""
    parameters = (*STAGED, "autostart:=false")
    command = run_command(write_scenario(tmp_path), "bonded", *parameters, program=HANGING)
    with Peer("bonded", 5.0) as peer, started(command) as peer.process:
        assert transition(peer, label="configure")
        yield peer
        if peer.process:
            peer.process.kill()


def activate(peer, heartbeat_timeout):
    assert transition(peer, label="activate")
    bond, formed = manager_bond(peer, NAME, heartbeat_timeout)
    peer.until(formed.is_set)
    return bond


def wait(peer, seconds):
    end = time.monotonic() + seconds
    peer.until(lambda: time.monotonic() > end)


def test_it_lasts_from_each_activation_to_the_deactivation(peer):
    beats = peer.listen(Status, "bond")
    wait(peer, 0.5)
    assert not beats
    for _ in range(2):
        bond = activate(peer, heartbeat_timeout=3600.0)  # So only the node's word breaks it.
        wait(peer, 0.5)
        assert not bond.is_broken()
        assert transition(peer, label="deactivate")
        peer.until(bond.is_broken)
        peer.node.destroy_subscription(bond.sub)  # The manager drops its end.


def test_it_holds_while_the_node_runs_and_breaks_when_that_is_killed(peer):
    bond = activate(peer, heartbeat_timeout=2.0)
    wait(peer, 3.0)
    assert not bond.is_broken()
    process, peer.process = peer.process, None
    process.send_signal(signal.SIGKILL)
    peer.until(bond.is_broken)


def test_it_breaks_when_the_loop_hangs(peer):
    bond = activate(peer, heartbeat_timeout=2.0)
    wait(peer, 0.5)
    peer.until(bond.is_broken, state=[0.0, 4.0])
