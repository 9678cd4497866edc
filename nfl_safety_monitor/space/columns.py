"""The kernels that thin a cloud to upright columns, and measure from those to a path.

The ground round the sensor is cut into cells by direction and by distance. All points of a cell
that lie within the band of heights become one column: the disc round their bounding box. So no
point is lost, and a column is about 1 cm in radius near the sensor and 1% of its distance far off.

Directions are those of the robot's frame, from the sensor. They are also cut into coarser *pixels*,
by which `Survey` learns where the sensor can see.
"""

from __future__ import annotations

from math import atan2, hypot, inf, log, pi, sqrt, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.space import sweep, track
from nfl_safety_monitor.space.distances import Nearest
from nfl_safety_monitor.space.fields import LARGEST
from nfl_safety_monitor.space.sweep import gap_to_point
from nfl_safety_monitor.space.track import relative_error

#: The columns of a column: its centre, the height of its point that is most nearly level with the
#: sensor, its radius, the row of the fix that placed it, and the stand from which it was seen.
X, Y, Z, RADIUS, FIX, STAND = range(6)
COLUMNS = 6
#: Half a degree each.
DIRECTIONS = 720
#: A cell is this many metres deep at the sensor, and deeper by this share of its distance.
_DEPTH, _GROWTH, _RINGS = 0.015, 0.015, 470
#: Pixels are about three degrees each way.
_PIXELS_ROUND, _PIXELS_UP = 120, 48
#: Metres. A return this much nearer than a column hides it, and the sensor must see this much
#: nearer to be sure to show it. A return this near in height is the same column.
_HIDES, _SAME_HEIGHT = 0.05, 0.1
_LEFT, _RIGHT, _BOTTOM, _TOP, _HEIGHT = range(5)


class Survey(Record):
    """Of the latest cloud, but for `nearest`."""

    #: The sensor's place, and the band of heights.
    origin: Vector
    low: float
    high: float
    #: By cell, one more than its row in `boxes`, or 0. Then the cells of the `count` rows.
    rows: Indices
    cells: Indices
    boxes: Matrix
    count: int
    #: By direction: the distance over the ground of its nearest point in the band, and of its
    #: farthest point at any height, or 0.
    first_hit: Vector
    last_point: Vector
    #: By pixel: its farthest return, or 0; and from what distance on it is known to see, or inf.
    farthest: Matrix
    nearest: Matrix
    min_range: float


def new_survey(low: float, high: float, min_range: float) -> Survey:
    cells = DIRECTIONS * _RINGS
    return Survey(
        origin=zeros(3),
        low=low,
        high=high,
        rows=np.zeros(cells, dtype=np.int64),
        cells=np.zeros(cells, dtype=np.int64),
        boxes=np.zeros((cells, 5)),
        first_hit=zeros(DIRECTIONS),
        last_point=zeros(DIRECTIONS),
        farthest=zeros(_PIXELS_ROUND, _PIXELS_UP),
        nearest=np.full((_PIXELS_ROUND, _PIXELS_UP), inf),
        min_range=min_range,
    )


@inlined
def _direction(dx: float, dy: float) -> int:
    return min(int((atan2(dy, dx) + pi) * (DIRECTIONS / tau)), DIRECTIONS - 1)


@inlined
def _cell(direction: int, distance: float) -> int:
    ring = int(log(1.0 + distance * (_GROWTH / _DEPTH)) / _GROWTH)
    return direction * _RINGS + min(ring, _RINGS - 1)


@inlined
def _pixel(direction: int, distance: float, rise: float) -> tuple[int, int]:
    slope = rise / (distance + abs(rise) + 1e-12)
    up = int((slope + 1.0) * (_PIXELS_UP / 2))
    return direction * _PIXELS_ROUND // DIRECTIONS, min(max(up, 2), _PIXELS_UP - 3)


@entry
def survey_points(survey: Survey, points: Floats, mount: Floats) -> int:
    """Takes the points through `mount` (3, 4), and returns how many are finite."""
    for row in range(survey.count):
        survey.rows[survey.cells[row]] = 0
    for direction in range(DIRECTIONS):
        survey.first_hit[direction], survey.last_point[direction] = inf, 0.0
    for across in range(_PIXELS_ROUND):
        for up in range(_PIXELS_UP):
            survey.farthest[across, up] = 0.0
    survey.count = finite = 0
    for index in range(len(points)):
        a, b, c = points[index, 0], points[index, 1], points[index, 2]
        # Some drivers write zeros for a pixel without a return.
        if not 0.0 < abs(a) + abs(b) + abs(c) <= LARGEST:
            continue
        finite += 1
        x = mount[0, 0] * a + mount[0, 1] * b + mount[0, 2] * c + mount[0, 3]
        y = mount[1, 0] * a + mount[1, 1] * b + mount[1, 2] * c + mount[1, 3]
        z = mount[2, 0] * a + mount[2, 1] * b + mount[2, 2] * c + mount[2, 3]
        dx, dy, rise = x - survey.origin[0], y - survey.origin[1], z - survey.origin[2]
        direction, distance = _direction(dx, dy), sqrt(dx * dx + dy * dy)
        across, up = _pixel(direction, distance, rise)
        reach = sqrt(distance * distance + rise * rise)
        survey.farthest[across, up] = max(survey.farthest[across, up], reach)
        survey.nearest[across, up] = min(survey.nearest[across, up], reach, survey.min_range)
        survey.last_point[direction] = max(survey.last_point[direction], distance)
        if survey.low <= z <= survey.high:
            survey.first_hit[direction] = min(survey.first_hit[direction], distance)
            _add_to_cell(survey, _cell(direction, distance), x, y, z)
    return finite


