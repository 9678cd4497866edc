"""Finds where the robot was when each sensor reading was taken, and how wrong that may be.

Each estimate becomes a *fix* of the odometry's `Track`. A reading between two estimates is placed
from the earlier fix, by the model or by the robot's top speeds.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import hypot, inf, isfinite
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.estimation.pinning import Origin, Pinning
from nfl_safety_monitor.gate.estimation.prediction import Predictor, Start
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.space.geometry.poses import IDENTITY, Located, PoseError, compose, inverse
from nfl_safety_monitor.space.geometry.track import Jump, Step, Track

_KEPT_ESTIMATES = 2000
#: The motion between two estimates that are more steps apart than this counts as not known.
_LONGEST_GAP = 100
#: Metres. A reading that `max_speed` and `max_turn_rate` place this well needs no prediction.
_GOOD_ENOUGH = 1e-4
#: Metres or radians that a robot without those bounds may have moved.
_ANY_STEP = 100.0


class Tracked(NamedTuple):
    """An estimate, the start of tubes that are relative to it, and its fix."""

    estimate: Estimate
    start: Start
    fix: Floats
    #: As `Pinning.pose_of` and `Pinning.origin` give them.
    pose: Pose
    origin: Origin


class Tracker:
    """Keeps the recent estimates with their fixes. The surroundings ask it to `locate` readings."""

    def __init__(self, scenario: Scenario, timeline: Timeline, pinning: Pinning) -> None:
        assert scenario.obstacles is not None
        self._robot, self._timeline, self.pinning = scenario.obstacles, timeline, pinning
        self._predictor, self._dt = Predictor(scenario, timeline, pinning), scenario.plant.dt
        self._stamp_error = scenario.topics.state.stamp_error
        self._is_gated = scenario.fallback is not None
        self.frame = self._world = scenario.topics.frame
        self.position: tuple[float, float, float] | None = None
        self._track = Track(self._robot.odometry_drift)
        self._recent: deque[Tracked] = deque(maxlen=_KEPT_ESTIMATES)
        #: The states that say how the robot moves, and not where it is.
        left_out = [*pinning.pose.indices, *scenario.plant.angles]
        self._motion = [
            state for state in range(len(scenario.plant.states)) if state not in left_out
        ]

    @property
    def latest(self) -> Tracked | None:
        return self._recent[-1] if self._recent else None

    def restart(self) -> None:
        """Forget the estimates, so that the next one is not predicted from them."""
        self._recent.clear()

    def add(self, estimate: Estimate) -> Jump | None:
        """Add an estimate to the track. Return the jump, if the pose is not where the model or the
        top speeds allow.
        """
        last, box, step = self.latest, estimate.box, None
        localisation, (pose, noise) = estimate.localisation, self.pinning.pose_of(estimate)
        self.frame = localisation.frame or self._world
        self.position = (pose[0], pose[1], localisation.position[2])
        if last is not None and 0 <= estimate.time - last.start.time <= _LONGEST_GAP * self._dt:
            step = Step(IDENTITY, self._by_top_speed(estimate.time - last.start.time))
            if (predicted := self._predict(last, estimate.time)) is not None:
                step = self._step(last, *predicted)
                if self._timeline.commands.rests_since(last.start.time):
                    step = step._replace(is_resting=True)
                    box = self._narrowed(box, *self._turned(*predicted, last.estimate, estimate))
        start = self._predictor.start(box, estimate.time)
        origin = self.pinning.origin(localisation, pose, noise)
        jump = self._track.add(pose, noise, step)
        assert self._track.latest is not None
        if last is not None and (estimate.time < last.start.time or (jump and jump.is_large)):
            self.restart()
        self._recent.append(Tracked(estimate, start, self._track.latest, pose, origin))
        return jump

    def locate(self, times: Sequence[float], stamp_error: float) -> Located:
        """Give the robot's pose between each two of the `times`, at which a reading was taken.

        The poses are predicted by the model from the last estimate before the reading. Where the
        model cannot tell, or the robot's top speeds give a smaller error, they are that estimate's
        own.
        """
        first, last = times[0] - stamp_error, times[-1]
        if not self._recent:
            raise InputError("no state has arrived")
        base = next((each for each in reversed(self._recent) if each.start.time <= first), None)
        nearest = base or self._recent[0]
        error = self._by_top_speed(max(last - nearest.start.time, nearest.start.time - first))
        poses = [nearest.pose] * (len(times) - 1)
        rough = Located(nearest.fix, poses, error)
        if base is None or _size(error) < _GOOD_ENOUGH or not self._is_predictable(base):
            return rough
        begins, ends = [time - stamp_error for time in times[:-1]], times[1:]
        try:
            tube = self._predictor.carry(base.start, max(last, first + 1e-6), [*begins, *ends])
        except InputError:  # The commands since then are not all known.
            return rough
        began = base.start.time
        boxes = [
            tube.around(begin - began, end - began).tolist()
            for begin, end in zip(begins, ends, strict=True)
        ]
        poses, error = self._poses(base, boxes)
        return Located(base.fix, poses, error) if _size(error) < _size(rough.error) else rough

    def _is_predictable(self, tracked: Tracked) -> bool:
        """Whether the commands since this estimate are known. Before the first command the robot is
        assumed to hold the fallback, which is relied on only if the estimate shows it at rest.
        """
        if tracked.start.time >= self._timeline.commands.known_from:
            return True
        speeds, errors = (
            tracked.estimate.center[self._motion],
            tracked.estimate.radius[self._motion],
        )
        return self._is_gated and len(speeds) > 0 and bool((np.abs(speeds) <= errors).all())

    def _predict(self, last: Tracked, time: float) -> tuple[Floats, Floats] | None:
        """Bound the state at `time`, relative to the last estimate. None if there are no bounds."""
        if not self._is_predictable(last):
            return None
        try:
            lower, upper = self._predictor.next_estimate(last.start, time)
        except InputError:  # The commands since then are not all known.
            return None
        return (lower, upper) if isfinite(sum(upper.tolist()) - sum(lower.tolist())) else None

    def _by_top_speed(self, seconds: float) -> PoseError:
        """How far the robot can move and turn in this time."""
        speed, turn_rate = self._robot.max_speed, self._robot.max_turn_rate
        seconds += self._stamp_error
        return PoseError(
            _ANY_STEP if speed is None else speed * seconds,
            _ANY_STEP if turn_rate is None else turn_rate * seconds,
        )

    def _poses(self, base: Tracked, boxes: list[list[list[float]]]) -> tuple[list[Pose], PoseError]:
        """The centres of boxes (count, 2, states) in the odometry's frame, and their largest error
        relative to the robot at `base`. That is infinite if a box is."""
        (x, y, heading, fixed), (origin, _, held) = self.pinning.pose, base.origin
        poses, halves = [], []
        for low, high in boxes:
            first, last = (fixed, fixed) if heading is None else (low[heading], high[heading])
            halves.append(
                (high[x] / 2 - low[x] / 2, high[y] / 2 - low[y] / 2, last / 2 - first / 2)
            )
            middle = low[x] / 2 + high[x] / 2, low[y] / 2 + high[y] / 2, first / 2 + last / 2
            if not isfinite(sum(halves[-1])):
                return [base.pose] * len(boxes), PoseError(inf, inf)
            poses.append(compose(origin, middle))
        half_x, half_y, turn = map(max, zip(*halves, strict=True))
        way = max([hypot(each[0] - base.pose[0], each[1] - base.pose[1]) for each in poses])
        return poses, PoseError(
            hypot(half_x, half_y) + held.shift + held.turn * way, turn + held.turn
        )

    def _step(self, before: Tracked, lower: Floats, upper: Floats) -> Step:
        """The motion since the estimate `before`, from the bounds that were predicted."""
        (pose,), error = self._poses(before, [[lower.tolist(), upper.tolist()]])
        return Step(compose(inverse(before.pose), pose), error)

    def _turned(
        self, lower: Floats, upper: Floats, before: Estimate, after: Estimate
    ) -> tuple[Floats, Floats]:
        """Turn the predicted velocities by any correction of the localiser between the two
        estimates.
        """
        if not before.localisation.differs_from(after.localisation):
            return lower, upper
        middle, half = lower / 2 + upper / 2, upper / 2 - lower / 2
        middle, half = before.localisation.carried(middle, half, after.localisation)
        return middle - half, middle + half

    def _narrowed(self, box: Box, lower: Floats, upper: Floats) -> Box:
        """Intersect the estimate's speeds with their prediction.

        A robot that is told to stand still is known to do so far better than its speeds are
        measured. Without this, their noise alone could keep it from leaving a wall.
        """
        low, high, states = box.lower.copy(), box.upper.copy(), self._motion
        low[states], high[states] = np.maximum(low, lower)[states], np.minimum(high, upper)[states]
        return Box(low, high) if (low <= high).all() else box


def _size(error: PoseError) -> float:
    """One number by which to compare errors. A turn counts at half a metre from the centre."""
    return error.shift + 0.5 * error.turn
