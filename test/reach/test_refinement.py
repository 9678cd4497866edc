"""Refinement stays sound wherever its time runs out, and its counterexamples are real."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds, pick, random_box, random_loop

from benchmarks.cases import load_case
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    InputError,
    Polygon,
    Polytope,
    Region,
    Verdict,
)

#: Far more than any of these needs, so that load cannot change a result.
AMPLE = 20_000


@pytest.mark.parametrize("threads", [1, 2])
def test_tightened_tubes_hold_every_run_and_are_never_looser(threads):
    gains = []
    for seed in range(400, 480 if threads == 1 else 424):
        loop, rng = random_loop(seed), np.random.default_rng(seed)
        options = {"first_step": seed % 3}
        if seed % 4 == 0:
            options["command"] = rng.normal(size=loop.B.shape[2])
        first = Analyzer(loop.problem()).run(**options)
        result = Analyzer(loop.problem(), budget_ms=6, tighten=True, threads=threads).run(**options)
        assert_holds(result, loop.runs(rng, **options))
        assert (result.lower >= first.lower).all() and (result.upper <= first.upper).all()
        gains.append(np.sum(result.upper - result.lower) < 0.9 * np.sum(first.upper - first.lower))
    assert any(gains)


def test_tightening_a_piecewise_linear_loop_ends_on_the_true_box():
    for seed in range(15):
        loop = random_loop(seed, states=1, activations=["relu", "clip"], noise=False, horizon=3)
        runs = loop.runs(np.random.default_rng(0), starts=np.linspace(*loop.start, 20_001))
        result = Analyzer(loop.problem(), budget_ms=AMPLE, tighten=True).run()
        assert_holds(result, runs)
        assert result.upper - result.lower == pytest.approx(np.ptp(runs, axis=0), abs=2e-3)


def near_miss(rng, kind, last, clearance):
    """A role and a set that the last states miss, or fit, by `clearance` times their spread."""
    spread = np.ptp(last, axis=0).max() + 1e-3
    normal, gap = rng.normal(size=2), clearance * spread
    normal /= np.linalg.norm(normal)
    reach, centre = (last @ normal).max(), last.mean(axis=0) + 3 * spread * normal
    across = 9 * spread * np.array([-normal[1], normal[0]])
    foot = last.mean(axis=0) + (reach + gap - last.mean(axis=0) @ normal) * normal
    distances = np.linalg.norm(last - centre, axis=1)
    return [
        ("avoid", Box([last[:, 0].max() + gap, -np.inf], [np.inf, np.inf])),
        ("avoid", Polytope([-normal, normal], [-reach - gap, reach + 99 * spread])),
        ("avoid", Ball(centre, distances.min() - gap)),
        ("avoid", Polygon([foot - across, foot + across, foot + 9 * spread * normal])),
        ("stay_in", Box(last.min(axis=0) - [gap, spread], last.max(axis=0) + spread)),
        ("stay_in", Polytope([normal], [reach + gap])),
        ("stay_in", Ball(centre, distances.max() + gap)),
    ][kind]


def replays(loop, result, region):
    run = result.counterexample
    assert Box(*loop.start).contains(run.states[0])
    x = run.states[:1]
    for k in range(run.step):
        assert Box(*pick(loop.process, k)).contains(run.process_noise[k])
        assert Box(*pick(loop.sensor, k)).contains(run.sensor_noise[k])
        x = loop.step(x, k, run.process_noise[k], run.sensor_noise[k])
    return region.contains(x[0]) == (run.role == "avoid")


@pytest.mark.parametrize("kind", range(7))
def test_near_misses_are_verified_and_near_hits_are_violated(kind):
    refined = 0
    for seed in range(30 * kind, 30 * kind + 12):
        rng = np.random.default_rng(seed)
        loop = replace(random_loop(seed, states=2, noise=False), start=random_box(rng, 2, 1.5))
        grid = np.meshgrid(*(np.linspace(*ends, 120) for ends in loop.start.T))
        last = loop.runs(rng, starts=np.stack(grid, axis=-1).reshape(-1, 2))[:, -1]
        for clearance in (0.03, -0.03):
            role, shape = near_miss(rng, kind, last, clearance)
            region = Region(shape, steps=(loop.horizon, loop.horizon))
            result = Analyzer(loop.problem(**{role: [region]}), budget_ms=AMPLE).run()
            refined += result.cells > 1
            if clearance < 0:
                assert result.verdict is Verdict.VIOLATED and replays(loop, result, region), seed
                continue
            assert result.verdict is Verdict.VERIFIED, seed
            if role == "avoid":
                assert 0 < result.margins[0] <= 1.0001 * 0.03 * (np.ptp(last, axis=0).max() + 1e-3)
    assert refined


@pytest.mark.parametrize("kind", range(7))
def test_a_set_that_a_noisy_run_breaks_is_never_verified(kind):
    violated = 0
    for seed in range(40 * kind, 40 * kind + 12):
        loop, rng = random_loop(seed, states=2), np.random.default_rng(seed)
        step = int(rng.integers(1, loop.horizon + 1))
        role, shape = near_miss(rng, kind, loop.runs(rng, 3000)[:, step], -1e-4)
        region = Region(shape, steps=(step, step))
        problem = loop.problem(**{role: [region]})
        for options in ({}, {"budget_ms": 3}, {"budget_ms": 3, "tighten": True, "cells": [2, 2]}):
            result = Analyzer(problem, **options).run()
            assert result.verdict is not Verdict.VERIFIED and result.first_unproved_step == step
            assert not any(result.margins)
            if result.verdict is Verdict.VIOLATED:
                assert replays(loop, result, region)
                violated += 1
    assert violated >= 9


def test_a_counterexample_starts_within_a_round_start_set():
    loop = replace(random_loop(7, states=2, noise=False, horizon=1), euler=True, dt=1e-3)
    problem = loop.problem(initial_set=Ball([0, 0], 1))
    corner, rim = ([Region(Box([edge, edge], [2, 2]))] for edge in (0.75, 0.65))
    assert Analyzer(replace(problem, avoid=corner), budget_ms=AMPLE).run().verdict == "verified"
    run = Analyzer(replace(problem, avoid=rim), budget_ms=AMPLE).run().counterexample
    assert np.linalg.norm(run.states[0]) <= 1 and (run.states[run.step] >= 0.65).all()


def test_a_missed_goal_is_violated_but_safe_and_safety_only_does_not_look():
    problem = random_loop(1, states=2).problem(goal=Region(Box([90, 90], [91, 91])))
    result = Analyzer(problem).run()
    assert (result.verdict, result.safety) == (Verdict.VIOLATED, Verdict.VERIFIED)
    assert result.counterexample.role == "goal" and "ends outside 'goal'" in result.reason
    result = Analyzer(problem, budget_ms=AMPLE, safety_only=True).run()
    assert (result.verdict, result.cells) == (Verdict.UNKNOWN, 1)


def test_a_budget_too_small_for_one_pass_still_answers_and_says_so():
    loop = random_loop(2)
    result = Analyzer(loop.problem(), budget_ms=1e-6, tighten=True).run()
    assert result.overran and "overran" in result.reason
    assert_holds(result, loop.runs(np.random.default_rng(0)))


def test_threads_give_the_grid_that_one_thread_gives():
    problem = random_loop(3, states=2).problem(avoid=[Region(Ball([50, 50], 1))])
    one, two = (Analyzer(problem, cells=[41, 41], threads=count).run() for count in (1, 2))
    assert np.array_equal(one.lower, two.lower) and np.array_equal(one.upper, two.upper)
    assert one.cells == two.cells and one.margins == pytest.approx(two.margins, rel=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tighten": True}, "no budget"),
        ({"budget_ms": -1}, "0 or more"),
        ({"budget_ms": np.inf}, "finite"),
        ({"threads": 0}, "threads"),
        ({"threads": 2, "partitioner": "greedy"}, "threads"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Analyzer(random_loop(0).problem(), **options)


def test_the_third_party_robots_are_decided(shared):
    def analyse(name):
        problem = load_case(shared / "benchmarks" / name).problem
        return problem, Analyzer(problem, budget_ms=AMPLE).run()

    assert analyse("ground_robot")[1].verdict is Verdict.VERIFIED
    problem, result = analyse("ground_robot_faulty")
    x = result.counterexample.states[0]
    assert result.verdict is Verdict.VIOLATED and problem.initial_set.contains(x)
    for _ in range(result.counterexample.step):
        x = x + np.clip(problem.controller(x), -1, 1)
    assert np.abs(x).max() <= 1


@pytest.mark.parametrize("name", ["double_integrator_deep", "quadrotor_noise", "wide_network"])
def test_tightened_tubes_contain_the_expected_sets(shared, name):
    case = load_case(shared / "benchmarks" / name)
    result = Analyzer(case.problem, budget_ms=100, tighten=True).run()
    assert case.is_contained_in(result.lower, result.upper)
