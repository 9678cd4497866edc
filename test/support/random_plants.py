"""Plants of random expression trees, and a simulation of them in Python's own arithmetic."""

import numpy as np
from random_loops import draw, random_box
from scipy.integrate import solve_ivp

from nfl_safety_monitor import Box, EquationPlant, ExpressionObservation, Layer, Network, Problem

#: Each writes an operation as the plant reads it, and computes it.
OPERATIONS = [
    ("({0} + {1})", lambda a, b: a + b),
    ("({0} - {1})", lambda a, b: a - b),
    ("({0} * {1})", lambda a, b: a * b),
    ("({0} * {1})", lambda a, b: a * b),
    ("({0} / (1.5 + sin({1})))", lambda a, b: a / (1.5 + np.sin(b))),
    ("({0} / ({1} - 4))", lambda a, b: a / (b - 4)),
    ("(-{0} / 3)", lambda a, b: -a / 3),
    ("({0})^2", lambda a, b: a**2),
    ("({0})**3", lambda a, b: a**3),
    ("(3 + {0})^-2", lambda a, b: (3 + a) ** -2.0),
    ("abs({0})^1.5", lambda a, b: np.abs(a) ** 1.5),
    ("(2 + cos({0}))^({1})", lambda a, b: (2 + np.cos(a)) ** b),
    ("sqrt(({0})^2 + ({1})^2)", np.hypot),
    ("exp(-{0})", lambda a, b: np.exp(-a)),
    ("log(3 + {0})", lambda a, b: np.log(3 + a)),
    ("sin({0})", lambda a, b: np.sin(a)),
    ("cos(3 * {0})", lambda a, b: np.cos(3 * a)),
    ("tan(pi + {0} / 2)", lambda a, b: np.tan(np.pi + a / 2)),
    ("atan({0})", lambda a, b: np.arctan(a)),
    ("atan2({0}, 0.3 + abs({1}))", lambda a, b: np.arctan2(a, 0.3 + np.abs(b))),
    ("tanh({0})", lambda a, b: np.tanh(a)),
    ("min({0}, {1})", np.minimum),
    ("max({0}, {1})", np.maximum),
]
#: These jump, which an ordinary integrator cannot follow.
JUMPS = [
    ("atan2({0} + 0, {1} + 0.01)", lambda a, b: np.arctan2(a + 0, b + 0.01)),
    ("wrap(5 * {0})", lambda a, b: np.angle(np.exp(5j * a))),
]
NAMES = ["x", "y", "z", "u", "p"]


def random_tree(rng, depth, operations, names=NAMES):
    """The text, and a function of one value for each name."""
    if depth == 0:
        if rng.random() < 0.15:
            number = round(rng.uniform(0.1, 2), 2)
            return str(number), lambda values: number + 0 * values[0]
        index = rng.integers(len(names))
        return names[index], lambda values: values[index]
    form, apply = operations[rng.integers(len(operations))]
    a, f = random_tree(rng, depth - 1, operations, names)
    b, g = random_tree(rng, rng.integers(depth), operations, names)
    return form.format(a, b), lambda values: apply(f(values), g(values))


class RandomPlant:
    def __init__(self, seed, time, depth, operations=OPERATIONS, scale=None):
        self.rng = rng = np.random.default_rng(seed)
        texts, self.rates = zip(*(random_tree(rng, depth, operations) for _ in "xyz"), strict=True)
        seen, self.seen = zip(
            *(random_tree(rng, 1, OPERATIONS, NAMES[:3]) for _ in "ab"), strict=True
        )
        self.start = (
            random_box(rng, 3, scale or rng.choice([1e-9, 0.01, 0.1, 0.4])) + rng.normal(size=3) / 2
        )
        self.parameter, self.noise = random_box(rng, 1, 0.1), random_box(rng, 3, 0.003 * (seed % 2))
        self.hidden, self.last = rng.normal(size=(5, 2)), rng.normal(size=(1, 5)) / 2
        self.time, self.dt = time, rng.choice([0.02, 0.1, 0.3])
        self.problem = Problem(
            plant=EquationPlant(
                texts,
                states=NAMES[:3],
                inputs=["u"],
                parameters={"p": self.parameter[:, 0]},
                dt=self.dt,
                time=time,
                process_noise=Box(*self.noise),
            ),
            observation=ExpressionObservation(seen, states=NAMES[:3]),
            controller=Network([Layer(self.hidden, np.zeros(5), "tanh"), Layer(self.last, [0])]),
            initial_set=Box(*self.start),
            horizon=1 if time == "discrete" else 3,
        )

    def runs(self, steps, count=60):
        """The states at the samples, as (steps + 1, 3, count), and densely between them."""
        x, p = draw(self.rng, self.start, count).T, draw(self.rng, self.parameter, count)[:, 0]
        samples, between = [x], []
        for _ in range(steps):
            u = (self.last @ np.tanh(self.hidden @ [f(x) for f in self.seen]))[0]

            def model(_, flat, u=u):
                return np.ravel([f([*flat.reshape(3, -1), u, p]) for f in self.rates])

            if self.time == "continuous":
                times = np.linspace(0, self.dt, 41)
                path = solve_ivp(
                    model, times[[0, -1]], x.ravel(), "DOP853", times, rtol=1e-10, atol=1e-12
                )
                between.append(path.y.T.reshape(-1, 3, count))
                x = between[-1][-1]
            else:
                value = model(0, x).reshape(3, -1)
                x = value if self.time == "discrete" else x + self.dt * value
            x = x + draw(self.rng, self.noise, count).T
            samples.append(x)
        return np.array(samples), np.array(between)
