"""Simulated time moves on only once the monitor has judged the controller's answer."""

import numpy as np
import pytest

from nfl_safety_monitor.simulation.lockstep import Lockstep

ASKED, FALLBACK = np.array([1.0]), np.array([0.0])


@pytest.fixture
def lockstep():
    """A state stamped 5.0 went out at wall time 100, after a controller had been heard."""
    lockstep = Lockstep()
    lockstep.on_request(ASKED)
    lockstep.begin(5.0, 100.0)
    return lockstep


def test_a_passed_command_is_applied_whichever_topic_is_heard_first(lockstep):
    lockstep.on_output(ASKED)
    assert lockstep.command(100.1) is None
    lockstep.on_request(ASKED)
    assert lockstep.command(100.1) is ASKED


def test_a_fallback_that_may_precede_the_judgement_is_not_applied(lockstep):
    lockstep.on_request(ASKED)
    lockstep.on_status(4.9)
    for _ in range(5):
        lockstep.on_output(FALLBACK)
    lockstep.on_status(5.0)
    lockstep.on_output(FALLBACK)
    assert lockstep.command(100.1) is None
    lockstep.on_output(FALLBACK)
    assert lockstep.command(100.1) is FALLBACK


def test_time_waits_for_a_slow_controller_and_not_for_a_dead_one(lockstep):
    for stamp, began, wall, expected in [
        (5.0, 100.0, 101.0, None),
        (5.0, 100.0, 104.0, FALLBACK),
        (5.1, 104.0, 104.1, FALLBACK),
    ]:
        lockstep.begin(stamp, began)
        lockstep.on_status(stamp)
        lockstep.on_output(FALLBACK)
        assert lockstep.command(wall) is expected


def test_without_a_monitor_time_stands_still(lockstep):
    lockstep.on_request(ASKED)
    assert lockstep.command(1e6) is None
