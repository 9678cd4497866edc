"""An OccupancyGrid becomes a pyramid of blocks, so that a search skips what is free or far."""

from __future__ import annotations

from functools import cached_property
from math import atan2, cos, hypot, sin
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.schema import ObstacleSourceSpec
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.distances import STACK, Nearest, grid_gap
from nfl_safety_monitor.space.geometry.poses import compose, inverse, transform
from nfl_safety_monitor.space.geometry.shapes import PolygonShape, Shape
from nfl_safety_monitor.space.hazards import hazards_at, points_along
from nfl_safety_monitor.space.sources.fields import LARGEST, number

MAX_CELLS = 400_000_000
MAX_UPDATED_CELLS = 16_000_000
#: A map with more edges than this is drawn with larger cells.
MAX_SEGMENTS = 5_000
#: Cells. Hazards are looked for no farther from the robot.
_WIDEST_WINDOW = 200


class Pyramid:
    """Level 0 holds the occupied cells, and each further level joins them two by two."""

    def __init__(self, occupied: Bools) -> None:
        layers = [occupied]
        while layers[-1].size > 1:
            layers.append(_halved(layers[-1]))
        starts = np.cumsum([0] + [layer.size for layer in layers[:-1]])
        self.cells = np.concatenate([layer.ravel() for layer in layers])
        self.levels = np.column_stack([starts, [layer.shape for layer in layers]]).astype(np.int64)

    def layer(self, level: int) -> Bools:
        start, rows, columns = self.levels[level].tolist()
        return self.cells[start : start + rows * columns].reshape(rows, columns)

    def write(self, top: int, left: int, occupied: Bools) -> None:
        """Replaces a block of cells, and joins only the blocks above those again."""
        bottom, right = top + len(occupied), left + occupied.shape[1]
        self.layer(0)[top:bottom, left:right] = occupied
        for level in range(1, len(self.levels)):
            top, left, bottom, right = top // 2, left // 2, (bottom + 1) // 2, (right + 1) // 2
            below = self.layer(level - 1)[2 * top : 2 * bottom, 2 * left : 2 * right]
            self.layer(level)[top:bottom, left:right] = _halved(below)
        vars(self).pop("segments", None)

    @cached_property
    def segments(self) -> Floats:
        """The edges between free and occupied, in cells."""
        for level in range(len(self.levels)):
            edges = edges_of(self.layer(level))
            if len(edges) <= MAX_SEGMENTS:
                return np.asarray(np.minimum(edges * 2.0**level, self.levels[0, :0:-1]))
        raise AssertionError("the last level has one block")


def edges_of(cells: Bools) -> Floats:
    """The line segments (count, 2, 2) between the cells that are set and all else, in cells."""
    padded = np.pad(cells, 1)
    flat, upright = _turning_points(padded), _turning_points(padded.T)
    ends = np.concatenate([np.argwhere(flat)[:, ::-1], np.argwhere(upright)])
    return ends.reshape(-1, 2, 2).astype(np.float64)


