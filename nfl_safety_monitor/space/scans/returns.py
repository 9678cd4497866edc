"""Where each scanner's beams have come back from, and in which scan.

Scans are numbered as they are placed. The ground is cut into tiles of 8 by 8 cells, and a cell
holds its latest return. Tiles repeat every 20 m, so the store never grows. A return may be lost to
one that far away, which is why nothing is remembered for more than `REMEMBERED_WAY`.
"""

from __future__ import annotations

from math import floor, inf

from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, resident, zeros

_CELL, _CELLS_ACROSS, _TILES_ACROSS = 0.02, 8, 128
_TILE = _CELL * _CELLS_ACROSS
#: Metres past the edge of a tile at which a ray looks next.
_INTO_THE_TILE = 1e-6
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
    cells = resident(zeros(slots, _CELLS_ACROSS**2, 3))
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
    across, up = floor(x * (1 / _CELL)), floor(y * (1 / _CELL))
    return across >> 3, up >> 3, (up & 7) * _CELLS_ACROSS + (across & 7)


@entry
def add_returns(
    returns: Returns, points: Matrix, robot: tuple[float, float], number: float
) -> None:
    """Store the returns of the scan `number`. Those so far from the robot that they could push a
    near one out of the store are left out.
    """
    for index in range(len(points)):
        x, y = points[index, 0], points[index, 1]
        if not (x - robot[0]) ** 2 + (y - robot[1]) ** 2 <= REMEMBERED_WAY**2:
            continue
        column, row, cell = _cell_of(x, y)
        tile, cells = returns.tiles[_slot(column, row)], returns.cells[_slot(column, row)]
        if tile[_COLUMN] != column or tile[_ROW] != row:
            for each in range(len(cells)):
                cells[each, _NUMBER] = 0.0
        tile[_COLUMN], tile[_ROW], tile[_NEWEST] = column, row, number
        cells[cell, _X], cells[cell, _Y], cells[cell, _NUMBER] = x, y, number


@entry
def has_return_near(returns: Returns, x: float, y: float, radius: float, after: float) -> bool:
    """Whether a scan after the number `after` had a return within `radius` of the point. For a
    radius too large to search, the answer is yes.
    """
    if not radius < 2.0:
        return True
    (left, bottom, _), (right, top, _) = (
        _cell_of(x - radius - 1e-6, y - radius - 1e-6),
        _cell_of(x + radius + 1e-6, y + radius + 1e-6),
    )
    for row in range(bottom, top + 1):
        for column in range(left, right + 1):
            if not _has_newer(returns, column, row, after):
                continue
            across = max(abs((column + 0.5) * _TILE - x) - 0.5 * _TILE - 1e-6, 0.0)
            up = max(abs((row + 0.5) * _TILE - y) - 0.5 * _TILE - 1e-6, 0.0)
            cells = returns.cells[_slot(column, row)]
            for each in range(len(cells) if across**2 + up**2 <= radius * radius else 0):
                distance = (cells[each, _X] - x) ** 2 + (cells[each, _Y] - y) ** 2
                if (cells[each, _NUMBER] > after) & (distance <= radius * radius):
                    return True
    return False


@entry
def list_returns(
    returns: Returns, x: float, y: float, radius: float, after: float, last: float, out: Matrix
) -> int:
    """Write the returns within `radius` of the scans after `after` and up to `last`, as far as
    there is room. Return their count.
    """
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


@kernel
def first_return_along(
    returns: Returns,
    ray: tuple[float, float, float, float],
    distance: float,
    end: float,
    near: float,
    after: tuple[float, float],
) -> float:
    """How far a ray, which is an origin and a direction, gets between `distance` and `end` before
    a cell with a return; infinity if there is none. The return must be of a scan after the first
    number of `after` up to the distance `near`, and after the second beyond it."""
    x, y, dx, dy = ray
    per_x, per_y = 1.0 / (abs(dx) + 1e-12), 1.0 / (abs(dy) + 1e-12)
    while distance < end:
        here_x, here_y = x + distance * dx, y + distance * dy
        column, row, cell = _cell_of(here_x, here_y)
        number, step = after[0] if distance <= near else after[1], 0.5 * _CELL
        if not _has_newer(returns, column, row, number):
            to_side = abs((column + (dx > 0)) * _TILE - here_x) * per_x
            to_end = abs((row + (dy > 0)) * _TILE - here_y) * per_y
            step = max(step, min(to_side, to_end) + _INTO_THE_TILE)
        elif returns.cells[_slot(column, row), cell, _NUMBER] > number:
            return distance - step
        distance += step
    return inf
