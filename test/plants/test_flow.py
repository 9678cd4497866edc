"""The parts of the validated integrator, on plants whose extreme runs are known exactly."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from nfl_safety_monitor import (
    Analyzer,
    Box,
    EquationPlant,
    Layer,
    Network,
    Problem,
    Region,
    Verdict,
)
from nfl_safety_monitor.plants.integration import integrate
from nfl_safety_monitor.plants.kernels.functions import LINEAR, MULTIPLY
from nfl_safety_monitor.plants.kernels.shortening import shortened
from nfl_safety_monitor.plants.kernels.tape import TapeWriter

exact = np.vectorize(Fraction, otypes=[object])


def open_loop(equations, start, dt, time="continuous", **changes):
    plant = EquationPlant(equations, inputs=["u"], dt=dt, time=time)
    idle = Network([Layer(np.zeros((1, len(equations))), [0.0])])
    return Problem(plant=plant, controller=idle, initial_set=start, horizon=1, **changes)


def last_box(problem):
    result = Analyzer(problem, method="affine").run()
    return result.lower[-1], result.upper[-1]


def weighted_sum(weights):
    return " + ".join(f"{weight!r}*x{j + 1}" for j, weight in enumerate(weights) if weight) or "0"


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_the_extreme_runs_of_a_sparse_linear_plant_lie_in_the_tube(noise):
    """No state holds another back, so the noise does most at its limit throughout."""
    for seed in range(40):
        rng, n = np.random.default_rng(seed), 1 + seed % 6
        A = rng.uniform(0, 3, (n, n)) * (rng.random((n, n)) < 0.35)
        np.fill_diagonal(A, rng.choice([-4.0, 0.0, 2.0], n))
        push, dt = noise * (rng.random(n) < 0.5), rng.choice([0.02, 0.3])
        rows = zip(A.tolist(), push, strict=True)
        equations = [f"{weighted_sum(row)} + noise({size})" for row, size in rows]
        start = Box.around(rng.normal(size=n), seed % 3 * 0.1)
        lower, upper = last_box(open_loop(equations, start, dt))
        moved = expm(dt * np.block([[A, push[:, None]], [np.zeros((1, n + 1))]]))[:n]
        least, most = moved @ [*start.lower, -1], moved @ [*start.upper, 1]
        assert (lower <= least + 1e-13).all() and (most - 1e-13 <= upper).all(), seed
        assert (upper - lower <= 1.6 * (most - least) + 1e-3).all(), seed


def test_exact_runs_lie_in_the_tube_where_slopes_cancel():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        a, b, c = (rng.uniform(1, 2, 3) * 10.0 ** rng.choice([0, 6, 11])).tolist()
        equations = [f"{a!r}*x2 + {b!r}*x2 - {a + b - 1!r}*x2", f"x3*{c!r}/7 - {c / 7!r}*x3", "0"]
        start = Box.around(rng.normal(size=3) * (seed % 2), seed % 3 * 0.5)
        lower, upper = map(exact, last_box(open_loop(equations, start, 0.25)))
        first = Fraction(a) + Fraction(b) - Fraction(a + b - 1)
        second = Fraction(c) / 7 - Fraction(c / 7)
        for x1, x2, x3 in product(*exact([start.lower, start.upper]).T):
            end = np.array([x1 + first * (x2 / 4 + second * x3 / 32), x2 + second * x3 / 4, x3])
            assert (lower <= end).all() and (end <= upper).all(), seed


def test_sines_and_cosines_of_narrow_and_wide_arcs_lie_in_their_bands():
    rng = np.random.default_rng(0)
    equations = ["sin(x1)", "cos(x1)", "cos(x2)", "sin(x2) - x2"]
    analyzer = Analyzer(open_loop(equations, None, 1.0, "discrete"), method="affine")
    for half in (0.0, 1e-9, 0.01, 0.1, 0.1249, 0.1251, 1.0) * 20:
        start = Box.around(rng.uniform(-7, 7, 4), half)
        result = analyzer.run(start)
        x, y, *_ = np.linspace(start.lower, start.upper, 9).astype(np.longdouble).T
        values = np.transpose([np.sin(x), np.cos(x), np.cos(y), np.sin(y) - y])
        assert (result.lower[1] <= values).all() and (values <= result.upper[1]).all()


def exact_outputs(tape, point):
    values = list(point)
    for node in range(tape.inputs, len(tape.ops)):
        a, b = values[tape.left[node]], values[tape.right[node]]
        alpha, beta, gamma = exact(tape.constants[node])
        values.append(a * b if tape.ops[node] == MULTIPLY else alpha * a + beta * b + gamma)
    return [values[node] for node in tape.outputs]


def test_a_shortened_tape_computes_exactly_the_same():
    before = after = 0
    for seed in range(150):
        rng, writer, nodes = np.random.default_rng(seed), TapeWriter(3), [0, 1, 2]
        for _ in range(10):
            operands = rng.choice(nodes, 2).tolist()
            constants = rng.choice([0, 0, 1, 1, -1, 0.1, -1 / 3], 3).tolist()
            nodes.append(
                writer.add(MULTIPLY if rng.random() < 0.2 else LINEAR, *operands, *constants)
            )
        tape, point = writer.tape(nodes[-3:], 1), exact(rng.normal(size=3))
        short = shortened(tape, 1)
        assert exact_outputs(short, point) == exact_outputs(tape, point), seed
        before, after = before + len(tape.ops), after + len(short.ops)
    assert after < 0.9 * before


def test_a_counterexample_is_found_at_the_top_of_a_fast_swing():
    wall = Region(Box([0.999], [2.0]), over=[0])
    problem = open_loop(["20*x2", "-20*x1"], Box([0, 0.9], [0, 1]), 0.2, avoid=[wall])
    assert Analyzer(problem).run().verdict is Verdict.VIOLATED


def test_a_run_is_simulated_where_one_long_step_would_leave_the_domain():
    with np.errstate(invalid="ignore"):
        end = integrate(lambda x: 20 * (0.5 - np.sqrt(x)), np.array([1.0]), 2.0)
    assert end == pytest.approx([0.25])
