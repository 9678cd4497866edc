"""Checks the model and its noise bounds against each estimate that arrives.

Every proof assumes that the robot obeys the model. An estimate outside the bounds that earlier ones
predict shows that it does not, and the gate then closes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate, indices, offset_from, rounding_of
from nfl_safety_monitor.gate.estimation.prediction import Predictor, Start
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Indices, Vector
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.boxes import greatest

#: An error that is too slow to show from one estimate to the next is looked for over this many
#: steps.
_BASELINE_STEPS = 10


class _Earlier(NamedTuple):
    """An estimate that later ones are compared with."""

    estimate: Estimate
    start: Start
    #: The way and the turn from one estimate to the next, added up.
    travelled: tuple[float, float]


class Watch:
    """Compares each estimate with the one before it, and now and then with an older baseline."""

    def __init__(self, scenario: Scenario, timeline: Timeline, predictor: Predictor) -> None:
        self._plant = scenario.plant
        self._timeline, self._predictor = timeline, predictor
        #: States that carry the goal, which no model predicts.
        self._exempt = indices(tuple(scenario.topics.goal.fields) if scenario.topics.goal else ())
        self._angles, robot = indices(self._plant.angles), scenario.obstacles
        #: The states that odometry's drift bears on. Each is -1 where there is none.
        self._pose, self._drift = (-1, -1, -1), 0.0
        if robot is not None:
            self._pose = (*robot.position, -1 if robot.heading is None else robot.heading)
            self._drift = robot.odometry_drift
        self._last: _Earlier | None = None
        self._baseline: _Earlier | None = None

    def restart(self) -> None:
        self._last = self._baseline = None

    def mismatch(self, estimate: Estimate, start: Start) -> str | None:
        """Name the state that lies farthest outside what earlier estimates predict, if any does."""
        last, baseline = self._last, self._baseline
        travelled = self._travelled_to(estimate, last) if last and self._drift else (0.0, 0.0)
        self._last = _Earlier(estimate, start, travelled)
        found = self._compare(last, estimate) if last else None
        is_due = (
            baseline is None or start.time >= baseline.start.time + _BASELINE_STEPS * self._plant.dt
        )
        if (
            is_due
            and baseline
            and last
            and baseline is not last
            and self._keeps_time(baseline, last)
        ):
            found = found or self._compare(baseline, estimate)
        if is_due or found:
            self._baseline = self._last
        return found

    def _keeps_time(self, baseline: _Earlier, last: _Earlier) -> bool:
        """Whether the stamps can be trusted over the time since the baseline.

        A simulator that stamps its steps by a busy machine's clock may be a step off after ten.
        Estimates that come faster than the steps, or right on them, are not of that kind.
        """
        assert self._last is not None
        dt, time = self._plant.dt, self._last.start.time
        is_on_step = abs(math.remainder(time - baseline.start.time, dt)) < dt / 1000
        return self._plant.time == "continuous" or is_on_step or time - last.start.time < dt / 2

    def _compare(self, earlier: _Earlier, estimate: Estimate) -> str | None:
        """Describe how the estimate misses the prediction from `earlier`. None if it does not, or
        if nothing can be predicted.
        """
        if earlier.start.time < self._timeline.commands.known_from:
            return None
        try:
            low, high = self._predictor.next_estimate(earlier.start, estimate.time)
        except InputError:  # Too long ago to say.
            return None
        assert self._last is not None
        estimate = estimate.as_localised(earlier.estimate.localisation)
        (way, turn), (way_then, turn_then) = self._last.travelled, earlier.travelled
        since = (way - way_then, turn - turn_then)
        drift = _drift_of(self._drift, self._pose, earlier.estimate.center, low, high, since)
        worst, excess = _farthest_outside(
            estimate.center,
            estimate.radius,
            low,
            high,
            self._angles,
            self._exempt,
            self._pose,
            drift,
        )
        if worst < 0:
            return None
        return (
            f"the model or its noise bounds are wrong: state '{self._plant.states[worst]}' is "
            f"{abs(excess):.3g} {'above' if excess > 0 else 'below'} what was predicted"
        )

    def _travelled_to(self, estimate: Estimate, last: _Earlier) -> tuple[float, float]:
        """Add the distance and the turn since the last estimate to their totals."""
        before = last.estimate
        moved = (estimate.as_localised(before.localisation).center - before.center).tolist()
        for angle in self._plant.angles:
            moved[angle] = math.remainder(moved[angle], math.tau)
        (way, turn), (x, y, heading) = last.travelled, self._pose
        return way + math.hypot(moved[x], moved[y]), turn + (heading >= 0) * abs(moved[heading])


@entry
def _drift_of(
    share: float,
    pose: tuple[int, int, int],
    start: Vector,
    low: Vector,
    high: Vector,
    travelled: tuple[float, float],
) -> tuple[float, float]:
    """By how much this `share` of drift lets the position and the heading stray: on the predicted
    way, or on the one that the estimates took. A heading that strays takes the position with it."""
    x, y, heading = pose
    if x < 0:
        return 0.0, 0.0
    ahead = greatest(high[x] - start[x], start[x] - low[x])
    aside = greatest(high[y] - start[y], start[y] - low[y])
    way, turn = greatest(math.hypot(ahead, aside), travelled[0]), travelled[1]
    if heading >= 0:
        predicted = greatest(high[heading] - start[heading], start[heading] - low[heading])
        turn = greatest(predicted, turn)
    return share * way * (1 + turn), share * turn


@entry
def _farthest_outside(
    center: Vector,
    radius: Vector,
    low: Vector,
    high: Vector,
    angles: Indices,
    exempt: Indices,
    pose: tuple[int, int, int],
    drift: tuple[float, float],
) -> tuple[int, float]:
    """The state that misses the box by most for its room, and by how much it lies above it, or
    below it if negative. The state is -1 if none misses."""
    worst, record, signed = -1, 0.0, 0.0
    for i in range(len(center)):
        allowed = radius[i] + (high[i] - low[i]) / 2
        allowed += drift[0] if i == pose[0] or i == pose[1] else drift[1] if i == pose[2] else 0.0
        offset = offset_from(center, low, high, angles, i)
        excess = abs(offset) - allowed
        for state in exempt:
            excess = 0.0 if state == i else excess
        if excess > rounding_of(center[i]) and (worst < 0 or excess / (allowed + 1e-9) > record):
            worst, record, signed = i, excess / (allowed + 1e-9), math.copysign(excess, offset)
    return worst, signed
