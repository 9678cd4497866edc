"""An OccupancyGrid becomes a pyramid of blocks, so that a search skips what is free or far."""

from __future__ import annotations

from functools import cached_property
from math import atan2, cos, hypot, sin
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.schema import ObstacleSourceSpec
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.distances import STACK, Nearest, grid_gap
from nfl_safety_monitor.space.fields import LARGEST, number
from nfl_safety_monitor.space.hazards import hazards_at, points_along
from nfl_safety_monitor.space.poses import compose, inverse, transform
from nfl_safety_monitor.space.shapes import Polygon, Shape

MAX_CELLS = 400_000_000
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

    @cached_property
    def segments(self) -> Floats:
        """The edges between free and occupied, in cells."""
        for level, (start, rows, columns) in enumerate(self.levels.tolist()):
            edges = edges_of(self.cells[start : start + rows * columns].reshape(rows, columns))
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


class Grid:
    """Takes the pyramid of `last` where the cells are the same, wherever the grid now lies."""

    def __init__(self, message: Any, settings: ObstacleSourceSpec, last: Grid | None) -> None:
        info = message.info
        self._resolution = number(info, "resolution", 1e-6)
        self._origin, self._is_walled = _origin(info.origin), settings.outside == "occupied"
        self._shape = rows, columns = int(info.height), int(info.width)
        values = np.asarray(message.data)
        if min(rows, columns) < 1 or values.shape != (rows * columns,):
            raise InputError(
                f"it has {values.size} cells for a size of {columns} by {rows}; "
                "give width times height, and at least one"
            )
        if values.size > MAX_CELLS or max(rows, columns) * self._resolution > LARGEST:
            raise InputError(f"it is too large; give at most {MAX_CELLS:,} cells and {LARGEST:g} m")
        if values.dtype != np.int8:
            if values.dtype.kind not in "iu" or values.min() < -128 or values.max() > 127:
                raise InputError("its cells are not int8; give -1 for unknown, or 0 to 100")
            values = values.astype(np.int8)
        self._data: bytes = values.tobytes()
        if last is not None and (last._shape, last._data) == (self._shape, self._data):
            self.pyramid: Pyramid = last.pyramid
            self._data = last._data
            return
        occupied = values.view(np.uint8) >= settings.threshold  # Negative values included.
        if settings.unknown == "free":
            occupied &= values != -1
        self.pyramid = Pyramid(occupied.reshape(rows, columns))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.pyramid is other.pyramid
            and (self._resolution, self._origin) == (other._resolution, other._origin)
        )

    def place(self, pose: Pose) -> list[Shape]:
        origin = compose(pose, self._origin)
        shapes: list[Shape] = [_Cells(self.pyramid, origin, self._resolution)]
        if self._is_walled:
            size = self._resolution * np.array(self._shape[::-1])
            corners = transform(origin, size * [[0, 0], [1, 0], [1, 1], [0, 1]])
            shapes.append(Polygon(corners, is_free_inside=True, name="edge"))
        return shapes


class _Cells:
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
        _, rows, columns = self._pyramid.levels[0].tolist()
        middle = transform(inverse(self._origin), centre) / self._resolution
        span = min(reach / self._resolution + 2, _WIDEST_WINDOW)
        (left, bottom), (right, top) = np.clip([middle - span, middle + span], 0, None).astype(int)
        window = self._pyramid.cells[: rows * columns].reshape(rows, columns)[
            bottom:top, left:right
        ]
        edges = transform(
            self._origin, self._resolution * (edges_of(window) + np.array([left, bottom]))
        )
        return hazards_at(points_along(edges, centre, reach), 0.0, 0.0)


def _origin(pose: Any) -> Pose:
    x, y, z, w = (number(pose.orientation, axis) for axis in "xyzw")
    if abs(hypot(z, w) - 1) > 0.01 or hypot(x, y) > 1e-5:
        raise InputError("its origin is tilted or no rotation; give a unit quaternion about z")
    return number(pose.position, "x"), number(pose.position, "y"), 2 * atan2(z, w)
