"""The rolling horizon moves along whatever varies by step, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest
from gate_support import Talker

from nfl_safety_monitor import (
    Backprojector,
    Box,
    Layer,
    LinearPlant,
    Network,
    Observation,
    Problem,
    Region,
    Verdict,
)
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.reach.backward.queries import MAX_NUMBERS, Query, answer

DT, STEPS = 0.1, 8


def varying(seed, only="A B c C w v"):
    """A random loop in which the named parts vary, and an independent simulation of it."""
    rng = np.random.default_rng(seed)

    def draw(name, scale, *shape):
        values = scale * rng.uniform(-1, 1, (STEPS if name in only.split() else 1, *shape))
        return values, lambda step: values[min(step, len(values) - 1)]

    (A, a), (B, b), (c, drift) = draw("A", 0.2, 2, 2), draw("B", 0.5, 2, 1), draw("c", 0.2, 2)
    (C, see), (w, push), (v, blur) = draw("C", 1, 2, 2), draw("w", 0.05, 2), draw("v", 0.05, 2)
    gain = np.array([[-0.5, 0.3]])
    problem = Problem(
        plant=LinearPlant(np.eye(2) + A, B, c, dt=DT, process_noise=[Box(x, x + 0.01) for x in w]),
        observation=Observation(C, noise=[Box(x, x + 0.01) for x in v]),
        controller=Network([Layer(gain, np.zeros(1))]).clipped(np.array([-1.0]), np.array([1.0])),
        horizon=3,
    )

    def simulate(x, first, count):
        states = [x]
        for k in range(first, first + count):
            u = np.clip((x @ see(k).T + blur(k) + rng.uniform(0, 0.01, x.shape)) @ gain.T, -1, 1)
            x = x + x @ a(k).T + u @ b(k).T + drift(k) + push(k) + rng.uniform(0, 0.01, x.shape)
            states.append(x)
        return np.array(states)

    return problem, simulate


def watcher(problem, **options):
    clock = SimpleNamespace(now=0.0)
    monitor = Talker(problem, None, clock, **options)

    def at(time, state=(0.0, 0.0), stamp=0.0):
        clock.now = time
        return monitor.on_state(state, [], stamp)

    return at


def with_a_door():
    """A robot that stands in a doorway, which is shut at steps 10 and 11."""
    return Problem(
        plant=LinearPlant(np.eye(2), np.zeros((2, 1)), dt=DT),
        controller=Network([Layer(np.zeros((1, 2)), np.zeros(1))]),
        horizon=3,
        avoid=[Region(Box([-1, -1], [1, 1]), name="door", steps=(10, 11))],
    )


@pytest.mark.parametrize("only", ["A", "B", "c", "C", "w", "v", "A B c C w v"])
def test_the_tube_holds_the_runs_of_the_steps_round_the_stamp(only):
    problem, simulate = varying(1, only)
    at, starts = watcher(problem), np.tile([0.5, -0.5], (200, 1))
    for place in (0, 0.3, 1, 2.5, 4.99, 5, 6.5, 7, 1000.5):
        result = at(1.7e9 + place * DT, starts[0]).result
        for first in {int(np.floor(place)), int(np.ceil(place))}:
            runs = simulate(starts, first, 3).swapaxes(0, 1)
            assert (runs >= result.lower - 1e-12).all()
            assert (runs <= result.upper + 1e-12).all()
        if place % 1 == 0:
            assert (result.upper - result.lower)[1].max() < 0.02


def test_a_set_comes_into_the_horizon_and_passes():
    at = watcher(with_a_door())
    safe = {0: True, 6: True, 6.01: False, 7: False, 11: False, 11.99: False, 12: True, 99: True}
    assert {k: at(50 + k * DT).verdict is Verdict.VERIFIED for k in safe} == safe


def test_the_stamp_of_the_first_usable_state_is_step_0():
    at = watcher(with_a_door())
    assert at(10.0, state=[np.nan, 0.0]).verdict is None
    assert at(20.0, stamp=3.0).verdict is None
    assert at(50.1, stamp=50.0).verdict is Verdict.VERIFIED
    assert "'door' at step 2" in at(50.9, stamp=50.8).reason


def test_nothing_is_proved_before_the_start_time():
    at = watcher(with_a_door(), start_time=50.0)
    assert at(49.0).verdict is None
    assert "before the scenario's step 0" in at(49.99).reason
    assert "door" in at(51.0).reason


def test_a_scenario_that_does_not_vary_needs_one_analysis_at_any_time():
    schedule = Schedule(varying(0, "")[0], start=50.0)
    assert {schedule.steps_at(stamp) for stamp in (1.0, 50.05, 1e9)} == {(0,)}


@pytest.mark.parametrize("seed", range(3))
def test_a_backprojection_between_two_steps_holds_for_both(seed):
    problem, simulate = varying(seed)
    backprojector, target = Backprojector(problem), Region(Box([-1, -1], [1, 1]))
    under, over = (
        answer(backprojector, Query(target=target, steps=2, side=s, states=2, first_steps=(3, 4)))
        for s in ("under", "over")
    )
    starts = np.random.default_rng(seed).uniform(-3, 3, (3000, 2))
    arrived = np.array([target.contains(simulate(starts, first, 2)[-1]) for first in (3, 4)])
    assert (arrived[0] != arrived[1]).any()
    assert arrived[:, under.steps[1].contains(starts)].all()
    assert under.steps[1].contains(starts).any()
    assert over.steps[1].contains(starts[arrived.any(axis=0)]).all()
    assert sum(A.size + b.size for s in over.steps for A, b in s.halfspaces()) <= MAX_NUMBERS


def test_a_state_outside_the_searched_box_is_not_ruled_out():
    query = Query(
        target=Region(Box([-1, -1], [1, 1])),
        steps=1,
        side="over",
        states=2,
        within=Box([5, 5], [6, 6]),
        state=Box([0, 0], [0, 0]),
    )
    assert answer(Backprojector(with_a_door()), query).inside == (True,)
