"""How a localiser placed the odometry's frame in the frame of the states, at one estimate.

The robot moves smoothly in the odometry's frame. A localiser's correction changes only where that
frame is thought to lie. So two estimates are compared after one of them has been carried into the
other's localisation, and what the sensors saw is kept in the odometry's frame.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import atan2, hypot
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import VELOCITY_FIELDS, Pose
from nfl_safety_monitor.space.geometry.poses import IDENTITY, UNMOVED, PoseError, Rows


class Localisation(NamedTuple):
    """The localiser's transform at one estimate."""

    #: The odometry's frame. Empty where the states come in their own.
    frame: str = ""
    #: Its pose in the frame of the states: in the plane, and in three dimensions.
    pose: Pose = IDENTITY
    rows: Rows = UNMOVED
    #: Where the robot is in it.
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    #: The part of the estimate's radius that is there only because the transform lagged.
    doubt: PoseError = PoseError()
    #: By field, such as x or vx, the state that holds it.
    states: Mapping[str, int] = {}

    def differs_from(self, other: Localisation) -> bool:
        """Whether the localiser has corrected its transform between the two."""
        return self.rows != other.rows and self.frame == other.frame

    def carried(self, center: Floats, radius: Floats, other: Localisation) -> tuple[Floats, Floats]:
        """Return the centre and radius of a box that holds this one, as the `other` localisation
        would have placed it.
        """
        own, new, robot = np.array(self.rows), np.array(other.rows), np.append(self.position, 1.0)
        turn, states = new[:, :3] @ own[:, :3].T, self.states
        center, radius, still = center.copy(), radius.copy(), np.zeros(3)
        for fields, old_pivot, new_pivot in (
            (("x", "y", "z"), own @ robot, new @ robot),
            (VELOCITY_FIELDS, still, still),
        ):
            axes = [axis for axis, field in enumerate(fields) if field in states]
            indices, part = [states[fields[axis]] for axis in axes], turn[axes][:, axes]
            center[indices] = new_pivot[axes] + part @ (center[indices] - old_pivot[axes])
            radius[indices] = np.abs(part) @ radius[indices]
        if "yaw" in states:
            center[states["yaw"]] += atan2(turn[1, 0], turn[0, 0])
        if tilt := hypot(turn[2, 0], turn[2, 1]):
            radius[[states[name] for name in ("roll", "pitch", "yaw") if name in states]] += tilt
        return center, radius


IN_OWN_FRAME = Localisation()
