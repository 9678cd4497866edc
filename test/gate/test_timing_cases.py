"""Single cases of awkward timing that the model-based test does not generate, or only seldom."""

from dataclasses import replace
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from gate_support import Talker

from benchmarks.awkward_timing.sensors import Disc, moving_sets
from benchmarks.messages import estimate, header, numbers
from nfl_safety_monitor import (
    Ball,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Monitor,
    Network,
    Problem,
    Region,
    Verdict,
    load_scenario,
)

CART = "plant: {states: [x], dt: 0.1, time: continuous, A: [[0]], B: [[1]]%s}\nhorizon: 8\n"
STOP = "fallback: {command: [0]}\n"
DRIVE = """
plant: {model: differential_drive, dt: 0.1, time: continuous}
horizon: 3
fallback: {command: [0, 0]}
obstacles: {position: [x, y], heading: heading, footprint: {radius: 0.1}, max_speed: 1,
            max_turn_rate: 2, sources: [{type: moving_sets, topic: sets, %s}]}
"""


@pytest.fixture
def clock():
    return Fields(now=100.0)


@pytest.fixture
def make(tmp_path, clock):
    def make(text, **parameters):
        (tmp_path / "scenario.yaml").write_text(text)
        return Monitor(tmp_path / "scenario.yaml", lambda: clock.now, **parameters)

    return make


def ask(monitor, state, command, stamp=0.0):
    monitor.on_message("state", estimate(state, [], stamp))
    return monitor.on_message("command_in", numbers(command))


def test_noise_that_comes_early_in_a_step_counts(make):
    """The cart backs away from the wall, and is pushed into it before it has got far."""
    text = CART % ", process_noise: [[0, 0.05]]" + "avoid: [{box: [[1, inf]]}]\n"
    monitor = make(text + "fallback: {command: [-1]}", delay_jitter=0, watch_assumptions=False)
    assert not ask(monitor, [0.96], [-1]).gate_open
    assert ask(monitor, [0.94], [-1]).gate_open


def test_noise_that_comes_early_counts_against_a_live_obstacle_too(make):
    monitor = make(
        """
plant: {states: [x, y], dt: 0.1, time: continuous, A: [[0, 0], [0, 0]], B: [[1], [0]],
        process_noise: [[0, 0.05], [0, 0]]}
horizon: 3
fallback: {command: [-1]}
obstacles: {position: [x, y], footprint: {radius: 0}, standoff: 0,
            sources: [{type: moving_sets, topic: sets, latched: true}]}""",
        watch_assumptions=False,
    )
    monitor.on_message("sets", moving_sets([Disc(1.1 + 0j, 0.1)], 0, 100))
    assert not ask(monitor, [0.96, 0], [-1]).gate_open
    assert ask(monitor, [0.85, 0], [-1]).gate_open


def test_without_the_watch_a_state_outside_the_tube_still_ends_the_commitment(make, clock):
    monitor = make(CART % "" + STOP + "avoid: [{box: [[1, inf]]}]", watch_assumptions=False)
    assert ask(monitor, [0.0], [1]).gate_open
    clock.now += 0.01
    assert monitor.on_message("state", estimate([0.99])).output.tolist() == [0]


@pytest.mark.parametrize("moved", [0.0, 0.06])
def test_none_or_all_of_a_steady_push_may_have_come_halfway_through_a_step(make, clock, moved):
    monitor = make(CART % ", process_noise: [[0.05, 0.06]]" + STOP, delay_jitter=0)
    ask(monitor, [0.0], [0])
    clock.now += 0.05
    assert ask(monitor, [moved], [0]).gate_open


@pytest.mark.parametrize(("wall", "lasts"), [(1.1, np.inf), (1.02, 0.8)])
def test_noise_that_comes_early_counts_in_an_invariant_set_too(make, wall, lasts):
    text = (CART % ", process_noise: [[-0.05, 0.05]]").replace("A: [[0]]", "A: [[-2]]")
    home = "fallback: {command: [0], invariant_set: {box: [[-1, 1]]}}"
    monitor = make(f"{text}avoid: [{{box: [[{wall}, inf]]}}]\n{home}")
    assert ask(monitor, [0.0], [0]).proved_for == pytest.approx(lasts)


