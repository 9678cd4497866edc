"""What an experiment reports, apart from how it is shown."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOTHING = "-"


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


@dataclass
class Section:
    """One experiment's part of the report. Its text is plain: each renderer escapes it."""

    title: str
    table: Table
    #: How this run differs from the paper, and why. Empty strings are left out.
    notes: list[str] = field(default_factory=list)
    figure: Figure | None = None


def number(value: float | None) -> str:
    """The value to three digits, with an exponent only where the digits would be too many
    to read.
    """
    if value is None or math.isnan(value):
        return NOTHING
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:.3g}"


def duration(ms: float | None) -> str:
    if ms is None:
        return NOTHING
    if ms < 0.9995:
        return f"{ms * 1e3:.3g} µs"
    return f"{ms:.3g} ms" if ms < 999.5 else f"{number(ms / 1e3)} s"


def compared(value: float, other: float, less: str = "smaller", more: str = "larger") -> str:
    """Words that fit between two quantities, such as '3 times smaller than'."""
    if value == other or abs(value - other) <= 0.05 * abs(other) < math.inf:
        return "within 5% of"
    low, high = sorted((value, other))
    factor = f"{number(high / low)} times " if low > 0 and high < math.inf else ""
    return f"{factor}{less if value < other else more} than"


def speed(ms: float, other_ms: float) -> str:
    return compared(ms, other_ms, "faster", "slower")
