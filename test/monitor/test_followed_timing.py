"""The network's tube holds the true run, however the controller's messages are timed."""

from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest
import yaml
from remembering_support import write_dense

from benchmarks.messages import estimate, header, numbers, twist
from nfl_safety_monitor import Analyzer, Box, Layer, Monitor, Network, load_scenario
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.controller import Controller
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork

STICK = {"topic": "stick", "fields": ["linear.x"], "clip": [-1, 1]}


def _scenario(folder, weight, bias, observation, states=("x",), actions=None, **more):
    """The first state moves at the command's speed."""
    write_dense(folder / "c.onnx", [(np.array(weight, float), np.array(bias, float))])
    plant = {"inputs": ["u"], "dt": 0.1, "time": "continuous", "input_limits": [-1, 1]}
    plant["equations"] = {name: "u" if name == states[0] else "0" for name in states}
    controller = {"file": "c.onnx", **({"actions": actions} if actions else {})}
    data = {"plant": plant, "observation": observation, "controller": controller, "horizon": 3}
    (folder / "s.yaml").write_text(yaml.safe_dump(data | more, sort_keys=False))
    return load_scenario(folder / "s.yaml")


def _drive(scenario, every=1, latency=0, before=None, between=None, first=0):
    """States come `every` 20 ms, and each command is heard `latency` ticks late. `before` and
    `between` give a tick's messages ahead of its state and just after it. Checks the followed
    memory and, without latency, the tubes from the tick `first` on. Returns the last cycle."""
    clock, rest = Fields(now=10.0), [0.0] * (len(scenario.plant.states) - 1)
    monitor = Monitor(scenario, lambda: clock.now, budget_ms=0)
    controller = Controller(scenario, monitor._frames, Schedule(scenario), lambda: clock.now)

    def tell(messages):
        for topic, message in messages:
            monitor.on_message(topic, message)
            if topic == "goal_pose":
                controller.on_goal(message)
            elif topic == "stick":
                controller.on_feed(topic, message)

    places, speed, tubes, sent = [0.0], 0.0, {}, {}
    for tick in range(60):
        clock.now = 10 + 0.02 * tick
        tell(before(tick) if before else ())
        if tick % every == 0:
            monitor.on_message("state", state := estimate([places[-1], *rest], (), clock.now))
            tubes[tick] = [monitor.tick().result]
        if tick % 5 == 0:
            sent[tick + latency] = command = controller.on_state(state)
            speed = command[0]
            tell(between(tick) if between else ())
        if tick in sent:
            monitor.on_message("command_in", numbers(sent[tick]))
            if memory := monitor._situation.follower.memory:
                assert (
                    abs(memory.values - controller._memory.values) <= memory.radius + 1e-9
                ).all()
        tubes[tick - tick % 5].append(monitor.tick().result)  # It is still of this step.
        places.append(places[-1] + 0.02 * speed)
    for tick in range(first, 0 if latency else 45, 5):
        for tube in tubes[tick]:
            true = places[tick : tick + 16 : 5]
            assert (tube.lower[:, 0] - 1e-6 <= true).all() and (
                true <= tube.upper[:, 0] + 1e-6
            ).all()
    return monitor.tick()


@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_command_that_fits_several_states_leaves_all_of_them_in_the_history(
    tmp_path, is_discrete
):
    layer = ([[-1, 0], [1, 0]], [0.11, -0.11]) if is_discrete else ([[-200, 0]], [22])
    actions = [1, -1] if is_discrete else None
    _drive(_scenario(tmp_path, *layer, {"history": 2}, actions=actions), latency=1)


def test_a_command_that_fits_several_states_leaves_all_of_them_in_the_hidden_state(tmp_path):
    scenario = _scenario(tmp_path, [[1]], [0], {"expressions": ["x"]})
    cell = Network([Layer([[0, -200], [1, 0]], [22, 0])])
    _drive(replace(scenario, controller=RecurrentNetwork(cell, 1)), latency=1)


def test_a_slow_topic_may_bring_all_its_change_in_one_message(tmp_path):
    scenario = _scenario(tmp_path, [[1]], [0], {"expressions": [STICK | {"max_rate": 1}]})

    def ramp(tick):
        return [("stick", twist(0.99 * 0.02 * tick, 0.0))] if tick % 25 == 5 else []

    _drive(scenario, every=5, before=ramp)


@pytest.mark.parametrize("history", [1, 2])
def test_a_value_that_comes_after_the_controller_has_acted_changes_no_step(tmp_path, history):
    weight = [[1, 0][:history], [0, 0][:history]]
    observation = {"expressions": [STICK], "history": history}
    scenario = _scenario(tmp_path, weight, [0, 0.5], observation, actions=[1, 0])
    _drive(
        scenario,
        every=5,
        before=lambda tick: [("stick", twist(tick % 15 == 5, 0.0))] if tick % 5 == 0 else [],
        between=lambda _: [("stick", twist(0.0, 0.0))],
    )


