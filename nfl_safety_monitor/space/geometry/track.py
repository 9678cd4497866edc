"""The robot's way as odometry tells it, and how wrong the motion between two of its poses may be.

A *fix* is one pose with the running totals that bound that error. Two bounds hold, and the smaller
is used. One trusts each pose to within its noise. The other reckons the motion from the model and
the measured speeds, which stays small where the pose is very uncertain in the world. Odometry's
drift comes on top of either.

The way driven is added up between *marks*, which are poses a little more than the noise apart.
"""

from __future__ import annotations

from math import cos, hypot, remainder, sin, tau
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.poses import IDENTITY, PoseError, compose, inverse

#: The entries of a fix. Its number, its pose (whose heading never wraps) and that pose's noise:
NUMBER, X, Y, HEADING, NOISE_SHIFT, NOISE_TURN = range(6)
#: The way driven and the angle turned up to the last mark, and the distance from that mark:
WAY, TURNED, WAY_PAST_MARK, TURN_PAST_MARK = range(6, 10)
#: The sum of all steps that odometry took and the model does not explain:
JUMPED_SHIFT, JUMPED_TURN = range(10, 12)
#: The reckoned pose, in a frame of its own, with the sums of its errors and of its steps:
RECKONED_X, RECKONED_Y, RECKONED_HEADING, RECKONED_SHIFT, RECKONED_TURN, RECKONED_WAY = range(
    12, 18
)
#: The way and the turn by the model's steps, which also count motion too small to pass a mark:
STEPPED_WAY, STEPPED_TURN = range(18, 20)
FIX_SIZE = 20

#: Metres or radians. An unexplained step beyond this makes all that was remembered useless.
LARGE_JUMP = 0.2
#: Metres or radians. Motion is added up from mark to mark, so that noise at rest adds nothing.
_MARKS_APART = (0.01, 0.1)
_UNKNOWN = PoseError(1e3, 1e3)


class Step(NamedTuple):
    """The motion since the last fix that the model allows, in the robot's frame at that fix."""

    motion: Pose
    error: PoseError
    #: Whether it was told to stand still, so that motion within the error is taken for none.
    is_resting: bool = False


class Jump(NamedTuple):
    """Odometry took a step that the model does not allow."""

    is_large: bool


class Track:
    """Turns each pose into a fix. `drift` is the scenario's `odometry_drift`."""

    def __init__(self, drift: float) -> None:
        self.drift = drift
        self.latest: Floats | None = None
        self._mark = IDENTITY

    def add(self, pose: Pose, noise: PoseError, step: Step | None) -> Jump | None:
        """Make this pose the `latest` fix, and return the jump if it is not where `step` expects
        it.

        Without a `step`, the robot is expected where it was. After a large jump, the new fix cannot
        be compared with earlier ones.
        """
        if self.latest is None:
            self._begin(0, pose, noise)
            return None
        if step and not all(abs(each) <= _UNKNOWN.shift for each in (*step.motion, *step.error)):
            step = None
        last, given = self.latest.tolist(), pose
        expected = step or Step(IDENTITY, PoseError())
        heading = last[HEADING] + expected.motion[2]
        pose = (pose[0], pose[1], heading + remainder(pose[2] - heading, tau))
        fix = [last[NUMBER] + 1, *pose, *noise, *last[WAY:]]
        jump = self._find_jump(last, fix, expected)
        if jump and jump.is_large:  # Totals that took in a wild pose would lose all precision.
            self._begin(fix[NUMBER], given, noise)
            return jump
        self._count_motion(fix, expected)
        x, y, heading = last[RECKONED_X:RECKONED_SHIFT]
        error = step.error if step else _UNKNOWN
        fix[RECKONED_X:RECKONED_SHIFT] = compose((x, y, heading), expected.motion)
        fix[RECKONED_SHIFT] += error.shift
        fix[RECKONED_TURN] += error.turn
        fix[RECKONED_WAY] += hypot(*expected.motion[:2])
        self.latest = np.array(fix)
        return jump

    def _begin(self, number: float, pose: Pose, noise: PoseError) -> None:
        self.latest, self._mark = np.zeros(FIX_SIZE), pose
        self.latest[:WAY] = number, *pose, *noise

    def _find_jump(self, last: list[float], fix: list[float], expected: Step) -> Jump | None:
        """Return the jump, if the motion from `last` to `fix` is not the expected one, and add it
        to the fix's totals.
        """
        moved = compose(inverse((last[X], last[Y], last[HEADING])), (fix[X], fix[Y], fix[HEADING]))
        (x, y, turn), way = expected.motion, hypot(*expected.motion[:2])
        off_shift, off_turn = hypot(moved[0] - x, moved[1] - y), abs(moved[2] - turn)
        shift_excess = off_shift - expected.error.shift - self.drift * way - 1e-6
        turn_excess = off_turn - expected.error.turn - self.drift * abs(turn) - 1e-6
        shift_noise = last[NOISE_SHIFT] + fix[NOISE_SHIFT] + last[NOISE_TURN] * way
        turn_noise = last[NOISE_TURN] + fix[NOISE_TURN]
        # A large noise does not excuse a large step: the memory would be as wrong either way.
        is_large = not (
            shift_excess - min(shift_noise, LARGE_JUMP) <= LARGE_JUMP
            and turn_excess - min(turn_noise, LARGE_JUMP) <= LARGE_JUMP
        )
        if not is_large and shift_excess <= shift_noise and turn_excess <= turn_noise:
            return None
        fix[JUMPED_SHIFT] += min(off_shift + expected.error.shift, _UNKNOWN.shift)
        fix[JUMPED_TURN] += min(off_turn + expected.error.turn, _UNKNOWN.turn)
        return Jump(is_large)

    def _count_motion(self, fix: list[float], step: Step) -> None:
        """Add the way and the turn to the fix's totals, both by steps and by marks."""
        sizes = hypot(*step.motion[:2]), abs(step.motion[2])
        for total, size, error in zip((STEPPED_WAY, STEPPED_TURN), sizes, step.error, strict=True):
            fix[total] += size if size > error or not step.is_resting else 0.0
        (x, y, heading), (least, most) = self._mark, _MARKS_APART
        way, turn = hypot(fix[X] - x, fix[Y] - y), abs(fix[HEADING] - heading)
        if way > min(2 * fix[NOISE_SHIFT] + least, most):
            fix[WAY], way, x, y = fix[WAY] + way, 0.0, fix[X], fix[Y]
        if turn > min(2 * fix[NOISE_TURN] + least, most):
            fix[TURNED], turn, heading = fix[TURNED] + turn, 0.0, fix[HEADING]
        fix[WAY_PAST_MARK], fix[TURN_PAST_MARK], self._mark = way, turn, (x, y, heading)


