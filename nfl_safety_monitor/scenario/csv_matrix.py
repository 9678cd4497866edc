"""A matrix from a CSV file, as programs and spreadsheets save it."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_text
from nfl_safety_monitor.scenario.numbers import to_number

MAX_BYTES = 32 * MEGABYTE

#: The space tells a comment from a row that begins with a spreadsheet's #DIV/0! or #N/A.
_COMMENT = re.compile(r"\s*#(\s|$)")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([.,'\s][0-9]{3})+[.,][0-9]+")

#: The cells of each line that has any, by line number.
_Rows = dict[int, list[str]]


def read_csv(path: Path) -> Floats:
    """Numbers only. A header is refused: it may be a damaged row, or name columns out of order."""
    lines = {
        number: line
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1)
        if line.strip() and not _COMMENT.match(line)
    }
    separator = _take_separator(lines)
    rows = _without_margins({n: _cells(path, n, line, separator) for n, line in lines.items()})
    if not rows:
        raise InputError(f"{path}: no numbers; write one row of the matrix on each line")
    mark = _decimal_mark(path, rows, separator)
    width = len(next(iter(rows.values())))
    matrix = []
    for number, cells in rows.items():
        matrix.append([_number(path, number, n, cell, mark) for n, cell in enumerate(cells, 1)])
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
    return next((c for c in ";\t|," if any(c in line.strip() for line in lines.values())), " ")


def _cells(path: Path, number: int, line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{number}: {error}; save the file again as CSV") from None
    return [cell.strip() for cell in cells]


def _without_margins(rows: _Rows) -> _Rows:
    """Drops the empty rows, and the empty columns on either side, that spreadsheets leave."""
    filled = {number: [i for i, cell in enumerate(row) if cell] for number, row in rows.items()}
    left = min((columns[0] for columns in filled.values() if columns), default=0)
    return {n: rows[n][left : columns[-1] + 1] for n, columns in filled.items() if columns}


def _decimal_mark(path: Path, rows: _Rows, separator: str) -> str:
    """A comma within a cell may be a decimal mark, or may group thousands."""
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
    if mark == "," and "." in cell:
        raise InputError(f"{where}: {cell!r} has a point among decimal commas; use one of them")
    try:
        value = to_number(cell.replace(mark, "."))
    except InputError as error:
        raise InputError(f"{where}: {error}. Start a title or header with `# `") from None
    if math.isinf(value):
        raise InputError(f"{where}: {cell!r} is infinite; give a finite number")
    return value
