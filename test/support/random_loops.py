"""Random closed loops, and a simulation of them that shares no code with the library."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import erf

from nfl_safety_monitor import (
    Activation,
    Box,
    Layer,
    LinearPlant,
    Network,
    Observation,
    Problem,
)

FUNCTIONS = {
    "identity": lambda z: z,
    "relu": lambda z: np.where(z > 0, z, 0 * z),
    "clip": lambda z: np.where(z < -0.25, 0 * z - 0.25, np.where(z > 0.5, 0 * z + 0.5, z)),
    "tanh": np.tanh,
    "sigmoid": lambda z: 0.5 + 0.5 * np.tanh(z / 2),
    "leaky_relu": lambda z: np.maximum(z, z / 8),
    "elu": lambda z: np.maximum(z, 0) + 1.5 * (np.exp(np.minimum(z, 0)) - 1),
    "silu": lambda z: z * (0.5 + 0.5 * np.tanh(z / 2)),
    "gelu": lambda z: 0.5 * z * (1 + erf(z / 2**0.5)),
    "gelu_tanh": lambda z: 0.5 * z * (1 + np.tanh((2 / np.pi) ** 0.5 * (z + 0.044715 * z**3))),
    "softplus": lambda z: np.maximum(z, 0) + np.log(1 + np.exp(-2 * np.abs(z))) / 2,
}
PARAMETERS = {"clip": (-0.25, 0.5), "leaky_relu": (0.125,), "elu": (1.5,), "softplus": (2,)}


def activation(name):
    return Activation(name, *PARAMETERS.get(name, ()))


def pick(schedule, step):
    return schedule[min(step, len(schedule) - 1)]


def draw(rng, bounds, count):
    """Points of a (2, n) box. Most coordinates lie at an end."""
    shares = rng.random((count, bounds.shape[1]))
    shares = np.where(rng.random((count, 1)) < 0.7, shares.round(), shares)
    return np.clip(bounds[0] + shares * (bounds[1] - bounds[0]), *bounds)


@dataclass
class Loop:
    """A, B, c, C and both noises are lists by step. `layers` holds (W, b, activation names)."""

    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    C: np.ndarray
    process: np.ndarray
    sensor: np.ndarray
    limits: np.ndarray | None
    layers: list
    start: np.ndarray
    euler: bool
    horizon: int
    dt: float = 0.25

    def network(self):
        return Network([Layer(W, b, list(map(activation, names))) for W, b, names in self.layers])

    def problem(self, **changes):
        plant = LinearPlant(
            self.A,
            self.B,
            self.c,
            dt=self.dt,
            time="euler" if self.euler else "discrete",
            input_limits=None if self.limits is None else Box(*self.limits),
            process_noise=[Box(*bounds) for bounds in self.process],
        )
        problem = Problem(
            plant=plant,
            controller=self.network(),
            observation=Observation(self.C, noise=[Box(*bounds) for bounds in self.sensor]),
            initial_set=Box(*self.start),
            horizon=self.horizon,
        )
        return replace(problem, **changes)

    def policy(self, y):
        for W, b, names in self.layers:
            y = y @ W.T + b
            for name in set(names):
                columns = slice(None) if len(set(names)) == 1 else np.array(names) == name
                y[:, columns] = FUNCTIONS[name](y[:, columns])
        return y

    def step(self, x, k, w, v, command=None):
        u = self.policy(x @ pick(self.C, k).T + v) if command is None else command
        if self.limits is not None:
            u = np.minimum(np.maximum(u, self.limits[0]), self.limits[1])
        model = x @ pick(self.A, k).T + u @ pick(self.B, k).T + pick(self.c, k)
        return (x + self.dt * model if self.euler else model) + w

    def runs(self, rng, count=400, starts=None, command=None, first_step=0):
        """(runs, horizon + 1, n). Half of them keep to the same corner of the noise throughout."""
        states = [draw(rng, self.start, count) if starts is None else starts]
        count, steady = len(states[0]), int(rng.integers(2**31))
        for k in range(self.horizon):
            noise = []
            for index, schedule in enumerate((self.process, self.sensor)):
                bounds = pick(schedule, first_step + k)
                values = draw(rng, bounds, count)
                values[::2] = draw(np.random.default_rng(steady + index), bounds, count)[::2]
                noise.append(values)
            states.append(self.step(states[-1], first_step + k, *noise, None if k else command))
        return np.stack(states, axis=1)


def random_box(rng, size, scale):
    """Lopsided, and of zero width along some axes."""
    low = scale * rng.normal(size=size)
    return np.array([low, low + scale * rng.random(size) * (rng.random(size) < 0.8)])


def random_loop(
    seed, *, activations=("relu", "relu", "clip", *FUNCTIONS), states=None, noise=True, horizon=None
):
    rng = np.random.default_rng(seed)
    n = states or int(rng.choice([1, 2, 2, 3, 4, 6, 9, 17]))
    m, outputs = int(rng.choice([1, 1, 2, 3, 9])), int(rng.choice([1, 2, 3, n, n, 10]))
    widths = [outputs, *rng.choice([1, 3, 8, 12, 20, 35], size=rng.integers(0, 4)), m]
    layers = []
    for index, (inputs, width) in enumerate(pairwise(widths)):
        names = rng.choice(activations, size=width if rng.random() < 0.3 else 1)
        if index == len(widths) - 2 and rng.random() < 0.7:
            names = ["identity"]
        weight = 1.5 * rng.normal(size=(width, inputs)) / np.sqrt(inputs)
        layers.append((weight, 0.3 * rng.normal(size=width), np.resize(names, width).tolist()))

    def by_step(make):
        return np.array([make() for _ in range(rng.choice([1, 1, 3]))])

    def noise_of(size):
        scale = rng.choice([0, 0.01, 0.2]) if noise else 0
        return by_step(lambda: random_box(rng, size, scale))

    return Loop(
        A=by_step(lambda: 0.8 * rng.normal(size=(n, n)) / np.sqrt(n)),
        B=by_step(lambda: rng.normal(size=(n, m)) / np.sqrt(m)),
        c=by_step(lambda: 0.2 * rng.normal(size=n)),
        C=by_step(lambda: rng.normal(size=(outputs, n)) / np.sqrt(n)),
        process=noise_of(n),
        sensor=noise_of(outputs),
        limits=np.sort(rng.normal(size=(2, m)), axis=0) if rng.random() < 0.5 else None,
        layers=layers,
        start=random_box(rng, n, rng.choice([0, 0.05, 0.5, 0.5, 2])) + rng.normal(size=n),
        euler=bool(rng.random() < 0.4),
        horizon=horizon or int(rng.integers(1, 7)),
    )


def assert_holds(result, runs):
    """The simulation's own rounding is allowed for."""
    room = 1e-11 * (1 + np.abs(runs))
    assert np.isfinite(result.lower).all() and np.isfinite(result.upper).all()
    assert (runs >= result.lower - room).all()
    assert (runs <= result.upper + room).all()
