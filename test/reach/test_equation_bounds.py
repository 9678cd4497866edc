"""Bounds on random expression trees, against Python's own arithmetic and scipy's integrator."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import draw, random_loop
from random_plants import JUMPS, OPERATIONS, RandomPlant
from scipy.integrate import solve_ivp

from nfl_safety_monitor import (
    Analyzer,
    Box,
    LinearPlant,
    Region,
    Verdict,
)


def bounded_steps(result):
    return int(np.isfinite(result.upper).all(axis=1).sum()) - 1


def assert_inside(result, samples, tolerance):
    """A NaN, from a run that left a domain, fails this too."""
    room, steps = tolerance * (1 + np.abs(samples)), len(samples)
    assert (samples >= result.lower[:steps, :, None] - room).all()
    assert (samples <= result.upper[:steps, :, None] + room).all()


@pytest.mark.parametrize(("time", "depth"), [("discrete", 1), ("discrete", 3), ("euler", 2)])
def test_sampled_plants_stay_in_the_tube(time, depth):
    bounded = 0
    for seed in range(150):
        plant = RandomPlant(seed, time, depth, OPERATIONS + JUMPS, 1.5 if seed % 5 == 0 else None)
        result = Analyzer(plant.problem, method="affine").run()
        assert_inside(result, plant.runs(bounded_steps(result), 300)[0], 1e-11)
        bounded += result.verdict is Verdict.VERIFIED
    assert bounded > 110


@pytest.mark.parametrize("options", [{}, {"budget_ms": 10, "tighten": True}])
def test_continuous_plants_stay_in_the_tube(options):
    bounded = 0
    for seed in range(50):
        plant = RandomPlant(seed, "continuous", 1 + seed % 2)
        result = Analyzer(plant.problem, **options).run()
        assert_inside(result, plant.runs(bounded_steps(result))[0], 1e-8)
        bounded += result.verdict is Verdict.VERIFIED
    assert bounded > 40


def test_what_a_run_touches_between_samples_is_never_verified():
    cleared = 0
    for seed in range(100, 140):
        plant = RandomPlant(seed, "continuous", 2)
        if bounded_steps(Analyzer(plant.problem, method="affine").run()) < 3:
            continue
        samples, between = plant.runs(3)
        point, reach = between[seed % 3, 1 + seed % 38, :, 0], np.abs(between).max(axis=(0, 1, 3))
        for changes in (
            {"avoid": [Region(Box.around(point, 1e-7))]},
            {"stay_in": [Region(Box(-reach + 1e-7, reach - 1e-7))]},
        ):
            for options in ({"method": "affine"}, {"budget_ms": 5}):
                result = Analyzer(replace(plant.problem, **changes), **options).run()
                assert result.verdict is not Verdict.VERIFIED, seed
        room = 1.5 * np.maximum(reach, np.abs(samples).max(axis=(0, 2))) + 0.1
        roomy = replace(plant.problem, stay_in=[Region(Box(-room, room))])
        cleared += Analyzer(roomy, method="affine").run().verdict is Verdict.VERIFIED
    assert cleared > 25


def test_continuous_linear_plants_follow_the_exact_flow():
    for seed in range(15):
        loop, rng = random_loop(seed, noise=False, horizon=2), np.random.default_rng(seed)
        A, B, c = 10 ** (seed % 3 / 2) * loop.A[0], loop.B[0], loop.c[0]
        plant = LinearPlant(A, B, c, dt=0.4, time="continuous")
        samples = [draw(rng, loop.start, 20).T]
        for k in range(2):
            u = loop.policy(samples[-1].T @ loop.C[min(k, len(loop.C) - 1)].T).T
            push = B @ u + c[:, None]

            def rate(_, flat, push=push, A=A):
                return (A @ flat.reshape(push.shape) + push).ravel()

            end = solve_ivp(rate, [0, 0.4], samples[-1].ravel(), "DOP853", rtol=1e-11, atol=1e-13).y
            samples.append(end[:, -1].reshape(push.shape))
        problem = loop.problem(plant=plant)
        for method in ("reach-lp", "affine", "auto"):
            analyzer = Analyzer(problem, method=method)
            assert_inside(analyzer.run(), np.array(samples), 1e-9)
            point = analyzer.run(Box(samples[0][:, 0], samples[0][:, 0]))
            assert point.upper[-1] == pytest.approx(samples[-1][:, 0], rel=1e-5, abs=1e-5)
