"""Branching on undecided neurons holds every run, and gains where the start cannot be split."""

from dataclasses import replace

import numpy as np
from random_loops import assert_holds, random_box, random_loop

from nfl_safety_monitor import Analyzer

#: Never used up: with a point as the start, refinement ends once branching gains no more.
AMPLE = 20_000


def noisy_loop(seed):
    """One state, read by two noisy sensors. Most neurons bend the command the same way, so that the
    extremes lie at corners of the noise, where the runs find them."""
    rng, loop = np.random.default_rng(seed), random_loop(seed, states=1, horizon=3)
    names = rng.choice(["relu", "relu", "relu", "clip"], size=(2, 5)).tolist()
    layers = [
        (rng.normal(size=(5, 2)), 0.2 * rng.normal(size=5), names[0]),
        (0.2 + 0.3 * rng.normal(size=(5, 5)), 0.2 * rng.normal(size=5) - 0.3, names[1]),
        (rng.random((1, 5)), np.zeros(1), ["identity"]),
    ]
    return replace(
        loop,
        B=loop.B[:, :, :1],
        C=rng.normal(size=(1, 2, 1)),
        layers=layers,
        limits=None,
        start=np.zeros((2, 1)),
        process=random_box(rng, 1, 0.1)[None],
        sensor=np.array([[[-0.5, -0.5], [0.5, 0.5]]]),
    )


def test_bounds_on_noise_alone_hold_every_run_and_lose_less_than_one_pass():
    first_gaps, gaps = [], []
    for seed in range(25):
        loop, rng = noisy_loop(seed), np.random.default_rng(seed)
        options = {"first_step": seed % 3}
        if seed % 5 == 0:
            options["command"] = rng.normal(size=loop.B.shape[2])
        runs = loop.runs(rng, 1500, **options)
        first = Analyzer(loop.problem(), method="affine").run(**options)
        result = Analyzer(loop.problem(), budget_ms=AMPLE, tighten=True).run(**options)
        assert_holds(result, runs)
        for each, kept in ((first, first_gaps), (result, gaps)):
            kept.append((each.upper - each.lower - np.ptp(runs, axis=0))[-1, 0])
    assert sum(gaps) < 0.85 * sum(first_gaps)


def test_a_loop_with_more_undecided_neurons_than_there_is_room_for_stays_sound():
    for seed in range(3):
        loop, rng = noisy_loop(seed), np.random.default_rng(seed)
        width = 40 * (1 + seed)
        layers = [
            (rng.normal(size=(width, 2)), 0.05 * rng.normal(size=width), ["relu"] * width),
            (rng.normal(size=(1, width)) / width**0.5, np.zeros(1), ["identity"]),
        ]
        loop = replace(loop, layers=layers)
        result = Analyzer(loop.problem(), budget_ms=AMPLE, tighten=True).run()
        assert_holds(result, loop.runs(rng))
