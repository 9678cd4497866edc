"""The cycle and the gate, on the real analysis and a clock that the test moves."""

from array import array
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from gate_support import Talker
from ros_support import BLIND, write_scenario

from nfl_safety_monitor import GateState
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import read_estimate
from nfl_safety_monitor.gate.timeline.schedule import weakest
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.shapes import Box

NAN, INF = float("nan"), float("inf")
NONE = ([], [])


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_scenario(tmp_path_factory.mktemp("gate")))


@pytest.fixture
def clock():
    return SimpleNamespace(now=100.0)


@pytest.fixture
def make(scenario, clock):
    """These tests move the state at will, so the model is not held to its predictions."""

    def make(fallback=scenario.fallback, **parameters):
        usual = {"reopen_after": 0, "watch_assumptions": False}
        return Talker(scenario, fallback, clock, **usual | parameters)

    return make


def opened(monitor, state=(0, 0), command=(1, 0)):
    monitor.on_state(state, [])
    cycle = monitor.on_command(command)
    assert cycle.gate_open
    assert cycle.verdict is Verdict.VERIFIED
    assert cycle.output.tolist() == list(command)
    return monitor


def assert_closed(cycle, words, output):
    assert not cycle.gate_open
    assert words in cycle.reason
    assert cycle.output.tolist() == pytest.approx(output)


def test_the_fallback_goes_out_every_cycle_before_any_input(make):
    monitor = make()
    for _ in range(3):
        cycle = monitor.tick()
        assert_closed(cycle, "no state", BLIND)
        assert cycle.verdict is None


def test_a_safe_network_does_not_excuse_an_unsafe_command(make):
    monitor = make()
    assert monitor.on_state([0.9, 0], []).verdict is Verdict.VERIFIED
    cycle = monitor.on_command([2, 0])
    assert_closed(cycle, "wall", [-0.7, 0.125])
    assert "step 1" in cycle.reason
    assert cycle.verdict is not Verdict.VERIFIED


def test_the_command_that_is_proved_and_sent_is_the_clipped_one(make):
    monitor = make()
    monitor.on_state([0.7, 0], [])
    assert monitor.on_command([50, -50]).output.tolist() == [2, -2]


def test_missing_the_goal_does_not_close_the_gate(make):
    assert not opened(make(), state=(-3, 0)).tick().result.reaches_goal


def test_each_command_goes_out_once(make):
    monitor = opened(make())
    for cycle in (monitor.tick(), monitor.on_state([0, 0], [])):
        assert cycle.gate_open
        assert cycle.output is None
    assert monitor.on_command([1, 0]).output.tolist() == [1, 0]


def test_a_proof_lasts_one_step_however_long_the_timeouts(make, clock):
    monitor = opened(make(state_timeout=9, command_timeout=9, hold_tolerance=0, delay_jitter=0))
    clock.now += 0.09
    assert monitor.tick().gate_open
    assert monitor.deadline == pytest.approx(100.1)
    clock.now = monitor.deadline
    for _ in range(2):
        cycle = monitor.tick()
        assert not cycle.gate_open and "held for its step" in cycle.reason and cycle.output[0] < 0
    assert monitor.on_state([0, 0], []).output.tolist() == [1, 0]


def test_a_new_state_from_which_the_held_command_is_unsafe_closes_the_gate(make, clock):
    monitor = opened(make(), command=(2, 0))
    clock.now += 0.02
    assert_closed(monitor.on_state([0.9, 0], []), "wall", [-0.7, 0.125])


@pytest.mark.parametrize("answered", [True, False])
def test_a_command_that_has_run_its_step_waits_briefly_for_the_next(make, clock, answered):
    monitor = opened(make(), state=(0.7, 0), command=(2, 0))
    clock.now += 0.1
    cycle = monitor.on_state([0.9, 0], [])
    assert cycle.gate_open
    assert cycle.output is None
    if answered:
        assert monitor.on_command([-1, 0]).output.tolist() == [-1, 0]
    else:
        clock.now = monitor.deadline
        assert monitor.tick().gate_open
        assert monitor.deadline == pytest.approx(100.125)
    clock.now = 100.126
    assert monitor.tick().gate_open == answered


