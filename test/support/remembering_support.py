"""Random scenarios whose controllers remember or choose, and a simulation of them that shares no
code with the library."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import yaml
from model_builders import node, write_onnx
from random_loops import draw

from nfl_safety_monitor import Layer, Network, load_scenario
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork

LIMITS = np.array([[-0.8, -0.5], [0.6, 0.7]])
SCALE, OFFSET = np.array([0.9, -1.2]), np.array([0.1, -0.2])
GOAL = np.array([1.5, -0.5])
NOISE = np.array([[-0.01, -0.02], [0.03, 0.0]])
JOYSTICK = np.array([[-0.2], [0.3]])
PUSHES = np.array([[-0.02, 0.0, -0.01], [0.01, 0.03, 0.01]])
DT = 0.2


def write_dense(path, layers):
    """tanh between the (weight, bias) of `layers`."""
    nodes, constants, value = [], {}, "x"
    for index, (weight, bias) in enumerate(layers):
        constants |= {f"w{index}": weight.T, f"b{index}": bias}
        last = index == len(layers) - 1
        nodes.append(node("Gemm", f"{value} w{index} b{index}", "y" if last else f"z{index}"))
        if not last:
            nodes.append(node("Tanh", f"z{index}", value := f"a{index}"))
    return write_onnx(path, nodes, constants, (1, layers[0][0].shape[1]))


def random_layers(rng, *widths, gain=1.0):
    def rounded(values):
        return values.astype(np.float32).astype(float)

    return [
        (rounded(gain * rng.normal(size=(b, a)) / np.sqrt(a)), rounded(0.2 * rng.normal(size=b)))
        for a, b in pairwise(widths)
    ]


def through(layers, values):
    for weight, bias in layers[:-1]:
        values = np.tanh(values @ weight.T + bias)
    return values @ layers[-1][0].T + layers[-1][1]


@dataclass
class Remembering:
    """It observes [x, y] with noise over `stack` steps, then sin(v), its last action, the way to
    the goal and a joystick; and all of that over `frames` steps."""

    time: str
    last: str
    stack: int
    frames: int
    newest_first: bool
    zeros: bool
    hidden: int
    actions: np.ndarray | None
    layers: list
    start: np.ndarray
    horizon: int

    @classmethod
    def random(cls, seed, *, discrete=False):
        rng = np.random.default_rng(seed)
        stack, frames, hidden = map(int, (*rng.integers(1, 4, 2), rng.choice([0, 0, 3, 9])))
        actions = rng.uniform(-1, 1, (rng.integers(2, 6), 2)).round(2) if discrete else None
        outputs = (len(actions) if discrete else 2) + hidden
        centre = rng.normal(size=3)
        return cls(
            time=str(rng.choice(["euler", "continuous"])),
            last="command" if discrete else str(rng.choice(["output", "command"])),
            stack=stack,
            frames=frames,
            newest_first=bool(rng.integers(2)),
            zeros=bool(rng.integers(2)),
            hidden=hidden,
            actions=actions,
            layers=random_layers(rng, frames * (2 * stack + 5) + hidden, 12, outputs, gain=1.3),
            start=centre + np.outer([-1, 1], rng.choice([0.0, 0.02, 0.2], 3)),
            horizon=int(rng.integers(3, 8)),
        )

    def scenario(self, folder, **more):
        inputs = self.layers[0][0].shape[1] - self.hidden
        outputs = len(self.layers[-1][1]) - self.hidden
        write_dense(folder / "c.onnx", [(np.ones((outputs, inputs)), np.zeros(outputs))])
        scaling = {"output_scale": SCALE.tolist(), "output_offset": OFFSET.tolist()}
        data = {
            "plant": {
                "equations": {"x": "v + a", "y": "b", "v": "a - b"},
                "inputs": ["a", "b"],
                "dt": DT,
                "time": self.time,
                "input_limits": LIMITS.T.tolist(),
                "process_noise": PUSHES.T.tolist(),
            },
            "observation": {
                "expressions": [
                    {
                        "values": ["x..y"],
                        "scale": 0.5,
                        "history": self.stack,
                        "noise": NOISE.T.tolist(),
                    },
                    "sin(v)",
                    {"last": self.last, "subtract": [0.1, 0.2], "clip": [-0.7, 0.9]},
                    "goal_x - x",
                    {
                        "topic": "joystick",
                        "fields": ["linear.x"],
                        "clip": JOYSTICK.ravel().tolist(),
                        "scale": -0.1,
                    },
                ],
                "history": self.frames,
                "history_order": "newest_first" if self.newest_first else "oldest_first",
                "history_start": "zeros" if self.zeros else "first",
            },
            "controller": {
                "file": "c.onnx",
                **(scaling if self.actions is None else {"actions": self.actions.tolist()}),
            },
            "initial_set": {"box": self.start.T.tolist()},
            "horizon": self.horizon,
            "goal": {"over": ["x", "y"], "ball": {"center": GOAL.tolist(), "radius": 0.25}},
            **more,
        }
        (folder / "s.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
        (first, last) = self.layers
        network = Network([Layer(*first, "tanh"), Layer(*last)])
        network = RecurrentNetwork(network, self.hidden) if self.hidden else network
        network = network.rescaled(SCALE, OFFSET) if self.actions is None else network
        return replace(load_scenario(folder / "s.yaml"), controller=network)

    def controller(self, count):
        """Gives a function from the states, the noise and the joystick to the next commands."""
        hidden, last, seen = np.zeros((count, self.hidden)), np.zeros((count, 2)), []

        def ago(age):
            if age < len(seen):
                return seen[-1 - age]
            return 0 * seen[0] if self.zeros else seen[0]

        def ages(length):
            return range(length) if self.newest_first else reversed(range(length))

        def act(states, noise, joystick):
            nonlocal hidden, last
            (x, _, v), before = states.T, np.clip(last, -0.7, 0.9) - [0.1, 0.2]
            place = 0.5 * states[:, :2] + noise
            seen.append(np.column_stack([place, np.sin(v), before, GOAL[0] - x, -0.1 * joystick]))
            parts = []
            for frame in ages(self.frames):
                parts += [*(ago(frame + age)[:, :2] for age in ages(self.stack)), ago(frame)[:, 2:]]
            results = through(self.layers, np.hstack([*parts, hidden]))
            outputs, hidden = np.split(results, [results.shape[1] - self.hidden], axis=1)
            if self.actions is None:
                commands = np.clip(SCALE * outputs + OFFSET, *LIMITS)
            else:
                commands = np.clip(self.actions[outputs.argmax(axis=1)], *LIMITS)
            last = commands if self.last == "command" else outputs
            return commands

        return act

    def move(self, states, commands):
        (x, y, v), (a, b) = states.T, commands.T
        bend = (a - b) * DT**2 / 2 if self.time == "continuous" else 0
        return np.column_stack([x + DT * (v + a) + bend, y + DT * b, v + DT * (a - b)])

    def runs(self, rng, count=300):
        states, act = [draw(rng, self.start, count)], self.controller(count)
        for _ in range(self.horizon):
            commands = act(states[-1], draw(rng, NOISE, count), draw(rng, JOYSTICK, count))
            states.append(self.move(states[-1], commands) + draw(rng, PUSHES, count))
        return np.stack(states, axis=1)