def test_a_state_between_two_steps_does_not_start_one(tmp_path):
    _drive(_scenario(tmp_path, [[-1]], [1], {"expressions": [{"last": "command"}]}))


def test_the_controller_and_the_monitor_both_follow_a_goal_when_its_frame_is_corrected(tmp_path):
    topics = {"frame": "odom", "goal": {"radius": 0.1}}
    scenario = _scenario(
        tmp_path, [[1]], [0], {"expressions": ["goal_x - x"]}, ("x", "y"), topics=topics
    )
    level = Fields(x=0.0, y=0.0, z=0.0, w=1.0)

    def localiser(tick):
        shift = Fields(translation=Fields(x=0.5 * (tick > 0), y=0.0, z=0.0), rotation=level)
        link = Fields(
            header=header("map", 10 + 0.02 * tick), child_frame_id="odom", transform=shift
        )
        pose = Fields(position=Fields(x=1.0, y=0.0, z=0.0), orientation=level)
        goal = [("goal_pose", Fields(header=header("map", 10.0), pose=pose))]
        return [("/tf", Fields(transforms=[link])), *goal * (tick == 0)]

    cycle = _drive(scenario, every=5, before=localiser, first=5)
    assert not cycle.warning


def test_a_memory_whose_commands_are_not_heard_verifies_nothing(tmp_path):
    clock = Fields(now=10.0)
    monitor = Monitor(_scenario(tmp_path, [[1, 0]], [0], {"history": 2}), lambda: clock.now)
    cycles = []
    for clock.now in 10 + 0.1 * np.arange(5):
        cycles.append(monitor.on_message("state", estimate([0.0], (), clock.now)))
    assert cycles[0].verdict == "verified"
    assert cycles[-1].verdict == "unknown" and "its commands are not heard" in cycles[-1].reason


def test_the_noise_of_a_scaled_bearing_may_carry_it_across_half_a_turn(tmp_path):
    group = {"values": ["goal_bearing"], "scale": 0.1, "noise": [-0.002, 0.002]}
    goal = {"over": ["x", "y"], "ball": {"center": [-2, 0], "radius": 0.3}}
    scenario = _scenario(
        tmp_path, [[1]], [0], {"expressions": [group]}, ("heading", "x", "y"), goal=goal
    )
    result = Analyzer(scenario).run(Box([0.015, 0, 0], [0.015, 0, 0]))
    assert result.lower[1, 0] < 0 < result.upper[1, 0]


def test_a_value_that_outruns_its_max_rate_voids_the_tube_and_one_that_keeps_to_it_does_not(
    tmp_path,
):
    clock = Fields(now=10.0)
    scenario = _scenario(tmp_path, [[1]], [0], {"expressions": [STICK | {"max_rate": 1}]})
    monitor = Monitor(scenario, lambda: clock.now)
    monitor.on_message("stick", twist(0.0, 0.0))
    monitor.on_message("state", estimate([0.0], (), clock.now))
    tubes = [monitor.on_message("command_in", numbers([0.0])).result]
    for value in (0.009, 0.9):
        clock.now += 0.01
        tubes.append(monitor.on_message("stick", twist(value, 0.0)).result)
    assert tubes[1] is tubes[0]
    assert tubes[2].lower[-1, 0] > tubes[0].upper[-1, 0]


@pytest.mark.parametrize(
    ("place", "is_late", "verdict"),
    [(0.02, False, "verified"), (2.0, False, "unknown"), (0.02, True, "unknown")],
)
def test_between_steps_only_a_tube_that_holds_the_state_counts(tmp_path, place, is_late, verdict):
    clock, observation = Fields(now=10.0), {"expressions": ["x", {"last": "command"}]}
    monitor = Monitor(_scenario(tmp_path, [[-1, 0]], [0.9], observation), lambda: clock.now)
    monitor.on_message("state", estimate([0.0], (), clock.now))
    messages = [("command_in", numbers([0.9])), ("state", estimate([place], [0.01], 10.02))]
    clock.now += 0.02
    cycles = [monitor.on_message(*each) for each in messages[:: -1 if is_late else 1]]
    assert cycles[-1].verdict == verdict


def test_a_reading_from_before_the_clock_went_back_says_nothing(tmp_path):
    clock, wall = Fields(now=100.0), [{"box": [[0.15, 9]]}]
    scenario = _scenario(
        tmp_path, [[1]], [0], {"expressions": [STICK | {"max_rate": 0.1}]}, avoid=wall
    )
    monitor, verdicts = Monitor(scenario, lambda: clock.now), []
    monitor.on_message("stick", twist(0.0, 0.0))
    for clock.now in (100.0, 10.0):
        verdicts.append(monitor.on_message("state", estimate([0.0], (), clock.now)).verdict)
    assert verdicts == ["verified", "unknown"]


