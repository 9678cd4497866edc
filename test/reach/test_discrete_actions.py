"""Tubes that branch where a policy's choice changes."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds
from remembering_support import Remembering
from scipy.optimize import linprog

from nfl_safety_monitor import (
    Analyzer,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
)
from nfl_safety_monitor.reach.branching import engine
from nfl_safety_monitor.reach.branching.branch import Branch
from nfl_safety_monitor.reach.branching.cutting import where_ahead
from nfl_safety_monitor.reach.branching.joining import joined
from nfl_safety_monitor.reach.compiled import CompiledEngine
from nfl_safety_monitor.reach.engine import Conditions


@pytest.mark.parametrize("seed", range(12))
def test_the_branches_hold_every_run_also_when_they_are_joined(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(engine, "MOST_BRANCHES", [2, 5][seed % 2])
    loop = Remembering.random(seed, discrete=True)
    scenario, runs = loop.scenario(tmp_path), loop.runs(np.random.default_rng(seed))
    assert_holds(Analyzer(scenario, cells=[2, 1, 1] if seed % 3 else None).run(), runs)
    whole = CompiledEngine(scenario, "affine").run(scenario.initial_set, Conditions()).hull
    assert (whole[0] <= runs + 1e-9).all() and (runs <= whole[1] + 1e-9).all()


def _random_branch(rng, count, width):
    rows = rng.normal(size=(1 + count, width)) * rng.choice([0.05, 1, 1], (1 + count, 1))
    reach = np.abs(rows[1:]).sum(axis=0)
    return Branch(rows, np.zeros(width), rows[0] - reach, rows[0] + reach)


def _points(rng, branch, count):
    symbols = np.clip(rng.normal(size=(count, len(branch.rows) - 1)) * 3, -1, 1)
    return branch.rows[0] + symbols @ branch.rows[1:]


def _holds(branch, points):
    """One linear program for all of the points."""
    generators, room = branch.rows[1:].T, 1 + 1e-7
    matrix, offsets = np.kron(np.eye(len(points)), generators), (points - branch.rows[0]).ravel()
    is_boxed = (branch.lower <= points + 1e-12).all() and (points - 1e-12 <= branch.upper).all()
    solved = linprog(np.zeros(matrix.shape[1]), A_eq=matrix, b_eq=offsets, bounds=(-room, room))
    return is_boxed and solved.status == 0


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_keeps_all_that_is_ahead_and_a_join_all_of_its_members(seed):
    rng = np.random.default_rng(seed)
    branches = [_random_branch(rng, int(rng.integers(4, 8)), 4) for _ in range(3)]
    points = _points(rng, branches[0], 30)
    ahead, part = points[points[:, 2] >= points[:, 3]], where_ahead(branches[0], 2, 3)
    assert not len(ahead) or _holds(part, ahead)
    members = np.vstack([_points(rng, each, 8) for each in branches])
    assert _holds(joined(branches, np.arange(4)), members)


def _fork(**changes):
    """It drives on along x, and away from y = 0 to the side on which it starts."""
    problem = Problem(
        plant=LinearPlant(np.eye(2), [[0], [1]], [1, 0], dt=1),
        controller=Network([Layer([[0, -1], [0, 1]], [0, 0])]),
        actions=[-1, 1],
        initial_set=Box([0, -0.2], [0, 0.2]),
        horizon=4,
    )
    return replace(problem, **changes)


def test_a_tube_that_parts_round_an_obstacle_is_verified_in_one_pass():
    result = Analyzer(_fork(avoid=[Region(Box([0.5, -0.9], [9, 0.9]))])).run()
    assert (result.verdict, result.cells) == ("verified", 2)
    np.testing.assert_allclose(result.upper[-1], [4, 4.2], atol=1e-6)


def test_a_pass_that_is_out_of_time_stops_branching_and_is_still_sound():
    findings = engine.BranchingEngine(_fork(), seconds=0).run(
        Box([0, -0.2], [0, 0.2]), Conditions()
    )
    assert findings.cells == 1
    assert findings.hull[0, -1, 1] <= -4.2 and findings.hull[1, -1, 1] >= 4.2


def test_a_breach_on_one_branch_is_a_counterexample():
    result = Analyzer(_fork(avoid=[Region(Box([2.5, -3.1], [3.5, -3.0]))]), budget_ms=2000).run()
    assert result.verdict == "violated"
    assert -0.1 <= result.counterexample.states[0, 1] <= 0


def test_a_switching_policy_that_holds_its_plant_has_a_bounded_tube():
    result = Analyzer(_fork(actions=[0.1, -0.1], horizon=40)).run()
    assert result.lower[-1, 1] > -0.101 and result.upper[-1, 1] < 0.101


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([1, 2, 3], "3 actions of size 1"),
        ([[1, 2], [3, 4]], "plant's 1 inputs"),
        ([0, np.nan], "NaN|finite"),
    ],
)
def test_actions_that_do_not_fit_are_refused(actions, message):
    with pytest.raises(InputError, match=message):
        _fork(actions=actions)
