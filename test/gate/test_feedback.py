"""A fallback that acts on the state: when it goes out, and that its proof is of just that."""

from types import SimpleNamespace

import numpy as np
import pytest
from gate_support import Talker

from nfl_safety_monitor import (
    Box,
    EquationPlant,
    Layer,
    LinearPlant,
    Monitor,
    Network,
    Problem,
    Region,
)
from nfl_safety_monitor.gate.proof.reckoning_error import ReckoningError
from nfl_safety_monitor.scenario.fallback import Fallback

DT = 0.1


def gated(plant, gain, *, avoid=(), limit=None, steps=20, fallback=(), **parameters):
    law = Network([Layer(gain, np.zeros(len(gain)))])
    if limit:
        law = law.clipped(np.full(len(gain), -limit), np.full(len(gain), limit))
    problem = Problem(plant=plant, controller=None, horizon=steps, avoid=avoid)
    clock = SimpleNamespace(now=10.0)
    chosen = Fallback(law, np.zeros(len(gain)), **dict(fallback))
    return Talker(problem, chosen, clock, **parameters), clock


def cart(time="continuous"):
    return LinearPlant([[0]], [[1]], dt=DT, time=time)


def test_one_new_command_goes_out_in_each_step_ahead_of_it_by_the_delay():
    timing = {"actuation_delay": 0.03, "delay_jitter": 0, "state_timeout": 1}
    monitor, clock = gated(cart(), [[-2]], **timing)
    assert monitor.on_state([1], []).output.tolist() == [-2]
    clock.now += 0.05
    assert monitor.tick().output.tolist() == [-2]
    assert monitor.deadline == pytest.approx(10.07)
    clock.now = monitor.deadline
    assert monitor.tick().output == pytest.approx([-2 * (1 - 2 * 0.07)])
    assert monitor.deadline == pytest.approx(10.17)


def test_a_late_takeover_is_reckoned_with_the_jitter_that_it_has_left():
    """Due at 0.075 s, it takes effect by 0.095 s, and so is surely the last command of its step."""
    timing = {"delay_jitter": 0.02, "command_timeout": 0.075, "state_timeout": 1}
    monitor, clock = gated(cart("euler"), [[-2]], **timing)
    monitor.on_state([0], [])
    assert monitor.on_command([1]).gate_open
    clock.now = 10.085
    monitor.on_noise(([1], [0]), ([], []))
    clock.now = monitor.deadline
    assert monitor.tick().output == pytest.approx([-2 * DT * 0.95 / 2])


def test_feedback_is_proved_for_estimates_as_slow_as_the_timeout_allows():
    def width(timeout):
        plant = LinearPlant(
            [[0]], [[1]], dt=DT, time="continuous", process_noise=Box([-0.01], [0.01])
        )
        monitor, _ = gated(plant, [[-5]], steps=60, state_timeout=timeout, delay_jitter=0)
        monitor.on_state([0], [])
        return monitor.on_command([0]).envelope.boxes[1][-1, 0]

    # An estimate misses a push of 0.01 for each step of its age. The gain matches one at 0.02.
    assert [width(0.1), width(0.5)] == pytest.approx([0.03, 0.07], abs=1e-3)


def test_a_set_is_for_ever_only_if_it_holds_under_the_lag():
    home = {"invariant_set": Box([-0.2], [0.2])}
    plant = LinearPlant([[0]], [[1]], dt=DT, time="continuous", process_noise=Box([-0.01], [0.01]))
    monitor, _ = gated(plant, [[-5]], steps=3, fallback=home, delay_jitter=0.01)
    monitor.on_state([0], [])
    assert monitor.on_command([0]).proved_for == np.inf
    assert monitor.configure(state_timeout=2.5).proved_for == pytest.approx(0.3)


def test_the_status_shows_the_proof_that_is_followed_after_the_noise_has_changed():
    monitor, clock = gated(cart(), [[-2]], fallback={"invariant_set": Box([-0.3], [0.3])})
    assert "for ever" in monitor.on_state([1], []).reason
    clock.now += 0.04
    monitor.on_state([0.92], [])
    assert "for 2 s only" in monitor.on_noise(([-1e-6], [1e-6]), ([], [])).reason
    assert monitor.deadline == pytest.approx(10.14)


@pytest.mark.parametrize("time", ["euler", "continuous"])
def test_a_brake_that_saturates_keeps_a_bounded_tube(time):
    noise = Box([0, -0.02], [0, 0.02])
    plant = LinearPlant([[0, 1], [0, 0]], [[0], [1]], dt=DT, time=time, process_noise=noise)
    monitor, _ = gated(plant, [[0, -4]], limit=1.5, steps=100, state_timeout=0.45)
    monitor.on_state([0, 2], [0.02, 0.02])
    lower, upper = monitor.on_command([1]).envelope.boxes
    assert -0.5 < lower[-1, 1] < upper[-1, 1] < 0.5


def test_drag_and_an_unknown_thrust_do_not_keep_a_brake_from_being_proved():
    plant = EquationPlant(
        {"x": "v", "v": "thrust * u - 0.5 * v * abs(v)"},
        inputs=["u"],
        parameters={"thrust": [0.9, 1.1]},
        dt=DT,
        time="continuous",
    )
    wall = [Region(Box([1.5], [np.inf]), over=[0])]
    monitor, _ = gated(plant, [[0, -4]], avoid=wall, limit=3, steps=8)
    monitor.on_state([0, 1], [])
    assert monitor.on_command([1]).gate_open


