"""A matrix from a CSV file, as programs and spreadsheets save it."""

from __future__ import annotations

import csv
import logging
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_text
from nfl_safety_monitor.scenario.numbers import to_number
from nfl_safety_monitor.scenario.readers.csv_labels import Reading, Rows, Table, without_labels

_LOG = logging.getLogger(__name__)

MAX_BYTES = 32 * MEGABYTE

#: The space tells a comment from a row that begins with a spreadsheet's #DIV/0! or #N/A.
_COMMENT = re.compile(r"\s*#(\s|$)")
_LETTER = re.compile(r"[^\W\deE]")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'\s][0-9]{3})+[.,][0-9]+")

#: Whether an array of this shape is what the scenario needs.
Fits = Callable[[tuple[int, ...]], bool]


def read_csv(path: Path, fits: Fits | None = None, orders: Sequence[Sequence[str]] = ()) -> Floats:
    """The numbers, without titles, a header or an index.

    A first row or column that counts from 0 is dropped if only that `fits`, and refused if it fits
    either way. Labels that are names from one of `orders` must stand in that order.
    """
    table, separator = _table(path, orders)
    matrix = _numbers(path, table, separator)
    fitting = [each for each in table.readings if fits and fits(_shape(table, each))]
    if len(fitting) > 1:
        raise _ambiguity_error(path, table, fitting[1])
    reading = fitting[0] if fitting else Reading()
    if reading != Reading():
        _LOG.warning(
            "%s, since only the rest has the size that is needed",
            _describe_labels(path, table, reading, "is taken as"),
        )
    return matrix[reading.top :, reading.left :]


def possible_shapes(path: Path) -> list[tuple[int, int]]:
    """The shapes among which `read_csv` chooses for this file."""
    table = _table(path, ())[0]
    return [_shape(table, each) for each in table.readings]


def _table(path: Path, orders: Sequence[Sequence[str]]) -> tuple[Table, str]:
    """Split the file into cells and remove its labels. Also return the separator."""
    lines = {
        number: line
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    }
    separator = _take_separator(lines)
    rows = {number: _cells(path, number, line, separator) for number, line in lines.items()}
    return without_labels(path, {n: cells for n, cells in rows.items() if cells}, orders), separator


def _shape(table: Table, reading: Reading) -> tuple[int, int]:
    return len(table.rows) - reading.top, len(table.rows[min(table.rows)]) - reading.left


def _describe_labels(path: Path, table: Table, reading: Reading, verb: str) -> str:
    """Describe the row or column that `reading` takes as labels."""
    line = min(table.rows)
    if reading.top:
        row = ",".join(table.rows[line][:6])
        return f"{path}:{line}: the row {row} {verb} a header of column numbers"
    return f"{path}:{line}: the first column counts the rows, and {verb} an index"


def _ambiguity_error(path: Path, table: Table, reading: Reading) -> InputError:
    doubt = _describe_labels(path, table, reading, "may be data or")
    return InputError(
        f"{doubt}, as pandas writes one; if it is data, "
        "write its first number with a decimal point, and if not, remove it, as "
        "`to_csv(header=False, index=False)` does"
    )


def _numbers(path: Path, table: Table, separator: str) -> Floats:
    mark = _decimal_mark(path, table.rows, separator)
    width = _shape(table, Reading())[1]
    matrix = []
    for number, cells in table.rows.items():
        columns = enumerate(cells, 1 + table.margin)
        matrix.append([_number(path, number, n, cell, mark) for n, cell in columns])
        if len(cells) != width:
            raise InputError(
                f"{path}:{number}: {len(cells)} numbers, but the first row has {width}; "
                "give all rows one length"
            )
    return np.array(matrix)


def _take_separator(lines: dict[int, str]) -> str:
    """The separator, by Excel's `sep=` line (which is removed) or by what the rows hold."""
    first = min(lines, default=0)
    if declared := _DECLARED_SEPARATOR.fullmatch(lines.get(first, "")):
        del lines[first]
        return declared[1]
    # A title may hold any mark, so only the rows of numbers count, or else the last row.
    rows = [line.strip() for line in lines.values() if not _LETTER.search(line)]
    rows += [lines[max(lines)].strip()] if lines else []
    return next((c for c in ";\t|," if any(c in row for row in rows)), " ")


def _cells(path: Path, number: int, line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{number}: {error}; save the file again as CSV") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:  # Spreadsheets leave empty columns.
        cells.pop()
    return cells


def _decimal_mark(path: Path, rows: Rows, separator: str) -> str:
    """The file's decimal mark. A comma or point that may group thousands instead is refused."""
    cells = [(number, cell) for number, row in rows.items() for cell in row]
    for number, cell in cells:
        if _GROUPED.fullmatch(cell):
            raise InputError(
                f"{path}:{number}: {cell!r} groups thousands; save the file without such marks"
            )
    for mark in ".,":
        if any(mark in cell and not _MAYBE_THOUSANDS.fullmatch(cell) for _, cell in cells):
            return mark
    for number, cell in cells:
        if _MAYBE_THOUSANDS.fullmatch(cell) and ("," in cell or separator == ";"):
            raise InputError(
                f"{path}:{number}: {cell!r} may be a decimal or thousands; save the file with "
                "commas between cells, decimal points and no thousands separators"
            )
    return "."


def _number(path: Path, line: int, column: int, cell: str, mark: str) -> float:
    where = f"{path}:{line}: column {column}"
    if not cell:
        raise InputError(f"{where} is empty; give its number")
    if mark == "," and "." in cell:
        raise InputError(f"{where}: {cell!r} has a point among decimal commas; use one of them")
    try:
        value = to_number(cell.replace(mark, "."))
    except InputError as error:
        raise InputError(f"{where}: {error}. If this row is a title, start it with `# `") from None
    if math.isinf(value):
        raise InputError(f"{where}: {cell!r} is infinite; give a finite number")
    return value