@pytest.mark.parametrize("sliver", [-5e-8, 0, 5e-8])
def test_a_takeover_just_after_a_step_ends_does_not_shift_the_later_steps(make, clock, sliver):
    door = "avoid: [{box: [[0.47, 0.53]], steps: [5, 6]}]\nfallback: {command: [1]}"
    monitor = make(CART % "" + door, start_time=100.0)
    monitor.on_message("state", estimate([0.0]))
    clock.now += 0.055 + sliver
    assert not monitor.on_message("command_in", numbers([1])).gate_open


def test_a_command_cannot_overtake_a_repeat_that_was_sent_under_a_longer_delay(make, clock):
    monitor = make(CART % "" + STOP, actuation_delay=0.3, delay_jitter=0, state_timeout=1)
    monitor.tick()
    clock.now += 0.5
    monitor.tick()
    monitor.configure(actuation_delay=0.0)
    assert ask(monitor, [0.0], [1]).gate_open
    clock.now += 0.1
    assert ask(monitor, [0.0], [1]).gate_open


def test_a_command_in_force_lasts_until_the_one_that_was_sent_under_a_longer_delay(make, clock):
    """The first command acts from 100.3 s, and nothing can replace it before 100.6 s."""
    monitor = make(CART % "" + STOP, actuation_delay=0.3, delay_jitter=0, state_timeout=1)
    for command in (1, 1, 1, 0.5):
        assert ask(monitor, [0.0], [command]).gate_open
        clock.now += 0.1 * (command == 1)
    cycle = monitor.configure(actuation_delay=0.0)
    assert cycle.gate_open and cycle.envelope.tube.upper[-1, 0] >= 0.3


@pytest.mark.parametrize("reading", range(5))
def test_a_command_is_not_sent_later_than_its_proof_allowed(tmp_path, reading):
    """The process stalls for 50 ms at each reading of the clock in turn."""
    (tmp_path / "scenario.yaml").write_text(CART % "" + STOP)
    readings = iter([100.0] * 9)
    monitor = Monitor(tmp_path / "scenario.yaml", lambda: next(readings, 100.05))
    monitor.on_message("state", estimate([0.0]))
    readings = iter([100.0] * reading)
    cycle = monitor.on_message("command_in", numbers([1]))
    if reading >= 3:  # These two lie between the end of the proof and the output.
        assert cycle.output.tolist() == [0] and "stalled after its proof" in cycle.reason
    else:
        assert cycle.gate_open
    assert monitor.tick().gate_open


def test_stamps_that_both_run_ahead_keep_their_order(make, clock):
    monitor = make(CART % "" + STOP)
    monitor.on_message("state", estimate([0.5], [], 100.1))
    clock.now += 0.01
    monitor.on_message("state", estimate([0.4], [], 100.05))
    assert monitor.estimate.center.tolist() == [0.5]


def test_a_sampled_plant_takes_no_stamp_error(make):
    text = (CART % "").replace("continuous", "euler") + STOP
    with pytest.raises(InputError, match="time: continuous"):
        make(text + "topics: {state: {stamp_error: 0.05}}")


@pytest.mark.parametrize(("period", "is_noticed"), [(0.02, True), (0.1, True), (0.107, False)])
def test_the_watch_sees_a_slow_error_of_a_sampled_plant_that_keeps_time(
    make, clock, period, is_noticed
):
    monitor, reasons = make((CART % "").replace("continuous", "euler") + STOP), []
    for k in range(round(2.5 / period)):
        clock.now = 100 + k * period
        reasons.append(monitor.on_message("state", estimate([0.05 * k * period], [0.005])).reason)
    assert any("noise bounds are wrong" in each for each in reasons) == is_noticed


def test_drift_is_allowed_for_along_the_way_there_and_back(make, clock):
    monitor = make(DRIVE % "latched: true", delay_jitter=0, latch=True)
    monitor.on_message("sets", moving_sets([], 0, 100))
    for k in range(30):
        clock.now = 100 + 0.1 * k
        x = 0.1 * min(k % 10, 10 - k % 10)
        assert ask(monitor, [x, 0.001 * k, 0], [1 if k % 10 < 5 else -1, 0]).gate_open


