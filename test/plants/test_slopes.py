"""Bounds on how far equations take two points apart, and single runs, against plain NumPy."""

import numpy as np
import pytest

from nfl_safety_monitor import EquationPlant
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.kernels.runs import run_for
from nfl_safety_monitor.plants.kernels.slopes import Linearizer

EQUATIONS = [
    "x * y - u^3 + 0.5 * x^2",
    "sin(3 * x) * cos(y + u)",
    "exp(x * u) - log(y + 9) + sqrt(x + 9)",
    "tan(x / 4) + atan(y) * tanh(u)",
    "abs(x) * x + max(y, u) - min(x, 0.3)",
    "u / (y + 9) + (x + 9)^-1.5",
    "wrap(3 * x) + atan2(y, u + 9)",
    "sqrt(abs(x))",
]


def plant_of(equation):
    return EquationPlant({"x": equation, "y": "-x"}, inputs=["u"], dt=0.1, time="continuous")


@pytest.mark.parametrize("equation", EQUATIONS)
def test_two_points_differ_by_no_more_than_the_slopes_allow(equation):
    plant, rng = plant_of(equation), np.random.default_rng(0)
    linearizer = Linearizer(plant_tapes(plant, 2, 3)[0])
    for _ in range(100):
        centre, half = rng.uniform(-1.5, 1.5, 3), 10 ** rng.uniform(-3, 0, 3)
        found = linearizer.over(centre - half, centre + half)
        a, b = centre + half * rng.uniform(-1.3, 1.3, (2, 200, 3)).clip(-1, 1)
        change = plant.graph(list(a.T))[:, 0] - plant.graph(list(b.T))[:, 0]
        terms, room = found.slopes[:, 0, None] * (a - b), found.rest[0] + 1e-12
        assert (terms.min(axis=0).sum(axis=1) - room <= change).all()
        assert (change <= terms.max(axis=0).sum(axis=1) + room).all()
        assert abs(plant.graph(list(centre))[0] - found.value[0]) <= found.error[0] + 1e-12


def test_noise_is_a_rest_and_drag_only_damps():
    plant = plant_of("u - x * abs(x) + noise(0.1 * u)")
    found = Linearizer(plant_tapes(plant, 2, 3)[0]).over(np.array([0.0, 0, -2]), np.full(3, 2.0))
    assert found.rest[0] == pytest.approx(0.2)
    assert found.slopes[:, 0, 0] == pytest.approx([-4, 0], abs=1e-9)


@pytest.mark.parametrize("equation", [*EQUATIONS[:6], "-300 * (x - u)"])
def test_a_run_matches_an_independent_integrator(equation):
    plant, start = plant_of(equation), np.array([0.4, -0.7, 0.9])
    after = run_for(plant_tapes(plant, 2, 1)[0], start, 0.1)
    assert after == pytest.approx(plant.step(start[:2], start[2:]), abs=2e-9)


@pytest.mark.parametrize(
    "equation", ["max(min((u - x) / 0.02, 10), -10)", "u - wrap(40 * x)", "u - sqrt(abs(x))"]
)
def test_a_run_gets_across_kinks_and_jumps(equation):
    plant = plant_of(equation)
    tape, starts = (
        plant_tapes(plant, 2, 1)[0],
        np.random.default_rng(0).uniform(-0.3, 0.3, (100, 3)),
    )
    for start in starts:
        halfway = np.append(run_for(tape, start, 0.037), start[2])
        assert run_for(tape, start, 0.1) == pytest.approx(run_for(tape, halfway, 0.063), abs=1e-8)
