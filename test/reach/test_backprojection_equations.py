"""Backprojection on plants of equations, against a simulation that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from random_loops import draw, random_box
from random_plants import JUMPS, OPERATIONS, RandomPlant
from remembering_support import Remembering

from benchmarks.backprojection import cases
from nfl_safety_monitor import (
    Backprojector,
    Ball,
    Box,
    EquationPlant,
    ExpressionObservation,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
)
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.reach.backward.open_loop import OpenLoop, everywhere
from nfl_safety_monitor.sets.union import PolytopeUnion

#: Refinement ends on a count of polytopes, never on this, so load cannot change a result.
AMPLE = 60_000
TIMES = ["discrete", "euler", "continuous"]
NAMES = ["x", "heading", "speed"]


def wrap(angle):
    return np.angle(np.exp(1j * angle))


class Cart:
    """A cart on a line that turns, with a lag of unknown rate and both kinds of noise."""

    dt = 0.2

    def __init__(self, seed, time):
        self.rng = rng = np.random.default_rng(seed)
        self.time, self.pull, self.sees_angle = time, round(rng.uniform(0, 0.5), 2), seed % 3 == 0
        self.rate = np.array([[1.5], [1.5 + seed % 2]])
        self.process, self.sensor = (random_box(rng, 3, 0.02 * (seed % 4 > 0)) for _ in "wv")
        self.hidden, self.last = rng.normal(size=(6, 3)), rng.normal(size=(2, 6)) / 2
        rates = ["speed*cos(heading)", f"turn + {self.pull}*sin(x)", "p*(push - speed)"]
        if time == "discrete":
            rates = [f"{name} + 0.2*({rate})" for name, rate in zip(NAMES, rates, strict=True)]
        seen = ["x", "heading" if self.sees_angle else "sin(heading)", "speed"]
        self.problem = Problem(
            plant=EquationPlant(
                rates,
                states=NAMES,
                inputs=["push", "turn"],
                parameters={"p": self.rate[:, 0]},
                dt=self.dt,
                time=time,
                angles=["heading"],
                input_limits=Box([-1, -2], [1, 2]),
                process_noise=Box(*self.process),
            ),
            observation=ExpressionObservation(seen, states=NAMES, noise=Box(*self.sensor)),
            controller=Network([Layer(self.hidden, np.zeros(6), "relu"), Layer(self.last, [0, 0])]),
            horizon=1,
        )

    def runs(self, starts, steps):
        """(steps, runs, 3). Each run keeps to one value of the noise, which is mostly a corner."""
        p, w, v = (
            draw(self.rng, box, len(starts)).T for box in (self.rate, self.process, self.sensor)
        )
        x, ends = starts.T, []
        for _ in range(steps):
            seen = np.array([x[0], wrap(x[1]) if self.sees_angle else np.sin(x[1]), x[2]]) + v
            push, turn = np.clip(
                self.last @ np.maximum(self.hidden @ seen, 0), [[-1], [-2]], [[1], [2]]
            )

            def f(x, push=push, turn=turn):
                return np.array(
                    [x[2] * np.cos(x[1]), turn + self.pull * np.sin(x[0]), p[0] * (push - x[2])]
                )

            x = (flow(f, x, self.dt) if self.time == "continuous" else x + self.dt * f(x)) + w
            ends.append(x.T)
        return np.array(ends)


def flow(f, x, duration, parts=4):
    h = duration / parts
    for _ in range(parts):
        a = f(x)
        b = f(x + h / 2 * a)
        c = f(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c))
    return x


def in_halfspaces(union, points):
    """As a reader of the JSON tests a state, with no regard for whole turns."""
    return PolytopeUnion.contains(union, points)


TARGETS = {
    "position": (Region(Box([0], [1]), over=[0]), lambda x: abs(x[:, 0] - 0.5) <= 0.5),
    "across the cut": (
        Region(Box([-1, 2], [1, 4.5]), over=[0, 1]),
        lambda x: (abs(x[:, 0]) <= 1) & (abs(wrap(x[:, 1] - 3.25)) <= 1.25),
    ),
    "most of a turn": (
        Region(Box([-1, 10, -0.5], [1, 15.5, 0.7])),
        lambda x: (
            (abs(x[:, 0]) <= 1) & (abs(wrap(x[:, 1] - 12.75)) <= 2.75) & (abs(x[:, 2] - 0.1) <= 0.6)
        ),
    ),
    "ball": (Region(Ball([0, 0], 0.8), over=[2, 0]), lambda x: np.hypot(x[:, 0], x[:, 2]) <= 0.8),
}


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("time", TIMES)
def test_both_sides_hold_with_angles_noise_and_an_unknown_parameter(time, name):
    (target, arrives), sure, ruled_out = TARGETS[name], 0, 0
    for seed in range(3):
        cart = Cart(seed, time)
        starts = cart.rng.uniform([-1.6, -4.5, -1.4], [1.6, 4.5, 1.4], (5000, 3))
        starts[::10] *= 4
        ends, query = cart.runs(starts, 2), Backprojector(cart.problem).run
        options = {"budget_ms": AMPLE, "max_polytopes": 60}
        under, over = (query(target, 2, side, **options) for side in ("under", "over"))
        assert under.complete == over.complete == (2 in target.axes)
        for k in range(2):
            surely, possibly = under.steps[k].contains(starts), over.steps[k].contains(starts)
            arrived = arrives(ends[k])
            assert arrived[surely].all() and possibly[arrived].all(), (seed, k)
            assert in_halfspaces(over.steps[k], starts[arrived]).all(), (seed, k)
            sure, ruled_out = sure + surely.sum(), ruled_out + (~possibly).sum()
    assert sure > 750 and ruled_out > 6000


@pytest.mark.parametrize("time", TIMES)
def test_a_box_stepped_over_all_commands_holds_every_run(time):
    bounded, limited = 0, Network([Layer([[1, 1]], [0], "tanh")])
    for seed in range(40):
        case = RandomPlant(seed, time, 2, OPERATIONS + JUMPS * (time != "continuous"), scale=0.3)
        loop = OpenLoop(replace(case.problem, controller=limited))
        x, w = draw(case.rng, case.start, 200), draw(case.rng, case.noise, 200)
        p = draw(case.rng, case.parameter, 200)[:, 0]
        u = draw(case.rng, np.array([[-1.0], [1.0]]), 200)[:, 0]

        def f(x, case=case, u=u, p=p):
            return np.array([rate([*x, u, p]) for rate in case.rates])

        with np.errstate(all="ignore"):
            moved = {"discrete": f, "euler": lambda x, f=f, dt=case.dt: x + dt * f(x)}.get(time)
            y = (moved(x.T) if moved else flow(f, x.T, case.dt, 16)).T + w
        x, y = (each[(np.abs(y) < 50).all(axis=1)] for each in (x, y))
        if len(x):
            reach, ends = loop.reach(case.start, range(1), None), np.array([y.min(0), y.max(0)])
            assert Box(*reach).contains(y).all(), seed
            for limit in (reach, everywhere(3)):
                before = loop.step_back(ends, limit, 0, None)
                assert Box(*before).contains(x).all(), seed
            bounded += np.isfinite(before).all(axis=0).sum()
    assert bounded > (0 if time == "discrete" else 20)


@pytest.mark.parametrize("seed", range(6))
def test_both_sides_hold_for_a_controller_that_remembers_or_chooses(tmp_path, seed):
    loop = replace(Remembering.random(seed, discrete=seed % 2 == 1), horizon=3)
    loop.start = loop.start.mean(axis=0) + np.outer([-1, 1], [1.0, 1, 1])
    runs = loop.runs(np.random.default_rng(seed), 4000)
    centre, query = loop.start.mean(axis=0), Backprojector(loop.scenario(tmp_path)).run
    target = Box.around(centre, 1.1)
    under, over = (
        query(target, 3, side, budget_ms=AMPLE, max_polytopes=20) for side in ("under", "over")
    )
    for k in range(3):
        arrived = target.contains(runs[:, k + 1])
        surely, possibly = under.steps[k].contains(runs[:, 0]), over.steps[k].contains(runs[:, 0])
        assert arrived[surely].all() and possibly[arrived].all()
    assert over.complete and under.steps[0].contains(runs[:, 0]).any()


def test_the_rest_of_a_run_with_memory_is_not_taken_for_a_run():
    """The command is 0 at first and 1 from then on."""
    problem = Problem(
        plant=LinearPlant([[1]], [[1]], dt=1, input_limits=Box([-1], [1])),
        controller=RecurrentNetwork(Network([Layer([[0, 1], [0, 0]], [0, 1])]), 1),
        horizon=1,
    )
    over = Backprojector(problem).run(Box([0], [0.1]), 3, "over", cells=[16])
    assert [over.steps[k].contains(np.array([0.05 - k])) for k in range(3)] == [True] * 3


def test_speeds_are_searched_over_what_the_commands_keep_and_angles_over_one_turn():
    cart = Cart(0, "continuous")
    result = Backprojector(cart.problem).run(TARGETS["position"][0], 2, "over", cells=[4, 4, 2])
    window, searched = result.windows[1], result.domains[1]
    assert not result.complete and np.isinf(window.upper[:2]).all()
    assert window.upper[2] == -window.lower[2] == pytest.approx(1, abs=0.05)
    assert searched.upper == pytest.approx([1.41, np.pi, 1.02], abs=0.02)
    assert result.steps[1].contains(np.array([[9, 0, 1.0], [9, 0, 1.1]])).tolist() == [False, True]


def test_a_state_that_spans_the_cut_or_lies_turns_away_is_judged():
    query = Backprojector(Cart(4, "euler").problem).run

    def inside(side, heading, **options):
        state = Box.around([0, heading, 0], 0.02)
        return query(TARGETS["across the cut"][0], 1, side, cells=[2] * 3, state=state, **options)

    for turns in (-3, 0, 1):
        assert inside("under", np.pi + 2 * np.pi * turns).inside == (True,)
        assert inside("over", 2 * np.pi * turns).inside == (False,)
    across = inside("under", 0, within=Box([-0.1, 3, -0.1], [0.1, 3.3, 0.1])).steps[0]
    assert across.contains(np.array([[0, 3.2, 0], [0, -3.1, 0], [0, 0, 0]])).tolist() == [1, 1, 0]


def test_a_linear_plant_may_have_an_angle():
    plant = LinearPlant(
        np.diag([0.9, 1]), [[1], [1]], dt=1, input_limits=Box([-1], [1]), angles=["x2"]
    )
    problem = Problem(plant=plant, controller=Network([Layer([[0, -0.2]], [0])]), horizon=1)
    starts = np.random.default_rng(0).uniform([-3, -7], [3, 7], (4000, 2))
    ends = starts * [0.9, 1] - 0.2 * wrap(starts[:, 1:])
    arrived = (abs(ends[:, 0]) <= 1) & (abs(wrap(ends[:, 1] - np.pi)) <= 1)
    for side in ("under", "over"):
        result = Backprojector(problem).run(
            Box([-1, np.pi - 1], [1, np.pi + 1]), 1, side, budget_ms=AMPLE, max_polytopes=50
        )
        assert result.complete and np.array_equal(result.steps[0].contains(starts), arrived)


def test_a_wide_unknown_parameter_is_split_though_no_polytope_shows_it():
    """x·sin(p) lies between x·sin(0.5) and x, so the true sides end at 1 and at 1/sin(0.5)."""
    plant = EquationPlant(["x1*sin(p) + u"], inputs=["u"], parameters={"p": [0.5, 2.5]}, dt=1)
    problem = Problem(plant=plant, controller=Network([Layer([[0]], [0])]), horizon=1)
    for side, least, most in (("under", 0.99, 1), ("over", 1 / np.sin(0.5), 2.12)):
        options = {"budget_ms": AMPLE, "max_polytopes": 40, "within": Box([0], [3])}
        union = Backprojector(problem).run(Box([-1], [1]), 1, side, **options).steps[0]
        assert union.contains(np.array([[least - 1e-9], [most + 1e-9]])).tolist() == [True, False]


@pytest.mark.parametrize(("limit", "is_far_ruled_out"), [(1e9, True), (20, False)])
def test_the_window_is_pushed_out_only_as_far_as_no_start_arrives(limit, is_far_ruled_out):
    """Nothing bounds the command. Beyond the limit the loop folds back onto the target."""
    plant = EquationPlant([f"u - 2*max(x1 - {limit}, 0)"], inputs=["u"], dt=1)
    problem = Problem(plant=plant, controller=Network([Layer([[1]], [0])]), horizon=1)
    over = Backprojector(problem).run(Box([-1], [1]), 1, "over", budget_ms=AMPLE)
    assert not over.complete and over.windows[0].upper[0] > over.domains[0].upper[0]
    inside = over.steps[0].contains(np.array([[0.5], [10], [40], [1e6]])).tolist()
    assert inside == [True, False, not is_far_ruled_out, True]


def test_the_answer_keeps_within_its_numbers():
    query, target = Backprojector(Cart(1, "euler").problem).run, TARGETS["position"][0]
    for side in ("under", "over"):
        result = query(target, 3, side, budget_ms=AMPLE, max_polytopes=200, max_numbers=5000)
        assert 3000 < sum(A.size + b.size for s in result.steps for A, b in s.halfspaces()) <= 5000
    with pytest.raises(InputError, match="max_numbers"):
        query(target, 3, "over", max_numbers=0)


@pytest.mark.parametrize("far", [1e50, 9e139, 1e300])
def test_a_target_too_far_to_compute_with_is_still_answered(far):
    query = Backprojector(Cart(0, "continuous").problem).run
    target, start = Region(Box([-far], [far]), over=[0]), np.array([1e40, 0, 0])
    assert query(target, 2, "over", cells=[1] * 3).steps[1].contains(start)


def test_a_target_that_limits_an_angle_must_be_a_box():
    with pytest.raises(InputError, match="limits an angle"):
        Backprojector(Cart(0, "euler").problem).run(Ball([0, 0, 0], 1), 1, "over")


@pytest.mark.parametrize(
    ("name", "steps", "covered", "extra"),
    [("pendulum, upright", 6, 0.99, 0.01), ("rover, goal", 2, 0.8, 0.2)],
)
def test_the_benchmarks_are_answered_tightly(request, name, steps, covered, extra):
    if "pendulum" in name:
        request.getfixturevalue("shared")
    case = next(case for case in cases() if case.name == name)
    query = Backprojector(case.physics.problem).run
    under, over = (
        query(case.target, steps, side, budget_ms=AMPLE, max_polytopes=150)
        for side in ("under", "over")
    )
    starts = case.starts(over, steps, 3000)
    surely, possibly = case.physics.arrivals(starts, case.target, steps)
    inside, around = under.steps[-1].contains(starts), over.steps[-1].contains(starts)
    assert surely[inside].all() and around[possibly].all()
    assert inside.sum() >= covered * surely.sum() > 100
    assert around.sum() <= (1 + extra) * possibly.sum()
