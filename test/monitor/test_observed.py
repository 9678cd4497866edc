"""What a controller observes and remembers, in the bundled controller and in the monitor."""

from types import SimpleNamespace

import numpy as np
import pytest
from laser_support import Scanner, laser_scenario
from random_loops import draw
from remembering_support import DT, GOAL, JOYSTICK, Remembering

from benchmarks.messages import estimate, header, laser_scan, numbers, twist
from nfl_safety_monitor import InputError, Monitor
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.controller import Controller
from nfl_safety_monitor.monitor.feeds import read_feed
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.load import HiddenState

QUARTERS = np.radians(np.arange(0.0, 360.0, 45.0))
RECURRENT = next(seed for seed in range(99) if Remembering.random(seed).hidden == 9)


class Rig:
    """The independent controller drives the independent plant, and the library listens."""

    def __init__(self, loop, scenario):
        self.loop, self.now, self.rng = loop, 10.0, np.random.default_rng(0)
        self.scenario, self.state, self._act = scenario, loop.start[:1].copy(), loop.controller(1)
        self.controller = Controller(
            scenario, Frames(scenario.topics), Schedule(scenario), self.clock
        )
        self.monitor = None

    def clock(self):
        return self.now

    def listen(self):
        self.monitor = Monitor(self.scenario, self.clock, budget_ms=0, watch_assumptions=False)
        return self

    def step(self, change=0.0, hidden=None, overtakes=False):
        """Returns the independent command, the bundled controller's, and the monitor's cycle."""
        joystick = draw(self.rng, JOYSTICK, 1)
        command = self._act(self.state, np.zeros((1, 2)), joystick)
        messages = {
            "joystick": twist(joystick[0, 0], 0.0),
            "state": estimate(self.state[0], (), self.now),
        }
        self.controller.on_feed("joystick", messages["joystick"])
        bundled = self.controller.on_state(messages["state"])
        reported = {"hidden": numbers(self.controller.hidden)}
        messages |= reported if hidden == "before" else {}
        messages |= {"command_in": numbers(command[0] + change)}
        messages |= reported if hidden == "after" else {}
        order = reversed(messages.items()) if overtakes else messages.items()
        cycles = [self.monitor.on_message(*each) for each in order if self.monitor]
        self.state, self.now = self.loop.move(self.state, command), self.now + DT
        return command[0], bundled, cycles[-1] if cycles else None


def _rig(folder, seed, discrete=False, **more):
    loop = Remembering.random(seed, discrete=discrete)
    return Rig(loop, loop.scenario(folder, **more))


@pytest.mark.parametrize("seed", range(8))
def test_the_controller_builds_the_trained_observation_and_the_monitor_follows_it(tmp_path, seed):
    gate = {"fallback": {"command": [0, 0]}} if seed % 2 else {}
    rig, states, tubes = _rig(tmp_path, seed, discrete=seed > 5, horizon=3, **gate).listen(), [], []
    for _ in range(8):
        states.append(rig.state[0])
        command, bundled, cycle = rig.step()
        np.testing.assert_allclose(bundled, command, atol=1e-12)
        tubes.append(cycle.result)
    assert "not the network's" not in cycle.warning
    for step, tube in enumerate(tubes[:-3]):
        assert (tube.lower - 1e-9 <= states[step : step + 4]).all()
        assert (states[step : step + 4] <= tube.upper + 1e-9).all()


def test_a_command_that_overtakes_its_state_and_its_readings_loses_no_step(tmp_path):
    rig = _rig(tmp_path, RECURRENT).listen()
    for step in range(9):
        rig.step(overtakes=step % 3 > 0)
    memory = rig.monitor._situation.follower.memory
    np.testing.assert_allclose(
        memory.values[rig.scenario.law.hidden], rig.controller.hidden, atol=1e-12
    )


def test_commands_that_are_not_the_networks_bring_a_warning_that_ends_with_them(tmp_path):
    rig = _rig(tmp_path, 1, fallback={"command": [0, 0]}).listen()
    cycles = [rig.step(change=np.array([0.0, 0.4]) * (-1) ** k)[2] for k in range(10)]
    assert "not the network's" not in cycles[2].warning
    assert "the commands are not the network's, which gives [" in cycles[-1].warning
    assert cycles[-1].gate_open
    assert "not the network's" not in [rig.step() for _ in range(15)][-1][2].warning


def test_without_a_gate_a_memory_that_is_not_known_verifies_nothing(tmp_path):
    rig = _rig(tmp_path, RECURRENT).listen()
    assert rig.step()[2].verdict == "verified"
    cycle = [rig.step(change=0.5 * (-1) ** k) for k in range(10)][-1][2]
    assert cycle.verdict == "unknown" and "remembers is not known" in cycle.reason


