"""How close each side of a backprojection comes to the true set, within the service's limits.

    python -m benchmarks.backprojection

The true sets come from a simulation that shares only the network with the library. Each start is
run under every noise that pushes one face of the target as far as it can, to first order, and under
random corners of the noise. It surely arrives if all those runs do, and possibly if one does.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.cases import SHARED
from benchmarks.report import Table
from nfl_safety_monitor import Backprojector, Box, Problem, Region, load_scenario
from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.backward.backprojector import Backprojection
from nfl_safety_monitor.reach.backward.queries import MAX_POLYTOPES, Query, answer

STEPS = 6
_BUDGETS_MS = (10_000, 1000, 100)
_RANDOM_CORNERS = 4
#: The starts that measure volume, and the further ones that only look for mistakes.
_NEAR, _FAR = 20_000, 5000


@dataclass(frozen=True)
class Physics:
    """A loop written out by hand, on (states, runs) arrays."""

    problem: Problem
    observe: Callable[[Floats], Floats]
    rates: Callable[[Floats, Floats], Floats]

    @property
    def noise(self) -> Floats:
        """The half-widths of the process noise and then the sensor's. Both are centred on 0."""
        return np.append(self.problem.plant.process_noise[0, 1], self.problem.sensor.noise[0, 1])

    def run(self, starts: Floats, noise: Floats) -> Floats:
        """Where (runs, states) starts end under noise of (steps, entries, runs or 1)."""
        x, h = starts.T, self.problem.plant.dt / 4
        for each in noise:
            u = self.problem.policy((self.observe(x) + each[len(x) :]).T).T
            for _ in range(4):
                a = self.rates(x, u)
                b = self.rates(x + h / 2 * a, u)
                c = self.rates(x + h / 2 * b, u)
                x = x + h / 6 * (a + 2 * b + 2 * c + self.rates(x + h * c, u))
            x = x + each[: len(x)]
        return x.T

    def arrivals(self, starts: Floats, target: Region, steps: int) -> tuple[Bools, Bools]:
        """Which starts arrive in a box under all of the noises that are tried, and under some."""
        still = np.zeros((steps, len(self.noise), 1))
        ends = self.run(starts, still)
        surely, possibly = target.contains(ends), target.contains(ends)
        if not self.noise.any():
            return surely, possibly
        slopes = np.zeros((steps, len(self.noise), *ends.shape))
        for step, entry in np.ndindex(slopes.shape[:2]):
            nudge = still.copy()
            nudge[step, entry] = self.noise[entry]
            slopes[step, entry] = self.run(starts, nudge) - ends
        signs = [sign * np.sign(slopes[..., axis]) for axis in target.axes for sign in (-1, 1)]
        rng = np.random.default_rng(1)
        signs += list(rng.choice([-1, 1], (_RANDOM_CORNERS, 1, len(self.noise), len(starts))))
        for each in signs:
            arrives = target.contains(self.run(starts, still + each * self.noise[:, None]))
            surely, possibly = surely & arrives, possibly | arrives
        return surely, possibly


@dataclass(frozen=True)
class Case:
    name: str
    physics: Physics
    target: Region
    budgets_ms: tuple[int, ...] = (10_000,)

    def starts(self, over: Backprojection, step: int, count: int) -> Floats:
        """Uniform over a fifth more than the box round the examined pieces, within the search."""
        (lower, upper), searched = over.steps[step - 1].examined().boxes(), over.domains[step - 1]
        box = np.array([lower.min(axis=0), upper.max(axis=0)])
        box = np.clip(box + np.outer([-0.1, 0.1], box[1] - box[0]), searched.lower, searched.upper)
        return np.random.default_rng(0).uniform(box[0], box[1], (count, box.shape[1]))


