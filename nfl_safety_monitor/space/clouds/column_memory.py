"""The columns of a sensor's latest cloud, and the earlier ones that have left its view.

A camera loses sight of a table's edge before the robot reaches it. So a column is kept until a
later cloud would show it, and grows by the odometry's error meanwhile.
"""

from __future__ import annotations

from math import hypot, remainder, sqrt, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.clouds.columns import (
    COLUMNS,
    FIX,
    RADIUS,
    SWUNG_BY_MARKS,
    SWUNG_BY_STEPS,
    VIEWPOINT,
    Survey,
    X,
    Y,
    Z,
    mark_superseded,
)
from nfl_safety_monitor.space.geometry import sweep, track
from nfl_safety_monitor.space.geometry.distances import Nearest
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import inverse, transform
from nfl_safety_monitor.space.geometry.sweep import gap_to_point
from nfl_safety_monitor.space.geometry.track import motion_between, relative_error
from nfl_safety_monitor.space.scans.returns import REMEMBERED_WAY

#: Of more earlier columns, the farthest from the robot are dropped.
MOST_REMEMBERED = 8192
#: Metres: the cells, fixed in the odometry's frame, in each of which earlier columns are joined.
_CELL = np.array([0.01, 0.01, 0.2])
#: Metres or radians. The sensor has a new viewpoint once the robot has moved by the first number
#: plus the noise of its pose, or by the second.
_VIEWPOINTS_APART = (0.002, 0.02)


class ColumnMemory:
    """`columns` are in the odometry's frame, and the last `fresh` of them are the latest cloud's.
    Each names its row of `fixes`, unless there are none."""

    def __init__(self, drift: float) -> None:
        self._drift = drift
        self.replace(np.zeros((0, COLUMNS)))
        #: Counts the places from which the sensor has looked, and holds the last.
        self._viewpoint, self._viewpoint_pose = 0, (0.0, 0.0, 0.0)

    def replace(self, columns: Floats, fix: Floats | None = None) -> None:
        """Hold these columns alone. Without a `fix` they stand in the world."""
        self.columns, self.fresh = columns, len(columns)
        self.fixes = np.zeros((0, track.FIX_SIZE)) if fix is None else np.array([fix])

    def forget_earlier(self) -> None:
        self.columns = self.columns[len(self.columns) - self.fresh :]

    def change_viewpoint(self) -> None:
        self._viewpoint += 1

    def add(
        self, columns: Floats, fix: Floats, pose: Pose, survey: Survey, footprint: Footprint
    ) -> None:
        """Add the columns of the `survey`, which was made with the robot at `pose`, and drop the
        earlier ones that it would have shown.
        """
        if self._has_new_viewpoint(pose, fix):
            self._viewpoint, self._viewpoint_pose = self._viewpoint + 1, pose
        earlier = _joined(self._still_needed(fix, pose, survey, footprint))
        if len(earlier):
            self._add_turns(earlier, self.fixes[-1], fix)
        used, earlier[:, FIX] = np.unique(earlier[:, FIX].astype(np.int64), return_inverse=True)
        columns[:, FIX], columns[:, VIEWPOINT] = len(used), self._viewpoint
        self.columns, self.fresh = np.concatenate([earlier, columns]), len(columns)
        self.fixes = np.concatenate([self.fixes[used], fix[None]])

    def is_earlier(self, point: Floats) -> bool:
        """Whether the column at this point is not one of the latest cloud's."""
        fresh = self.columns[len(self.columns) - self.fresh :, X : Y + 1]
        return not (fresh == point).all(axis=1).any()

    def _add_turns(self, columns: Floats, before: Floats, fix: Floats) -> None:
        """Add the robot's turn since the fix `before`, times each column's distance, to the
        columns' totals. A mark counts a turn only after it was made, so the way past the last mark
        counts too.
        """
        moved = np.abs(fix - before)
        way = max(moved[track.WAY], moved[track.STEPPED_WAY]) + fix[track.WAY_PAST_MARK]
        swung = columns[:, SWUNG_BY_MARKS : SWUNG_BY_STEPS + 1]
        levers = np.hypot(*(columns[:, X : Y + 1] - fix[track.X : track.HEADING]).T)
        levers += columns[:, RADIUS] + way + before[track.WAY_PAST_MARK]
        levers += self._drift * swung.max(axis=1)
        swung += levers[:, None] * moved[[track.TURNED, track.STEPPED_TURN]]

    def _has_new_viewpoint(self, pose: Pose, fix: Floats) -> bool:
        (x, y, heading), (least, most) = self._viewpoint_pose, _VIEWPOINTS_APART
        way, turn = hypot(pose[0] - x, pose[1] - y), abs(remainder(pose[2] - heading, tau))
        shift_noise, turn_noise = 2 * fix[track.NOISE_SHIFT : track.WAY]
        return bool(way > min(least + shift_noise, most) or turn > min(least + turn_noise, most))

    def _still_needed(
        self, fix: Floats, pose: Pose, survey: Survey, footprint: Footprint
    ) -> Floats:
        """Copy the earlier columns that the survey says nothing of. Those under the robot are
        dropped, since nothing can be there.
        """
        columns = self.columns if len(self.fixes) else self.columns[:0]
        if len(columns) > MOST_REMEMBERED:
            squares = (columns[:, X] - pose[0]) ** 2 + (columns[:, Y] - pose[1]) ** 2
            columns = columns[np.sort(squares.argpartition(MOST_REMEMBERED)[:MOST_REMEMBERED])]
        places, is_superseded = (
            transform(inverse(pose), columns[:, X : Y + 1]),
            np.zeros(len(columns)),
        )
        mark_superseded(survey, places, columns, float(self._viewpoint), is_superseded)
        ways = fix[track.WAY] - self.fixes[columns[:, FIX].astype(np.int64), track.WAY]
        distances = np.hypot(*places.T)
        is_kept = (is_superseded == 0) & (ways <= REMEMBERED_WAY)
        near = np.flatnonzero(is_kept & (distances < footprint.outer_radius))
        if len(near) and footprint.outline is not None:
            is_kept[near] = footprint.distances(places[near]) > 0
        return np.asarray(columns[is_kept])