def pose_of(fix: Floats) -> Pose:
    return fix.item(X), fix.item(Y), fix.item(HEADING)


@inlined
def motion_between(seen: Floats, here: Floats) -> tuple[float, float]:
    """The most that the robot may have driven, and turned, between two fixes."""
    if seen[NUMBER] == here[NUMBER]:
        return 0.0, 0.0
    way = abs(here[WAY] - seen[WAY]) + here[WAY_PAST_MARK] + seen[WAY_PAST_MARK]
    turned = abs(here[TURNED] - seen[TURNED]) + here[TURN_PAST_MARK] + seen[TURN_PAST_MARK]
    way = max(way, abs(here[STEPPED_WAY] - seen[STEPPED_WAY]))
    return way, max(turned, abs(here[STEPPED_TURN] - seen[STEPPED_TURN]))


@entry
def relative_error(seen: Vector, here: Vector, drift: float) -> tuple[float, float]:
    """The shift and the turn, about `here`, by which something that was placed from the fix `seen`
    may be misplaced relative to the robot at the fix `here`. Either may be the earlier.

    A turn that goes wrong on the way misplaces it by that angle times the rest of the way.
    """
    if seen[NUMBER] == here[NUMBER]:
        return 0.0, 0.0
    way, turned = motion_between(seen, here)
    dx, dy = here[X] - seen[X], here[Y] - seen[Y]

    jumped_turn = abs(here[JUMPED_TURN] - seen[JUMPED_TURN])
    turn = seen[NOISE_TURN] + here[NOISE_TURN] + jumped_turn
    shift = seen[NOISE_SHIFT] + here[NOISE_SHIFT] + abs(here[JUMPED_SHIFT] - seen[JUMPED_SHIFT])
    shift += seen[NOISE_TURN] * hypot(dx, dy) + jumped_turn * way

    angle = seen[HEADING] - seen[RECKONED_HEADING]
    rx, ry = here[RECKONED_X] - seen[RECKONED_X], here[RECKONED_Y] - seen[RECKONED_Y]
    lost_turn = abs(here[RECKONED_TURN] - seen[RECKONED_TURN])
    other_turn = lost_turn + abs(here[HEADING] - here[RECKONED_HEADING] - angle)
    other_shift = (
        hypot(cos(angle) * rx - sin(angle) * ry - dx, sin(angle) * rx + cos(angle) * ry - dy)
        + abs(here[RECKONED_SHIFT] - seen[RECKONED_SHIFT])
        + lost_turn * abs(here[RECKONED_WAY] - seen[RECKONED_WAY])
    )
    if other_shift + 0.5 * other_turn < shift + 0.5 * turn:
        shift, turn = other_shift, other_turn
    return shift + drift * way * (1.0 + turned), turn + drift * turned
