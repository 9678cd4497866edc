"""Gymnasium's environments under the shield, with random, hostile and good policies.

Time is simulated, so all but the last column is the same on every machine.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from benchmarks.report import Table
from nfl_safety_monitor import Shield
from nfl_safety_monitor.examples import example_path

Policy = Callable[[Any, np.random.Generator], Any]


class Task(NamedTuple):
    environment: str
    example: str
    #: Whether an observation breaks what the shield is to keep.
    is_broken: Callable[[Any], bool]
    options: dict[str, Any]


def hanging_angle(observation: Any, env: Any) -> list[float]:
    cos, sin, turn_rate = map(float, observation)
    return [math.atan2(-sin, -cos), turn_rate]


INVERTED_PENDULUM = Task(
    "InvertedPendulum-v5", "inverted_pendulum", lambda x: abs(x[1]) > 0.2 or abs(x[0]) > 0.95, {}
)
PENDULUM = Task(
    "Pendulum-v1", "pendulum", lambda x: abs(x[2]) > 5.5, {"state": hanging_angle, "radius": 1e-6}
)
CARTPOLE = Task(
    "CartPole-v1",
    "cartpole",
    lambda x: abs(x[2]) > math.radians(12) or abs(x[0]) > 2.4,
    {"actions": [-10, 10], "round_fallback": True},
)
#: The good policy is another regulator than the fallback, with exploration noise.
POLICIES: dict[str, dict[str, Policy]] = {
    "inverted_pendulum": {
        "random": lambda _, rng: rng.uniform(-3, 3, 1),
        "topples the pole": lambda x, _: [-math.copysign(3, x[1] + 0.1 * x[3])],
        "runs for the rail's end": lambda x, _: [np.dot([1, 9, 1.5, 1.6], x) - 1.5],
        "balances": lambda x, rng: [np.dot([1, 9, 1.5, 1.6], x) + rng.normal(0, 0.3)],
    },
    "pendulum": {
        "random": lambda _, rng: rng.uniform(-2, 2, 1),
        "spins up": lambda x, _: [math.copysign(2, x[2])],
    },
    "cartpole": {
        "random": lambda _, rng: rng.integers(2),
        "pushes right": lambda *_: 1,
    },
}
#: The task, the policy, whether to correct, and the number of episodes.
_ROWS = (
    (INVERTED_PENDULUM, "random", False, 100),
    (INVERTED_PENDULUM, "random", True, 10),
    (INVERTED_PENDULUM, "topples the pole", False, 10),
    (INVERTED_PENDULUM, "topples the pole", True, 10),
    (INVERTED_PENDULUM, "runs for the rail's end", True, 10),
    (INVERTED_PENDULUM, "balances", False, 10),
    (PENDULUM, "random", False, 20),
    (PENDULUM, "spins up", True, 20),
    (CARTPOLE, "random", True, 20),
    (CARTPOLE, "pushes right", True, 20),
)


def shielded(task: Task, **parameters: Any) -> Shield:
    env = gymnasium.make(task.environment)
    return Shield(env, example_path(task.example), **task.options, **parameters)


def run_episodes(
    env: gymnasium.Env[Any, Any], task: Task, policy: str, episodes: int, most_steps: int = 10**6
) -> Counter[str]:
    counts, act = Counter[str](), POLICIES[task.example][policy]
    for seed in range(episodes):
        observation, rng = env.reset(seed=seed)[0], np.random.default_rng(seed)
        for _ in range(most_steps):
            observation, _, terminated, truncated, info = env.step(act(observation, rng))
            counts["steps"] += 1
            if report := info.get("shield"):
                counts.update(passed=not report["intervened"], corrected=report["corrected"])
                counts.update(proved=report["proved_for"] > 0)
                counts.update(for_ever=report["proved_for"] == math.inf)
            if terminated or task.is_broken(observation):
                counts["failed"] += 1
                break
            if truncated:
                break
    return counts


def main() -> list[Table]:
    outcomes = ("episodes", "failed unshielded", "failed shielded", "passed", "corrected")
    columns = (*outcomes, "under a proof", "for ever", "ms a step")
    table = Table("shield", ("environment", "policy", "correct", *columns))
    for task, policy, corrects, episodes in _ROWS:
        bare = run_episodes(gymnasium.make(task.environment), task, policy, episodes)
        env, began = shielded(task, correct=corrects), time.process_time()
        counts = run_episodes(env, task, policy, episodes)
        took = 1000 * (time.process_time() - began) / counts["steps"]
        keys = ("passed", "corrected", "proved", "for_ever")
        shares = (f"{counts[key] / counts['steps']:.1%}" for key in keys)
        row = (task.environment, policy, str(corrects).lower(), episodes)
        table.add(*row, bare["failed"], counts["failed"], *shares, f"{took:.1f}")
        print(*table.rows[-1], sep=" | ", flush=True)
    return [table]
