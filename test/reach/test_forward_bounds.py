"""Every run that the model allows lies in the tube."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds, draw, random_box, random_loop

from nfl_safety_monitor import Analyzer, Ball, Box, Polytope

METHODS = ["reach-lp", "affine", "auto"]


@pytest.mark.parametrize("first", [0, 50, 100])
def test_random_loops_stay_in_the_tube_and_auto_is_never_looser_than_either_method(first):
    for seed in range(first, first + 50):
        loop = random_loop(seed)
        problem, runs = loop.problem(), loop.runs(np.random.default_rng(seed))
        results = {method: Analyzer(problem, method=method).run() for method in METHODS}
        both = results["auto"]
        for result in results.values():
            assert_holds(result, runs)
            assert (both.lower >= result.lower).all() and (both.upper <= result.upper).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_reused_analyzer_follows_each_cycles_start_command_noise_and_time(method):
    for seed in range(200, 230):
        loop, rng = random_loop(seed), np.random.default_rng(seed)
        analyzer = Analyzer(loop.problem(), method=method)
        first = analyzer.run()
        for first_step in (1, 7):
            now = replace(
                loop,
                start=random_box(rng, loop.start.shape[1], 0.5),
                process=random_box(rng, loop.process.shape[2], 0.1)[None],
                sensor=random_box(rng, loop.sensor.shape[2], 0.1)[None],
            )
            command = 2 * rng.normal(size=loop.B.shape[2])
            result = analyzer.run(
                Box(*now.start),
                command=command,
                process_noise=Box(*now.process[0]),
                sensor_noise=Box(*now.sensor[0]),
                first_step=first_step,
            )
            assert_holds(result, now.runs(rng, command=command, first_step=first_step))
        analyzer.run(Box(*(1e135 * now.start)))
        again = analyzer.run()
        assert np.array_equal(again.lower, first.lower) and np.array_equal(again.upper, first.upper)


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_covers_the_whole_start_set(method):
    for seed in range(300, 330):
        loop, rng = random_loop(seed, states=3), np.random.default_rng(seed)
        result = Analyzer(loop.problem(), method=method, cells=[3, 1, 2]).run()
        assert result.cells == 6
        assert np.array_equal([result.lower[0], result.upper[0]], loop.start)
        assert_holds(result, loop.runs(rng))


@pytest.mark.parametrize("method", ["reach-lp", "affine"])
def test_one_step_of_a_linear_loop_is_exact(method):
    """A wrong sign for either noise would make this too wide or too narrow."""
    for seed in range(40):
        loop = replace(random_loop(seed, activations=["identity"], horizon=1), limits=None)
        boxes = np.hstack([loop.start, loop.process[0], loop.sensor[0]])
        n, middle = loop.start.shape[1], boxes.mean(axis=0)
        points = np.vstack([middle, middle + np.diag(boxes[1] - middle)])
        images = loop.step(points[:, :n], 0, points[:, n : 2 * n], points[:, 2 * n :])
        radius = np.abs(images[1:] - images[0]).sum(axis=0)
        result = Analyzer(loop.problem(), method=method).run()
        assert result.lower[1] == pytest.approx(images[0] - radius, abs=1e-6)
        assert result.upper[1] == pytest.approx(images[0] + radius, abs=1e-6)


def test_merged_generators_keep_a_long_noisy_horizon_sound():
    for seed in range(12):
        loop = random_loop(seed, states=3, horizon=60)
        rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        loop = replace(loop, A=0.9 * rotation[None], B=0.02 * loop.B, euler=False)
        result = Analyzer(loop.problem(), method="affine").run()
        assert_holds(result, loop.runs(np.random.default_rng(seed)))
        assert (result.upper[-1] - result.lower[-1]).max() < 10


@pytest.mark.parametrize("cells", [None, [3, 3, 3]])
def test_runs_from_a_ball_stay_in_the_tube(cells):
    for seed in range(12):
        loop = random_loop(seed, states=3)
        analyzer = Analyzer(loop.problem(), cells=cells)
        for norm in (1, 1.5, 2, 7, np.inf):
            rng = np.random.default_rng(seed)
            centre, radius = rng.normal(size=3), rng.random(3) * [1, 0.3, seed % 2]
            units = rng.normal(size=(500, 3)) ** rng.choice([1, 5], size=(500, 1))
            units /= np.linalg.norm(units, ord=norm, axis=1, keepdims=True)
            result = analyzer.run(Ball(centre, radius, norm))
            assert_holds(result, loop.runs(rng, starts=centre + radius * units))


@pytest.mark.parametrize(("norm", "dual"), [(1, np.inf), (2, 2), (3, 1.5), (np.inf, 1)])
def test_the_first_step_from_a_ball_is_the_dual_norm(norm, dual):
    loop = random_loop(5, states=3, activations=["identity"], noise=False, horizon=1)
    loop, radius = replace(loop, limits=None), np.array([0.5, 0.1, 2.0])
    images = loop.step(np.vstack([np.zeros(3), np.diag(radius)]), 0, 0, 0)
    result = Analyzer(loop.problem(), method="reach-lp").run(Ball(np.zeros(3), radius, norm))
    reach = np.linalg.norm(images[1:] - images[0], ord=dual, axis=0)
    assert result.upper[1] == pytest.approx(images[0] + reach, abs=1e-9)


def test_runs_from_a_polytope_stay_in_the_tube_and_cells_outside_it_are_dropped():
    triangle = Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 1])
    for seed in range(10):
        loop, rng = random_loop(seed, states=2), np.random.default_rng(seed)
        points = draw(rng, np.array([[0, 0], [1, 0.5]]), 800)
        result = Analyzer(loop.problem(), cells=[6, 6]).run(triangle)
        assert 21 <= result.cells <= 26
        assert_holds(result, loop.runs(rng, starts=points[points @ [1, 2] <= 1]))


def test_a_neuron_that_barely_wakes_among_dead_ones_is_not_skipped():
    for seed in range(20):
        loop, rng = random_loop(seed, states=1, noise=False, horizon=1), np.random.default_rng(seed)
        weights, m = rng.normal(size=(24, 1)), loop.B.shape[2]
        highest = np.where(np.arange(24) == seed, 1e-6, -rng.random(24))
        layers = [
            (weights, highest - np.abs(weights[:, 0]), ["relu"] * 24),
            (1e6 * rng.normal(size=(m, 24)), np.zeros(m), ["identity"] * m),
        ]
        loop = replace(
            loop,
            C=np.ones((1, 1, 1)),
            sensor=np.zeros((1, 2, 1)),
            layers=layers,
            start=np.array([[-1.0], [1.0]]),
        )
        assert_holds(Analyzer(loop.problem(), method="affine").run(), loop.runs(rng, 20))
