"""The verdict on each kind of set, against geometry worked out apart from the kernels."""

import itertools

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.optimize import linprog

from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    Layer,
    LinearPlant,
    Network,
    Polygon,
    Polytope,
    Problem,
    Region,
    Verdict,
)

U_SHAPE = Polygon([[-3, -3], [3, -3], [3, 3], [2, 3], [2, -2], [-2, -2], [-2, 3], [-3, 3]])


def analyse(generators, centre, role, shape, method="affine", over=None):
    """Step 1 is the zonotope centre + generators·[-1, 1]ⁿ, and only that step is checked."""
    n = len(centre)
    problem = Problem(
        plant=LinearPlant(generators, np.zeros((n, 1)), centre, dt=1),
        controller=Network([Layer(np.zeros((1, n)), [0])]),
        initial_set=Box(-np.ones(n), np.ones(n)),
        horizon=1,
        **{role: [Region(shape, steps=(1, 1), over=over)]},
    )
    return Analyzer(problem, method=method).run()


def is_proved(*args, **options):
    return analyse(*args, **options).verdict is Verdict.VERIFIED


def dense_points(generators, centre):
    ticks = np.linspace(-1, 1, 15)
    return np.array(list(itertools.product(ticks, repeat=len(centre)))) @ generators.T + centre


def random_zonotope(rng, n=3):
    return rng.normal(size=(n, n)) * rng.choice([0.05, 0.3, 1], size=n), 2 * rng.normal(size=n)


def test_avoiding_a_polytope_or_a_box_agrees_with_a_linear_program():
    rng, verdicts = np.random.default_rng(0), []
    for trial in range(250):
        n = rng.integers(2, 7)
        generators, centre = random_zonotope(rng, n)
        if trial % 2:
            A = rng.normal(size=(rng.integers(1, 16), n)) * 10.0 ** rng.integers(-3, 4)
            shape = Polytope(A, b := np.abs(A).sum(axis=1) * rng.random(len(A)))
        else:
            sides = rng.choice([0, 1, 3, np.inf], size=(2, n))
            shape, finite = Box(-sides[0], sides[1]), np.isfinite(sides.ravel())
            A, b = np.vstack([-np.eye(n), np.eye(n)])[finite], sides.ravel()[finite]
        meets = linprog(np.zeros(n), A @ generators, b - A @ centre, bounds=(-1, 1)).success
        verdicts.append(meets)
        assert is_proved(generators, centre, "avoid", shape) != meets, trial
    assert 50 < sum(verdicts) < 200


@pytest.mark.parametrize("norm", [1, 1.5, 2, 4, np.inf])
def test_balls_are_decided_by_the_nearest_and_the_farthest_point(norm):
    rng = np.random.default_rng(1)
    for _ in range(15):
        (generators, centre), radius = random_zonotope(rng), 0.5 + rng.random(3)
        centre += 6 * np.sign(centre)
        lengths = np.linalg.norm(dense_points(generators, centre) / radius, ord=norm, axis=1)
        for role, scale, expected in (
            ("avoid", 0.9 * lengths.min(), True),
            ("avoid", 1.000001 * lengths.min(), False),
            ("stay_in", 1.001 * lengths.max(), True),
            ("stay_in", 0.999999 * lengths.max(), False),
        ):
            ball = Ball(np.zeros(3), scale * radius, norm)
            assert is_proved(generators, centre, role, ball) == expected


def test_every_generator_counts_toward_staying_in_a_ball():
    """There are more generators than the check tries the signs of."""
    generators = np.random.default_rng(3).normal(size=(12, 12))
    corners = np.array(list(itertools.product([-1, 1], repeat=12))) @ generators[:2].T
    farthest = np.linalg.norm(corners, axis=1).max()
    for scale, expected in ((0.999, False), (1.3, True)):
        ball = Ball([0, 0], scale * farthest)
        assert is_proved(generators, np.zeros(12), "stay_in", ball, over=(0, 1)) == expected


@pytest.mark.parametrize("method", ["affine", "reach-lp"])
def test_random_polygons_are_never_wrongly_proved(method):
    rng, proved, true = np.random.default_rng(2), 0, 0
    for _ in range(100):
        angles = (np.arange(9) + rng.random(9)) * 2 * np.pi / 9
        outline = (1 + 5 * rng.random((9, 1))) * np.stack([np.cos(angles), np.sin(angles)], 1)
        outline = outline[:: rng.choice([1, -1])]
        generators, centre = random_zonotope(rng)
        inside = Path(outline).contains_points(dense_points(0.5 * generators, centre)[:, [2, 0]])
        for role, holds in (("avoid", not inside.any()), ("stay_in", inside.all())):
            verdict = is_proved(0.5 * generators, centre, role, Polygon(outline), method, (2, 0))
            assert holds or not verdict
            proved, true = proved + verdict, true + holds
    assert proved >= 0.85 * true > 30


def test_a_set_in_the_notch_of_a_polygon_is_outside_it():
    assert is_proved(np.eye(2), [0, 0], "avoid", U_SHAPE)
    assert not is_proved(np.eye(2), [0, 0], "stay_in", U_SHAPE)


def test_a_set_with_its_corners_in_a_polygon_may_still_leave_it():
    assert not is_proved(np.diag([2.5, 0.1]), [0, 1], "stay_in", U_SHAPE)
    assert is_proved(np.diag([2.5, 0.1]), [0, -2.5], "stay_in", U_SHAPE)


def test_a_set_that_swallows_an_obstacle_or_is_swallowed_is_not_safe():
    assert not is_proved(10 * np.eye(2), [0, 0], "avoid", U_SHAPE)
    assert not is_proved(0.1 * np.eye(2), [2.5, 0], "avoid", U_SHAPE)


@pytest.mark.parametrize(
    "shape",
    [
        Box([1, -5], [2, 5]),
        Box([1, 1], [2, 2]),
        Ball([2, 0], 1),
        Polytope([[-1, -1]], [-2]),
        Polygon([[1, 0], [2, 1], [2, -1]]),
    ],
)
@pytest.mark.parametrize("method", ["affine", "reach-lp"])
def test_touching_an_avoid_set_is_not_safe(shape, method):
    assert not is_proved(np.eye(2), [0, 0], "avoid", shape, method)
    assert is_proved(np.eye(2), [-1e-6, 0], "avoid", shape, method)


def test_the_set_is_checked_and_not_its_box():
    diagonal, corner = np.array([[1, 0.01], [1, -0.01]]), Box([0.5, -1], [1, -0.5])
    assert is_proved(diagonal, [0, 0], "avoid", corner)
    assert is_proved(diagonal, [0, 0], "stay_in", Polytope([[1, -1]], [0.1]))
    assert not is_proved(diagonal, [0, 0], "stay_in", Polytope([[1, -1]], [0.019]))
    assert not is_proved(diagonal, [0, 0], "avoid", corner, "reach-lp")


def test_a_face_that_is_nearly_along_an_axis_bounds_nothing():
    box = Polytope([[1, 5e-8], [0, 2]], [1, 6]).bounds()
    assert box.upper[0] == np.inf and box.upper[1] == pytest.approx(3)
