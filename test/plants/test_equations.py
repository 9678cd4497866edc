"""Equations: how they are read, and the bounds on polynomial ones."""

import math
import shutil

import numpy as np
import pytest
from random_loops import assert_holds, draw, pick, random_box, random_loop
from solver_support import assert_polytopes_hold, solve

from benchmarks.cases import load_case
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    EquationPlant,
    InputError,
    Layer,
    Network,
    Problem,
    Verdict,
    examples,
    load_scenario,
)


def plant_of(text, **options):
    return EquationPlant({"x": text}, inputs=["u"], dt=0.5, **options)


def problem_of(text, start=(1, 2), horizon=1, **options):
    return Problem(
        plant=plant_of(text, **options),
        controller=Network([Layer([[-1]], [0])]),
        initial_set=Box(start[:1], start[1:]),
        horizon=horizon,
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2 + 1", 19),
        ("-x**2 + 2^3^2 - -u", 501),
        ("x/u/2 − 010 + .5e1 + +1.", -4.75),
        ("lambda * µ\n + x^-1", 12 + 1 / 3),
        ("sqrt(x) + exp(u) + log(x)", 3**0.5 + math.exp(-2) + math.log(3)),
        ("sin(x) + 2*cos(x) + 3*tan(x)", math.sin(3) + 2 * math.cos(3) + 3 * math.tan(3)),
        ("atan(x) + atan2(x, u) + tanh(u)", math.atan(3) + math.atan2(3, -2) + math.tanh(-2)),
        ("abs(u) + min(x, 1, u) + 10*max(x, u) + pi", 30 + math.pi),
        ("+".join(["x"] * 900), 2700),
        (7, 7),
    ],
    ids=lambda each: str(each)[:20],
)
def test_equations_mean_what_they_do_on_paper(text, value):
    plant = plant_of(text, parameters={"lambda": 4, "µ": [2, 4]})
    states = plant.step(np.full((5, 1), 3.0), np.array([-2.0]))
    np.testing.assert_allclose(states, np.full((5, 1), value))


def test_equal_parts_are_shared_and_nothing_is_simplified():
    operations = [node.op for node in plant_of("x*u - x*u").graph.nodes]
    assert sorted(operations) == ["multiply", "subtract", "variable", "variable"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("open('f')", "at character 6"),
        ("x.real", "at character 2"),
        ("x[0]", "at character 2"),
        ("x # + 1", "at character 3"),
        ("exit()", "not a function"),
        ("x(2)", "write \\* for a product"),
        ("xx", "did you mean 'x'"),
        ("sin", "is a function"),
        ("sin(x, u)", "give 1"),
        ("1e999", "too large"),
        ("x+" * 5000 + "x", "shorten"),
        ("x" * 30000, "shorten"),
        (None, "must be text"),
        *((text, "expression") for text in ["", "2x", "1j", "(x", "x,", "()", "x if u else 1"]),
        *((text, "expression") for text in ["sin(*x)", "sin(x, **u)", "sin(x)(u)", "x // u"]),
        ("(" * 900 + "x" + ")" * 900, "expression|deeply"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_what_is_not_mathematics_is_refused(text, words):
    with pytest.raises(InputError, match=f"equation of 'x'.*({words})"):
        plant_of(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((text, "polynomial") for text in ["sin(x)", "1/x", "1/(p*u)", "x^0.5", "2^x", "x^999"]),
        ("x/p", "may be 0"),
        ("x/0", "may be 0"),
        ("x * 9^9^9", "comes to inf"),
        ("+".join(f"x*(x+{i})" for i in range(60)), "too many"),
    ],
    ids=lambda each: each[:20],
)
def test_a_plant_that_cannot_be_bounded_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        solve(problem_of(text, parameters={"p": [-1, 1]}))


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        ("x^2 - 3*x", -2.25, -2),
        ("x*u", -4, -1),
        ("x + u", 0, 0),
        ("sqrt(4) * x / m", 0.5, 2),
        ("x^0 * m^-1", 0.25, 0.5),
        ("x^3", 1, 8),
    ],
)
def test_simple_polynomials_are_bounded_exactly(text, least, most):
    result = solve(problem_of(text, parameters={"m": [2, 4]}))
    assert least - 1e-4 <= result.lower[1, 0] <= least
    assert most <= result.upper[1, 0] <= most + 1e-4


def random_polynomial(rng, names):
    """The text, and its terms as (gain, the indices of the factors)."""
    terms = [
        (round(0.5 * rng.normal(), 3), rng.integers(len(names), size=degree))
        for degree in (0, 1, 1, 2, rng.integers(2, 4))
    ]
    return " + ".join("*".join([str(g), *(names[i] for i in at)]) for g, at in terms), terms


