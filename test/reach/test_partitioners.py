"""Partitioners hold every run, at whatever point they end."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds, draw, random_box, random_loop

from nfl_safety_monitor import Analyzer, Ball, Box, InputError, Polygon, Polytope, Region, Verdict
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.compiled import CompiledEngine
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.methods import PARTITIONERS
from nfl_safety_monitor.reach.partitioners import limits
from nfl_safety_monitor.reach.partitioners.geometry import grid, misses
from nfl_safety_monitor.reach.partitioners.guided import Greedy, SimGuided
from nfl_safety_monitor.reach.partitioners.uniform import Uniform
from nfl_safety_monitor.scenario.load import load_scenario

STARTS = [
    Ball([0.3, -0.2], [0.5, 0.2], 1),
    Ball([0.3, -0.2], 0.4, 2),
    Ball([0.3, -0.2], [0.5, 0.0], 3),
    Polytope([[-1, 0], [0, -1], [1, 2]], [0.2, 0.1, 0.7]),
    Polygon([[0, 0], [1, 0], [0.3, 0.3], [0, 1]]),
]


def points_of(shape, rng):
    box = shape.bounds()
    points = box.lower + rng.random((1500, 2)) * (box.upper - box.lower)
    return points[shape.contains(points)]


@pytest.fixture(scope="module")
def integrator():
    return load_scenario(example_path("double_integrator"))


@pytest.mark.parametrize("partitioner", PARTITIONERS)
def test_runs_stay_inside_after_any_number_of_calls(partitioner):
    for seed in range(24):
        loop, rng = random_loop(seed), np.random.default_rng(seed)
        method, calls = ("reach-lp", "affine", "decoupled")[seed % 3], int(rng.integers(1, 40))
        analyzer = Analyzer(loop.problem(), method=method, partitioner=partitioner, max_calls=calls)
        result, whole = analyzer.run(), Analyzer(loop.problem(), method=method).run()
        assert_holds(result, loop.runs(rng))
        assert (result.lower >= whole.lower).all() and (result.upper <= whole.upper).all()


@pytest.mark.parametrize("partitioner", PARTITIONERS)
def test_every_condition_reaches_the_cells(partitioner):
    for seed in range(10):
        loop, rng = random_loop(seed), np.random.default_rng(seed)
        analyzer = Analyzer(loop.problem(), partitioner=partitioner, max_calls=15)
        process, sensor = (random_box(rng, n.shape[2], 0.3) for n in (loop.process, loop.sensor))
        given = {"command": rng.normal(size=loop.B.shape[2]), "first_step": seed % 3}
        result = analyzer.run(process_noise=Box(*process), sensor_noise=Box(*sensor), **given)
        assert_holds(result, replace(loop, process=[process], sensor=[sensor]).runs(rng, **given))


@pytest.mark.parametrize("partitioner", PARTITIONERS)
@pytest.mark.parametrize("cells", [None, (3, 4)])
def test_starts_of_every_shape_are_covered(partitioner, cells):
    for seed, start in enumerate(STARTS):
        loop, rng = random_loop(seed, states=2), np.random.default_rng(seed)
        analyzer = Analyzer(loop.problem(), cells=cells, partitioner=partitioner, max_calls=60)
        assert_holds(analyzer.run(start), loop.runs(rng, starts=points_of(start, rng)))


@pytest.mark.parametrize("start", STARTS[:2] + STARTS[3:])
def test_only_cells_outside_the_start_are_dropped(start):
    points = points_of(start, np.random.default_rng(0))
    dropped = [cell for cell in grid(start.bounds(), np.array([9, 9])) if misses(cell, start)]
    assert dropped
    assert not any(cell.contains(points).any() for cell in dropped)


@pytest.mark.parametrize("partitioner", PARTITIONERS)
def test_a_set_that_one_run_enters_is_never_verified(partitioner):
    for seed in range(12):
        loop, rng = random_loop(seed, states=2), np.random.default_rng(seed)
        state = loop.runs(rng, starts=draw(rng, loop.start, 1))[0, -1]
        problem = loop.problem(avoid=[Region(Box.around(state, 1e-9))])
        result = Analyzer(problem, partitioner=partitioner, max_calls=41).run()
        assert result.verdict is not Verdict.VERIFIED


class Counted:
    """An engine whose every call takes one second of a clock of its own."""

    def __init__(self, problem):
        self.engine, self.calls = CompiledEngine(problem, "reach-lp"), 0

    def run(self, start, conditions):
        self.calls += 1
        return self.engine.run(start, conditions)


@pytest.mark.parametrize("kind", [Uniform, SimGuided, Greedy])
@pytest.mark.parametrize("on_time", [False, True])
def test_the_limits_are_kept_and_used(monkeypatch, kind, on_time):
    loop = random_loop(5, states=2)
    loop.start = np.array([[-1.0, -1.0], [1.0, 1.0]])
    problem, runs = loop.problem(), loop.runs(np.random.default_rng(0))
    for most, counts in itertools.product((1, 2, 5, 12, 13), (None, np.array([3, 3]))):
        if counts is not None and not on_time and most < 9:
            continue
        engine = Counted(problem)
        monkeypatch.setattr(limits, "perf_counter", lambda engine=engine: float(engine.calls))
        ending = limits.Limits(budget_ms=1e3 * most + 500) if on_time else limits.Limits(most)
        partitioner = kind(*[problem][: kind is not Uniform], engine, ending, counts)
        hull = partitioner.run(problem.initial_set, Conditions()).hull
        assert (most - 1 if counts is None else 1) <= engine.calls <= most
        assert ((hull[0] - 1e-9 <= runs) & (runs <= hull[1] + 1e-9)).all()


def test_guidance_tightens_more_than_a_grid_of_as_many_calls(integrator):
    def area(**options):
        result = Analyzer(integrator, method="reach-lp", **options).run()
        return np.prod(result.upper[-1] - result.lower[-1])

    uniform = area(partitioner="uniform", max_calls=101)
    assert area(partitioner="greedy", max_calls=101) < uniform < area() / 2


def test_a_budget_alone_ends_once_the_property_is_proved(integrator):
    assert Analyzer(integrator, method="reach-lp").run().verdict is Verdict.UNKNOWN
    result = Analyzer(integrator, method="reach-lp", budget_ms=60_000).run()
    assert result.verdict is Verdict.VERIFIED
    assert result.cells < 100


def test_the_cells_polytopes_hold_the_runs():
    loop = random_loop(3, states=2, horizon=2)
    loop.start = np.array([[-1.0, -1.0], [1.0, 1.0]])
    result = Analyzer(loop.problem(), method="reach-lp-solver", cells=(2, 2), facets=6).run()
    runs = loop.runs(np.random.default_rng(0))
    for pieces, states in zip(result.polytopes, runs.swapaxes(0, 1), strict=True):
        assert len(pieces) == 4
        assert np.any([(states @ p.A.T <= p.b + 1e-9).all(axis=1) for p in pieces], axis=0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"partitioner": "clever"}, "unknown partitioner"),
        ({"max_calls": 0}, "whole number"),
        ({"max_calls": 2.5}, "whole number"),
        ({"budget_ms": -1}, "0 or more"),
        ({"budget_ms": float("nan")}, "finite"),
        ({"cells": (4, 4), "max_calls": 15}, "a call for each cell"),
        ({"facets": 8}, "reach-lp-solver"),
        ({"cells": (1000, 1000), "method": "decoupled"}, "at most"),
    ],
)
def test_senseless_options_are_refused(integrator, options, words):
    with pytest.raises(InputError, match=words):
        Analyzer(integrator, **options)