def test_jitter_does_not_bring_in_the_fallback(make, clock):
    monitor, random = opened(make()), np.random.default_rng(0)
    for step in range(1, 50):
        clock.now = 100 + 0.1 * step + random.uniform(-0.01, 0.01)
        cycles = [monitor.tick(), monitor.on_state([0, 0], []), monitor.on_command([1, 0])]
        assert all(cycle.gate_open for cycle in cycles)


def test_a_gain_fallback_reckons_a_stale_state_for_as_long_as_it_was_proved(make, clock):
    monitor = make()
    assert_closed(monitor.on_state([0.5, 1], []), "no command", [-0.5, -0.375])
    clock.now += 0.16
    cycle = monitor.tick()
    assert "state is stale" in cycle.reason and not cycle.gate_open
    assert cycle.output == pytest.approx([-0.25 - 0.45 / 2, 0.125 - 0.9625 / 2], abs=0.005)
    clock.now += 0.6
    assert_closed(monitor.tick(), "state is stale", BLIND)


def test_a_silent_controller_closes_the_gate(make, clock):
    monitor = opened(make())
    clock.now += 0.1
    monitor.on_state([0, 0], [])
    cycle = monitor.tick()
    while cycle.gate_open:
        clock.now = monitor.deadline
        cycle = monitor.tick()
    assert clock.now == pytest.approx(100.15)
    assert_closed(cycle, "command is stale", BLIND)
    assert (cycle.state, cycle.intervenes) == (GateState.IDLE, False)


def test_a_clock_that_goes_back_closes_the_gate(make, clock):
    monitor = opened(make())
    clock.now -= 50
    assert_closed(monitor.tick(), "clock went back", BLIND)
    assert_closed(monitor.on_state([0, 0], []), "command is stale", BLIND)
    opened(monitor)


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("on_state", ([NAN, 0], []), "state holds NaN"),
        ("on_state", ([0, -INF], []), "state holds NaN"),
        ("on_state", ([], []), "state has the wrong size"),
        ("on_state", ([0, 0, 0], []), "state has the wrong size"),
        ("on_state", ([0, 0], [0.1]), "radius has the wrong size"),
        ("on_state", ([0, 0], [-0.1, 0]), "radius is negative"),
        ("on_state", ([0, 0], [NAN, 0]), "radius holds NaN"),
        ("on_state", ([1e308, 0], [1e308, 0]), "not finite"),
        ("on_state", ([0, 0], [], 99.0), "s old"),
        ("on_state", ([0, 0], [], 101.0), "in the future"),
        ("on_command", ([NAN, 0],), "command holds NaN"),
        ("on_command", ([INF, 0],), "command holds NaN"),
        ("on_command", ([],), "command has the wrong size"),
        ("on_noise", (([1, 0], [0, 0]), NONE), "process noise's bounds are reversed"),
        ("on_noise", (([0, 0], []), NONE), "wrong size"),
        ("on_noise", (([], [0, 0]), NONE), "no lower bound"),
        ("on_noise", (NONE, ([0], [0])), "sensor noise"),
        ("on_noise", (NONE, ([0, 0], [0, INF])), "NaN or infinity"),
    ],
)
def test_bad_input_closes_the_gate_at_once_and_good_input_reopens_it(
    make, method, arguments, words
):
    monitor = opened(make())
    assert_closed(getattr(monitor, method)(*arguments), words, BLIND)
    assert_closed(monitor.tick(), words, BLIND)
    monitor.on_noise(NONE, NONE)
    opened(monitor)


@pytest.mark.parametrize("noise", [(([0, 0], [1, 0]), NONE), (NONE, ([-20, 0], [0, 0]))])
def test_noise_bounds_hold_until_they_are_replaced(make, noise):
    monitor = opened(make(), state=(0.5, 0))
    assert "wall" in monitor.on_noise(*noise).reason
    assert not monitor.on_command([1, 0]).gate_open
    assert monitor.on_noise(NONE, NONE).gate_open


def test_an_exception_in_the_analysis_closes_the_gate(make, monkeypatch):
    monitor = opened(make())
    with monkeypatch.context() as patch:
        patch.setattr(Analyzer, "run", lambda *_, **__: 1 / 0)
        assert_closed(monitor.on_command([1, 0]), "ZeroDivisionError", BLIND)
    opened(monitor)


