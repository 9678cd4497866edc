"""One clock, and what was in force at each instant of it: commands, noise bounds and steps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum
from itertools import pairwise

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.command_log import NO_TAKEOVER, CommandLog, Window
from nfl_safety_monitor.gate.schedule import RESOLUTION, Schedule
from nfl_safety_monitor.reach.rollout import MOST_PLANNED, Plan, Refreshes
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.sets.shapes import Box

#: Seconds. A clock that moves on by this much, and by twenty periods, between two readings has
#: jumped.
_LEAP = 5.0
#: Of more changes of command in one plan, only this many get a cut. Others share a segment.
_MOST_CUTS = 24
_KEPT_NOISE_BOUNDS = 4096
#: The share of a step by which a sampled plant's feedback waits.
_PAUSE = 0.02
#: Near a refusal, the time of the takeover is cut into this many parts, each with its own tube.
_PARTS = 4


class ClockJump(Enum):
    BACK = "the clock went back"
    AHEAD = "the clock jumped ahead"


class Timeline:
    def __init__(
        self, scenario: Scenario, parameters: Parameters, clock: Callable[[], float]
    ) -> None:
        self._clock, self.parameters, self._plant = clock, parameters, scenario.plant
        self.schedule = Schedule(scenario, parameters.start_time)
        fallback, inputs = scenario.fallback, len(scenario.plant.inputs)
        resting = np.zeros(inputs) if fallback is None else fallback.without_state
        self.commands = CommandLog(scenario.plant, resting)
        #: Seconds into its step at which a feedback command may first take effect. A sampled plant
        #: would otherwise read it as the last command of the step before.
        self.pause = 0.0 if scenario.plant.time == "continuous" else _PAUSE * scenario.plant.dt
        self._is_feedback = fallback is not None and fallback.is_feedback
        #: Whether the clock is a simulator's, so that a leap ahead is time that has passed.
        self.is_simulated = False
        #: When the present cycle began.
        self.now = -math.inf
        #: The last reading of the clock, and a jump that no cycle has begun with yet.
        self._read = -math.inf
        self._jump: ClockJump | None = None
        #: The latest bounds that arrived. None stands for the scenario's.
        self.process_noise: Box | None = None
        self.sensor_noise: Box | None = None
        self._noise_since: deque[tuple[float, Floats | None]] = deque(
            [(-math.inf, None)], maxlen=_KEPT_NOISE_BOUNDS
        )

    def clock(self) -> float:
        """What was entered before a jump is moved with it, even in the middle of a cycle."""
        before, self._read = self._read, float(self._clock())
        passed = self._read - before
        if not (0 <= passed <= max(_LEAP, 20 * self._plant.dt) or passed == math.inf):
            if passed < 0 or not self.is_simulated:
                self.commands.on_clock_jump(passed)
                self._blur_past_noise()
            self._jump = ClockJump.BACK if passed < 0 else self._jump or ClockJump.AHEAD
        return self._read

    def advance(self) -> ClockJump | None:
        """Begins a cycle, and says whether the clock has jumped since the last one began."""
        self.now = self.clock()
        jump, self._jump = self._jump, None
        return jump

    def _blur_past_noise(self) -> None:
        """Any of the bounds so far may have held at any time before now."""
        if len(self._noise_since) > 1:
            known = [bounds for _, bounds in self._noise_since if bounds is not None]
            every, latest = np.array([*self._plant.process_noise, *known]), self._noise_since[-1][1]
            widest = np.array([every[:, 0].min(axis=0), every[:, 1].max(axis=0)])
            self._noise_since.clear()
            self._noise_since.extend([(-math.inf, widest), (self._read, latest)])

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
        return self._plans(begin, steps, cuts, NO_TAKEOVER, [])

    def parts_of(self, takeover: Window) -> list[Window]:
        """The latest first. Feedback reckons with the whole jitter of its first command, so one
        part must hold all of that."""
        jitter = self.parameters.delay_jitter * self._is_feedback
        ends = np.linspace(max(takeover[1] - jitter, takeover[0]), takeover[0], _PARTS + 1).tolist()
        return [(first, min(last + jitter, takeover[1])) for last, first in pairwise(ends)]

    def plans_with_takeover(
        self, begin: float, takeover: Window, more_steps: int, beside: Sequence[Window] = ()
    ) -> list[Plan]:
        """The commands sent so far, then the fallback from some time within `takeover`, and for
        `more_steps` after the step in which that ends. Plans for the takeovers `beside` it have the
        same times."""
        edges = [time for window in (takeover, *beside) for time in window]
        ends, dt = self._step_ends(begin, max(edges)), self._plant.dt
        tail = [ends[-1] + k * dt for k in range(1, more_steps + 1)]
        cuts = [time for time in (*edges, *self._changes_after(begin)) if time < ends[-1]]
        if not self._is_feedback:
            return self._plans(begin, ends, cuts, takeover, tail)
        cuts += self._settling([*ends, *tail])
        plans = self._plans(begin, ends, cuts, takeover, tail)
        refreshes = self._refreshes(plans[0].times, np.array([begin, *ends, *tail]) - begin)
        if self._plant.time == "continuous":
            refreshes.unsure[: len(ends)] += self._unsure(np.array([begin, *ends]), takeover)
            refreshes.unsure.clip(max=dt, out=refreshes.unsure)
        return [plan._replace(refreshes=refreshes) for plan in plans]

    def plan_of_feedback(self, steps: int) -> Plan:
        """Nothing but the fallback, under the scenario's noise. Nothing may vary by step."""
        grid, plant = self._plant.dt * np.arange(steps + 1.0), self._plant
        times = np.array(sorted([*grid, *self._settling(grid.tolist())]))
        refreshes = self._refreshes(times, grid)
        noise = np.zeros((len(times) - 1, 2, len(plant.states)))
        noise[np.isin(times[1:], grid)] = plant.process_noise[0]
        commands = np.zeros((0, 4, 2 * len(plant.inputs) + 1))
        return Plan(times, np.zeros(len(times), dtype=np.int64), noise, commands, refreshes)

    def first_step_begins(self, time: float) -> float:
        """Of a plan from `time`. While anything varies by step, a continuous plant first finishes
        the step that it is in."""
        return self.schedule.step_begins(time) if self._plant.time == "continuous" else time

    def oldest_age(self) -> int:
        """Over how many steps feedback may have to reckon an estimate that is not stale, and the
        commands that were not surely in force at its stamp."""
        parameters, dt = self.parameters, self._plant.dt
        age = parameters.state_timeout + parameters.actuation_delay
        if self._plant.time == "continuous":
            return math.ceil((age - RESOLUTION) / dt)
        return math.ceil((age - self.pause) / dt) - 1

    def _settling(self, grid: list[float]) -> list[float]:
        """When a continuous plant surely has the command of each step that begins on the grid."""
        jitter = self.parameters.delay_jitter
        is_within = RESOLUTION < jitter < self._plant.dt - RESOLUTION
        is_cut = is_within and self._plant.time == "continuous"
        return [begins + jitter for begins in grid[:-1]] if is_cut else []

    def _refreshes(self, times: Floats, grid: Floats) -> Refreshes:
        """For segments between the `times`, in steps that begin on the `grid`."""
        dt, late = self._plant.dt, self.pause + self.parameters.delay_jitter
        steps = grid.searchsorted(times[:-1], "right") - 1
        oldest = steps - np.ceil((late - (times[:-1] - grid[steps]) - RESOLUTION) / dt).clip(0)
        unsure = np.full(len(grid) - 1, min(late, dt) if self._plant.time == "continuous" else dt)
        return Refreshes(late / dt, steps, oldest.astype(np.int64), unsure)

    def _unsure(self, grid: Floats, takeover: Window) -> Floats:
        """For how long, in each step, it is unsure whether a command that was sent or the first of
        the fallback is in force."""
        changes = self.commands.changes_after(grid[0])
        if len(changes) > MOST_PLANNED // 2:
            raise InputError("too many commands were sent since the state's stamp to carry it")
        earliest, latest = np.reshape(changes, (2, -1, 1))
        sent = (np.minimum(latest, grid[1:]) - np.maximum(earliest, grid[:-1])).clip(0).sum(axis=0)
        may_take_over = (grid[1:] > takeover[0]) & (grid[:-1] < takeover[1])
        return np.asarray(sent + self.parameters.delay_jitter * may_take_over)

    def _changes_after(self, time: float) -> list[float]:
        changes = self.commands.changes_after(time)
        return sorted(changes)[:: -math.ceil(len(changes) / _MOST_CUTS) or 1]

    def _step_ends(self, begin: float, end: float) -> list[float]:
        dt, origin = self._plant.dt, self.first_step_begins(begin)
        count = max(math.ceil((end - origin) / dt - 1e-6), 1)
        if count > MOST_PLANNED - 4 * _MOST_CUTS:
            raise InputError(f"the state is {count} steps old, which is too many to carry")
        return [origin + k * dt for k in range(1, count + 1)]

    def _plans(
        self,
        begin: float,
        ends: list[float],
        cuts: Sequence[float],
        takeover: Window,
        tail: list[float],
    ) -> list[Plan]:
        """The steps up to `ends` follow the log, and those up to `tail` the policy. A sampled plant
        says nothing of the time between its steps. From there it gets two plans, one for either."""
        firsts, inner = self.schedule.steps_at(begin), [*ends, *tail]
        step_ends = np.array(inner)
        if self._plant.time == "continuous":
            inner, firsts = (
                sorted({*inner, *(t for t in cuts if begin < t < inner[-1])}),
                firsts[:1],
            )
        times = np.array([begin, *inner])
        commands = self.commands.choices(times[: times.searchsorted(ends[-1], "right")], takeover)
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
