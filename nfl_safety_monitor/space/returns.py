"""Where each scanner's beams have come back from, and in which scan.

Scans are numbered as they are placed. The ground is cut into tiles of 8 by 8 cells, and a cell
holds its latest return. Tiles repeat every 20 m, so the store never grows. A return may be lost to
one that far away, which is why nothing is remembered for more than `REMEMBERED_WAY`.
"""

from __future__ import annotations

from math import floor

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, Vector, zeros

_CELL, _CELLS_ACROSS, _TILES_ACROSS = 0.02, 8, 128
_TILE = _CELL * _CELLS_ACROSS
#: Metres, just under half of the width after which the tiles repeat.
REMEMBERED_WAY = 10.0
#: The columns of `Returns.tiles`, and of a cell.
_COLUMN, _ROW, _NEWEST = range(3)
_X, _Y, _NUMBER = range(3)


class Returns(Record):
    #: By slot, the tile that it holds and the number of its newest return, or 0 for none.
    tiles: Matrix
    cells: Stack
    #: The most by which one of its ranges is too long.
    range_error: float


def new_returns(range_error: float) -> Returns:
    slots = _TILES_ACROSS**2
    cells = zeros(slots, _CELLS_ACROSS**2, 3)
    return Returns(tiles=zeros(slots, 3), cells=cells, range_error=range_error)


@inlined
def _slot(column: int, row: int) -> int:
    return (row & (_TILES_ACROSS - 1)) * _TILES_ACROSS + (column & (_TILES_ACROSS - 1))


@inlined
def _has_newer(returns: Returns, column: int, row: int, after: float) -> bool:
    tile = returns.tiles[_slot(column, row)]
    return bool(tile[_NEWEST] > after and tile[_COLUMN] == column and tile[_ROW] == row)


@inlined
def _cell_of(x: float, y: float) -> tuple[int, int, int]:
    """The tile's column and row, and the cell within it."""
    across, up = floor(x / _CELL), floor(y / _CELL)
    return across >> 3, up >> 3, (up & 7) * _CELLS_ACROSS + (across & 7)


@entry
def add_returns(returns: Returns, points: Matrix, number: float) -> None:
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        column, row, cell = _cell_of(x, y)
        tile, cells = returns.tiles[_slot(column, row)], returns.cells[_slot(column, row)]
        if tile[_COLUMN] != column or tile[_ROW] != row:
            for each in range(len(cells)):
                cells[each, _NUMBER] = 0.0
        tile[_COLUMN], tile[_ROW], tile[_NEWEST] = column, row, number
        cells[cell, _X], cells[cell, _Y], cells[cell, _NUMBER] = x, y, number


@kernel
def has_return_near(returns: Returns, x: float, y: float, radius: float, after: float) -> bool:
    """Whether a scan after the number `after` had one within `radius`, or may have had."""
    if not radius < 2.0:
        return True
    for row in range(floor((y - radius) / _TILE - 1e-6), floor((y + radius) / _TILE + 1e-6) + 1):
        for column in range(
            floor((x - radius) / _TILE - 1e-6), floor((x + radius) / _TILE + 1e-6) + 1
        ):
            if _has_newer(returns, column, row, after):
                cells = returns.cells[_slot(column, row)]
                for each in range(len(cells)):
                    distance = (cells[each, _X] - x) ** 2 + (cells[each, _Y] - y) ** 2
                    if cells[each, _NUMBER] > after and distance <= radius * radius:
                        return True
    return False


@entry
def list_returns(
    returns: Returns, x: float, y: float, radius: float, after: float, last: float, out: Matrix
) -> int:
    """Writes those within `radius` of the scans after `after` up to `last`, if there is room."""
    count = 0
    for row in range(floor((y - radius) / _TILE), floor((y + radius) / _TILE) + 1):
        for column in range(floor((x - radius) / _TILE), floor((x + radius) / _TILE) + 1):
            cells = returns.cells[_slot(column, row)]
            for each in range(len(cells) if _has_newer(returns, column, row, after) else 0):
                distance = (cells[each, _X] - x) ** 2 + (cells[each, _Y] - y) ** 2
                is_wanted = after < cells[each, _NUMBER] <= last and distance <= radius**2
                if is_wanted and count < len(out):
                    out[count, 0], out[count, 1], count = (
                        cells[each, _X],
                        cells[each, _Y],
                        count + 1,
                    )
    return count


def near_returns(returns: Returns, points: Floats, radius: float, after: float) -> Floats:
    """For each of the points (count, 2), 1 if `has_return_near` and otherwise 0."""
    found = np.zeros(len(points))
    _mark_near(returns, points, radius, after, found)
    return found


@entry
def _mark_near(
    returns: Returns, points: Matrix, radius: float, after: float, found: Vector
) -> None:
    for index in range(len(points)):
        found[index] = has_return_near(returns, points[index, 0], points[index, 1], radius, after)


@entry
def stop_at_returns(
    returns: Returns, rays: Matrix, reach: Vector, near: float, after_near: float, after_far: float
) -> None:
    """Shortens each `reach` to the first cell on its ray with a return after `after_near`, or
    beyond the distance `near` after `after_far`. A ray is its origin, its direction, and the
    distances at which to begin and to end."""
    for index in range(len(rays)):
        x, y, dx, dy = rays[index, 0], rays[index, 1], rays[index, 2], rays[index, 3]
        distance, end = rays[index, 4], min(rays[index, 5], reach[index])
        while distance < end:
            here_x, here_y = x + distance * dx, y + distance * dy
            column, row, cell = _cell_of(here_x, here_y)
            after, step = after_near if distance <= near else after_far, 0.5 * _CELL
            if not _has_newer(returns, column, row, after):
                to_side = abs((column + (dx > 0)) * _TILE - here_x) / (abs(dx) + 1e-12)
                to_end = abs((row + (dy > 0)) * _TILE - here_y) / (abs(dy) + 1e-12)
                step = max(step, min(to_side, to_end))
            elif returns.cells[_slot(column, row), cell, _NUMBER] > after:
                reach[index] = max(distance - step - returns.range_error, 0.0)
                break
            distance += step