def _rover_rates(state: Floats, command: Floats) -> Floats:
    _, _, heading, speed, turn = state
    lags = (command[0] - speed) / 0.217, (command[1] - turn) / 0.161
    return np.array([speed * np.cos(heading), speed * np.sin(heading), turn, *lags])


def cases() -> Iterator[Case]:
    path = SHARED / "arch_single_pendulum" / "scenario.yaml"
    if path.exists():
        pendulum = Physics(
            load_scenario(path),
            lambda x: x,
            lambda x, u: np.array([x[1], 2 * np.sin(x[0]) + 8 * u[0]]),
        )
        yield Case(
            "pendulum, upright", pendulum, Region(Box([-0.1, -0.1], [0.1, 0.1])), _BUDGETS_MS
        )
        yield Case("pendulum, on its way", pendulum, Region(Box([0.5, -1], [1, 0])))
    else:
        print("arch_single_pendulum: skipped, since ../shared is absent")
    problem = load_scenario(example_path("rover"))
    rover = Physics(problem, lambda x: np.array([*x[:2], np.cos(x[2]), np.sin(x[2])]), _rover_rates)
    yield Case("rover, goal", rover, problem.regions[-1][2], _BUDGETS_MS)
    yield Case("rover, mid-room", rover, Region(Box([2.5, -0.5], [3.5, 0.5]), over=[0, 1]))
    facing_back = Region(Box([2.5, -0.5, 2], [3.5, 0.5, 4]), over=[0, 1, 2])
    yield Case("rover, facing back", rover, facing_back.repeating([2], "target"))


def _far_starts(over: Backprojection, step: int) -> Floats:
    """Uniform over twice the width of the box that was searched."""
    searched = over.domains[step - 1]
    shares = np.random.default_rng(2).uniform(-0.5, 1.5, (_FAR, searched.dim))
    return searched.lower + shares * (searched.upper - searched.lower)


def _ask(
    backprojector: Backprojector, target: Region, side: str, budget_ms: float
) -> Backprojection:
    """As the service answers, with as many polytopes as it allows."""
    states = len(backprojector.problem.plant.states)
    query = Query(
        target=target,
        steps=STEPS,
        side=side,
        states=states,
        budget_ms=budget_ms,
        max_polytopes=MAX_POLYTOPES,
    )
    return answer(backprojector, query)


def measure(only: str, step: int) -> Table:
    columns = ["case", "budget, ms", "under covers", "false", "polytopes", "over adds", "missed"]
    table = Table("backprojection", [*columns, "polytopes", "true under / over", "CPU, s"])
    for case in cases():
        if only not in case.name:
            continue
        physics, target = case.physics, case.target
        backprojector, truth = Backprojector(physics.problem), None
        for budget in case.budgets_ms:
            began = time.process_time()
            under, over = (_ask(backprojector, target, side, budget) for side in ("under", "over"))
            spent = (time.process_time() - began) / 2
            if truth is None:
                starts = np.vstack([case.starts(over, step, _NEAR), _far_starts(over, step)])
                truth = physics.arrivals(starts, target, step)
            (surely, possibly), small, large = truth, under.steps[step - 1], over.steps[step - 1]
            inside, around = small.contains(starts), large.contains(starts)
            covered = (inside & surely)[:_NEAR].sum() / surely[:_NEAR].sum()
            added = (around & ~possibly)[:_NEAR].sum() / possibly[:_NEAR].sum()
            table.add(
                case.name,
                budget,
                f"{covered:.1%}",
                int((inside & ~surely).sum()),
                len(small),
                f"{added:.1%}",
                int((possibly & ~around).sum()),
                len(large),
                f"{surely[:_NEAR].sum():,} / {possibly[:_NEAR].sum():,}",
                spent,
            )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="only the cases whose name holds this text")
    parser.add_argument("--step", type=int, default=STEPS, choices=range(1, STEPS + 1))
    args = parser.parse_args()
    print(measure(args.only, args.step).markdown())


if __name__ == "__main__":
    main()
