"""Makes tubes relative to the robot.

Most robots move alike wherever they stand. The tube of such a robot can start from a pose of
exactly zero, and the pose is then said to be *pinned*. That tube holds only the uncertainty of the
motion, and none about where the robot is in the world, which does not matter to a sensor that rides
on it.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import cos, hypot, inf, sin

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.estimation.localisation import Localisation
from nfl_safety_monitor.jit.compiler import entry, inlined
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.plants.symmetry import ignores_heading, ignores_position
from nfl_safety_monitor.reach.forward import segments
from nfl_safety_monitor.reach.rollout import Plan, PoseStates
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.sets.boxes import as_box
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.space.geometry.poses import IDENTITY, PoseError, compose, inverse

#: The frame of a tube, within the odometry's. Then the error that the tube leaves out, and the one
#: that it holds, as `SweptPath` describes them.
Origin = tuple[Pose, PoseError, PoseError]


@dataclass(frozen=True, slots=True)
class Pinning:
    """Which states of the `pose` start from zero: none, the position, or the heading as well."""

    pose: PoseStates
    pinned: tuple[int, ...] = ()

    def start(self, box: Box) -> Box:
        """The box with its pinned states set to zero."""
        if not self.pinned:
            return box
        lower, upper = box.lower.tolist(), box.upper.tolist()
        for state in self.pinned:
            lower[state] = upper[state] = 0.0
        return as_box(np.array([lower, upper]))

    def turned(self, plan: Plan) -> Plan:
        """Widen a plan's noise for a pinned heading. Noise along the world's axes may point any way
        in the robot's frame.
        """
        if len(self.pinned) < 3 or not np.count_nonzero(plan.noise):
            return plan
        position, noise = list(self.pinned[:2]), plan.noise.copy()
        most = np.hypot(*np.abs(noise[:, :, position]).max(axis=1).T)[:, None] * (1 + 1e-12)
        noise[:, 0, position], noise[:, 1, position] = -most, most
        return plan._replace(noise=noise)

    def pose_of(self, estimate: Estimate) -> tuple[Pose, PoseError]:
        """The estimate's pose in the odometry's frame, and its error there. That leaves out the
        part of the radius which is due to the localiser's transform.
        """
        (x, y, heading, fixed), localisation = self.pose, estimate.localisation
        center, radius = estimate.center.tolist(), estimate.radius.tolist()
        yaw, turn = (fixed, 0.0) if heading is None else (center[heading], radius[heading])
        pose, doubt = (center[x], center[y], yaw), localisation.doubt
        if localisation.pose != IDENTITY:
            pose = compose(inverse(localisation.pose), pose)
        shift = hypot(radius[x] - doubt.shift, radius[y] - doubt.shift)
        return pose, PoseError(shift, max(turn - doubt.turn, 0.0))

    def origin(self, localisation: Localisation, pose: Pose, error: PoseError) -> Origin:
        """Say where the tubes from an estimate lie. `pose` and `error` are those from `pose_of`."""
        x, y, yaw = pose
        if len(self.pinned) == 3:
            return (x, y, yaw), error, PoseError()
        world = inverse(localisation.pose)
        if self.pinned:
            return (x, y, world[2]), PoseError(error.shift, 0.0), PoseError(0.0, error.turn)
        return world, PoseError(), error

    def placed(self, pieces: Floats, origin: Pose) -> Floats:
        """Move a tube's pieces from its own frame, which lies at `origin`, into the odometry's."""
        pieces = pieces.copy()
        _move_pieces(pieces, origin)
        return pieces

    def in_world(self, lower: Floats, upper: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
        """Turn relative boxes (..., states) into boxes that hold the true states in the world."""
        if not self.pinned:
            return lower, upper
        lower, upper, size = lower.copy(), upper.copy(), lower.shape[-1]
        x, y, heading = (*self.pinned, -1)[:3]
        rows = lower.reshape(-1, size), upper.reshape(-1, size)
        _move_boxes(*rows, (x, y, heading), estimate.center, estimate.radius)
        return lower, upper


@entry
def _move_pieces(pieces: Matrix, origin: tuple[float, float, float]) -> None:
    c, s = cos(origin[2]), sin(origin[2])
    for piece in pieces:
        x, y = piece[segments.X], piece[segments.Y]
        piece[segments.X], piece[segments.Y] = c * x - s * y + origin[0], s * x + c * y + origin[1]
        piece[segments.HEADING] += origin[2]


@entry
def _move_boxes(
    lower: Matrix, upper: Matrix, pinned: tuple[int, int, int], center: Vector, radius: Vector
) -> None:
    """Turns the position by the estimate's heading, unless that is -1, and adds the estimate. An
    error δ of the heading moves a point by at most δ times its distance."""
    x, y, heading = pinned
    for k in range(len(lower)):
        low, high = lower[k], upper[k]
        along, across = low[x] / 2 + high[x] / 2, low[y] / 2 + high[y] / 2
        length, width = high[x] / 2 - low[x] / 2, high[y] / 2 - low[y] / 2
        if heading >= 0:
            c, s = cos(center[heading]), sin(center[heading])
            swing = min(radius[heading], 2.0) * hypot(abs(along) + length, abs(across) + width)
            along, across = c * along - s * across, s * along + c * across
            length, width = (
                abs(c) * length + abs(s) * width + swing,
                abs(s) * length + abs(c) * width + swing,
            )
            turn, doubt = low[heading] / 2 + high[heading] / 2, high[heading] / 2 - low[heading] / 2
            low[heading], high[heading] = _ends(turn + center[heading], doubt + radius[heading])
        low[x], high[x] = _ends(along + center[x], length + radius[x])
        low[y], high[y] = _ends(across + center[y], width + radius[y])


@inlined
def _ends(middle: float, half: float) -> tuple[float, float]:
    """The interval middle ± half, widened for rounding. It is infinite unless both are finite."""
    is_finite = abs(middle) + half < inf
    return (middle - (half + 1e-9), middle + (half + 1e-9)) if is_finite else (-inf, inf)


def pinning_for(scenario: Scenario) -> Pinning | None:
    """Pin as much of the pose as both the plant and the fallback ignore. None if the scenario has
    no live obstacles.
    """
    robot, plant = scenario.obstacles, scenario.plant
    if robot is None:
        return None
    pose = PoseStates(*robot.position, robot.heading, robot.fixed_heading or 0.0)
    seen = scenario.fallback.seen_states if scenario.fallback else frozenset()
    if seen & {pose.x, pose.y} or not ignores_position(plant, pose.x, pose.y):
        return Pinning(pose)
    if pose.heading is None or pose.heading in seen or not ignores_heading(plant, *pose.indices):
        return Pinning(pose, (pose.x, pose.y))
    return Pinning(pose, tuple(pose.indices))
