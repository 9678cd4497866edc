"""Tables and rounded numbers for a terminal. This loads no plotting library."""

from __future__ import annotations

import decimal
from collections.abc import Callable, Sequence


def table_lines(
    rows: Sequence[Sequence[str]], justify: Callable[[str, int], str] = str.ljust
) -> list[str]:
    """A line for each row, with its cells in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(justify, row, widths)).rstrip() for row in rows]


def format_rounded(value: float | str, digits: int, rounding: str) -> str:
    """The value to so many digits, with one of `decimal`'s kinds of rounding."""
    return f"{float(decimal.Context(digits, rounding).create_decimal(value)):.{digits}g}"