def _joined(columns: Floats) -> Floats:
    """Join the columns of each cell into one that holds them all, with the oldest one's larger
    error.

    Keeping the newest, or cells that moved with the sensor, would let an edge recede with the view.
    """
    cells = np.floor(columns[:, X : Z + 1] / _CELL)
    centres = (cells[:, :2] + 0.5) * _CELL[:2]
    columns[:, RADIUS] += np.hypot(*(columns[:, X : Y + 1] - centres).T)
    columns[:, X : Y + 1] = centres
    order = np.lexsort(cells.T)  # It is stable, so the oldest of each cell comes first.
    firsts = np.flatnonzero(np.diff(cells[order], axis=0, prepend=np.nan).any(axis=1))
    columns[order[firsts], RADIUS] = np.maximum.reduceat(columns[order, RADIUS], firsts)
    return columns[np.sort(order[firsts])]


@entry
def nearest_column(
    columns: Matrix,
    fixes: Matrix,
    fix: Vector,
    drift: float,
    error: tuple[float, float],
    patches: Matrix,
    directions: Matrix,
    margins: Vector,
    least: float,
) -> Nearest:
    """Bound the gap from the patches to the columns, as `distances.py` describes.

    Each column grows by `error`, which turns about the robot at `fix`, and by how wrong the motion
    since its own fix may be. Without `fixes` the columns stand in the world.

    A turn that odometry gets wrong misplaces a column by that angle times its distance at the time.
    Those products are added up to the last of the `fixes`, and bounded from there on.
    """
    here_x, here_y, reach = fix[track.X], fix[track.Y], 0.0
    for index in range(len(patches)):
        patch = patches[index]
        apart = hypot(patch[sweep.INNER_X] - here_x, patch[sweep.INNER_Y] - here_y)
        reach = max(reach, apart + patch[sweep.RADIUS] + margins[index])
    (shift, turn), row, near_x, near_y = error, -1, 0.0, 0.0
    late_way, late_turn = motion_between(fixes[len(fixes) - 1], fix) if len(fixes) else (0.0, 0.0)
    late_turn += fix[track.TURN_PAST_MARK] * (len(fixes) > 1)
    for index in range(len(columns)):
        column = columns[index]
        if len(fixes) and column[FIX] != row:
            row = int(column[FIX])
            shift, turn = relative_error(fixes[row], fix, 0.0)
            shift += error[0] + drift * (motion_between(fixes[row], fix)[0] + late_turn * late_way)
            turn += error[1] + drift * late_turn
        x, y = column[X], column[Y]
        distance = sqrt((x - here_x) ** 2 + (y - here_y) ** 2)
        radius = column[RADIUS] + drift * max(column[SWUNG_BY_MARKS], column[SWUNG_BY_STEPS])
        radius += shift + min(turn, 2.0) * (distance + radius)
        if distance - radius - reach >= least:
            continue
        gap = gap_to_point(patches, directions, margins, x, y, least + radius + 1e-9) - radius
        if not gap >= least:
            least, near_x, near_y = gap, x, y
            if not least > 0:
                return 0.0, x, y
    return least, near_x, near_y