@inlined
def _add_to_cell(survey: Survey, cell: int, x: float, y: float, z: float) -> None:
    if not survey.rows[cell]:
        box = survey.boxes[survey.count]
        box[_LEFT], box[_RIGHT], box[_BOTTOM], box[_TOP], box[_HEIGHT] = x, x, y, y, z
        survey.cells[survey.count] = cell
        survey.count += 1
        survey.rows[cell] = survey.count
    box = survey.boxes[survey.rows[cell] - 1]
    box[_LEFT], box[_RIGHT] = min(box[_LEFT], x), max(box[_RIGHT], x)
    box[_BOTTOM], box[_TOP] = min(box[_BOTTOM], y), max(box[_TOP], y)
    if abs(z - survey.origin[2]) < abs(box[_HEIGHT] - survey.origin[2]):
        box[_HEIGHT] = z


def columns_of(survey: Survey) -> Floats:
    """In the frame that its points were taken into."""
    left, right, bottom, top, height = survey.boxes[: survey.count].T
    columns = np.zeros((survey.count, COLUMNS))
    columns[:, X], columns[:, Y], columns[:, Z] = (left + right) / 2, (bottom + top) / 2, height
    columns[:, RADIUS] = np.hypot(right - left, top - bottom) / 2
    return columns


@entry
def mark_settled(
    survey: Survey, places: Floats, columns: Floats, stand: float, is_settled: Floats
) -> None:
    """Sets 1 for each earlier column, now at `places` in the robot's frame, that the latest cloud
    would show if it were still there.

    That is so if it was seen from the present `stand`, or lies in plain view. It is also so if the
    cloud has a column in its place. But that one may flicker out at the edge of the view while the
    robot stands, so what was seen from the stand before stays.
    """
    for index in range(len(columns)):
        dx, dy = places[index, 0] - survey.origin[0], places[index, 1] - survey.origin[1]
        direction, distance, z = _direction(dx, dy), hypot(dx, dy), columns[index, Z]
        row, seen_from = survey.rows[_cell(direction, distance)], columns[index, STAND]
        is_replaced = row > 0 and abs(survey.boxes[row - 1, _HEIGHT] - z) < _SAME_HEIGHT
        is_settled[index] = (
            seen_from == stand
            or (is_replaced and seen_from < stand - 1)
            or _is_in_plain_view(survey, direction, distance, z - survey.origin[2])
        )


@kernel
def _is_in_plain_view(survey: Survey, direction: int, distance: float, rise: float) -> bool:
    """Nothing hides the place, and the sensor has had returns from above it, from below it and from
    both its sides. A pixel at the edge of the view is only partly seen."""
    (across, up), reach = _pixel(direction, distance, rise), hypot(distance, rise)
    if 0.0 < survey.farthest[across, up] < reach - _HIDES:
        return False
    for row in range(up - 1, up + 2):
        if survey.nearest[across, row] > reach - _HIDES:
            return False
    for side in (-2, 2):
        nearest = inf
        for row in range(up - 2, up + 3):
            nearest = min(nearest, survey.nearest[(across + side) % _PIXELS_ROUND, row])
        if nearest == inf:
            return False
    return True


@entry
def nearest_column(
    columns: Floats,
    fixes: Floats,
    fix: Floats,
    drift: float,
    error: tuple[float, float],
    patches: Floats,
    directions: Floats,
    margins: Floats,
    least: float,
) -> Nearest:
    """As in `distances`. Each column grows by `error`, which turns about the robot at `fix`, and by
    how wrong the motion since its own fix may be. Without `fixes` they stand in the world."""
    here_x, here_y, reach = fix[track.X], fix[track.Y], 0.0
    for index in range(len(patches)):
        patch = patches[index]
        apart = hypot(patch[sweep.INNER_X] - here_x, patch[sweep.INNER_Y] - here_y)
        reach = max(reach, apart + patch[sweep.RADIUS] + margins[index])
    (shift, turn), row, near_x, near_y = error, -1, 0.0, 0.0
    for index in range(len(columns)):
        column = columns[index]
        if len(fixes) and column[FIX] != row:
            row = int(column[FIX])
            shift, turn = relative_error(fixes[row], fix, drift)
            shift, turn = shift + error[0], turn + error[1]
        x, y = column[X], column[Y]
        distance = sqrt((x - here_x) ** 2 + (y - here_y) ** 2)
        radius = column[RADIUS] + shift + min(turn, 2.0) * (distance + column[RADIUS])
        if distance - radius - reach >= least:
            continue
        gap = gap_to_point(patches, directions, margins, x, y, least + radius + 1e-9) - radius
        if not gap >= least:
            least, near_x, near_y = gap, x, y
            if not least > 0:
                return 0.0, x, y
    return least, near_x, near_y
