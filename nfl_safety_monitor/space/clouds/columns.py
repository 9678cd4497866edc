"""The kernels that thin a cloud to upright columns, and say which earlier ones it would show.

The ground round the sensor is cut into cells by direction and by distance. All points of a cell
that lie within the band of heights become one column: the disc round their bounding box. So no
point is lost, and a column is about 1 cm in radius near the sensor and 1% of its distance far off.

Directions are those of the robot's frame, from the sensor. They are also cut into coarser *pixels*,
by which `Survey` learns where the sensor can see.
"""

from __future__ import annotations

from math import atan2, inf, log, pi, sqrt, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.space.sources.fields import LARGEST

#: The entries of a column: its centre, the height of its point that is nearest to the middle of the
#: view, its radius, the row of the fix that placed it, and the number of its viewpoint.
X, Y, Z, RADIUS, FIX, VIEWPOINT = range(6)
#: The sum of the robot's turns since then, each times the column's distance at the time: as the
#: track's marks count those turns, and as its steps do.
SWUNG_BY_MARKS, SWUNG_BY_STEPS = range(6, 8)
#: The height of the best seen point of the object that it is a part of, which is that of any column
#: beside it.
OBJECT_HEIGHT = 8
COLUMNS = 9
#: Half a degree each.
DIRECTIONS = 720
#: A cell is this many metres deep at the sensor, and deeper by this share of its distance.
_DEPTH, _GROWTH, _RINGS = 0.015, 0.015, 470
#: Pixels are about three degrees each way.
_PIXELS_ROUND, _PIXELS_UP = 120, 48
#: Metres. A return this much nearer than a column hides it, and the sensor must see this much
#: nearer to be sure to show it.
_HIDES = 0.05
#: Pixels from a place in plain view to those round it that must have had returns.
_RIM = 2
#: Metres. Columns this near are parts of one thing, which has gone if none is within twice that.
_ONE_OBJECT = 0.05
_MOST_DIRECTIONS = 30
_LEFT, _RIGHT, _BOTTOM, _TOP, _HEIGHT = range(5)


class Survey(Record):
    """The latest cloud, sorted into cells. Only `nearest` gathers what earlier clouds
    showed too.
    """

    #: The sensor's place.
    origin: Vector
    #: By how much the middle of its view rises for each metre.
    slope: float
    #: The band of heights.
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
def _length(a: float, b: float) -> float:
    """Several times as fast as hypot, and these numbers cannot overflow."""
    return sqrt(a * a + b * b)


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
    return direction * _PIXELS_ROUND // DIRECTIONS, min(max(up, _RIM), _PIXELS_UP - 1 - _RIM)


@entry
def survey_points(survey: Survey, points: Matrix, mount: Matrix) -> int:
    """Sort the points into the survey's cells, after moving them by `mount` (3, 4). Return how many
    are finite.
    """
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
        direction, distance = _direction(dx, dy), _length(dx, dy)
        across, up = _pixel(direction, distance, rise)
        reach = _length(distance, rise)
        survey.farthest[across, up] = max(survey.farthest[across, up], reach)
        survey.nearest[across, up] = min(survey.nearest[across, up], reach, survey.min_range)
        survey.last_point[direction] = max(survey.last_point[direction], distance)
        if survey.low <= z <= survey.high:
            survey.first_hit[direction] = min(survey.first_hit[direction], distance)
            _add_to_cell(survey, _cell(direction, distance), x, y, z, distance)
    return finite


@inlined
def _add_to_cell(survey: Survey, cell: int, x: float, y: float, z: float, distance: float) -> None:
    if not survey.rows[cell]:
        box = survey.boxes[survey.count]
        box[_LEFT], box[_RIGHT], box[_BOTTOM], box[_TOP], box[_HEIGHT] = x, x, y, y, z
        survey.cells[survey.count] = cell
        survey.count += 1
        survey.rows[cell] = survey.count
    box = survey.boxes[survey.rows[cell] - 1]
    box[_LEFT], box[_RIGHT] = min(box[_LEFT], x), max(box[_RIGHT], x)
    box[_BOTTOM], box[_TOP] = min(box[_BOTTOM], y), max(box[_TOP], y)
    middle = survey.origin[2] + survey.slope * distance
    if abs(z - middle) < abs(box[_HEIGHT] - middle):
        box[_HEIGHT] = z


