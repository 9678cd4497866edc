"""The proved fallback, delay, the watch on assumptions, and the gate's rules."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from gate_support import Talker

from benchmarks.messages import estimate, gated
from nfl_safety_monitor import (
    Box,
    EquationPlant,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
    Verdict,
)
from nfl_safety_monitor.gate.estimation.prediction import Predictor, Start
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.scenario.fallback import Fallback

DT = 0.1
WALL = [Region(Box([1], [np.inf]), over=[0], name="wall")]


def law(gain, offset=0.0):
    return Network([Layer([gain], [offset])])


def mass(network=(0, -10), **options):
    plant = LinearPlant(
        [[0, 1], [0, 0]], [[0], [1]], dt=DT, time="euler", states=["x", "v"], **options
    )
    return Problem(plant=plant, controller=law(network), horizon=10, avoid=WALL)


def cart(speed=0.0, time="continuous", **options):
    plant = LinearPlant([[0]], [[1]], dt=DT, time=time, states=["x"], **options)
    return Problem(plant=plant, controller=law([0], speed), horizon=10, avoid=WALL)


STOP = Fallback(law([0]), np.zeros(1))


def monitor_of(problem, fallback=STOP, timing=(), **rules):
    clock = SimpleNamespace(now=10.0)
    monitor = Talker(problem, fallback, clock, **dict(timing), **rules)
    monitor.tick()

    def cycle(state, command, after=DT):
        clock.now += after
        monitor.on_state(state, [])
        return monitor.on_command([command])

    return monitor, cycle, clock


def test_a_safe_network_does_not_excuse_a_fallback_that_would_coast_into_the_wall():
    coast, brake = (Fallback(law(gain), np.zeros(1)) for gain in ([0, 0], [0, -6]))
    refused = monitor_of(mass(), coast)[1]([0.3, 1], 0)
    assert refused.result.safety is Verdict.VERIFIED and refused.verdict is Verdict.UNKNOWN
    assert not refused.gate_open and "fallback could not take over" in refused.reason
    passed = monitor_of(mass(), brake)[1]([0.3, 1], 0)
    assert (
        passed.gate_open and passed.proved_for == pytest.approx(1) and "1 s only" in passed.reason
    )


@pytest.mark.parametrize(("closes", "is_open"), [("early", False), ("late", True)])
def test_a_late_gate_waits_until_the_fallback_is_needed(closes, is_open):
    def first(x):
        return monitor_of(cart(speed=1.0), closes=closes)[1]([x], 1)

    cycle = first(0.5)
    assert cycle.gate_open == is_open == (cycle.verdict is Verdict.VERIFIED)
    assert not first(0.88).gate_open


def test_a_robot_that_stands_still_is_safe_for_ever_unless_there_is_noise():
    monitor, cycle, _ = monitor_of(cart())
    assert cycle([0], 1).proved_for == np.inf
    assert monitor.on_noise(([0], [1e-3]), ([], [])).proved_for == pytest.approx(1)
    for equation, lasts in (("u * cos(x) / 2", np.inf), ("u + 1e-9", 1), ("u - x", np.inf)):
        plant = EquationPlant({"x": equation}, inputs=["u"], dt=DT, time="continuous")
        assert monitor_of(replace(cart(), plant=plant))[1]([0], 1).proved_for == pytest.approx(
            lasts
        )


def test_an_invariant_set_is_checked_at_start_up_and_must_be_reached():
    noisy = cart(time="euler", process_noise=Box([-0.01], [0.01]))
    home = Fallback(law([-2]), np.zeros(1), np.array([0.05]), 10, Box([-0.2], [0.2]))
    monitor, cycle, _ = monitor_of(noisy, home, watch_assumptions=False)
    assert cycle([0.3], 1).proved_for == np.inf
    assert monitor.on_noise(([-0.011], [0.01]), ([], [])).proved_for == pytest.approx(1)
    assert "end outside 'fallback.invariant_set'" in cycle([-5], 0).reason
    for bad in (Box([-0.05], [0.05]), Box([-2], [2])):
        with pytest.raises(InputError, match="invariant_set is not proved"):
            monitor_of(noisy, replace(home, invariant_set=bad))


def test_commands_on_their_way_count_against_the_distance_left():
    def last_open(delay):
        _, cycle, _ = monitor_of(cart(), timing={"actuation_delay": delay}, watch_assumptions=False)
        return max(x for x in np.arange(-0.3, 1, DT) if cycle([x], 1).gate_open)

    assert last_open(0) - last_open(0.4) == pytest.approx(0.4, abs=0.11)


def test_an_old_state_is_carried_under_the_commands_sent_since():
    monitor, cycle, clock = monitor_of(cart(), timing={"state_timeout": 1})
    assert cycle([0.4], 1).gate_open
    opened = []
    for _ in range(6):
        clock.now += DT
        opened.append(monitor.on_command([1]).gate_open)
    assert opened[:3] == [True] * 3 and not opened[4]


@pytest.mark.parametrize("kind", ["latching", "averaging", "linear", "equations"])
def test_the_carried_box_holds_the_state_whenever_each_command_takes_effect(kind):
    problem = mass()
    if kind == "linear":
        plant = LinearPlant([[0, 1], [0, 0]], [[0], [1]], dt=DT, time="continuous")
        problem = replace(problem, plant=plant)
    if kind == "equations":
        plant = EquationPlant({"x": "v", "v": "u"}, inputs=["u"], dt=DT, time="continuous")
        problem = replace(problem, plant=plant)
    scenario = gated(problem, None)
    parameters = scenario.parameters(actuation_delay=0.07, delay_jitter=0.04)
    for seed in range(40):
        timeline = Timeline(scenario, parameters, float)
        predictor = Predictor(scenario, timeline)
        rng = np.random.default_rng(seed)
        sent, values = np.sort(rng.uniform(-0.3, 0.4, 1 + seed % 9)), rng.normal(size=10)
        timeline.commands.record(values[:1], (-9, -9))
        for time, value in zip(sent, values[1:], strict=False):
            timeline.commands.record(np.array([value]), timeline.effect_of_sending(time))
        tube = predictor.carry(Start(Box([0, 1], [0, 1]), 0.0), 5 * DT)
        for _ in range(10):
            due = np.maximum.accumulate(
                sent + 0.07 + 0.04 * rng.choice([0, 1, rng.random()], len(sent))
            )
            x = np.array([0.0, 1.0])
            for k in range(5):
                cuts = np.concatenate([[k * DT], due.clip(k * DT, (k + 1) * DT), [(k + 1) * DT]])
                pieces = list(zip(np.diff(cuts), values, strict=False))
                if kind in ("latching", "averaging"):
                    mean = sum(h * u for h, u in pieces) / DT
                    u = mean if kind == "averaging" else values[np.sum(due <= (k + 1) * DT)]
                    x = x + DT * np.array([x[1], u])
                for h, u in pieces if kind in ("linear", "equations") else ():
                    x = x + np.array([x[1] * h + u * h * h / 2, u * h])
                at = np.abs(tube.times - (k + 1) * DT).argmin()
                assert (tube.lower[at] - 1e-12 <= x).all() and (x <= tube.upper[at] + 1e-12).all()


def test_an_estimate_outside_the_prediction_names_the_state_and_closes_the_gate():
    _, cycle, _ = monitor_of(
        mass(), Fallback(law([0, -10]), np.zeros(1)), timing={"delay_jitter": 0}
    )
    cycle([0, 0], 0)
    assert cycle([0, 0], 0).gate_open
    alarm = cycle([0, -0.25], 0)
    assert not alarm.gate_open and alarm.verdict is Verdict.UNKNOWN
    assert "state 'v' is 0.25 below what was predicted" in alarm.reason


def test_an_angle_that_wraps_is_no_surprise():
    plant = EquationPlant({"a": "u"}, inputs=["u"], dt=DT, time="euler", angles=["a"])
    _, cycle, _ = monitor_of(replace(cart(), plant=plant, avoid=()))
    for k in range(8):
        assert cycle([np.angle(np.exp(1j * (2.8 + k * DT)))], 1).gate_open


def test_the_gate_reopens_only_after_commands_have_stayed_proved():
    _, cycle, _ = monitor_of(cart(), timing={"reopen_after": 0.25}, watch_assumptions=False)
    opened = [cycle([0.5], u).gate_open for u in (0, 9, 0, 9, 0, 0, 0, 0)]
    assert opened == [True, *[False] * 5, True, True]


def test_a_latched_gate_stays_closed_until_it_is_reset():
    monitor, cycle, _ = monitor_of(cart(), latch=True)
    assert cycle([0.5], 0).gate_open and cycle([0.5], 9).latched
    for _ in range(5):
        last = cycle([0.5], 0)
        assert not last.gate_open and last.output.tolist() == [0]
    assert "latched" in last.reason and "wall" in last.reason
    assert monitor.reset().gate_open


def test_watch_only_forwards_everything_and_says_what_was_not_proved():
    monitor, cycle, _ = monitor_of(cart(), watch_only=True)
    assert monitor.tick().output is None and cycle([0.5], 0).gate_open
    last = cycle([0.5], 9)
    assert last.output.tolist() == [9] and last.watch_only
    assert not last.gate_open and "NOT proved" in last.reason
    assert monitor.stop().output is None


@pytest.mark.parametrize(("interval", "warns"), [(DT, False), (DT / 3, True), (2 * DT, True)])
def test_commands_off_the_models_period_give_a_warning(interval, warns):
    _, cycle, _ = monitor_of(cart())
    warning = [cycle([0], 0, after=interval).warning for _ in range(8)][-1]
    assert ("the model's period is 0.1 s" in warning) == warns


def test_after_a_jump_back_in_time_the_gate_closes_and_recovers():
    monitor, cycle, clock = monitor_of(cart())
    assert cycle([0], 1).gate_open
    clock.now = 1.0
    assert "clock went back" in monitor.tick().reason
    assert cycle([-7], 1).gate_open


def test_a_stamp_ahead_of_the_clock_does_not_shorten_the_proof():
    for ahead in (0.06, 0.148):
        monitor, _, clock = monitor_of(cart(), closes="late")
        monitor.on_state([0.875], [], clock.now + ahead)
        assert not monitor.on_command([1]).gate_open


@pytest.mark.parametrize("time", ["euler", "continuous"])
@pytest.mark.parametrize(("gain", "delay", "jitter"), [(-15, 0.09, 0.02), (-8, 0, 0.25)])
def test_a_gain_that_its_own_lag_destabilises_is_not_proved(time, gain, delay, jitter):
    home = Fallback(law([gain]), np.zeros(1), np.array([0.01]), 40, Box([-0.2], [0.2]))
    timing = {"actuation_delay": delay, "delay_jitter": jitter}
    assert not monitor_of(cart(time=time), home, timing=timing)[1]([0.05], 0.1).gate_open


@pytest.mark.parametrize("jump", [-0.001, -5, 60])
@pytest.mark.parametrize(("x", "is_open"), [(0.5, True), (0.7, False)])
def test_commands_in_flight_still_count_after_the_clock_jumps(jump, x, is_open):
    _, cycle, _ = monitor_of(cart(), timing={"actuation_delay": 0.4}, watch_assumptions=False)
    assert cycle([0], 1).gate_open
    assert cycle([x], 0, after=jump).gate_open == is_open


def test_a_handover_does_not_outlive_the_noise_bounds_of_its_proof():
    monitor, cycle, clock = monitor_of(cart(), closes="late")
    assert cycle([0.75], 1).gate_open
    clock.now += DT
    assert monitor.on_state([0.85], []).gate_open
    assert not monitor.on_noise(([0], [0.5]), ([], [])).gate_open


def test_leaving_watch_only_sends_what_the_status_says_is_held():
    monitor, cycle, _ = monitor_of(cart(), watch_only=True)
    assert cycle([0], 1).gate_open
    last = monitor.configure(watch_only=False)
    assert last.gate_open and last.output.tolist() == [1]


def test_a_broken_assumption_latches_even_behind_another_fault():
    monitor, cycle, _ = monitor_of(cart(), latch=True)
    cycle([0], 0)
    monitor.on_noise(([1], [0]), ([], []))
    assert "reversed" in cycle([-3], 0).reason
    cycle([-3], 0)
    assert monitor.on_noise(([], []), ([], [])).latched


def test_after_stopping_the_gate_needs_a_new_state():
    monitor, cycle, _ = monitor_of(cart())
    assert cycle([0], 1).gate_open and not monitor.stop().gate_open
    assert "no state" in monitor.on_command([1]).reason


@pytest.mark.parametrize("stamp", ["x", 10**400, np.nan])
def test_a_bad_stamp_is_a_reason_and_no_exception(stamp):
    message = estimate([0])
    message.header.stamp.sec = stamp
    cycle = monitor_of(cart())[0].on_message("state", message)
    assert cycle.verdict is None and "state's" in cycle.reason


def test_a_takeover_in_the_middle_of_the_jitter_is_covered():
    timing = {"delay_jitter": 0.05}
    _, cycle, _ = monitor_of(cart(time="euler"), timing=timing, watch_assumptions=False)
    cycle([0], 1)
    assert cycle([0], -1).envelope.boxes[1][1, 0] >= 0.05