def test_drift_does_not_bring_feedback_off_its_steps(make, clock):
    text = """
plant: {model: point_mass_2d, parameters: {mass: 1}, dt: 0.1, time: continuous}
horizon: 10
fallback: {gain: [[0, 0, -9, 0], [0, 0, 0, -9]]}
obstacles: {position: [x, y], footprint: {radius: 0.1},
            sources: [{type: moving_sets, topic: sets, timeout: 0.01}]}"""
    monitor = make(text, delay_jitter=0)
    monitor.on_message("sets", moving_sets([], 0, 100))
    assert ask(monitor, [0, 0, 2, 0], [0, 0]).gate_open
    clock.now = 100.02  # The obstacles are stale, so nothing is proved again.
    assert monitor.tick().output.tolist() == [-18, 0]
    clock.now, x = 100.05, 0.1 - 9 * 0.03**2
    cycle = monitor.on_message("state", estimate([x, 0.01 * x, 2 - 18 * 0.03, 0]))
    assert cycle.output.tolist() == [-18, 0]


@pytest.mark.parametrize(
    ("velocity", "stamp", "words"),
    [(0, 5, "take over"), (1, 95, "take over"), (1, 5, "95.000 s old"), (1, 1e6, "in the future")],
)
def test_a_latched_set_that_moves_needs_a_stamp_of_this_clock(make, velocity, stamp, words):
    monitor = make(DRIVE % "latched: true")
    monitor.on_message("sets", moving_sets([Disc(3, 0.2, velocity)], 0, stamp))
    cycle = ask(monitor, [0, 0, 0], [0, 0])
    assert words in cycle.reason and cycle.gate_open == (words == "take over")


@pytest.mark.parametrize("velocity", [0, 1])
def test_only_a_latched_set_that_stands_still_outlives_a_jump_of_the_clock(make, clock, velocity):
    monitor = make(DRIVE % "latched: true")
    monitor.on_message("sets", moving_sets([Disc(3, 0.2, velocity)], 0, 100))
    clock.now = 50.0
    assert ask(monitor, [0, 0, 0], [0, 0]).gate_open == (velocity == 0)


def test_an_older_message_does_not_stand_in_for_one_that_could_not_be_read(make, clock):
    monitor = make(DRIVE % "timeout: 0.5")
    monitor.on_message("sets", moving_sets([Disc(0.3, 0.2)], 0, 100))
    monitor.on_message("sets", Fields(header=header("map", 100)))
    monitor.on_message("sets", moving_sets([], 0, 99.8))
    assert not ask(monitor, [0, 0, 0], [1, 0]).gate_open


@pytest.mark.parametrize(("phase", "verdict"), [(0, Verdict.VERIFIED), (0.05, Verdict.UNKNOWN)])
def test_the_networks_tube_follows_the_true_schedule_between_two_steps(clock, phase, verdict):
    """Both neighbouring schedules pass the post, one on either side."""
    belt = [[0, 0]] * 3 + [[0, 2]] * 6 + [[0, 0]]
    plant = LinearPlant(np.zeros((2, 2)), [[1], [0]], belt, dt=0.1, time="continuous")
    network, post = Network([Layer([[0, 0]], [2])]), Region(Ball([1.1, 0.6], 0.04))
    problem = Problem(plant=plant, controller=network, horizon=10, avoid=[post])
    monitor = Talker(problem, None, clock, start_time=100.0)
    clock.now += phase
    assert monitor.on_state([0, 0], []).verdict is verdict


def test_a_set_of_one_instant_is_not_missed_between_two_steps(clock):
    plant = LinearPlant([[0]], [[1]], dt=0.1, time="continuous")
    flash = Region(Box([0.24], [0.26]), steps=(3, 3))
    problem = Problem(
        plant=plant, controller=Network([Layer([[0]], [1])]), horizon=5, avoid=[flash]
    )
    monitor = Talker(problem, None, clock, start_time=100.0)
    clock.now += 0.05
    assert monitor.on_state([0], []).verdict is Verdict.UNKNOWN


@pytest.mark.parametrize("far", [1.7e308, np.inf, np.nan])
def test_a_goal_beyond_all_numbers_in_a_turned_frame_is_a_reason(make, far):
    frames = "topics: {goal: {radius: 0.5}, frames: {site: {parent: map, pose: [0, 0, 0.8]}}}"
    monitor = make(DRIVE % "latched: true" + frames)
    turn = Fields(x=0.0, y=0.0, z=0.0, w=1.0)
    pose = Fields(position=Fields(x=far, y=far, z=0.0), orientation=turn)
    topic = monitor.scenario.topics.goal.topic
    monitor.on_message(topic, Fields(header=header("site", 100), pose=pose))
    assert "the goal cannot be used" in ask(monitor, [0, 0, 0], [0, 0]).reason


