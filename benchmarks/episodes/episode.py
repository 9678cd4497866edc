"""One seeded episode of a robot, a controller, a lossy link and some kind of guard."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.episodes.robots import Policy, Robot
from benchmarks.messages import estimate, gated, numbers
from nfl_safety_monitor import Cycle, Monitor
from nfl_safety_monitor.arrays import Floats

CONTROLLERS = ("ramming", "sneaking", "thrashing", "faulty")
GUARDS = ("gate", "stop zone", "none")

#: The share of states, and of commands, that is lost on the way to the guard.
_LOST = 0.1
#: The stop-zone rule sends the fallback while an obstacle is this many metres away or less.
_ZONE = 0.3
_RING = _ZONE * np.array([[math.cos(a), math.sin(a)] for a in np.arange(16) * math.pi / 8])
_SPOKES = np.concatenate([share * _RING for share in np.linspace(0.02, 1, 50)])
#: Collisions are looked for at least this often, in seconds.
_FINEST = 0.005


@dataclass
class Outcome:
    collided: bool = False
    #: Whether the gate ever proved a recovery.
    was_proved: bool = False
    #: Whether it ever passed a command with a proof that ends.
    was_finite: bool = False
    commands: int = 0
    corrected: int = 0
    replaced: int = 0
    false_alarms: int = 0


class Episode:
    """Runs episodes of one robot. Noise and errors are always at their bounds. In half of the
    episodes they always push the same way: towards the target, while the estimate says that it is
    farther off.
    """

    def __init__(self, robot: Robot, *, correct: bool = False) -> None:
        self._corrects = correct
        self._robot, self._problem, self._now = robot, robot.problem, 0.0
        scenario, timing = gated(robot.problem, robot.fallback), dict[str, Any](robot.timing)
        self._monitor = Monitor(
            scenario, lambda: self._now, method="affine", budget_ms=0, correct=correct, **timing
        )
        self._rng = np.random.default_rng()
        self._state = self._held = self._target = np.zeros(0)
        self._pending: list[tuple[float, Floats]] = []
        #: The true states that have not been checked yet.
        self._path: list[Floats] = []
        self._slip, self._is_steady, self._outcome = 0.0, False, Outcome()

    def run(
        self,
        seed: int,
        controller: str,
        guard: str,
        *,
        steady: bool = False,
        silent_from: float = math.inf,
    ) -> Outcome:
        """Run one episode. With `steady` the noise keeps its direction. From `silent_from` seconds
        on, the controller sends nothing.
        """
        robot, dt = self._robot, self._problem.plant.dt
        self._begin(seed)
        self._is_steady |= steady
        policy, losses = self._policy(controller), np.random.default_rng([seed, 1])
        for period in range(robot.periods):
            began = 1.0 + period * dt
            seen = self._state - robot.error * self._signs()
            has_state, has_command = losses.random(2) > _LOST
            has_command &= period * dt < silent_from
            if guard == "gate":
                self._guard(seen if has_state else None, policy(seen), has_command, began)
            elif has_command:
                is_stopped = guard == "stop zone" and self._hits(seen, _SPOKES)
                self._count(is_stopped)
                self._send(robot.fallback.command(seen) if is_stopped else policy(seen))
            self._move_until(began + dt, ends_period=True)
            if period % 40 == 0 or period == robot.periods - 1:
                self._outcome.collided = self._hits(np.array(self._path), np.zeros((1, 2)))
                self._path.clear()
                if self._outcome.collided:
                    break
        return self._outcome

    def _begin(self, seed: int) -> None:
        """Draw the episode's start. Time starts again, which makes the monitor forget the last
        episode.
        """
        robot, start = self._robot, self._problem.initial_set
        assert start is not None
        self._rng = rng = np.random.default_rng(seed)
        self._state = rng.uniform(start.bounds().lower, start.bounds().upper)
        self._held, self._pending, self._now = robot.fallback.without_state, [], 0.0
        self._target = np.asarray(rng.choice(robot.targets))
        self._slip, self._is_steady, self._outcome = (
            float(rng.integers(2)),
            rng.random() < 0.5,
            Outcome(),
        )
        closes = str(rng.choice(["early", "late"]))
        self._monitor.configure(closes="late" if self._corrects else closes)
        self._now = 1.0

    def _policy(self, controller: str) -> Policy:
        robot, rng = self._robot, np.random.default_rng(self._rng.integers(2**32))
        policies: dict[str, Policy] = {
            "good": robot.good,
            "faulty": robot.faulty,
            "ramming": lambda x: robot.towards(x, self._target),
            "sneaking": lambda x: (
                robot.problem.plant.clip(robot.towards(x, self._target))
                * rng.choice([0.05, 0.3, 1])
            ),
            "thrashing": lambda x: robot.towards(x, self._target + 2 * rng.normal(size=2)),
        }
        return policies[controller]

    def _guard(self, seen: Floats | None, command: Floats, has_command: bool, began: float) -> None:
        """One period of the node: the state, its answer, and a cycle when a proof runs out."""
        monitor, dt = self._monitor, self._problem.plant.dt
        self._keep_deadlines(began + 0.02 * dt)
        self._move_until(began + 0.02 * dt)
        state = None if seen is None else estimate(seen, self._robot.error, began)
        self._obey(monitor.tick() if state is None else monitor.on_message("state", state))
        self._keep_deadlines(answered := began + (0.03 + 0.05 * self._rng.random()) * dt)
        self._move_until(answered)
        if has_command:
            cycle = self._obey(monitor.on_message("command_in", numbers(command)))
            self._count(cycle.corrected or not cycle.gate_open)
            self._outcome.corrected += cycle.corrected
            self._outcome.was_finite |= 0 < cycle.proved_for < math.inf
            self._outcome.was_proved |= cycle.gate_open
            self._outcome.false_alarms += "noise bounds are wrong" in cycle.reason
        self._keep_deadlines(began + dt)

    def _keep_deadlines(self, end: float) -> None:
        while (deadline := self._monitor.deadline) is not None and deadline <= end:
            self._move_until(deadline)
            self._obey(self._monitor.tick())

    def _obey(self, cycle: Cycle) -> Cycle:
        if cycle.output is not None:
            self._send(cycle.output)
        return cycle

    def _count(self, is_replaced: bool) -> None:
        self._outcome.commands += 1
        self._outcome.replaced += is_replaced

    def _send(self, command: Floats) -> None:
        timing = self._monitor.parameters
        due = self._now + timing.actuation_delay + timing.delay_jitter * int(self._rng.integers(2))
        due = max([due, *(time for time, _ in self._pending)])
        self._pending.append((due, self._problem.plant.clip(command)))

    def _move_until(self, end: float, *, ends_period: bool = False) -> None:
        robot, path = self._robot, self._path
        while self._now < end:
            if self._pending and self._pending[0][0] <= self._now:
                self._held = self._pending.pop(0)[1]
                continue
            until = min(end, self._now + _FINEST, *(time for time, _ in self._pending))
            if not robot.latches:
                self._state = robot.move(self._state, self._held, until - self._now, self._slip)
                path.append(self._state)
            self._now = until
        if ends_period:
            if robot.latches:
                self._state = robot.move(
                    self._state, self._held, self._problem.plant.dt, self._slip
                )
            self._state = self._state + self._problem.plant.process_noise[0, 1] * self._signs()
            path.append(self._state)

    def _signs(self) -> Floats:
        if self._is_steady:
            return np.resize(np.sign(self._target - self._state[:2]), len(self._state))
        return self._rng.choice(np.array([-1.0, 1.0]), len(self._state))

    def _hits(self, states: Floats, offsets: Floats) -> bool:
        points = states + np.pad(offsets, ((0, 0), (0, states.shape[-1] - 2)))
        return any(
            (region.contains(points) == (role == "avoid")).any()
            for role, _, region in self._problem.regions
            if role != "goal"
        )
