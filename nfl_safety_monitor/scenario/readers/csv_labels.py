"""Tells a table's titles, header and index from its numbers.

Words are labels. Whole numbers that count from 0, as pandas writes them, may be either: such a
table has several readings, and the size that is needed must choose among them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.numbers import is_number

#: The cells of each line that has any, by line number.
Rows = dict[int, list[str]]

#: What programs write for a missing number, and a letter typed for a digit. These are no labels.
_MISSING = re.compile(
    r"#.*[!?]|#+|#?n/?a|<na>|[-+]?nan|nat|null|none|missing|err:.*|true|false|-?[ol][.,][0-9]+",
    re.I,
)
_WORD = re.compile(r"[^\w\s]*\s*[^\W\d]")
_INDEX_TITLE = re.compile(r"|unnamed: ?[0-9]+|index|level_0|row|step|sample|k|t|time")
_UNIT = re.compile(r"(?<=\S)\s*[(\[].*")
_NUMBERED = re.compile(r"([a-z]+_?)([0-9]{1,9})")


@dataclass(frozen=True)
class Reading:
    """One way to read a table: its first `top` rows and `left` columns are labels, not data."""

    top: int = 0
    left: int = 0


@dataclass(frozen=True)
class Table:
    """The cells that are left when the certain labels are removed, and each possible reading of
    them. The first reading takes all of them as data.
    """

    rows: Rows
    readings: list[Reading]
    #: How many columns of the file lie before the first cell.
    margin: int


def without_labels(path: Path, rows: Rows, orders: Sequence[Sequence[str]]) -> Table:
    """Remove a table's titles, header and index. Labels that are names from one of `orders` must
    stand in that order.
    """
    headings, body = _split_headings(rows)
    if not body:
        raise InputError(f"{path}: no numbers; write one row of the matrix on each line")
    margin = min(_first_filled(cells) for cells in body.values())
    width = len(body[max(body)]) - margin
    body = {line: cells[margin:] for line, cells in body.items()}
    headers = {
        n: cells[margin:]
        for n, cells in headings.items()
        if _is_column_header(cells[margin:], width)
    }
    first, *rest = body
    corner = _counted_header(body[first], body[rest[0]]) if rest else 0
    if corner:
        headers[first] = [""] * corner + body.pop(first)[corner:]
    left = _index_columns(headers, body, orders)
    columns = {
        n: headers[n][left:] if n in headers else _filled(row) for n, row in headings.items()
    }
    for line, labels in columns.items():
        _check_order(f"{path}:{line}: the columns", labels, orders)
    if headers:
        _refuse_stray_index(f"{path}:{min(headers)}", headers[min(headers)][left:], orders)
    for column in range(left):
        _check_order(f"{path}: the rows", [cells[column] for cells in body.values()], orders)
    body = {line: cells[left:] for line, cells in body.items()}
    # Other words may be a title, with a header of numbers below it.
    has_header = corner or any(
        _bare_names(each) in map(_bare_names, orders) for each in columns.values()
    )
    readings = _readings(list(body.values()), has_header=bool(has_header), has_words=bool(headings))
    return Table(body, readings, margin + left)


def _is_column_header(cells: Sequence[str], width: int) -> bool:
    """Whether a row of words labels the columns. It may go on over columns that are empty."""
    return len(cells) == width or (len(cells) > width and _is_index_title(cells[0]))


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _is_word(cell: str) -> bool:
    return bool(_WORD.match(cell)) and not _MISSING.fullmatch(cell) and not is_number(cell)


def _first_filled(cells: Sequence[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def _split_headings(rows: Rows) -> tuple[Rows, Rows]:
    """Split the rows into the titles and headers at the top, and the rest. A row that could be
    numbers with a typing mistake is not taken for a heading.
    """
    last = _filled(rows[max(rows)]) if rows else [""]
    headings: Rows = {}
    for line, cells in rows.items():
        filled = _filled(cells)
        is_unlike = len(filled) != len(last) or not any(map(is_number, filled))
        is_title = is_unlike and _is_word(filled[0]) and not _is_word(last[0])
        is_sentence = len(filled) == 1 < len(last) and any(map(_is_long_word, filled[0].split()))
        words = [cell for cell in filled if not (headings and cell == "-")]  # A unit may be none.
        is_header = bool(words) and all(map(_is_word, words))
        if not (is_header or is_title or is_sentence) or _counted_header(cells, rows[max(rows)]):
            break
        headings[line] = cells
    return headings, {line: cells for line, cells in rows.items() if line not in headings}


def _is_long_word(text: str) -> bool:
    return len(text) > 2 and _is_word(text)


def _is_counting(cells: Sequence[str], start: int = 0) -> bool:
    """Whether the cells are the whole numbers from `start` upward."""
    return bool(cells) and all(cell == str(n) for n, cell in enumerate(cells, start))


def _counted_header(cells: Sequence[str], below: Sequence[str]) -> int:
    """How many index columns stand before the labels 0, 1, ... in a row such as `,0,1`."""
    corner = next((i for i, cell in enumerate(cells) if not _is_index_title(cell)), 0)
    labels = below[:corner]
    has_index = all(cell.isdecimal() or _is_word(cell) for cell in labels)
    # Beside named rows, `t,0,1` is one of them.
    is_named_row = bool(corner and cells[0] and labels and _is_word(labels[0]))
    is_header = len(cells) == len(below) and has_index and _is_counting(cells[corner:])
    return corner if is_header and not is_named_row else 0


def _is_index_title(cell: str) -> bool:
    return bool(_INDEX_TITLE.fullmatch(_bare_name(cell)))


def _bare_name(label: str) -> str:
    """A label without its unit and in lower case: `Speed (m/s)` gives `speed`."""
    return _UNIT.sub("", label).strip().casefold()


def _bare_names(labels: Sequence[str]) -> list[str]:
    return [_bare_name(label) for label in labels]


def _index_columns(headers: Rows, body: Rows, orders: Sequence[Sequence[str]]) -> int:
    """How many of the first columns label the rows, going by their titles or because they hold only
    words.
    """
    rows, left = list(body.values()), 0
    titles = headers[min(headers)] if headers else None
    while all(len(cells) > left + 1 for cells in rows):
        column = [cells[left] for cells in rows]
        is_titled = titles and _titles_an_index(titles[left], orders)
        if not ((is_titled and _rises(column)) or all(map(_is_word, column))):
            break
        left += 1
    return left


def _titles_an_index(title: str, orders: Sequence[Sequence[str]]) -> bool:
    """Whether this is the title of an index column. It is not if a state has that name, as `t` or
    `k` may.
    """
    return _is_index_title(title) and not any(
        _bare_name(title) in _bare_names(order) for order in orders
    )


def _refuse_stray_index(place: str, titles: Sequence[str], orders: Sequence[Sequence[str]]) -> None:
    """Refuse a column among the data whose title is that of an index."""
    for column, title in enumerate(titles):
        if (title or column == 0) and _titles_an_index(title, orders):
            raise InputError(
                f"{place}: the column {title!r} may be data or an index; if it is an index, put it "
                "first, with a rising number in every row, and if it is data, give it another title"
            )


def _rises(column: Sequence[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise([float(cell.replace(",", ".")) for cell in column]))
    except ValueError:
        return False


def _check_order(what: str, labels: Sequence[str], orders: Sequence[Sequence[str]]) -> None:
    """Refuse labels that are known names in another order. Entries are taken by their position, so
    such labels show a mistake.
    """
    found = _bare_names(labels)
    known = [_bare_names(order) for order in orders if len(order) == len(found)]
    if found in known:
        return
    numbered = [match for name in found if (match := _NUMBERED.fullmatch(name))]
    if len(numbered) == len(found) and len({match[1] for match in numbered}) == 1:
        known.append([match[0] for match in sorted(numbered, key=lambda match: int(match[2]))])
    for order in known:
        if any(name in order and name != own for name, own in zip(found, order, strict=True)):
            raise InputError(
                f"{what} are labelled {', '.join(labels[:12])}, but are read in the order "
                f"{', '.join(order[:12])}; put them in that order, or remove the labels"
            )


def _readings(rows: list[list[str]], *, has_header: bool, has_words: bool) -> list[Reading]:
    """The ways to read the rows: all as data, or with a first row or column that only counts."""
    readings = [Reading()]
    first, *rest = rows
    # Counting from 1 is also common in data, so it is doubted only above rows of decimals.
    stands_out = (
        len(first) > 1
        and _is_counting(first, 1)
        and not any(cell.lstrip("-").isdecimal() for cells in rest for cell in cells)
    )
    if not has_header and rest and (_is_counting(first) or stands_out):
        readings.append(Reading(top=1))
    column = [cells[0] if cells else "" for cells in rows]
    if len(first) > 1 and (_is_counting(column) or (has_words and _is_counting(column, 1))):
        readings.append(Reading(left=1))
    return readings
