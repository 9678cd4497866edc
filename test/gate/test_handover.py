"""`repeat_stop: false`: the monitor falls silent at rest, so that a multiplexer can hand over."""

from collections import deque

import numpy as np
import pytest
from wheeled_support import DELAY, Rig, blocked, room

from nfl_safety_monitor import InputError


def handing_over(folder, rig):
    document = rig.document()
    document["monitor"]["repeat_stop"] = False
    return rig.guarded(folder, document)


def outputs(rig, seconds):
    first = len(rig.cycles)
    rig.drive(seconds)
    return [cycle.output.tolist() for cycle in rig.cycles[first:] if cycle.output is not None]


def test_by_default_the_stop_is_repeated(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.drive(1.5)
    assert len(outputs(rig, 0.5)) > 10


def test_the_stop_goes_out_until_the_robot_is_at_rest(tmp_path):
    rig = handing_over(tmp_path, Rig())
    rig.drive(1, (0.8, 0))
    while outputs(rig, 0.1) or rig.cycles[-1].gate_open:
        assert rig.tick < 400
    assert np.abs(rig.rates).max() < 0.01
    assert rig.cycles[-1].state.value == "idle" and "handed it over" in rig.cycles[-1].reason


def test_an_uncertain_pose_does_not_hide_a_speed(tmp_path):
    document = (rig := Rig()).document()
    document["topics"]["state"]["radius"] |= {"x": 0.5, "y": 0.5}
    document["monitor"] |= {"repeat_stop": False, "watch_assumptions": False}
    rig.guarded(tmp_path, document)
    rig._sent = deque(maxlen=0)  # The base takes no command, and rolls on.
    rig.rates[0] = rig._held[0] = 0.3
    rig.drive(1.5)
    assert outputs(rig, 0.2)


def test_one_bad_command_does_not_keep_the_stop_coming_for_ever(tmp_path):
    rig = handing_over(tmp_path, Rig())
    rig.drive(1)
    assert rig.drive(0.1, (np.nan, 0))[0].output.tolist() == [0, 0]
    rig.drive(1.5)
    assert not outputs(rig, 0.2)


def test_a_refused_command_keeps_the_stop_coming(tmp_path):
    rig = handing_over(tmp_path, Rig(room(front=0.4)))
    assert all(each.output is not None for each in rig.drive(2, (1.0, 0)))


@pytest.mark.parametrize("stamps_on_arrival", [False, True])
def test_another_driver_is_left_alone_and_the_next_command_starts_from_a_stop(
    tmp_path, stamps_on_arrival
):
    rig = handing_over(tmp_path, Rig(latency=2, stamps_on_arrival=stamps_on_arrival))
    rig.drive(1)
    rig._sent.append((rig.now + DELAY, (0.6, 0.2)))
    assert not outputs(rig, 1.5) and rig.cycles[-1].state.value == "idle"
    assert rig.tell("scan", None).output is None and "scan" in rig.cycles[-1].reason
    assert not outputs(rig, 0.2)
    first, *_ = rig.drive(0.3, (0.4, 0))
    assert first.output.tolist() == [0, 0] and "not all known" in first.reason
    assert blocked(rig.drive(1, (0.4, 0))) == 0
    assert not any("model" in cycle.reason for cycle in rig.cycles)


def test_a_fallback_that_acts_on_the_state_cannot_fall_silent(tmp_path):
    rig = Rig().guarded(tmp_path, fallback={"gain": [[0, 0, 0, -0.5, 0], [0, 0, 0, 0, -0.5]]})
    with pytest.raises(InputError, match="must go on acting"):
        rig.monitor.configure(repeat_stop=False)
    assert rig.monitor.parameters.repeat_stop