def _halved(layer: Bools) -> Bools:
    """Join the cells two by two in each direction."""
    rows = np.zeros(((len(layer) + 1) // 2, (layer.shape[1] + 1) // 2 * 2), dtype=np.bool_)
    rows[:, : layer.shape[1]] = layer[::2]
    rows[: len(layer) // 2, : layer.shape[1]] |= layer[1::2]
    joined: Bools = rows.view(np.uint16) != 0
    return joined


def _turning_points(padded: Bools) -> Bools:
    """The corners at which a run of edges between two rows starts or ends."""
    edges = padded[1:] ^ padded[:-1]
    corners: Bools = edges[:, 1:] ^ edges[:, :-1]
    return corners


class GridUpdate(NamedTuple):
    """An OccupancyGridUpdate: the row and the column at which its cells begin."""

    row: int
    column: int
    occupied: Bools


def read_update(message: Any, settings: ObstacleSourceSpec) -> GridUpdate:
    rows, columns = int(message.height), int(message.width)
    if rows * columns > MAX_UPDATED_CELLS:
        raise InputError(f"it has {columns} by {rows} cells, which is over {MAX_UPDATED_CELLS:,}")
    values = _values(message.data, rows, columns)
    return GridUpdate(int(message.y), int(message.x), _occupied(values, settings))


def _values(data: Any, rows: int, columns: int) -> NDArray[np.int8]:
    values = np.asarray(data)
    if min(rows, columns) < 0 or values.shape != (rows * columns,):
        raise InputError(
            f"it has {values.size} cells for a size of {columns} by {rows}; give width times height"
        )
    needs_check = values.size and values.dtype != np.int8
    if needs_check and (values.dtype.kind not in "iu" or values.min() < -128 or values.max() > 127):
        raise InputError("its cells are not int8; give -1 for unknown, or 0 to 100")
    return values.astype(np.int8, copy=False).reshape(rows, columns)


def _occupied(values: NDArray[np.int8], settings: ObstacleSourceSpec) -> Bools:
    """Which cells count as obstacles under the source's settings."""
    occupied = values.view(np.uint8) >= settings.threshold  # Negative values included.
    if settings.unknown == "free":
        occupied &= values != -1
    return occupied


class Grid:
    """A checked OccupancyGrid. If its cells are those of `last`, it shares that one's pyramid,
    wherever it now lies.
    """

    def __init__(self, message: Any, settings: ObstacleSourceSpec, last: Grid | None) -> None:
        info = message.info
        self._resolution = number(info, "resolution", 1e-6)
        self._origin, self._is_walled = _origin(info.origin), settings.outside == "occupied"
        self.shape = rows, columns = int(info.height), int(info.width)
        if min(rows, columns) < 1:
            raise InputError(f"its size is {columns} by {rows}; give at least one cell")
        if rows * columns > MAX_CELLS or max(rows, columns) * self._resolution > LARGEST:
            raise InputError(f"it is too large; give at most {MAX_CELLS:,} cells and {LARGEST:g} m")
        values = _values(message.data, rows, columns)
        #: The cells as they came. Empty once an update has changed any.
        self.raw_cells: bytes = values.tobytes()
        if last is not None and (last.shape, last.raw_cells) == (self.shape, self.raw_cells):
            self.pyramid: Pyramid = last.pyramid
            self.raw_cells = last.raw_cells
        else:
            self.pyramid = Pyramid(_occupied(values, settings))

    def check_fits(self, update: GridUpdate) -> None:
        (rows, columns), (height, width) = self.shape, update.occupied.shape
        if not (0 <= update.row <= rows - height and 0 <= update.column <= columns - width):
            raise InputError(
                f"its {width} by {height} cells at ({update.column}, {update.row}) do not lie "
                f"within the grid of {columns} by {rows}"
            )

    def write(self, update: GridUpdate, *, only_adds: bool = False) -> bool:
        """Write an update, which must fit, and return whether any cell has changed."""
        row, column, occupied = update
        height, width = occupied.shape
        before = self.pyramid.layer(0)[row : row + height, column : column + width]
        occupied = occupied | before if only_adds else occupied
        if np.array_equal(occupied, before):
            return False
        self.pyramid.write(row, column, occupied)
        self.raw_cells = b""
        return True

    def occupy_all(self) -> bool:
        return self.write(GridUpdate(0, 0, np.ones(self.shape, dtype=np.bool_)))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.pyramid is other.pyramid
            and (self._resolution, self._origin) == (other._resolution, other._origin)
        )

    def place(self, pose: Pose) -> list[Shape]:
        """Give its shapes, with the message's frame at `pose`."""
        origin = compose(pose, self._origin)
        shapes: list[Shape] = [_Cells(self.pyramid, origin, self._resolution)]
        if self._is_walled:
            size = self._resolution * np.array(self.shape[::-1])
            corners = transform(origin, size * [[0, 0], [1, 0], [1, 1], [0, 1]])
            shapes.append(PolygonShape(corners, is_free_inside=True, name="edge"))
        return shapes


class _Cells:
    """A grid's occupied cells as a `Shape`."""

    name = ""

    def __init__(self, pyramid: Pyramid, origin: Pose, resolution: float) -> None:
        self._pyramid, self._origin, self._resolution = pyramid, origin, resolution
        self._place = (*origin[:2], resolution * cos(origin[2]), resolution * sin(origin[2]))
        self._stack = np.zeros((STACK, 3), dtype=np.int64)

    def gap(
        self, patches: Floats, directions: Floats, age: float, margins: Floats, least: float
    ) -> Nearest:
        cells, levels = self._pyramid.cells, self._pyramid.levels
        return grid_gap(
            cells, levels, self._stack, self._place, patches, directions, margins, least
        )

    def segments(self, age: float) -> Floats:
        return transform(self._origin, self._resolution * self._pyramid.segments)

    def hazards(self, centre: Floats, reach: float, age: float, seconds: float) -> Floats:
        middle = transform(inverse(self._origin), centre) / self._resolution
        span = min(reach / self._resolution + 2, _WIDEST_WINDOW)
        (left, bottom), (right, top) = np.clip([middle - span, middle + span], 0, None).astype(int)
        window = self._pyramid.layer(0)[bottom:top, left:right]
        edges = transform(
            self._origin, self._resolution * (edges_of(window) + np.array([left, bottom]))
        )
        return hazards_at(points_along(edges, centre, reach), 0.0, 0.0)


def _origin(pose: Any) -> Pose:
    x, y, z, w = (number(pose.orientation, axis) for axis in "xyzw")
    if abs(hypot(z, w) - 1) > 0.01 or hypot(x, y) > 1e-5:
        raise InputError("its origin is tilted or no rotation; give a unit quaternion about z")
    return number(pose.position, "x"), number(pose.position, "y"), 2 * atan2(z, w)
