"""Tubes relative to the robot.

A robot that moves alike wherever it stands can be followed from a pose of exactly zero. Its tube
then holds only the doubt about its motion, and none about where it is in the world.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import cos, hypot, sin

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.plants.symmetry import ignores_heading, ignores_position
from nfl_safety_monitor.reach import segments
from nfl_safety_monitor.reach.rollout import Plan, PoseStates
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.space.poses import IDENTITY, PoseError, compose, inverse, transform


@dataclass(frozen=True, slots=True)
class Pinning:
    """Which states of the `pose` start from zero: none, the position, or the heading as well."""

    pose: PoseStates
    pinned: tuple[int, ...] = ()

    def start(self, box: Box) -> Box:
        if not self.pinned:
            return box
        lower, upper = box.lower.copy(), box.upper.copy()
        for state in self.pinned:
            lower[state] = upper[state] = 0.0
        return Box(lower, upper)

    def turned(self, plan: Plan) -> Plan:
        """Noise along the world's axes may point any way in the robot's frame."""
        if len(self.pinned) < 3 or not plan.noise.any():
            return plan
        position, noise = list(self.pinned[:2]), plan.noise.copy()
        most = np.hypot(*np.abs(noise[:, :, position]).max(axis=1).T)[:, None] * (1 + 1e-12)
        noise[:, 0, position], noise[:, 1, position] = -most, most
        return plan._replace(noise=noise)

    def pose_of(self, estimate: Estimate) -> tuple[Pose, PoseError]:
        """In the odometry's frame, where no doubt about a localiser's transform counts."""
        (x, y, heading, fixed), localisation = self.pose, estimate.localisation
        center, radius = estimate.center.tolist(), estimate.radius.tolist()
        yaw, turn = (fixed, 0.0) if heading is None else (center[heading], radius[heading])
        pose, doubt = (center[x], center[y], yaw), localisation.doubt
        if localisation.pose != IDENTITY:
            pose = compose(inverse(localisation.pose), pose)
        shift = hypot(radius[x] - doubt.shift, radius[y] - doubt.shift)
        return pose, PoseError(shift, max(turn - doubt.turn, 0.0))

    def origin(self, estimate: Estimate) -> tuple[Pose, PoseError, PoseError]:
        """The frame of a tube from this estimate, within the odometry's. Then the error that the
        tube leaves out, and the error that it holds, as `SweptPath` describes them."""
        (x, y, yaw), error = self.pose_of(estimate)
        if len(self.pinned) == 3:
            return (x, y, yaw), error, PoseError()
        world = inverse(estimate.localisation.pose)
        if self.pinned:
            return (x, y, world[2]), PoseError(error.shift, 0.0), PoseError(0.0, error.turn)
        return world, PoseError(), error

    def placed(self, pieces: Floats, origin: Pose) -> Floats:
        """In the odometry's frame."""
        pieces, position = pieces.copy(), slice(segments.X, segments.HEADING)
        pieces[:, position] = transform(origin, pieces[:, position])
        pieces[:, segments.HEADING] += origin[2]
        return pieces

    def in_world(self, lower: Floats, upper: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
        """Boxes (..., states) round where these relative ones may truly lie."""
        if not self.pinned:
            return lower, upper
        with np.errstate(invalid="ignore"):
            middle, half = lower / 2 + upper / 2, upper / 2 - lower / 2
            if len(self.pinned) == 3:
                position, heading = list(self.pinned[:2]), self.pinned[2]
                c, s = cos(estimate.center[heading]), sin(estimate.center[heading])
                turn = np.array([[c, s], [-s, c]])
                reach = np.linalg.norm(np.abs(middle[..., position]) + half[..., position], axis=-1)
                middle[..., position] = middle[..., position] @ turn
                half[..., position] = half[..., position] @ np.abs(turn)
                half[..., position] += min(estimate.radius[heading], 2.0) * reach[..., None]
            pinned = list(self.pinned)
            middle[..., pinned] += estimate.center[pinned]
            half[..., pinned] += estimate.radius[pinned] + 1e-9
            return np.fmax(middle - half, -np.inf), np.fmin(middle + half, np.inf)


def pinning_for(scenario: Scenario) -> Pinning | None:
    """As much as the plant and the fallback both ignore. None without live obstacles."""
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