@pytest.mark.parametrize("order", ["before", "after"])
def test_a_monitor_that_starts_late_takes_the_hidden_state_from_its_topic(tmp_path, order):
    rig = _rig(tmp_path, RECURRENT)
    object.__setattr__(rig.scenario, "hidden_state", HiddenState("hidden", 1e-3))
    for step in range(6):
        (rig.listen() if step == 4 else rig).step(hidden=order)
    memory, part = rig.monitor._situation.follower.memory, rig.scenario.law.hidden
    np.testing.assert_array_equal(memory.values[part], rig.controller.hidden)
    assert (memory.radius[part] == 1e-3).all()
    assert "it has 1 values; give 9" in rig.monitor.on_message("hidden", numbers([0.0])).warning


def test_a_controller_with_memory_steps_once_a_period_and_repeats_its_answer(tmp_path):
    rig, answers = _rig(tmp_path, RECURRENT), []
    for stamp in 10 + DT / 5 * np.arange(20):
        answers.append(rig.controller.on_state(estimate([0, 0, 0], (), stamp)))
        again = rig.controller.on_state(estimate([0, 0, 0], (), stamp))
        assert again is answers[-1]
    assert [i for i, each in enumerate(answers) if each is not None] == [0, 5, 10, 15]


def test_a_goal_on_its_topic_is_observed_in_place_of_the_scenarios(tmp_path):
    rigs = [_rig(tmp_path, 1, topics={"goal": {"radius": 0.1}}).listen() for _ in range(3)]
    for rig, x in zip(rigs[1:], (GOAL[0], 9.0), strict=True):
        turn = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
        pose = SimpleNamespace(position=SimpleNamespace(x=x, y=0.0, z=0.0), orientation=turn)
        goal = SimpleNamespace(header=header("map", 10.0), pose=pose)
        rig.controller.on_goal(goal)
        rig.monitor.on_message("goal_pose", goal)
    (_, usual, first), (_, same, second), (_, other, third) = (rig.step() for rig in rigs)
    assert (usual == same).all() and (usual != other).any()
    np.testing.assert_allclose(first.result.upper, second.result.upper, atol=1e-9)
    assert np.abs(first.result.upper - third.result.upper).max() > 1e-3


def test_a_topics_value_that_is_not_finite_is_passed_over_with_a_warning(tmp_path):
    rig = _rig(tmp_path, 1).listen()
    cycle = rig.monitor.on_message("joystick", twist(np.nan, 0.0))
    assert "the message on joystick cannot be observed: a value is not finite" in cycle.warning
    assert "joystick" not in rig.step()[2].warning


def _read(folder, ranges, angles=QUARTERS, /, **group):
    scenario = laser_scenario(folder, Scanner(angles), np.random.default_rng(0), group)
    (feed,) = scenario.feeds
    return feed.scaling(
        read_feed(feed, laser_scan(ranges, angles, "laser", 1.0), 1.0).values
    ).tolist()


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        ({"count": 4}, [1, 3, 2.5, 0.5]),
        ({"count": 4, "least": True}, [1, 3, 1.5, 0.25]),
        ({"count": 3, "angles": [np.pi / 2, -np.pi / 2]}, [3, 1, 0.5]),
        ({"count": 2, "angles": [-np.pi / 2, np.pi / 2], "least": True}, [0.25, 1]),
        ({"count": 1, "angles": [-0.9, 0.9], "least": True}, [0.25]),
        ({"count": 2, "clip": [1.5, 2], "subtract": 1, "scale": 2}, [1, 2]),
    ],
)
def test_ranges_are_picked_or_the_least_of_their_sectors(tmp_path, group, expected):
    assert _read(tmp_path, [1, 2, 3, 3.5, 2.5, 1.5, 0.5, 0.25], **group) == expected


def test_beams_without_a_range_become_the_ends_of_the_clip(tmp_path):
    odd = [np.inf, -np.inf, np.nan, 0, -1, 9, 1, 1]
    assert _read(tmp_path, odd, count=8) == [4, 0, 4, 4, 4, 4, 1, 1]
    assert _read(tmp_path, odd, count=8, invalid=2) == [4, 0, 2, 2, 2, 4, 1, 1]


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"count": 9}, "it has 5 beams, and 9 ranges are observed"),
        ({"count": 3, "angles": [-1.6, 1.6]}, "`angles` goes beyond"),
        ({"count": 9, "angles": [0, 3], "least": True}, "farther apart than the sectors"),
    ],
)
def test_a_scan_that_cannot_give_the_ranges_is_refused(tmp_path, group, message):
    with pytest.raises(InputError, match=message):
        _read(tmp_path, np.ones(5), QUARTERS[:5], **group)
