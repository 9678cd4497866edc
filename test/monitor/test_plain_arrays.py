"""The monitor on arrays, lists and tuples in place of messages."""

from collections import namedtuple
from dataclasses import replace
from functools import cache
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from benchmarks.messages import estimate, laser_scan, numbers
from nfl_safety_monitor import GateState, InputError, Monitor, load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.monitor.feeds import read_feed
from nfl_safety_monitor.monitor.plain import as_message
from nfl_safety_monitor.scenario.feeds import TopicFeed

ROBOT = {
    "plant": {
        "states": ["x", "y"],
        "inputs": ["u", "v"],
        "dt": 0.1,
        "time": "euler",
        "A": [[0, 0], [0, 0]],
        "B": [[1, 0], [0, 1]],
        "input_limits": [[-1, 1], [-1, 1]],
    },
    "horizon": 2,
    "avoid": [{"name": "wall", "over": ["x"], "box": [[1, 9]]}],
    "fallback": {"command": [0, 0]},
}
WIDE = {"x": 0.3, "y": 0.3}
TWIST = {"type": "Twist", "fields": {"u": "linear.x", "v": "linear.y"}}


@pytest.fixture
def monitor(tmp_path):
    def make(**topics):
        path = tmp_path / "scenario.yaml"
        path.write_text(yaml.safe_dump(ROBOT | ({"topics": topics} if topics else {})))
        return Monitor(path, lambda: 5.0, reopen_after=0.0)

    return make


@cache
def car():
    return load_scenario(example_path("f1tenth"))


@pytest.mark.parametrize("kind", [list, tuple, np.array, np.float32])
def test_arrays_are_gated_as_their_messages_are(monitor, kind):
    plain, usual = monitor(), monitor()
    plain.on_message("state", kind([0.9375, 0.0]))
    usual.on_message("state", estimate([0.9375, 0.0]))
    for command, passes in (([0.25, 2.0], True), ([1.0, 0.0], False)):
        cycle = plain.on_message("command_in", kind(command))
        expected = usual.on_message("command_in", numbers(command))
        assert cycle.gate_open is passes
        assert (cycle.reason, cycle.output.tolist()) == (expected.reason, expected.output.tolist())


@pytest.mark.parametrize(
    "state",
    [
        {},
        {"type": "Odometry"},
        {"type": "JointState"},
        {"type": "array", "fields": {"x": 3, "y": 0}},
    ],
)
def test_the_scenarios_radius_is_added_whatever_the_topics_type(monitor, state):
    gate = monitor(state={"topic": "pose", "radius": WIDE, **state}, command=TWIST)
    gate.on_message("pose", [0.65, 0.0])
    assert gate.estimate.center.tolist() == [0.65, 0.0]
    assert not gate.on_command([1, 0]).gate_open
    assert gate.on_command([0.1, 0]).gate_open
    gate.on_state([0.65, 0.0], radius=[0.1, 0], stamp=5.0)
    assert gate.estimate.radius.tolist() == [0.4, 0.3]


def test_a_state_whose_error_is_its_covariance_is_not_taken_as_exact(monitor):
    gate = monitor(state={"type": "Odometry", "radius": {"x": 0.01}})
    cycle = gate.step([0, 0], [0.5, 0])
    assert cycle.state is GateState.FAULT and "how exact y is" in cycle.reason
    assert gate.step([0, 0], [0.5, 0], radius=0).gate_open


@pytest.mark.parametrize(
    "bad",
    [[0.0], [0, 0, 0], [np.nan, 0], [[0, 0]], [[0], [0, 0]], ["a", "b"], [1j, 0], None, 3, ()],
)
def test_bad_content_closes_the_gate_and_the_next_good_one_opens_it(monitor, bad):
    gate = monitor()
    for cycle, named in (
        (gate.step(bad, [0.5, 0]), "state"),
        (gate.step([0, 0], bad), "command"),
        (gate.step([0, 0], [0.5, 0], messages={"noise_bounds": bad}), "noise"),
    ):
        assert cycle.state is GateState.FAULT and named in cycle.reason
        assert cycle.output.tolist() == [0, 0]
    assert gate.step([0, 0], [0.5, 0], messages={"noise_bounds": np.zeros((2, 2))}).gate_open


