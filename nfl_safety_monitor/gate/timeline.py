"""One clock, and what was in force at each instant of it: commands, noise bounds and steps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.command_log import NO_TAKEOVER, CommandLog, Window
from nfl_safety_monitor.gate.schedule import Schedule
from nfl_safety_monitor.reach.rollout import MOST_PLANNED, Plan
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.sets.shapes import Box

#: Seconds. A clock that moves on by this much, and by twenty periods, between two cycles has
#: jumped.
_LEAP = 5.0
#: Of more changes of command in one plan, only this many get a cut. Others share a segment.
_MOST_CUTS = 24
_KEPT_NOISE_BOUNDS = 4096


class ClockJump(Enum):
    BACK = "the clock went back"
    AHEAD = "the clock jumped ahead"


class Timeline:
    def __init__(
        self, scenario: Scenario, parameters: Parameters, clock: Callable[[], float]
    ) -> None:
        self.clock, self.parameters, self._plant = clock, parameters, scenario.plant
        self.schedule = Schedule(scenario, parameters.start_time)
        fallback, inputs = scenario.fallback, len(scenario.plant.inputs)
        resting = np.zeros(inputs) if fallback is None else fallback.without_state
        self.commands = CommandLog(scenario.plant, resting)
        #: Whether the clock is a simulator's, so that a leap ahead is time that has passed.
        self.is_simulated = False
        #: When the present cycle began.
        self.now = -math.inf
        #: The latest bounds that arrived. None stands for the scenario's.
        self.process_noise: Box | None = None
        self.sensor_noise: Box | None = None
        self._noise_since: deque[tuple[float, Floats | None]] = deque(
            [(-math.inf, None)], maxlen=_KEPT_NOISE_BOUNDS
        )

    def advance(self) -> ClockJump | None:
        """Begins a cycle. After a jump back, no earlier time means anything."""
        before, self.now = self.now, float(self.clock())
        passed = self.now - before
        if 0 <= passed <= max(_LEAP, 20 * self._plant.dt) or passed == math.inf:
            return None
        if passed < 0 or not self.is_simulated:
            self.commands.on_clock_jump(passed)
        if passed > 0:
            return ClockJump.AHEAD
        latest = self._noise_since[-1][1]
        self._noise_since.clear()
        self._noise_since.append((-math.inf, latest))
        return ClockJump.BACK

    def effect_of_sending(self, first: float, last: float | None = None) -> Window:
        """When a command takes effect that is sent at `first`, or at any time up to `last`."""
        delay, jitter = self.parameters.actuation_delay, self.parameters.delay_jitter
        return first + delay, (first if last is None else last) + delay + jitter

    def set_noise(self, process: Box | None, sensor: Box | None) -> bool:
        """The bounds hold from now on, and say nothing of the past. Returns whether they differ."""
        before = [_numbers(each) for each in (self.process_noise, self.sensor_noise)]
        self.process_noise, self.sensor_noise = process, sensor
        if _numbers(process) != before[0]:
            bounds = None if process is None else np.array(_numbers(process))
            self._noise_since.append((self.now, bounds))
        return before != [_numbers(process), _numbers(sensor)]

    def plans_until(self, begin: float, end: float, cuts: Sequence[float] = ()) -> list[Plan]:
        """Under the commands sent so far. A continuous plant's plan is cut at `cuts` and stops at
        `end`. A sampled plant's stops at the first step from there on."""
        steps = self._step_ends(begin, end)
        if self._plant.time == "continuous":
            steps[-1], cuts = end, [*cuts, *self._changes_after(begin)]
        return self._plans(begin, steps, cuts, NO_TAKEOVER, 0)

    def plans_with_takeover(
        self, begin: float, takeover: Window, more_steps: int, *, in_whole_steps: bool
    ) -> list[Plan]:
        """The commands sent so far, then the policy from some time within `takeover`, and for
        `more_steps` after the step in which that ends."""
        cuts = () if in_whole_steps else [*takeover, *self._changes_after(begin)]
        return self._plans(begin, self._step_ends(begin, takeover[1]), cuts, takeover, more_steps)

    def _changes_after(self, time: float) -> list[float]:
        changes = self.commands.changes_after(time)
        return sorted(changes)[:: -math.ceil(len(changes) / _MOST_CUTS) or 1]

    def _step_ends(self, begin: float, end: float) -> list[float]:
        """While anything varies by step, a continuous plant first finishes the step that it is
        in."""
        dt = self._plant.dt
        origin = self.schedule.step_begins(begin) if self._plant.time == "continuous" else begin
        count = max(math.ceil((end - origin) / dt - 1e-6), 1)
        if count > MOST_PLANNED - 4 * _MOST_CUTS:
            raise InputError(f"the state is {count} steps old, which is too many to carry")
        return [origin + k * dt for k in range(1, count + 1)]

    def _plans(
        self, begin: float, ends: list[float], cuts: Sequence[float], takeover: Window, more: int
    ) -> list[Plan]:
        """A sampled plant says nothing of the time between its steps. From there it gets two plans,
        one for either step."""
        dt, firsts = self._plant.dt, self.schedule.steps_at(begin)
        inner = ends
        if self._plant.time == "continuous":
            inner, firsts = sorted({*ends, *(t for t in cuts if begin < t < ends[-1])}), firsts[:1]
        tail = [ends[-1] + k * dt for k in range(1, more + 1)]
        times, step_ends = np.array([begin, *inner, *tail]), np.array([*ends, *tail])
        commands = self.commands.choices(times[: len(inner) + 1], takeover)
        steps, plans = step_ends.searchsorted(times, "right"), []
        for first in firsts:
            noise = np.zeros((len(times) - 1, 2, len(self._plant.states)))
            noise[steps[1:] > steps[:-1]] = self._noise_by_step(begin, step_ends, first)
            plans.append(Plan(times - begin, first + steps, noise, commands))
        return plans

    def _noise_by_step(self, begin: float, ends: Floats, first: int) -> Floats:
        """(steps, 2, states), round all the bounds that held during each. Of a part of a step, any
        share of the noise may come."""
        stated = self._plant.process_noise
        noise = stated[_capped(first, len(ends), len(stated))]
        if len(self._noise_since) == 1 and self.process_noise is None and not noise.any():
            return noise
        begins = np.append(begin, ends[:-1])
        if len(self._noise_since) > 1 or self.process_noise is not None:
            noise = self._as_replaced(noise, begins, ends)
        is_part = ends - begins < 0.999 * self._plant.dt
        noise[is_part, 0], noise[is_part, 1] = (
            noise[is_part, 0].clip(max=0),
            noise[is_part, 1].clip(0),
        )
        return noise

    def _as_replaced(self, stated: Floats, begins: Floats, ends: Floats) -> Floats:
        noise, until = np.empty_like(stated), math.inf
        noise[:, 0], noise[:, 1] = np.inf, -np.inf
        for since, replaced in reversed(self._noise_since):
            during = (ends > since) & (begins < until)
            bounds = stated[during] if replaced is None else replaced[None]
            noise[during, 0] = np.minimum(noise[during, 0], bounds[:, 0])
            noise[during, 1] = np.maximum(noise[during, 1], bounds[:, 1])
            if (until := since) <= begins[0]:
                return noise
        raise InputError("the noise bounds since the state's stamp are not all known")


def _capped(first: int, count: int, size: int) -> Ints:
    return np.minimum(np.arange(first, first + count), size - 1)


def _numbers(box: Box | None) -> list[list[float]] | None:
    return None if box is None else [box.lower.tolist(), box.upper.tolist()]