@pytest.mark.parametrize("seed", range(12))
def test_random_polynomial_loops_stay_in_their_sets(seed):
    rng, n = np.random.default_rng(seed), 1 + seed % 3
    loop = random_loop(seed, states=n, horizon=2)
    inputs, unknown = [f"u{i}" for i in range(loop.B.shape[-1])], random_box(rng, 1, 0.5)
    names = [f"x{i + 1}" for i in range(n)] + inputs + ["p"]
    texts, terms = zip(*(random_polynomial(rng, names) for _ in range(n)), strict=True)
    linear = loop.problem().plant
    plant = EquationPlant(
        texts,
        inputs=inputs,
        dt=loop.dt,
        time=linear.time,
        parameters={"p": unknown[:, 0]},
        input_limits=linear.input_limits,
        process_noise=[Box(*bounds) for bounds in loop.process],
    )
    start, states = Box(*loop.start), [draw(rng, loop.start, 2000)]
    if seed % 4 == 0:
        start, units = Ball(loop.start[0], 0.3, rng.choice([1, 2, 4])), rng.normal(size=(2000, n))
        states = [start.center + 0.3 * units / np.linalg.norm(units, start.norm, 1, keepdims=True)]
    command, first = (rng.normal(size=len(inputs)), 1) if seed % 5 == 0 else (None, 0)
    p = draw(rng, unknown, 2000)
    for k in range(first, first + loop.horizon):
        x = states[-1]
        u = loop.policy(x @ pick(loop.C, k).T + draw(rng, pick(loop.sensor, k), 2000))
        if k == first and command is not None:
            u[:] = command
        values = np.hstack([x, u if loop.limits is None else np.clip(u, *loop.limits), p])
        f = np.stack([sum(g * values[:, at].prod(axis=1) for g, at in each) for each in terms], 1)
        states.append(
            (x + loop.dt * f if loop.euler else f) + draw(rng, pick(loop.process, k), 2000)
        )
    problem = loop.problem(plant=plant, initial_set=start)
    result = solve(problem, 2 * n + 2 * (seed % 2), command=command, first_step=first)
    assert_holds(result, np.stack(states, axis=1))
    assert_polytopes_hold(result, np.stack(states, axis=1))


def test_a_polynomial_that_blows_up_verifies_nothing():
    result = solve(problem_of("x^8", start=(2, 3), horizon=9))
    assert result.verdict is Verdict.UNKNOWN and result.upper[-1, 0] == np.inf


def test_duffing_is_sound_and_within_nfl_veripys_box(shared):
    case = load_case(shared / "benchmarks" / "duffing")
    result = solve(case.problem)
    assert case.is_contained_in(result.lower, result.upper)
    assert (result.lower[-1] >= [2.147, -3.971]).all()
    assert (result.upper[-1] <= [2.353, -3.226]).all()


def test_auto_takes_a_polynomial_plant_and_the_others_name_a_method_that_does():
    problem = problem_of("x^2 + u")
    compiled = Analyzer(problem, method="affine").run()
    np.testing.assert_array_equal(Analyzer(problem).run().upper, compiled.upper)
    for method in ("reach-lp", "reach-sdp", "decoupled"):
        with pytest.raises(InputError, match="reach-lp-solver"):
            Analyzer(problem, method=method)


SCENARIO = """\
plant:
  dt: 0.5
  time: euler
  parameters:
    k: [1, 3]
  equations:
    p: v
    v: -k*p^3 + u1
controller: {file: controller.onnx}
horizon: 2
"""


@pytest.fixture
def load(tmp_path):
    shutil.copy(f"{examples.__path__[0]}/double_integrator/controller.onnx", tmp_path)

    def load(text):
        (tmp_path / "s.yaml").write_text(text)
        return load_scenario(tmp_path / "s.yaml")

    return load


def test_a_scenario_names_its_states_by_its_equations(load):
    plant = load(SCENARIO).plant
    assert (plant.states, plant.inputs) == (("p", "v"), ("u1",))
    assert plant.step(np.array([2.0, 4.0]), np.array([6.0])).tolist() == [4, -1]
    assert EquationPlant({"x2": 0, "x1": 1}, inputs=["u"], dt=1).states == ("x1", "x2")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("u1", "u", "8: plant.equations.v: unknown name 'u'; did you mean 'u1'"),
        ("p: v", "p: [v]", "7: plant.equations.p: must be one expression"),
        ("p: v\n    v: ", "- x2\n    - q ", "8: plant.equations[1]: unknown name"),
        ("[1, 3]", "[3, 1]", "5: plant.parameters.k: parameter 'k' must be"),
        ("[1, 3]", "[1, inf]", "5: plant.parameters.k: parameter 'k' holds NaN or infinity"),
        ("k: [", "p: [", "5: plant.parameters.p: parameter 'p' has the name of a state"),
        ("0.5", "0", "2: plant.dt: dt is 0; give the control period"),
        ("  dt", "  states: [p, w]\n  dt", "9: plant.equations.v: there is no such state"),
        ("  dt", "  states: [p, v, w]\n  dt", "7: plant.equations: state 'w' has no equation"),
        ("  dt", "  states: [p, a b]\n  dt", "2: plant.states: 'a b' cannot stand"),
        ("  dt", "  c: [0, 0]\n  dt", "2: plant.c: does not go with `equations`"),
    ],
)
def test_a_fault_is_reported_at_its_line(load, old, new, words):
    with pytest.raises(InputError) as error:
        load(SCENARIO.replace(old, new))
    assert f"s.yaml:{words}" in str(error.value)