@pytest.mark.parametrize("seed", range(12))
def test_coupled_gains_with_limits_stay_in_their_tube(seed):
    """Estimates come as seldom as they may, and errors, noise and delays are at their bounds."""
    rng, tick, is_sampled = np.random.default_rng(seed), 0.005, seed % 2
    A, B = rng.normal(size=(2, 2)) * 0.5, np.eye(2) + rng.normal(size=(2, 2)) * 0.3
    gain, bound = -np.linalg.inv(B) * rng.uniform(2, 6), np.full(2, 0.004)
    plant = LinearPlant(
        A, B, dt=DT, time=["continuous", "euler"][is_sampled], process_noise=Box(-bound, bound)
    )
    delay, jitter, every = rng.choice([0, 6, 20]), rng.choice([2, 8, 26]), 20 * rng.integers(1, 4)
    timing = {"actuation_delay": delay * tick, "delay_jitter": jitter * tick, "hold_tolerance": 0}
    for _ in range(4):
        monitor, clock = gated(
            plant, gain, limit=1.0, steps=12, state_timeout=(every + 1) * tick, **timing
        )
        monitor.configure(command_timeout=0.04 + 0.06 * rng.random(), latch=True)
        x, sign = rng.uniform(-0.5, 0.5, 2), rng.choice([-1, 1], 2)
        monitor.on_state(x + 0.01 * sign, [0.01, 0.01])
        first = monitor.on_command(rng.uniform(-1, 1, 2))
        tube, effects = first.envelope.tube, [(0.0, np.zeros(2))]
        assert first.gate_open

        def send(cycle, effects=effects, clock=clock):
            late = delay + jitter * rng.integers(2)
            if cycle.output is not None:
                effects.append((max(clock.now + late * tick, effects[-1][0]), cycle.output))

        send(first)
        monitor.on_noise(([1, 0], [0, 0]), ([], []))  # No later proof replaces this one.
        effects.append((max(10 + delay * tick, effects[-1][0]), monitor.tick().output))
        mean = np.zeros(2)
        for k in range(1, round(tube.times[-1] / tick) + 1):
            while monitor.deadline < 10 + k * tick - 1e-9:
                clock.now = monitor.deadline
                send(monitor.tick())
            clock.now = 10 + k * tick
            starts = np.clip([time for time, _ in effects], clock.now - tick, clock.now)
            u = np.diff([*starts, clock.now]) @ np.array([each for _, each in effects]) / tick
            mean += u / 20
            if not is_sampled:
                x = x + tick * (A @ (x + tick / 2 * (A @ x + B @ u)) + B @ u)
            if k % 20 == 0:
                x = x + is_sampled * DT * (A @ x + B @ mean) - 0.99 * bound * sign
                mean, (lower, upper) = 0 * mean, tube.around(k * tick - 1e-9, k * tick + 1e-9)
                at = np.abs(tube.times - k * tick).argmin()
                assert (tube.lower[at] - 1e-5 <= x).all() and (x <= tube.upper[at] + 1e-5).all()
                assert (lower <= tube.lower[at]).all() and (tube.upper[at] <= upper).all()
            if k % every == 0:
                send(monitor.on_state(x + 0.01 * sign, [0.01, 0.01]))


def test_a_wider_estimate_is_proved_again():
    wall = [Region(Box([0.5], [np.inf]))]
    monitor, _ = gated(cart(), [[-2]], avoid=wall)
    monitor.on_state([0], [0.01])
    assert monitor.on_command([0]).gate_open
    assert not monitor.on_state([0], [0.45]).gate_open


def test_a_longer_state_timeout_than_can_be_carried_is_named():
    monitor, _ = gated(cart(), [[-2]], steps=2000, state_timeout=1000)
    monitor.on_state([0], [])
    assert "shorten state_timeout" in monitor.on_command([0]).reason
    assert monitor.configure(state_timeout=1).gate_open


def test_the_error_of_dead_reckoning_uses_slopes_that_hold_all_over_the_tube(tmp_path, monkeypatch):
    """The slope of v' = u + v² is 2·v. It is 0 at the start, and the command then raises it."""
    (tmp_path / "s.yaml").write_text(
        "plant: {states: [x, v], inputs: [u], dt: 0.1, time: continuous,"
        " equations: {x: v, v: u + v*v}}\n"
        "horizon: 5\navoid: [{over: [x], box: [[9, inf]]}]\nfallback: {gain: [[0, -3]]}"
    )
    assumed, by_age = [], ReckoningError.by_age

    def noting(error, slopes, *arguments):
        assumed.append(slopes.states[1, 1])
        return by_age(error, slopes, *arguments)

    monkeypatch.setattr(ReckoningError, "by_age", noting)
    cycle = Monitor(tmp_path / "s.yaml", lambda: 1.0).step([0, 0], [3], radius=0.01)
    assert cycle.gate_open and assumed[-1] >= 2 * cycle.envelope.tube.upper[:, 1].max() > 0.8
