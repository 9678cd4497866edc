"""What a replay keeps of its cycles. Its size is bounded, however long the bag."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

#: From the best to the worst, as the page colours them.
VERDICTS = ("verified", "no_data", "unknown", "violated")
MAX_BINS = 600
MAX_INTERVENTIONS = 500
_MAX_REASONS = 50
_MAX_REASONS_IN_A_ROW = 6
_OTHER = "other reasons"


class Sample(NamedTuple):
    """One cycle. `time` is in seconds from the start of the replay, and never goes back."""

    time: float
    verdict: str
    #: Whether the gate was closed on the controller.
    intervenes: bool
    reason: str
    #: To the scenario's avoid sets, and to live obstacles. Infinite where there is none.
    margin: float
    clearance: float
    warning: str = ""

    @property
    def gap(self) -> float:
        return min(self.margin, self.clearance)

    @property
    def severity(self) -> tuple[bool, int, float]:
        return self.intervenes, VERDICTS.index(self.verdict), -self.gap


class Frame(NamedTuple):
    """A cycle that the slider can show."""

    number: int
    sample: Sample
    picture: Any


class Tally:
    """Counts sentences, taking those that differ only in their figures as one."""

    def __init__(self, limit: int = _MAX_REASONS) -> None:
        self._limit = limit
        self._examples: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, text: str, count: int = 1) -> None:
        kind = _without_numbers(text)
        if kind not in self._examples and len(self._examples) >= self._limit:
            kind = text = _OTHER
        self._examples.setdefault(kind, text)
        self._counts[kind] += count

    def items(self) -> list[tuple[str, int]]:
        """The first sentence of each kind, and its count."""
        return [(text, self._counts[kind]) for kind, text in self._examples.items()]


@dataclass
class Bin:
    """A stretch of time, with its worst verdict, margin and clearance, which may be from different
    cycles.
    """

    frame: Frame
    verdict: int = 0
    intervenes: bool = False
    margin: float = math.inf
    clearance: float = math.inf

    def cover(self, verdict: int, intervenes: bool, margin: float, clearance: float) -> None:
        self.verdict, self.intervenes = max(self.verdict, verdict), self.intervenes or intervenes
        self.margin, self.clearance = min(self.margin, margin), min(self.clearance, clearance)

    def absorb(self, other: Bin) -> None:
        self.cover(other.verdict, other.intervenes, other.margin, other.clearance)
        self.frame = max(self.frame, other.frame, key=lambda frame: frame.sample.severity)


@dataclass
class Intervention:
    """A stretch with the gate closed, or `count` successive ones. `frame` is its first cycle."""

    frame: Frame
    end: float
    count: int = 0
    seconds: float = 0.0
    #: Why each one began.
    reasons: Tally = field(default_factory=lambda: Tally(_MAX_REASONS_IN_A_ROW))

    def absorb(self, later: Intervention) -> None:
        self.end, self.count = later.end, self.count + later.count
        self.seconds += later.seconds
        for text, count in later.reasons.items():
            self.reasons.add(text, count)


class History:
    """The cycles of a replay, as bins of time and a list of interventions.

    When either reaches its limit, neighbours merge in pairs. Merging keeps the worst of both, so it
    hides no intervention and no low margin.
    """

    def __init__(self, width: float) -> None:
        #: Bin i covers the times from i·width. A stretch without cycles has no bins.
        self.width = width
        self.bins: dict[int, Bin] = {}
        self.interventions: list[Intervention] = []
        #: The first cycle with the least margin or clearance.
        self.closest: Frame | None = None
        self.verdicts = dict.fromkeys(VERDICTS, 0)
        self.reasons, self.warnings = Tally(), Tally()
        self.cycles = 0
        self.last: Sample | None = None
        self._per_row = 1

    def add(self, sample: Sample, draw: Callable[[], Any]) -> None:
        """Record a cycle. `draw` makes its picture, and is called only if that is kept."""
        frame = cache(lambda: Frame(self.cycles, sample, draw()))
        self._add_to_bin(sample, frame)
        self._add_to_interventions(sample, frame)
        if sample.gap < (self.closest.sample.gap if self.closest else math.inf):
            self.closest = frame()
        if sample.warning:
            self.warnings.add(sample.warning)
        self.verdicts[sample.verdict] += 1
        self.cycles, self.last = self.cycles + 1, sample

    def frames(self) -> list[Frame]:
        """Every kept frame once, in order."""
        kept = [each.frame for each in self.bins.values()]
        kept += [each.frame for each in self.interventions]
        kept += [self.closest] if self.closest else []
        return sorted({frame.number: frame for frame in kept}.values(), key=lambda f: f.number)

    def _add_to_bin(self, sample: Sample, frame: Callable[[], Frame]) -> None:
        while sample.time >= MAX_BINS * self.width:
            self._halve_bins()
        index = int(sample.time / self.width)
        if (here := self.bins.get(index)) is None:
            here = self.bins[index] = Bin(frame())
        elif sample.severity > here.frame.sample.severity:
            here.frame = frame()
        verdict = VERDICTS.index(sample.verdict)
        here.cover(verdict, sample.intervenes, sample.margin, sample.clearance)

    def _halve_bins(self) -> None:
        merged: dict[int, Bin] = {}
        for index, each in self.bins.items():
            merged.setdefault(index // 2, each).absorb(each)
        self.bins, self.width = merged, 2 * self.width

    def _add_to_interventions(self, sample: Sample, frame: Callable[[], Frame]) -> None:
        rows = self.interventions
        if self.last and self.last.intervenes:
            rows[-1].seconds += sample.time - self.last.time
            rows[-1].end = sample.time
        elif sample.intervenes:
            if len(rows) == MAX_INTERVENTIONS and rows[-1].count == self._per_row:
                for first, second in zip(rows[::2], rows[1::2], strict=True):
                    first.absorb(second)
                del rows[1::2]
                self._per_row *= 2
            if not rows or rows[-1].count == self._per_row:
                rows.append(Intervention(frame(), sample.time))
            rows[-1].count, rows[-1].end = rows[-1].count + 1, sample.time
            rows[-1].reasons.add(sample.reason)
            self.reasons.add(sample.reason)


def _without_numbers(text: str) -> str:
    """The text without its numbers. Quoted names keep their digits: `wall 1` is not `wall 2`."""
    return re.sub(r"""('[^']*'|"[^"]*")|(?<![\w\[])-?\d[\d.]*(?:e[-+]?\d+)?""", r"\1", text)