def test_a_proof_that_comes_too_late_passes_nothing(make, clock, monkeypatch):
    monitor, run = opened(make()), Analyzer.run

    def slow(*arguments, **options):
        clock.now += 1
        return run(*arguments, **options)

    monkeypatch.setattr(Analyzer, "run", slow)
    assert_closed(monitor.on_command([1, 0]), "took too long", BLIND)


@pytest.mark.parametrize("broken", [lambda state: state * NAN, lambda state: state[9]])
def test_a_fallback_that_fails_sends_its_state_free_part(make, broken, monkeypatch):
    monitor = make()
    monkeypatch.setattr(Fallback, "command", lambda _, state: broken(state))
    assert monitor.on_state([0.5, 0], []).output.tolist() == BLIND


def test_without_a_fallback_nothing_is_sent_and_no_gate_is_claimed(make):
    monitor = make(None)
    monitor.on_state([0, 0], [])
    cycle = monitor.on_command([1, 0])
    assert (cycle.verdict, cycle.gate_open, cycle.output) == (Verdict.VERIFIED, False, None)
    assert "no gate" in cycle.reason


def test_whatever_arrives_the_status_matches_what_the_robot_holds(make, clock):
    monitor, random = make(), np.random.default_rng(1)
    state = command = holding = None
    passed = 0
    for _ in range(3000):
        clock.now += random.exponential(0.02)
        values = random.uniform([0.6, -1], [1, 1]) if random.random() < 0.95 else np.full(2, NAN)
        event = random.integers(3)
        if event == 0:
            cycle, stamp = monitor.on_state(state := values, [0.01, 0.01]), clock.now
        elif event == 1:
            cycle = monitor.on_command(command := values[::-1] * 3)
        else:
            cycle = monitor.tick()
        holding = holding if cycle.output is None else cycle.output
        if not cycle.gate_open:
            assert np.isfinite(cycle.output).all()
            continue
        assert cycle.verdict is Verdict.VERIFIED
        assert holding.tolist() == np.clip(command, -2, 2).tolist()
        assert clock.now < monitor.deadline <= clock.now + 0.1251
        if cycle.output is not None and clock.now < stamp + 0.099:
            passed += 1
            assert state[0] + 0.01 + 0.1 * cycle.output[0] < 1
    assert passed > 200


@pytest.mark.parametrize("name", ["rate", "state_timeout", "command_timeout", "hold_tolerance"])
@pytest.mark.parametrize("value", [-1, NAN, INF])
def test_unusable_timing_is_refused(make, name, value):
    with pytest.raises(InputError, match=name):
        make(**{name: value})


def test_the_same_inputs_are_analysed_once_and_new_ones_afresh(make):
    monitor = opened(make())
    results = [monitor.tick().result]
    assert monitor.tick().result is results[0]
    results.append(monitor.on_state([0.1, 0], []).result)
    results.append(monitor.on_command([0.5, 0]).result)
    results.append(monitor.on_noise(([0, 0], [0.01, 0]), NONE).result)
    assert [result.upper[1, 0] for result in results] == pytest.approx([0.1, 0.2, 0.15, 0.16])


def test_a_message_s_state_gives_the_library_s_box(scenario):
    for center, radius in np.random.default_rng(0).normal(size=(200, 2, 2)):
        radius = radius.clip(0)
        box = read_estimate(scenario.plant, array("d", center), array("d", radius), 0, 0).box
        assert repr(box) == repr(Box.around(center, radius))


@pytest.mark.parametrize("rate", [1, 10, 500])
def test_a_period_s_three_analyses_fit_the_period_and_the_tolerance(scenario, rate):
    chosen = scenario.parameters(rate=rate)
    assert 0 < 3e-3 * chosen.budget_ms < min(chosen.hold_tolerance, 1 / rate / 3)


def test_of_two_steps_the_worse_verdict_and_margins_count(scenario):
    violated = Analyzer(scenario).run(Box([0.9, 0], [0.9, 0]), command=[2, 0])
    unknown = replace(violated, safety=Verdict.UNKNOWN, first_unproved_step=0, overran=True)
    both = weakest([Analyzer(scenario).run(), weakest([unknown, violated])])
    assert (both.safety, both.first_unproved_step) == (Verdict.VIOLATED, 0)
    assert (both.margins, both.overran) == ((0,), True)