def aim_at_middle(survey: Survey) -> None:
    """Sets its `slope` from the pixels that have had returns so far."""
    rows = np.flatnonzero((survey.nearest < inf).any(axis=0))
    share = float(rows[0] + rows[-1] + 1) / _PIXELS_UP - 1.0 if len(rows) else 0.0
    survey.slope = share / (1.0 - abs(share))


def columns_of(survey: Survey) -> Floats:
    """One column for each of the survey's cells, in the frame that its points were moved into."""
    left, right, bottom, top, height = survey.boxes[: survey.count].T
    columns = np.zeros((survey.count, COLUMNS))
    columns[:, X], columns[:, Y], columns[:, Z] = (left + right) / 2, (bottom + top) / 2, height
    columns[:, RADIUS] = np.hypot(right - left, top - bottom) / 2
    return columns


@entry
def find_objects(survey: Survey, columns: Matrix) -> None:
    """Sets `OBJECT_HEIGHT` for the columns of the survey."""
    for index in range(len(columns)):
        column = columns[index]
        dx, dy = column[X] - survey.origin[0], column[Y] - survey.origin[1]
        direction, distance, column[OBJECT_HEIGHT] = _direction(dx, dy), _length(dx, dy), column[Z]
        if not _is_in_plain_view(survey, direction, distance, column[Z] - survey.origin[2]):
            column[OBJECT_HEIGHT] = _best_height_near(survey, dx, dy, _ONE_OBJECT)


@entry
def mark_superseded(
    survey: Survey, places: Matrix, columns: Matrix, viewpoint: float, is_superseded: Vector
) -> None:
    """Set 1 for each earlier column, now at `places` in the robot's frame, that the latest cloud
    would show if it were still there.

    That is so if it was seen from the present `viewpoint`, or is in plain view. One at the rim of
    the view has also gone if the object that it was a part of is in plain view, and has gone.
    """
    for index in range(len(columns)):
        dx, dy = places[index, 0] - survey.origin[0], places[index, 1] - survey.origin[1]
        column, direction, distance = columns[index], _direction(dx, dy), _length(dx, dy)
        is_superseded[index] = (
            column[VIEWPOINT] == viewpoint
            or _is_in_plain_view(survey, direction, distance, column[Z] - survey.origin[2])
            or (
                column[OBJECT_HEIGHT] < inf
                and _is_in_plain_view(
                    survey, direction, distance, column[OBJECT_HEIGHT] - survey.origin[2]
                )
                and _best_height_near(survey, dx, dy, 2 * _ONE_OBJECT) == inf
            )
        )


@kernel
def _best_height_near(survey: Survey, dx: float, dy: float, within: float) -> float:
    """Of the survey's columns near this offset from the sensor, the height that is nearest to the
    middle of the view; or inf if there are none."""
    direction, distance, best = _direction(dx, dy), _length(dx, dy), inf
    x, y = survey.origin[0] + dx, survey.origin[1] + dy
    middle = survey.origin[2] + survey.slope * distance
    span = int(min(within * DIRECTIONS / (tau * distance + 1e-9) + 1, _MOST_DIRECTIONS))
    first, last = _cell(0, max(distance - within, 0.0)), _cell(0, distance + within)
    for beside in range(direction - span, direction + span + 1):
        for ring in range(first, last + 1):
            row = survey.rows[beside % DIRECTIONS * _RINGS + ring]
            if row > 0:
                box = survey.boxes[row - 1]
                is_near = (box[_LEFT] - x) ** 2 + (box[_BOTTOM] - y) ** 2 <= within**2
                if is_near and abs(box[_HEIGHT] - middle) < abs(best - middle):
                    best = box[_HEIGHT]
    return best


@kernel
def _is_in_plain_view(survey: Survey, direction: int, distance: float, rise: float) -> bool:
    """Whether nothing hides the place, and it is well within the view.

    A pixel at the edge of the view is only partly seen. But a view is convex, so it holds all
    between four corners that it touches.
    """
    (across, up), reach = _pixel(direction, distance, rise), _length(distance, rise)
    if 0.0 < survey.farthest[across, up] < reach - _HIDES:
        return False
    for row in range(up - 1, up + 2):
        if survey.nearest[across, row] > reach - _HIDES:
            return False
    for side in (-_RIM, _RIM):
        corners = survey.nearest[(across + side) % _PIXELS_ROUND]
        if corners[up - _RIM] == inf or corners[up + _RIM] == inf:
            return False
    return True
