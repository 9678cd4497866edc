"""Holds the model and its noise bounds to the estimates that arrive."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.gate.prediction import Predictor, Start
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.plants.integration import wrap
from nfl_safety_monitor.scenario.load import Scenario

#: An error too slow to show from one estimate to the next is looked for over this many steps.
_ANCHOR_STEPS = 10


class _Earlier(NamedTuple):
    estimate: Estimate
    start: Start
    #: The way and the turn from one estimate to the next, added up.
    travelled: Floats


class Watch:
    def __init__(self, scenario: Scenario, timeline: Timeline, predictor: Predictor) -> None:
        self._plant, self._robot = scenario.plant, scenario.obstacles
        self._timeline, self._predictor = timeline, predictor
        #: States that carry the goal, which no model predicts.
        self._exempt = list(scenario.topics.goal.fields) if scenario.topics.goal else []
        self._last: _Earlier | None = None
        self._anchor: _Earlier | None = None

    def restart(self) -> None:
        self._last = self._anchor = None

    def mismatch(self, estimate: Estimate, start: Start) -> str | None:
        """Names the state that lies farthest outside what earlier estimates predict, if any."""
        last, anchor = self._last, self._anchor
        travelled = np.zeros(2)
        if last and self._robot:
            travelled = last.travelled + self._hop(last.estimate, estimate)
        self._last = _Earlier(estimate, start, travelled)
        found = self._compare(last, estimate) if last else None
        is_due = anchor is None or start.time >= anchor.start.time + _ANCHOR_STEPS * self._plant.dt
        if is_due and anchor and last and anchor is not last and self._keeps_time(anchor, last):
            found = found or self._compare(anchor, estimate)
        if is_due or found:
            self._anchor = self._last
        return found

    def _keeps_time(self, anchor: _Earlier, last: _Earlier) -> bool:
        """A simulator that stamps its steps by a busy machine's clock may be a step off after ten.
        Estimates that come faster than the steps, or right on them, are not of that kind."""
        assert self._last is not None
        dt, time = self._plant.dt, self._last.start.time
        is_on_step = abs(math.remainder(time - anchor.start.time, dt)) < dt / 1000
        return self._plant.time == "continuous" or is_on_step or time - last.start.time < dt / 2

    def _compare(self, earlier: _Earlier, estimate: Estimate) -> str | None:
        if earlier.start.time < self._timeline.commands.known_from:
            return None
        try:
            low, high = self._predictor.next_estimate(earlier.start, estimate.time)
        except InputError:  # Too long ago to say.
            return None
        estimate = estimate.as_localised(earlier.estimate.localisation)
        with np.errstate(invalid="ignore"):
            offset = self._wrapped(estimate.center - (low + high) / 2)
            allowed = estimate.radius + (high - low) / 2 + self._drift(earlier, low, high)
            excess = np.abs(offset) - allowed
        excess[self._exempt] = 0.0
        is_outside = excess > estimate.rounding
        if not is_outside.any():
            return None
        worst = int(np.where(is_outside, excess / (allowed + 1e-9), 0).argmax())
        return (
            f"the model or its noise bounds are wrong: state '{self._plant.states[worst]}' is "
            f"{excess[worst]:.3g} {'above' if offset[worst] > 0 else 'below'} what was predicted"
        )

    def _wrapped(self, difference: Floats) -> Floats:
        for angle in self._plant.angles:
            difference[angle] = wrap(difference[angle])
        return difference

    def _hop(self, before: Estimate, after: Estimate) -> Floats:
        after = after.as_localised(before.localisation)
        return self._way_and_turn(np.abs(self._wrapped(after.center - before.center)))

    def _way_and_turn(self, moved: Floats) -> Floats:
        if (robot := self._robot) is None:
            return np.zeros(2)
        x, y = robot.position
        turn = 0.0 if robot.heading is None else moved[robot.heading]
        return np.array([math.hypot(moved[x], moved[y]), turn])

    def _drift(self, earlier: _Earlier, low: Floats, high: Floats) -> Floats:
        """By how much the stated `odometry_drift` lets the pose stray, on the predicted way or on
        the one that the estimates took. A heading that strays takes the position with it."""
        drift, robot, center = np.zeros(len(low)), self._robot, earlier.estimate.center
        if robot is not None and self._last is not None:
            predicted = self._way_and_turn(np.maximum(high - center, center - low))
            way, turn = np.maximum(predicted, self._last.travelled - earlier.travelled).tolist()
            drift[list(robot.position)] = robot.odometry_drift * way * (1 + turn)
            if robot.heading is not None:
                drift[robot.heading] = robot.odometry_drift * turn
        return drift
