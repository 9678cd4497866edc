"""Tables of results, for the terminal and for docs/reference/performance.md."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

from benchmarks.release import RELEASE, ROOT

PAGE = ROOT / "docs" / "reference" / "performance.md"
PLOT = ROOT / "docs" / "images" / "performance.png"
#: The page has each present figure once. These tables repeat others, or compare with the past.
_TERMINAL_ONLY = ("one-pass", "hard-cases")
#: And so do these columns, by table.
_TERMINAL_ONLY_COLUMNS = {"first-start": (f"{RELEASE}, s", "ratio")}


@dataclass
class Table:
    #: Names the table's place in the page: `<!-- key -->` to `<!-- /key -->`.
    key: str
    columns: Sequence[str]
    rows: list[list[str]] = field(default_factory=list)

    def add(self, *cells: str | float) -> None:
        texts = [cell if isinstance(cell, str) else number(cell) for cell in cells]
        self.rows.append(texts + [""] * (len(self.columns) - len(texts)))

    def text(self) -> str:
        rows = [list(self.columns), *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def markdown(self) -> str:
        left_out = _TERMINAL_ONLY_COLUMNS.get(self.key, ())
        is_shown = [column not in left_out for column in self.columns]
        whole = [self.columns, ["---"] * len(self.columns), *self.rows]
        rows = (compress(row, is_shown) for row in whole)
        lines = (" | ".join(re.sub(r"([|<\\])", r"\\\1", cell) for cell in row) for row in rows)
        return "\n".join(f"| {line} |" for line in lines)


def number(value: float) -> str:
    return f"{value:,.0f}" if 999 < abs(value) < 1e7 else f"{value:.3g}"


def yes_or_no(is_so: bool) -> str:
    return "yes" if is_so else "NO"


def with_table(page: str, table: Table) -> str:
    if table.key in _TERMINAL_ONLY:
        return page
    opening, closing = f"<!-- {table.key} -->", f"<!-- /{table.key} -->"
    before, _, rest = page.partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise ValueError(f"the page has no place for this table; add {opening} and {closing}")
    return f"{before}{opening}\n{table.markdown()}\n{closing}{after}"