@pytest.mark.parametrize("bad", [{"radius": -1}, {"radius": [1]}, {"stamp": "now"}, {"stamp": 1.0}])
def test_a_bad_radius_or_stamp_is_a_fault(monitor, bad):
    assert monitor().on_state([0, 0], **bad).state is GateState.FAULT


def test_noise_bounds_are_rows_as_in_the_scenario(monitor):
    gate = monitor()
    assert gate.step([0.5, 0], [1, 0], messages={"noise_bounds": [[-0.5, 0], [0, 0.5]]}).gate_open
    assert not gate.on_message("noise_bounds", [[0, 0.5], [0, 0]]).gate_open


def test_a_goal_is_a_place_in_the_frame_of_the_states(monitor):
    gate = monitor(goal={"topic": "goal", "radius": 0.1})
    assert gate.step([0, 0], [0.5, 0], messages={"goal": (-2, 3)}).gate_open
    assert gate.goal.contains(np.array([-2.0, 3.05]))
    assert "give x and y" in gate.on_message("goal", [1]).reason


def test_step_refuses_a_topic_that_it_cannot_deliver(monitor):
    for topic, problem in (("scan", "no topic 'scan'"), ("/state", "argument of step")):
        with pytest.raises(InputError, match=problem):
            monitor().step([0, 0], [0, 0], messages={topic: [0, 0]})


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_messages_that_come_together_all_count_for_the_command(monitor, order):
    for state, push, passes in ((0.5, 0.0, True), (0.95, 0.0, False), (0.5, 0.5, False)):
        gate = monitor()
        gate.step([0, 0], [0, 0])
        given = ("command_in", [1, 0]), ("state", [state, 0]), ("noise_bounds", [[0, push], [0, 0]])
        cycle = gate.on_messages(given[each] for each in order)
        assert cycle.gate_open is passes
        assert cycle.output.tolist() == [passes, 0]


@pytest.mark.parametrize("topic", ["state", "command_in"])
def test_two_states_or_commands_cannot_share_a_cycle(monitor, topic):
    gate = monitor()
    with pytest.raises(InputError, match="more than once"):
        gate.on_messages([(topic, [0, 0]), (f"/{topic}", [0, 0])])
    assert gate.estimate is None


def test_a_named_tuple_is_still_a_message(monitor):
    gate = monitor()
    gate.on_state([0, 0])
    assert gate.on_message("command_in", namedtuple("Array", "data")([0.5, 0])).gate_open


def test_a_car_drives_on_arrays_and_a_scan_but_not_on_bare_ranges():
    gate, angles = Monitor(car(), lambda: 5.0), np.linspace(-2.3, 2.3, 400)
    scan = laser_scan(np.full(400, 8.0), angles, "laser", 0.0)
    assert gate.step(np.zeros(5), [0.5, 0.1], messages={"scan": scan}).gate_open
    assert gate.estimate.radius[4] >= 0.4  # The scenario does not believe a steering angle.
    cycle = gate.on_message("scan", np.full(400, 8.0))
    assert not cycle.gate_open and "fields of a LaserScan" in cycle.reason


@pytest.mark.parametrize(
    ("paths", "observed"),
    [
        ((("linear", "x"), ("angular", "z")), [4, 7]),
        ((("axes", 3), ("buttons", 0)), [4, 7]),
        ((("data", 1), ("data", 0)), [7, 4]),
    ],
)
def test_an_observed_topic_takes_its_values(paths, observed):
    unused = dict.fromkeys(("scaling", "columns", "max_rate"), SimpleNamespace())
    feed = TopicFeed(topic="joy", type="", paths=paths, **unused)
    scenario = replace(car(), feeds=(feed,))
    assert read_feed(feed, as_message(scenario, "joy", "", [4, 7]), 0.0).values.tolist() == observed
    with pytest.raises(InputError, match="cannot be observed: it has 1"):
        read_feed(feed, as_message(scenario, "joy", "", [4]), 0.0)
