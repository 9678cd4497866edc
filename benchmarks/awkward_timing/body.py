"""The true robot: its state, the commands on their way to it, and the noise that pushes it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from random import Random

from benchmarks.awkward_timing.robots import DT, Robot, Vector

#: Seconds between the states that are checked, at the most.
_FINEST = 0.02


class Body:
    """The true robot. Its time begins at 0 and never jumps, and the scenario's time is that plus
    `offset`.
    """

    def __init__(self, robot: Robot, random: Random) -> None:
        self._robot, self._random, plant = robot, random, robot.scenario.plant
        self.time = self.offset = 0.0
        self.state = [random.uniform(*each) for each in robot.start]
        self.is_sampled = plant.time != "continuous"
        #: The scenario's noise bounds, and the multiple of them by which it is pushed.
        self.bounds: list[float] = plant.process_noise[0, 1].tolist()
        self.noise = 1.0
        self.sign, self.is_steady = random.choice([-1, 1]), random.random() < 0.5
        self._unknown, self._takes_mean = random.choice([0.0, 1.0]), random.random() < 0.5
        self._held: Vector = [0.0] * len(plant.inputs)
        self._pending: deque[tuple[float, Vector]] = deque()
        self._mean, self._steps = [0.0] * len(plant.inputs), 0

    def send(self, command: Vector, effect: float) -> None:
        self._pending.append((max(effect, self._pending[-1][0] if self._pending else 0), command))

    def signs(self) -> list[int]:
        """The direction of the error in each state. Errors are always at their bounds, and in half
        of the episodes they keep one direction.
        """
        return [self.sign if self.is_steady else self._random.choice([-1, 1]) for _ in self.state]

    @property
    def is_on_step(self) -> bool:
        return self.time == self._steps * DT

    def carry_home(self) -> None:
        self.state = [0.0] * len(self.state)

    def sleep(self, seconds: float) -> None:
        """Move on without any check. After two seconds the robot is held still."""
        for _ in self.move_until(self.time + min(seconds, 2.0)):
            pass
        steps = max(round((seconds - 2.0) / DT), 0)
        self.time, self._steps = self.time + steps * DT, self._steps + steps

    def move_until(self, end: float) -> Iterator[None]:
        """Move on to the time `end`, yielding at each new state."""
        while self.time < end:
            if self._pending and self._pending[0][0] <= self.time:
                self._held = self._pending.popleft()[1]
                continue
            step_ends = (self._steps + 1) * DT if self.is_sampled else self._next_look()
            until = min(end, step_ends, self._pending[0][0] if self._pending else end)
            if not self.is_sampled:
                self._flow(until - self.time)
            else:
                share = (until - self.time) / DT
                self._mean = [a + share * b for a, b in zip(self._mean, self._held, strict=True)]
            self.time = until
            if self.is_sampled and until == step_ends:
                self._step()
            if until == step_ends or not self.is_sampled:
                yield

    def _next_look(self) -> float:
        """The next time at which the state is checked. These times include those at which the
        scenario's steps begin.
        """
        return (math.floor((self.time + self.offset) / _FINEST + 1e-7) + 1) * _FINEST - self.offset

    def _rate(self, state: Vector, command: Vector, time: float, signs: list[int]) -> list[float]:
        rate = list(self._robot.rate(state, command, time + self.offset, self._unknown))
        for index in self._robot.pushed:
            rate[index] += signs[index] * self.noise * self.bounds[index] / DT
        return rate

    def _flow(self, h: float) -> None:
        """Take one Runge-Kutta step of `h` seconds."""
        x, rates, signs = self.state, [[0.0] * len(self.state)], self.signs()
        for share in (0.0, h / 2, h / 2, h):
            point = [a + share * b for a, b in zip(x, rates[-1], strict=True)]
            rates.append(self._rate(point, self._held, self.time + h / 2, signs))
        self.state = [
            each + h / 6 * (a + 2 * b + 2 * c + d)
            for each, a, b, c, d in zip(x, *rates[1:], strict=True)
        ]

    def _step(self) -> None:
        command = self._mean if self._takes_mean else self._held
        rate = self._rate(self.state, command, self.time, self.signs())
        self.state = [a + DT * b for a, b in zip(self.state, rate, strict=True)]
        self._mean, self._steps = [0.0] * len(command), self._steps + 1
