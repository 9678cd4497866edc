"""Points that stand for the obstacles near the robot. They steer the search for a correction, and
no proof rests on them.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.poses import IDENTITY, transform

#: The columns of a hazard: its place and its velocity; its radius; how fast that grows; and how
#: fast it also grows until the robot is at rest.
X, Y, VELOCITY_X, VELOCITY_Y, RADIUS, GROWTH, SPEED = range(7)
COLUMNS = 7
#: Metres between the points of an outline, and the most of them along one segment.
_SPACING, _MOST_ALONG = 0.02, 400


def hazards_at(points: Floats, radius: float, speed: float) -> Floats:
    """Make hazards of one radius and speed at these (count, 2) points."""
    rows = np.zeros((len(points), COLUMNS))
    rows[:, X : Y + 1], rows[:, RADIUS], rows[:, SPEED] = points, radius, speed
    return rows


def move(rows: Floats, pose: Pose) -> None:
    """Takes the hazards out of the frame that lies at `pose`, in place."""
    if pose != IDENTITY:
        place, velocity = slice(X, Y + 1), slice(VELOCITY_X, VELOCITY_Y + 1)
        rows[:, place] = transform(pose, rows[:, place])
        rows[:, velocity] = transform((0.0, 0.0, pose[2]), rows[:, velocity])


def points_along(segments: Floats, centre: Floats, reach: float) -> Floats:
    """Sample the parts of the line segments (count, 2, 2) that lie within `reach` of the centre."""
    starts, edges = segments[:, 0] - centre, segments[:, 1] - segments[:, 0]
    lengths = np.hypot(*edges.T)
    units = edges / np.maximum(lengths, 1e-12)[:, None]
    nearest = -(starts * units).sum(axis=1)
    room = reach**2 - (starts**2).sum(axis=1) + nearest**2
    half = np.sqrt(room.clip(0))
    first, last = np.maximum(nearest - half, 0.0), np.minimum(nearest + half, lengths)
    counts = (np.ceil((last - first) / _SPACING) + 1).clip(0, _MOST_ALONG).astype(np.int64)
    counts[(room < 0) | (last < first)] = 0
    which = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(which)) - (counts.cumsum() - counts)[which]) / (counts[which] - 1).clip(
        1
    )
    along = first[which] + shares * (last - first)[which]
    return np.asarray(centre + starts[which] + along[:, None] * units[which])
