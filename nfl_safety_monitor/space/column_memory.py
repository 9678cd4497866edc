"""The columns of a sensor's latest cloud, and the earlier ones that have left its view.

A camera loses sight of a table's edge before the robot reaches it. So a column is kept until a
later cloud would show it, and grows by the odometry's error meanwhile.
"""

from __future__ import annotations

from math import hypot, remainder, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space import track
from nfl_safety_monitor.space.columns import COLUMNS, FIX, STAND, Survey, X, Y, mark_settled
from nfl_safety_monitor.space.footprint import Footprint
from nfl_safety_monitor.space.poses import inverse, transform
from nfl_safety_monitor.space.returns import REMEMBERED_WAY

#: Of more earlier columns, the farthest from the robot are dropped.
MOST_REMEMBERED = 8192
#: Metres or radians. The robot has left a stand once it has moved by the first and by the noise of
#: its pose, or by the second.
_STANDS_APART = (0.002, 0.02)


class ColumnMemory:
    """`columns` are in the odometry's frame, and the last `fresh` of them are the latest cloud's.
    Each names its row of `fixes`, unless there are none."""

    def __init__(self) -> None:
        self.replace(np.zeros((0, COLUMNS)))
        #: Counts the places from which the sensor has looked, and holds the last.
        self._stand, self._stood_at = 0, (0.0, 0.0, 0.0)

    def replace(self, columns: Floats, fix: Floats | None = None) -> None:
        """Remembers nothing. Without a `fix` the columns stand in the world."""
        self.columns, self.fresh = columns, len(columns)
        self.fixes = np.zeros((0, track.FIX_SIZE)) if fix is None else np.array([fix])

    def forget_earlier(self) -> None:
        self.columns = self.columns[len(self.columns) - self.fresh :]

    def leave_stand(self) -> None:
        self._stand += 1

    def add(
        self, columns: Floats, fix: Floats, pose: Pose, survey: Survey, footprint: Footprint
    ) -> None:
        """`columns` are those of the `survey`, which was made with the robot at `pose`."""
        if self._has_left_stand(pose, fix):
            self._stand, self._stood_at = self._stand + 1, pose
        earlier = self.columns[self._still_needed(fix, pose, survey, footprint)]
        used, earlier[:, FIX] = np.unique(earlier[:, FIX].astype(np.int64), return_inverse=True)
        columns[:, FIX], columns[:, STAND] = len(used), self._stand
        self.columns, self.fresh = np.concatenate([earlier, columns]), len(columns)
        self.fixes = np.concatenate([self.fixes[used], fix[None]])

    def is_earlier(self, point: Floats) -> bool:
        """Whether the column at this point is not one of the latest cloud's."""
        fresh = self.columns[len(self.columns) - self.fresh :, X : Y + 1]
        return not (fresh == point).all(axis=1).any()

    def _has_left_stand(self, pose: Pose, fix: Floats) -> bool:
        (x, y, heading), (least, most) = self._stood_at, _STANDS_APART
        way, turn = hypot(pose[0] - x, pose[1] - y), abs(remainder(pose[2] - heading, tau))
        shift_noise, turn_noise = 2 * fix[track.NOISE_SHIFT : track.WAY]
        return bool(way > min(least + shift_noise, most) or turn > min(least + turn_noise, most))

    def _still_needed(self, fix: Floats, pose: Pose, survey: Survey, footprint: Footprint) -> Ints:
        """The indices of the columns to keep. None can be where the robot stands."""
        columns = self.columns if len(self.fixes) else self.columns[:0]
        places, is_settled = transform(inverse(pose), columns[:, X : Y + 1]), np.zeros(len(columns))
        mark_settled(survey, places, columns, float(self._stand), is_settled)
        ways = fix[track.WAY] - self.fixes[columns[:, FIX].astype(np.int64), track.WAY]
        distances = np.hypot(*places.T)
        is_kept = (is_settled == 0) & (ways <= REMEMBERED_WAY)
        near = np.flatnonzero(is_kept & (distances < footprint.outer_radius))
        if len(near) and footprint.outline is not None:
            is_kept[near] = footprint.distances(places[near]) > 0
        kept = np.flatnonzero(is_kept)
        if len(kept) > MOST_REMEMBERED:
            kept = np.sort(kept[distances[kept].argpartition(MOST_REMEMBERED)[:MOST_REMEMBERED]])
        return kept
