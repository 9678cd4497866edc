"""Every state of the under side arrives, and every state that arrives is in the over side."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import draw, random_loop

from benchmarks.cases import load_case
from nfl_safety_monitor import (
    Backprojector,
    Ball,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Polygon,
    Polytope,
    Problem,
    Region,
    load_scenario,
)
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.backward.open_loop import OpenLoop

#: Refinement ends on a count of polytopes, never on this, so load cannot change a result.
AMPLE = 60_000
STAR = np.array([[1, 0], [0.3, 0.3], [0, 1], [-0.3, 0.3], [-1, 0], [-0.3, -0.3], [0, -1]])


def random_target(rng, kind, centre, size):
    two = centre[:2], size[:2]
    return [
        lambda: Region(Box(centre - size, centre + size)),
        lambda: Region(Box(two[0] - two[1], [np.inf, centre[1] + size[1]]), over=[0, 1]),
        lambda: Region(Polytope(A := rng.normal(size=(5, len(size))) / size, A @ centre + 1)),
        lambda: Region(Ball(centre, size, rng.choice([1, 2, 3, np.inf]))),
        lambda: Region(Polygon(two[0] + 2 * two[1] * STAR), over=[0, 1]),
        lambda: Region(Polygon(two[0] + 2 * two[1] * STAR[6::-2]), over=[0, 1]),
    ][kind]()


@pytest.mark.parametrize("kind", range(6))
def test_both_sides_hold_on_random_noisy_loops(kind):
    sure = ruled_out = 0
    for seed in range(20 * kind, 20 * kind + 8):
        rng = np.random.default_rng(seed)
        loop = random_loop(seed, states=2 + seed % 2, horizon=3, noise=seed % 3 > 0)
        centre, first_step = loop.start.mean(axis=0), int(rng.choice([0, 1, 5]))
        starts = np.repeat(centre + rng.normal(size=(500, len(centre))), 4, axis=0)
        runs = loop.runs(rng, starts=starts, first_step=first_step)
        target = random_target(rng, kind, runs[0, 2], 0.2 + runs[:, 2].std(axis=0))
        query = Backprojector(loop.problem(initial_set=Box(centre - 1, centre + 1))).run
        options = {"budget_ms": AMPLE, "max_polytopes": 50, "first_step": first_step}
        under, over = (query(target, 3, side, **options) for side in ("under", "over"))
        for k in range(3):
            arrives = target.contains(runs[:, k + 1])
            surely, possibly = under.steps[k].contains(starts), over.steps[k].contains(starts)
            assert arrives[surely].all() and possibly[arrives].all(), (seed, k)
            sure, ruled_out = sure + surely.sum(), ruled_out + (~possibly).sum()
    assert sure > 2500 and ruled_out > 2500


@pytest.mark.parametrize("norm", [1, 2, 3, np.inf])
def test_without_noise_the_sides_close_in_on_each_other(norm):
    loop = replace(random_loop(3, states=2, noise=False, horizon=2), euler=True)
    starts = draw(np.random.default_rng(0), np.array([[-3.0, -3], [3, 3]]), 20_000)
    target = Ball(loop.runs(np.random.default_rng(0), starts=np.zeros((1, 2)))[0, 2], 1, norm)
    query = Backprojector(loop.problem()).run
    under, over = (
        query(target, 2, side, budget_ms=AMPLE, max_polytopes=1000, within=Box([-3, -3], [3, 3]))
        .steps[1]
        .contains(starts)
        .sum()
        for side in ("under", "over")
    )
    assert under >= 0.97 * over > 100


@pytest.fixture(scope="module")
def integrator():
    return Backprojector(load_scenario(example_path("double_integrator")))


TARGET = Box([2.5, -0.25], [3, 0.25])


def test_the_polytopes_are_the_union(integrator):
    union = integrator.run(TARGET, 1, "under", cells=[8, 8]).steps[0]
    box = union.bounds()
    points = np.random.default_rng(0).uniform(box.lower - 0.1, box.upper + 0.1, (3000, 2))
    one_by_one = np.any([polytope.contains(points) for polytope in union], axis=0)
    assert one_by_one.any() and np.array_equal(one_by_one, union.contains(points))


def test_a_state_is_inside_the_under_side_only_if_all_of_it_arrives(integrator):
    def inside(side, centre, radius):
        return integrator.run(
            TARGET, 1, side, cells=[8, 8], state=Box.around(centre, radius)
        ).inside

    arrives = [2.25, 1.0]
    assert inside("under", arrives, 0) == inside("under", arrives, 0.02) == (True,)
    assert inside("under", arrives, 1) == inside("over", [0, 0], 0.1) == (False,)
    assert inside("over", [0, 0], 0) == (False,)
    assert inside("over", [0, 0], 3) == (True,)


def test_a_box_stepped_over_all_commands_holds_the_runs_of_a_linear_plant():
    for seed in range(30):
        loop = random_loop(seed, horizon=3)
        loop.limits = np.outer([-0.1, 0.1], np.ones(loop.B.shape[2]))
        runs, open_loop = loop.runs(np.random.default_rng(seed), 100), OpenLoop(loop.problem())
        reach = open_loop.reach(loop.start, range(3), None)
        ends = np.array([runs[:, 3].min(axis=0), runs[:, 3].max(axis=0)])
        assert Box(*reach).contains(runs).all(), seed
        assert Box(*open_loop.step_back(ends, reach, 2, None)).contains(runs[:, 2]).all(), seed


def test_a_complete_search_of_the_under_side_holds_the_starts_that_only_may_arrive():
    plant = LinearPlant([[1]], [[1]], dt=1, process_noise=Box([-0.3], [0.3]))
    problem = Problem(plant=plant, controller=Network([Layer([[0]], [0])]), horizon=1)
    result = Backprojector(problem).run(Box([-1], [1]), 2, "under", cells=[4])
    assert result.complete and result.domains[1].upper[0] == pytest.approx(1.6)


def test_a_state_outside_within_is_still_judged(integrator):
    options = {"within": Box([0, 0], [1, 1]), "state": Box.around([2.25, 1.0], 0)}
    assert integrator.run(TARGET, 1, "over", cells=[2, 2], **options).inside == (True,)


def test_beyond_a_search_that_cannot_be_complete_every_state_may_arrive(integrator):
    far, target = np.array([1000.0, -997]), Region(Box([2.5], [4]), over=[0])
    result = integrator.run(target, 1, "over", cells=[4, 4])
    assert not result.complete and result.steps[0].contains(far)
    assert not result.steps[0].contains(np.zeros(2))
    assert integrator.run(TARGET, 3, "over", cells=[4, 4]).complete


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TARGET, 0, "over"), {}, "steps"),
        ((TARGET, 10**6, "over"), {}, "steps"),
        ((TARGET, 1, "both"), {}, "side"),
        ((Box([0], [1]), 1, "over"), {}, "1 axes"),
        ((TARGET, 1, "over"), {"budget_ms": np.nan}, "budget"),
        ((TARGET, 1, "over"), {"cells": [10**4, 10**4]}, "at most"),
        ((TARGET, 1, "over"), {"within": Box([0, 0], [1, np.inf])}, "finite box"),
    ],
)
def test_a_bad_query_is_refused(integrator, arguments, options, message):
    with pytest.raises(InputError, match=message):
        integrator.run(*arguments, **options)


def test_the_papers_query_is_answered_tightly(shared):
    problem = load_case(shared / "benchmarks" / "double_integrator").problem
    query, rng = Backprojector(problem).run, np.random.default_rng(0)
    for steps, side, window in ((1, "under", [[1, 0], [4, 2]]), (5, "over", [[-2, 0], [-1, 0.5]])):
        x = starts = rng.uniform(*window, (40_000, 2))
        for _ in range(steps):
            x = x @ [[1, 0], [1, 1]] + np.clip(problem.controller(x), -1, 1) @ [[0.5, 1]]
        union = query(TARGET, steps, side, budget_ms=AMPLE, max_polytopes=500).steps[-1]
        arrives, inside = TARGET.contains(x), union.contains(starts)
        small, large = (inside, arrives) if side == "under" else (arrives, inside)
        assert large[small].all() and small.sum() >= 0.99 * large.sum() > 100
    box = union.bounds()
    assert (box.lower >= [-1.72, 0.006]).all() and (box.upper <= [-1.26, 0.384]).all()