def test_what_is_seen_between_two_estimates_is_placed_with_that_steps_noise(make, clock):
    """The robot may have been pushed back before it saw the post, which is then nearer."""
    plant = "{model: differential_drive, dt: 0.1, time: continuous"
    text = DRIVE.replace(plant, plant + ", process_noise: [[-0.05, 0.05], [0, 0], [0, 0]]")
    clearances = []
    for clock.now in (100.0, 100.09):
        monitor, seen = make(text % "on_robot: true"), moving_sets([Disc(1, 0.1)], 0, clock.now)
        seen.header.frame_id, now, clock.now = "base_link", clock.now, 99.0
        monitor.tick()
        clock.now = 100.0
        monitor.on_message("state", estimate([0, 0, 0]))
        clock.now = now
        monitor.on_message("sets", seen)
        clock.now = 100.09
        clearances.append(monitor.on_message("command_in", numbers([0, 0])).clearance)
    assert clearances[1] <= clearances[0] - 0.05


def test_the_networks_tube_meets_a_live_obstacle_between_two_samples(tmp_path, clock):
    """It goes 0.125 m ahead and comes back within one step."""
    (tmp_path / "scenario.yaml").write_text("""
plant: {model: point_mass_2d, parameters: {mass: 1}, dt: 0.5, time: continuous}
horizon: 1
fallback: {command: [0, 0]}
obstacles: {position: [x, y], footprint: {radius: 0.1}, sources: [{type: moving_sets}]}""")
    network = Network([Layer(np.zeros((2, 4)), [-4, 0])])
    scenario = replace(load_scenario(tmp_path / "scenario.yaml"), controller=network, fallback=None)
    for centre, verdict in ((0.25, Verdict.UNKNOWN), (0.5, Verdict.VERIFIED)):
        monitor = Monitor(scenario, lambda: clock.now, budget_ms=0)
        monitor.on_message("moving_sets", moving_sets([Disc(centre, 0.1)], 0, clock.now))
        assert monitor.on_message("state", estimate([0, 0, 1, 0])).verdict is verdict


def test_a_gain_of_zero_sends_the_offset_that_was_proved(make):
    monitor = make(CART % "" + "fallback: {gain: [[0]], offset: [-1], without_state: [0]}")
    assert monitor.tick().output.tolist() == [0]
    assert monitor.on_message("state", estimate([0.0])).output.tolist() == [-1]


def test_the_fallback_keeps_the_goal_that_it_was_proved_with(make, clock):
    monitor = make("""
plant: {states: [x, y, goal_x, goal_y], dt: 0.1, time: continuous,
        equations: {x: u, y: 0, goal_x: 0, goal_y: 0}, inputs: [u]}
horizon: 30
avoid: [{over: [x], box: [[1, 2]]}]
fallback: {gain: [[-1, 0, 1, 0]]}
topics: {state: {type: array, fields: {x: 0, y: 1}, radius: {x: 0, y: 0}}, goal: {radius: 0.1}}""")
    topics, outputs = monitor.scenario.topics, []
    for k in range(10):
        clock.now, turn = 100 + 0.1 * k, Fields(x=0.0, y=0.0, z=0.0, w=1.0)
        pose = Fields(position=Fields(x=5.0 * (k > 2), y=0.0, z=0.0), orientation=turn)
        monitor.on_message(topics.goal.topic, Fields(header=header("map", clock.now), pose=pose))
        outputs.append(monitor.on_message(topics.state.topic, numbers([0, 0])).output[0])
    assert outputs == pytest.approx([0] * 10)


def test_a_proof_of_the_fallback_alone_allows_for_its_own_time(tmp_path):
    (tmp_path / "scenario.yaml").write_text(CART % "" + "fallback: {gain: [[-2]]}")
    readings = (100 + 0.005 * k for k in range(99))
    monitor = Monitor(tmp_path / "scenario.yaml", lambda: next(readings), delay_jitter=0.006)
    cycle = monitor.on_message("state", estimate([1.0]))
    sent = next(readings) - 0.005 - cycle.envelope.estimate.time
    assert cycle.envelope.tube.around(sent + 0.006, sent + 0.006)[1] >= 1
