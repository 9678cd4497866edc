"""What is known at present: the latest of each input, or why it cannot be used."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError, describe_failure
from nfl_safety_monitor.gate.estimation.inputs import (
    Command,
    Estimate,
    read_command,
    read_estimate,
    read_noise,
)
from nfl_safety_monitor.gate.estimation.localisation import IN_OWN_FRAME, Localisation
from nfl_safety_monitor.gate.estimation.pinning import pinning_for
from nfl_safety_monitor.gate.estimation.prediction import Predictor, Start
from nfl_safety_monitor.gate.estimation.tracker import Tracker
from nfl_safety_monitor.gate.estimation.unmeasured import Unmeasured
from nfl_safety_monitor.gate.estimation.watch import Watch
from nfl_safety_monitor.gate.lookahead.follower import Follower
from nfl_safety_monitor.gate.timeline.timeline import ClockJump, Timeline
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.space.geometry.poses import FrameTree
from nfl_safety_monitor.space.sources.fields import LARGEST
from nfl_safety_monitor.space.surroundings import Surroundings

#: Commands are off the model's period if their median interval differs from it by this share.
_OFF_PERIOD = 0.25


class Versions(NamedTuple):
    """Counters that rise when an input changes. They tell whether a proof must be checked again."""

    #: The noise bounds, the parameters, the footprint, and the frame of the memory.
    assumptions: int
    estimate: int
    obstacles: int


class Situation:
    """The latest estimate, command, noise bounds and obstacles.

    Each `on_` method takes one input at the timeline's `now`, and raises `InputError` for a bad
    one. The caller then enters that error in `faults`, where it stays until the input's next good
    value.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline, frames: FrameTree) -> None:
        self._scenario, self._plant, self.timeline = scenario, scenario.plant, timeline
        self.predictor, self.frames = Predictor(scenario, timeline), frames
        self.follower = Follower(scenario, timeline) if scenario.controller else None
        self._watch = Watch(scenario, timeline, self.predictor)
        self._unmeasured = Unmeasured(scenario, timeline, self.predictor)
        pinning = pinning_for(scenario)
        self.tracker = Tracker(scenario, timeline, pinning) if pinning else None
        self.surroundings: Surroundings | None = None
        if scenario.obstacles and self.tracker:
            self.surroundings = Surroundings(scenario.obstacles, frames, self.tracker)
        self._footprint = self.surroundings and self.surroundings.footprint
        #: By input: "state", "command", "noise" or "goal".
        self.faults = {"state": "no state has arrived"}
        #: The last estimate that could be used, however old, and how it broke the prediction.
        self.estimate: Estimate | None = None
        self.start: Start | None = None
        self.mismatch: str | None = None
        self.command: Command | None = None
        self._no_command = "no command has arrived"
        #: When the last one arrived, whether or not it could be used.
        self.commanded_at = -math.inf
        #: A goal that came as a message.
        self.goal: Region | None = None
        #: The least gap that the robot was last proved to keep.
        self.proved_clearance = 0.0
        self.period_warning = ""
        self._arrivals: deque[float] = deque(maxlen=10)
        self._assumptions = self._estimates = 0
        self._must_clear_start, self._must_keep_margin = True, False

    @property
    def versions(self) -> Versions:
        obstacles = self.surroundings.version if self.surroundings else 0
        return Versions(self._assumptions, self._estimates, obstacles)

    @property
    def usable_estimate(self) -> Estimate | None:
        """The latest estimate, unless it is stale or a bad state has come since."""
        return None if self._state_fault() else self.estimate

    def fault(self) -> str | None:
        """Why nothing can be proved now, if that is so. A bad command is not counted."""
        fault = self._state_fault() or self.faults.get("noise") or self.faults.get("goal")
        if fault is None and self.surroundings is not None:
            fault = self.surroundings.fault(self.timeline.now)
            self._notice_footprint(self.surroundings)
        return fault

    def why_no_command(self) -> str | None:
        """Why there is no command to judge, or None if there is one."""
        if self.command is None:
            return self._no_command
        return self.command.fault(self.timeline.now, self.timeline.parameters.command_timeout)

    def on_state(
        self,
        state: ArrayLike,
        radius: ArrayLike,
        stamp: float | None,
        localisation: Localisation = IN_OWN_FRAME,
        arrived: float | None = None,
    ) -> None:
        """Take a state estimate, and check it against the model. A `stamp` of None means the time
        of arrival. `arrived` is given for a state that had to wait for its transform.
        """
        now, schedule = self.timeline.now, self.timeline.schedule
        arrived = now if arrived is None else arrived
        stamp = arrived if stamp is None else stamp
        estimate = read_estimate(self._plant, state, radius, stamp, arrived, localisation)
        if fault := estimate.fault(now, self.timeline.parameters.state_timeout):
            raise InputError(fault)
        if self.estimate is not None and estimate.is_older_than(self.estimate):
            return  # It was overtaken by a newer one.
        if schedule.start is None:
            schedule.start = estimate.time
        schedule.steps_at(estimate.time)  # Raises before the scenario's step 0.
        if self.tracker and not np.abs(estimate.center).max() <= LARGEST:
            raise InputError(f"the state holds a number beyond {LARGEST:g}; check its publisher")
        estimate = self._unmeasured.narrowed(estimate, None if self.mismatch else self.start)
        start = self.predictor.start(estimate.box, estimate.time)
        self._add_to_track(estimate)
        self.estimate, self.start, self.mismatch = (
            estimate,
            start,
            self._find_mismatch(estimate, start),
        )
        self._estimates += 1
        if self.follower:
            self.follower.on_state(estimate)
        self.faults.pop("state", None)

    def on_command(self, values: ArrayLike) -> None:
        """Take a command. A bad one also discards the command before it."""
        self.command = None
        self.command = read_command(self._plant, values, self.timeline.now)
        self.faults.pop("command", None)
        if self.follower:
            self._check_period(self.timeline.now)
            self.follower.on_command(self.command)

    def on_noise(
        self, process: tuple[ArrayLike, ArrayLike], sensor: tuple[ArrayLike, ArrayLike]
    ) -> None:
        """Take new noise bounds. Each of the two is a pair (lower, upper)."""
        self._assumptions += self.timeline.set_noise(
            read_noise("process", len(self._plant.states), *process),
            read_noise("sensor", self._scenario.sensor.outputs, *sensor),
        )
        self.faults.pop("noise", None)

    def on_obstacles(self, topic: str, message: Any) -> None:
        assert self.surroundings is not None
        self.surroundings.on_message(topic, message, self.timeline.now)
        self._notice_footprint(self.surroundings)

    def on_parameters(self) -> None:
        """Note that the parameters have changed, so that no earlier proof is reused."""
        self._assumptions += 1
        if not self.timeline.parameters.watch_assumptions:
            self.mismatch = None

    def on_clock_jump(self, jump: ClockJump) -> None:
        """Discard the state, the command and the sensors' readings, whose ages are no
        longer known.
        """
        self.drop_state(f"the state is stale: {jump.value} after it arrived")
        self.command, self._no_command = (
            None,
            f"the command is stale: {jump.value} after it arrived",
        )
        self._arrivals.clear()
        if self.follower and jump is ClockJump.BACK:
            self.follower.restart()
        if self.tracker and self.surroundings:
            self.tracker.restart()
            self.surroundings.forget(jump.value, timed_too=True)
            self._must_keep_margin = True

    def drop_state(self, reason: str) -> None:
        self.estimate = self.start = self.mismatch = None
        self.faults["state"] = reason
        self._watch.restart()

    def start_afresh(self) -> None:
        """Take the ground within `clear_at_start` of the robot as free, as soon as an estimate says
        where the robot is.
        """
        self._assumptions += 1
        self._must_clear_start = True
        if self.usable_estimate is not None:
            self._clear_start(self.timeline.now)

    def _notice_footprint(self, surroundings: Surroundings) -> None:
        """Invalidate every proof if the footprint has changed."""
        if surroundings.footprint is not self._footprint:
            self._footprint, self.proved_clearance = surroundings.footprint, 0.0
            self._assumptions += 1

    def _state_fault(self) -> str | None:
        if self.estimate is None or "state" in self.faults:
            return self.faults["state"]
        return self.estimate.fault(self.timeline.now, self.timeline.parameters.state_timeout)

    def _add_to_track(self, estimate: Estimate) -> None:
        """Add the estimate to the odometry's track, and mend the memory of free ground after a
        jump.
        """
        if self.tracker is None or self.surroundings is None:
            return
        jump = self.tracker.add(estimate)
        if jump and jump.is_large:
            self.surroundings.forget("odometry jumped", timed_too=False)
            self._assumptions += 1
        if self._must_clear_start:
            self._clear_start(estimate.time)
        elif (jump or self._must_keep_margin) and (latest := self.tracker.latest):
            self.surroundings.keep_margin(latest.fix, self.proved_clearance)
        self._must_keep_margin = False

    def _clear_start(self, time: float) -> None:
        if self.tracker and self.surroundings:
            self.surroundings.start_afresh(self.tracker.locate((time, time), 0.0), time)
        self._must_clear_start = False

    def _find_mismatch(self, estimate: Estimate, start: Start) -> str | None:
        """Say how the estimate contradicts the model, or None if it does not."""
        if not self.timeline.parameters.watch_assumptions:
            self._watch.restart()
            return None
        try:
            return self._watch.mismatch(estimate, start)
        except Exception as error:  # A watch that fails has not found the model right.
            return describe_failure(error)

    def _check_period(self, now: float) -> None:
        """Warn if commands come at another period than the model's."""
        self._arrivals.append(now)
        if len(self._arrivals) > 5:
            times, dt = list(self._arrivals), self._plant.dt
            interval = statistics.median(b - a for a, b in itertools.pairwise(times))
            is_off = abs(interval - dt) > _OFF_PERIOD * dt
            text = f"commands come every {interval:.3g} s, but the model's period is {dt:g} s"
            self.period_warning = text if is_off else ""
