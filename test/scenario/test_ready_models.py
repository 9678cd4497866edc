"""The ready models, against scipy's integrator on physics that is written in another form."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from nfl_safety_monitor import Analyzer, Box, InputError, Layer, Network, Problem, ready_model
from nfl_safety_monitor.plants.models import MODELS


def drive(s, u, slip, turn_slip):
    velocity = (u[0] - slip * u[0]) * np.exp(1j * s[2])
    return [velocity.real, velocity.imag, u[1] - turn_slip * u[1]]


def lagging_drive(s, u, speed_lag, turn_lag, **slips):
    return [*drive(s, s[3:], **slips), *(u - s[3:]) / [speed_lag, turn_lag]]


def bicycle(s, u, wheelbase, drag):
    """The front wheel, which is `wheelbase` ahead, cannot move across its own plane."""
    velocity, wheel = s[3] * np.exp(1j * s[2]), np.exp(1j * (s[2] + u[1]))
    swing = 1j * wheelbase * np.exp(1j * s[2])
    turn = -(velocity / wheel).imag / (swing / wheel).imag
    return [velocity.real, velocity.imag, turn, u[0] - drag * s[3]]


def point_mass(s, u, mass, drag, gravity=0.0):
    velocity = s[len(u) :]
    weight = np.array([0, 0, -mass * gravity])[: len(u)]
    return [*velocity, *(u + weight - drag * velocity) / mass]


def pendulum(s, u, mass, length, friction, gravity):
    """Moments about the pivot, with the angle from upright."""
    arm = length * np.array([-np.sin(s[0]), np.cos(s[0]), 0])
    moment = np.cross(arm, [0, -mass * gravity, 0])[2] + u[0] - friction * s[1]
    return [s[1], moment / (mass * arm @ arm)]


def cart_pole(s, u, cart_mass, pole_mass, length, friction, gravity):
    """Lagrange's equations, with their mass matrix."""
    arm, sin, cos = pole_mass * length, np.sin(s[2]), np.cos(s[2])
    inertia = [[cart_mass + pole_mass, arm * cos], [arm * cos, arm * length]]
    forces = [u[0] - friction * s[1] + arm * sin * s[3] ** 2, arm * gravity * sin]
    cart, pole = np.linalg.solve(inertia, forces)
    return [s[1], cart, s[3], pole]


def quadrotor(s, u, mass, Ix, Iy, Iz, drag, gravity):
    """Newton and Euler. Each angle turns about its own axis, and those rates sum to the body's."""
    attitude, spin, inertia = Rotation.from_euler("xyz", s[6:9]), s[9:], np.array([Ix, Iy, Iz])
    force = attitude.apply([0, 0, u[0]]) - drag * s[3:6] - [0, 0, mass * gravity]
    yawed = Rotation.from_rotvec([0, 0, s[8]])
    axes = np.column_stack([attitude.apply([1, 0, 0]), yawed.apply([0, 1, 0]), [0, 0, 1]])
    rates = np.linalg.solve(axes, attitude.apply(np.array(spin)))
    return [*s[3:6], *force / mass, *rates, *(u[1:] - np.cross(spin, inertia * spin)) / inertia]


PHYSICS = {
    "differential_drive": drive,
    "differential_drive_lag": lagging_drive,
    "bicycle": bicycle,
    "point_mass_2d": point_mass,
    "point_mass_3d": point_mass,
    "pendulum": pendulum,
    "cart_pole": cart_pole,
    "quadrotor": quadrotor,
}


@pytest.mark.parametrize("name", PHYSICS)
@pytest.mark.parametrize("spread", [0, 0.01])
def test_the_simulation_and_the_tube_follow_the_physics(name, spread):
    rng, model = np.random.default_rng(3), MODELS[name]
    values = {key: rng.uniform(0.3, 0.9) for key in (*model.required, *model.defaults)}
    ranges = {key: [value - spread, value + spread] for key, value in values.items()}
    plant = ready_model(name, dt=0.1, parameters=ranges)
    start, command = (rng.uniform(-0.7, 0.7, len(each)) for each in (plant.states, plant.inputs))
    start[list(plant.angles)] += 2.8

    def run(parameters):
        def rate(_, state):
            return PHYSICS[name](state, command, **parameters)

        times = 0.1 * np.arange(6)
        return solve_ivp(rate, (0, 0.5), start, "DOP853", times, rtol=1e-12, atol=1e-13).y.T

    assert plant.step(start, command) == pytest.approx(run(values)[1], abs=1e-8)
    constant = Network([Layer(np.zeros((len(command), len(start))), command)])
    problem = Problem(plant=plant, controller=constant, horizon=5)
    result = Analyzer(problem).run(Box(start, start))
    for _ in range(4):
        states = run({key: rng.choice(ends) for key, ends in ranges.items()})
        assert (result.lower <= states + 1e-10).all() and (states <= result.upper + 1e-10).all()
    assert (result.upper - result.lower).max() < 0.01 + 20 * spread


def test_only_the_models_with_noise_have_their_physics_elsewhere():
    assert set(MODELS) - set(PHYSICS) == {"wheeled_base", "car"}


def test_other_names_may_swap_the_models_own():
    own = ready_model("differential_drive", dt=1)
    other = ready_model("differential_drive", dt=1, states=["y", "x", "speed"], inputs=["v", "w"])
    state, command = np.array([1.0, 2.0, 0.3]), np.array([0.5, 0.2])
    assert other.step(state, command).tolist() == own.step(state, command).tolist()
    assert other.angles == own.angles == (2,)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rover", {}, "choose from differential_drive"),
        ("pendulum", {}, "needs mass, length"),
        ("bicycle", {"parameters": {"wheelbase": [0, 1]}}, "above 0"),
        ("bicycle", {"parameters": {"wheel_base": 1}}, "it has wheelbase, drag"),
        ("differential_drive", {"time": "discrete"}, "gives rates"),
        ("differential_drive", {"states": ["x"]}, "the model has 3 states"),
    ],
)
def test_mistakes_are_refused_with_the_cure(name, options, message):
    with pytest.raises(InputError, match=message):
        ready_model(name, dt=0.1, **options)
