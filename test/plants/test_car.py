"""The model `car` against a single track that was written apart from it."""

import numpy as np
import pytest
from car_support import BUILD, ERRORS, parameters_of

from benchmarks.track.vehicle import Build, Vehicle
from nfl_safety_monitor import Analyzer, Problem
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.models import ready_model
from nfl_safety_monitor.plants.servos import servo_reach
from nfl_safety_monitor.plants.symmetry import ignores_heading
from nfl_safety_monitor.sets.shapes import Box

DT = 0.05
#: The physics' own error of integration.
SLOP = 5e-4


def tube(plant, command, start, steps):
    constant = Network([Layer(np.zeros((len(command), start.dim)), np.array(command, float))])
    result = Analyzer(Problem(plant=plant, controller=constant, horizon=steps)).run(start)
    return result.lower, result.upper


def random_build(rng):
    lengths = {"wheelbase": rng.uniform(0.25, 1), "origin_ahead": rng.uniform(-0.1, 0.3)}
    limits = {"drive": rng.uniform(2, 7), "brake": rng.uniform(2, 7), "lock": rng.uniform(0.3, 0.5)}
    errors = tuple((BUILD.errors * rng.choice([0, 1, 2], 7)).tolist())
    return Build(**lengths, **limits, delays=(0.0, 0.0), errors=errors)


def check_runs(build, command, centre, radius, steps, rng):
    plant = ready_model("car", dt=DT, parameters=parameters_of(build))
    lower, upper = tube(plant, command, Box.around(centre, radius), steps)
    assert np.isfinite(upper - lower).all()
    for _ in range(8):
        _, _, heading, speed, steering = (centre + radius * rng.choice([-1, 1], 5)).tolist()
        run = Vehicle(build, 0j, heading, rng, spell=rng.choice([0.1, 100]))
        run.speed, run.steering = speed, steering
        run.send(*command)
        for low, high in zip(lower[1:], upper[1:], strict=True):
            run.advance(DT)
            state = np.array([run.place.real, run.place.imag, run.heading, run.speed, run.steering])
            assert (low - SLOP <= state).all() and (state <= high + SLOP).all()


@pytest.mark.parametrize("seed", range(8))
def test_every_run_stays_in_the_tube(seed):
    """Forward and back, braking and speeding up, and with commands beyond the steering's limit."""
    rng = np.random.default_rng(seed)
    build = random_build(rng)
    command = rng.uniform(-3, 4) * (seed % 2), rng.uniform(-0.6, 0.6)
    centre = np.array([0, 0, rng.uniform(-3, 3), rng.uniform(-3, 4), rng.uniform(-0.2, 0.2)])
    radius = np.array([0, 0, 0, 0.3, 0.1]) * rng.choice([0.01, 1])
    check_runs(build, command, centre, radius, 20, rng)


@pytest.mark.parametrize("name", ERRORS)
def test_each_error_is_covered_with_no_help_from_the_others(name):
    build = Build(delays=(0.0, 0.0), errors=tuple(0.1 * (each == name) for each in ERRORS))
    start, rng = np.array([0, 0, 0, 2.0, 0.1]), np.random.default_rng(0)
    check_runs(build, (2.2, 0.2), start, np.zeros(5), 3, rng)


def test_a_stop_from_a_wide_range_of_speeds_settles_near_the_true_distance():
    plant = ready_model("car", dt=DT, parameters=parameters_of(BUILD))
    lower, upper = tube(plant, (0, 0), Box([0, 0, 0, 3.5, 0], [0, 0, 0, 4.5, 0]), 40)
    assert max(-lower[-1, 3], upper[-1, 3]) < 0.001
    assert upper[-1, 0] < 1.15 * 4.5**2 / (2 * 0.9 * BUILD.brake)


@pytest.mark.parametrize("seed", range(8))
def test_the_edges_of_a_saturating_state_hold_the_exact_runs(seed):
    """v' = clip(-k·v, ±1) has a closed form. Its runs keep their order, so the ends are exact."""
    rng = np.random.default_rng(seed)
    k, ends = rng.uniform(2, 12), np.sort(rng.uniform(-1.5, 1.5, 2))
    rate = {"v": f"min(max({k}*(u - v), -1), 1)"}
    plant = EquationPlant(rate, inputs=["u"], dt=0.1, time="continuous")
    lower, upper = tube(plant, [0], Box(ends[:1], ends[1:]), 25)
    times, saturated = 0.1 * np.arange(26)[:, None], (np.abs(ends) - 1 / k).clip(0)
    left = np.abs(ends) - np.minimum(times, saturated)
    exact = np.sign(ends) * left * np.exp(-k * (times - saturated).clip(0))
    assert (lower <= exact + 1e-12).all() and (exact <= upper + 1e-12).all()
    assert np.abs(np.hstack([lower, upper]) - exact).max() < 0.15


def test_it_moves_alike_whichever_way_it_faces():
    parameters = parameters_of(Build(origin_ahead=0.2))
    assert ignores_heading(ready_model("car", dt=DT, parameters=parameters), 0, 1, 2)


@pytest.mark.parametrize("name", ["rear_axle", "max_braking", "max_steering_rate"])
def test_no_size_or_limit_is_guessed(name):
    parameters = {key: value for key, value in parameters_of(BUILD).items() if key != name}
    with pytest.raises(InputError, match=f"needs {name}"):
        ready_model("car", dt=DT, parameters=parameters)


def test_only_the_steering_is_a_servo_that_stays_within_its_limit():
    plant = ready_model("car", dt=DT, parameters=parameters_of(Build(lock=0.5)))
    assert [servo_reach(plant, state) for state in range(4)] == [None] * 4
    assert 0.5 < servo_reach(plant, 4) < 0.53


@pytest.mark.parametrize(
    ("rate", "least"), [("2*u - a", 2), ("u - 3 - a + noise(0.5)", 4.5), ("u", None), ("a", None)]
)
def test_a_servos_reach_is_beyond_wherever_it_may_settle(rate, least):
    plant = EquationPlant(
        {"a": rate}, inputs=["u"], dt=DT, time="continuous", input_limits=Box([-1], [0.5])
    )
    reach = servo_reach(plant, 0)
    assert reach is None if least is None else least < reach < 1.06 * least
