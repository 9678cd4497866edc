"""One clock, and what was in force at each instant of it: commands, noise bounds and steps."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from enum import Enum
from itertools import pairwise

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline import refreshes
from nfl_safety_monitor.gate.timeline.command_log import NO_TAKEOVER, CommandLog, Window
from nfl_safety_monitor.gate.timeline.noise_log import NoiseLog
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION, Schedule
from nfl_safety_monitor.reach.rollout import MOST_PLANNED, Plan
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.sets.shapes import Box

#: Seconds. A clock that moves on by this much, and by twenty periods, between two readings has
#: jumped.
_LEAP = 5.0
#: A plan is cut at no more than this many changes of command. Further ones share a segment.
_MOST_CUTS = 24
#: Near a refusal, the time of the takeover is cut into this many parts, each with its own tube.
_PARTS = 4


class ClockJump(Enum):
    BACK = "the clock went back"
    AHEAD = "the clock jumped ahead"


class Timeline:
    """Reads the clock, keeps the logs, and writes from them the plans that tubes follow.

    `is_stepped` is for a simulator that waits for the monitor. Each of its steps begins with an
    estimate of that instant, and gets exactly the last command that was sent then.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Parameters,
        clock: Callable[[], float],
        *,
        is_stepped: bool = False,
    ) -> None:
        self.is_stepped = is_stepped
        #: Seconds into its step at which a command of feedback may first take effect.
        self.pause = 0.0 if is_stepped else refreshes.pause(scenario.plant)
        self._clock, self.parameters, self._plant = clock, parameters, scenario.plant
        self.schedule = Schedule(scenario, parameters.start_time)
        fallback, inputs = scenario.fallback, len(scenario.plant.inputs)
        resting = np.zeros(inputs) if fallback is None else fallback.without_state
        self.commands = CommandLog(scenario.plant, resting, fallback.kept if fallback else ())
        self._noise = NoiseLog(scenario.plant)
        self._is_feedback = fallback is not None and fallback.is_feedback
        #: Whether the clock is a simulator's, so that a leap ahead is time that has passed.
        self.is_simulated = False
        #: When the present cycle began.
        self.now = -math.inf
        #: The last reading of the clock, and a jump that no cycle has begun with yet.
        self._read = -math.inf
        self._jump: ClockJump | None = None
        self._leap = max(_LEAP, 20 * scenario.plant.dt)
        #: The latest bounds that arrived. None stands for the scenario's.
        self.process_noise: Box | None = None
        self.sensor_noise: Box | None = None

    @property
    def oldest_age(self) -> int:
        """Over how many steps feedback may have to reckon an estimate."""
        return 0 if self.is_stepped else refreshes.oldest_age(self._plant, self.parameters)

    def clock(self) -> float:
        """Read the clock. If it has jumped, the logs are moved with it at once, even in the middle
        of a cycle.
        """
        before, self._read = self._read, float(self._clock())
        passed = self._read - before
        if not (0 <= passed <= self._leap or passed == math.inf):
            if passed < 0 or not self.is_simulated:
                self.commands.on_clock_jump(passed)
                self._noise.on_clock_jump(self._read)
            self._jump = ClockJump.BACK if passed < 0 else self._jump or ClockJump.AHEAD
        return self._read

    def advance(self) -> ClockJump | None:
        """Begin a cycle. Return the jump, if the clock has made one since the last cycle began."""
        self.now = self.clock()
        jump, self._jump = self._jump, None
        return jump

    def effect_of_sending(self, first: float, last: float | None = None) -> Window:
        """When a command takes effect that is sent at `first`, or at any time up to `last`."""
        delay, jitter = self.parameters.actuation_delay, self.parameters.delay_jitter
        return first + delay, (first if last is None else last) + delay + jitter

    def effect_when_due(self, sent: float, due: float) -> Window:
        """When a command takes effect that was `due` at one time and `sent` at another.

        A proof of feedback counts such lateness as part of the jitter, so only the rest of the
        jitter is left. A command that is later than the whole jitter has broken that proof, and
        gets the usual window.
        """
        earliest, latest = self.effect_of_sending(sent)
        return earliest, latest - (sent - due) if 0 < sent - due <= latest - earliest else latest

    def set_noise(self, process: Box | None, sensor: Box | None) -> bool:
        """Set the noise bounds from now on, leaving the past as it was. Return whether they
        changed.
        """
        before = [_numbers(each) for each in (self.process_noise, self.sensor_noise)]
        self.process_noise, self.sensor_noise = process, sensor
        if _numbers(process) != before[0]:
            bounds = None if process is None else np.array(_numbers(process))
            self._noise.record(bounds, self.now)
        return before != [_numbers(process), _numbers(sensor)]

    def plans_until(self, begin: float, end: float, cuts: Sequence[float] = ()) -> list[Plan]:
        """Plan from `begin` to `end` under the commands sent so far. A continuous plant's plan is
        also cut at `cuts`. A sampled plant's goes on to the end of its step.
        """
        steps = self._step_ends(begin, end)
        if self._plant.time == "continuous":
            steps[-1], cuts = end, [*cuts, *self._changes_after(begin)]
        return self._plans(begin, steps, cuts, NO_TAKEOVER, [])

    def parts_of(self, takeover: Window) -> list[Window]:
        """Cut a window of takeover into parts, the latest first.

        The parts of a feedback overlap, since it allows for the whole jitter of its first command,
        and one part must hold all of that. A stepped simulator has only one possible time.
        """
        if self.is_stepped:
            return [takeover]
        jitter = self.parameters.delay_jitter * self._is_feedback
        ends = np.linspace(max(takeover[1] - jitter, takeover[0]), takeover[0], _PARTS + 1).tolist()
        return [(first, min(last + jitter, takeover[1])) for last, first in pairwise(ends)]

    def plans_with_takeover(
        self, begin: float, takeover: Window, more_steps: int, beside: Sequence[Window] = ()
    ) -> list[Plan]:
        """Plan the commands sent so far, and then the fallback from some time within `takeover`.

        The plans go on for `more_steps` after the step in which that window ends. `beside` lists
        other windows whose tubes will be joined with this one's. The plans are cut at their edges
        too, so that all those tubes have the same times.
        """
        edges = [time for window in (takeover, *beside) for time in window]
        ends, dt = self._step_ends(begin, max(edges)), self._plant.dt
        later_ends = [ends[-1] + k * dt for k in range(1, more_steps + 1)]
        cuts = [time for time in (*edges, *self._changes_after(begin)) if time < ends[-1]]
        if self.is_stepped and abs(takeover[1] - ends[-1]) < RESOLUTION:
            takeover = NO_TAKEOVER  # The command gets its whole step, and the fallback the next.
        if not self._is_feedback:
            return self._plans(begin, ends, cuts, takeover, later_ends)
        jitter = self.parameters.delay_jitter
        cuts += refreshes.settling_times(self._plant, jitter, [*ends, *later_ends])
        plans, grid = (
            self._plans(begin, ends, cuts, takeover, later_ends),
            np.array([begin, *ends, *later_ends]),
        )
        found = refreshes.in_segments(self._plant, jitter, plans[0].times, grid - begin, self.pause)
        if self._plant.time == "continuous":
            found.unsure[: len(ends)] += self._uncertain_seconds(grid[: len(ends) + 1], takeover)
            found.unsure.clip(max=dt, out=found.unsure)
        return [plan._replace(refreshes=found) for plan in plans]

    def first_step_begins(self, time: float) -> float:
        """When the first step of a plan from `time` began. While anything varies by step, a
        continuous plant first finishes the step that it is in.
        """
        return self.schedule.step_begins(time) if self._plant.time == "continuous" else time

    def _uncertain_seconds(self, grid: Floats, takeover: Window) -> Floats:
        """For each step, the seconds during which it is not known which command is in force: one
        that was sent, the one before it, or the fallback's first.
        """
        changes = self.commands.changes_after(grid[0])
        if len(changes) > MOST_PLANNED // 2:
            raise InputError("too many commands were sent since the state's stamp to carry it")
        earliest, latest = np.reshape(changes, (2, -1, 1))
        sent = (np.minimum(latest, grid[1:]) - np.maximum(earliest, grid[:-1])).clip(0).sum(axis=0)
        may_take_over = (grid[1:] > takeover[0]) & (grid[:-1] < takeover[1])
        return np.asarray(sent + self.parameters.delay_jitter * may_take_over)

    def _changes_after(self, time: float) -> list[float]:
        """The later times at which the command may change, thinned to `_MOST_CUTS`."""
        changes = self.commands.changes_after(time)
        return changes and sorted(changes)[:: -math.ceil(len(changes) / _MOST_CUTS) or 1]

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
        later_ends: list[float],
    ) -> list[Plan]:
        """Write the plans. The steps that end at `ends` follow the log, and those that end at
        `later_ends` the fallback. A sampled plant whose start lies between two steps gets a plan
        for each.
        """
        firsts, inner = self.schedule.steps_at(begin), [*ends, *later_ends]
        step_ends = np.array(inner)
        if self._plant.time == "continuous":
            inner = sorted({*inner, *[t for t in cuts if begin < t < inner[-1]]})
            firsts = firsts[:1]
        times = np.array([begin, *inner])
        commands = self.commands.choices(times[: 1 + bisect_right(inner, ends[-1])], takeover)
        elapsed, noises = (
            times - begin,
            (self._noise.by_segment(times, step_ends, x) for x in firsts),
        )
        return [Plan(elapsed, steps, noise, commands) for steps, noise in noises]


def _numbers(box: Box | None) -> list[list[float]] | None:
    return None if box is None else [box.lower.tolist(), box.upper.tolist()]