def _last_cycle(scenario, messages):
    """Each message is its time of arrival, its topic and its value. A state may add its stamp."""
    clock = Fields(now=10.0)
    monitor = Monitor(scenario, lambda: clock.now, budget_ms=0)
    level, rest = Fields(x=0.0, y=0.0, z=0.0, w=1.0), [0.0] * (len(scenario.plant.states) - 1)
    for time, topic, value, *stamp in messages:
        clock.now = 10 + time
        pose = Fields(position=Fields(x=value, y=0.0, z=0.0), orientation=level)
        kinds = {
            "state": estimate([value, *rest], (), 10 + (stamp or [time])[0]),
            "command_in": numbers([value]),
            "stick": twist(value, 0.0),
            "goal_pose": Fields(header=header("map", 10.0), pose=pose),
        }
        cycle = monitor.on_message(topic, kinds[topic])
    return cycle


_STATE, _COMMAND = (0, "state", 0.0), (0.01, "command_in", 0.0)


@pytest.mark.parametrize("topic", ["stick", "goal_pose"])
@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ([(-0.3, 1.0), (-0.2, 0.0)], "verified"),
        ([(-0.02, 1.0), (-0.001, 0.0)], "unknown"),
        ([(-0.02, 1.0), *((0.001 * i, 0.01 * i) for i in range(1, 9))], "unknown"),
        ([(-0.02, 0.0), (0.011, 1.0)], "unknown"),
        ([(-0.02, 1.0), *((1e-5 * i, 1e-4 * i) for i in range(1, 600))], "unknown"),
    ],
    ids=["long gone", "before the state", "in a burst", "overtaken", "in a flood"],
)
def test_every_value_that_the_controller_may_have_seen_is_in_its_history(
    tmp_path, topic, changes, verdict
):
    """A 1 drives the robot into the wall two steps later, and does not show before."""
    group = STICK if topic == "stick" else "goal_x"
    observation = {"expressions": [group], "history": 3, "history_start": "zeros"}
    more = {"avoid": [{"over": ["x"], "box": [[0.05, 9]]}], "topics": {"goal": {"radius": 0.1}}}
    layer = [[1, 0, 0], [0, 0, 0]], [0, 0.5]
    scenario = _scenario(tmp_path, *layer, observation, ("x", "y"), [1, 0], **more)
    messages = sorted([_STATE, _COMMAND, *((time, topic, value) for time, value in changes)])
    cycle = _last_cycle(scenario, messages)
    assert cycle.verdict == verdict and "failed" not in cycle.reason


def test_a_fast_topic_and_a_slow_controller_are_followed(tmp_path):
    scenario = _scenario(tmp_path, [[0.5, 0.4]], [0], {"expressions": [STICK], "history": 2})
    values = [(0.005 * i, "stick", 0.5 + 0.05 * i) for i in range(6)]
    cycle = _last_cycle(scenario, [values[0], _STATE, *values[1:], (0.025, "command_in", 0.45)])
    assert cycle.verdict == "verified"


def test_a_first_command_that_overtakes_the_first_state_is_a_step(tmp_path):
    scenario = _scenario(tmp_path, [[1]], [0], {"expressions": ["x"]})
    counter = RecurrentNetwork(Network([Layer([[0, 10], [0, 1]], [-15, 1])]), 1)
    messages = [(0, "command_in", -1.0), (0.001, "state", 0.0, 0), (0.1, "state", -0.1)]
    tube = _last_cycle(replace(scenario, controller=counter), messages).result
    np.testing.assert_allclose(tube.upper[:, 0], [-0.1, -0.2, -0.1, 0], atol=1e-6)


def test_a_command_whose_state_has_not_come_verifies_nothing_until_it_does(tmp_path):
    scenario = _scenario(tmp_path, [[0.3]], [0.6], {"expressions": [{"last": "command"}]})
    messages = [_STATE, (0, "command_in", 0.6), (0.1, "command_in", 0.78)]
    assert "at which state" in _last_cycle(scenario, messages).reason
    assert _last_cycle(scenario, [*messages, (0.11, "state", 0.06, 0.1)]).verdict == "verified"


@pytest.mark.parametrize(("latency", "verdict"), [(0.001, "verified"), (0.021, "unknown")])
def test_a_command_that_fits_two_states_leaves_the_steps_time_unknown(tmp_path, latency, verdict):
    layer = [[0, -1], [0, 1]], [0.11, -0.11]
    scenario = _scenario(tmp_path, *layer, {"history": 2}, actions=[1, -1])
    states = [(0.02 * i, "state", 0.02 * i) for i in range(9)]
    commands = [(latency + 0.1 * i, "command_in", 1.0) for i in range(2)]
    assert _last_cycle(scenario, sorted(states + commands)).verdict == verdict
