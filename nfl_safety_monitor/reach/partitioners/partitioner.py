"""The loop that all partitioners share: halve the most urgent cell until a limit is reached.

At every moment the cells cover the start set and each has its own tube, so the loop may end
anywhere. A cell gives way to its parts only once all of them have been analysed.
"""

from __future__ import annotations

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import reduce
from time import perf_counter
from typing import NamedTuple

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.reach.compiled import start_box
from nfl_safety_monitor.reach.engine import Conditions, Engine, Findings
from nfl_safety_monitor.reach.partitioners.findings import is_proved, narrowed, united
from nfl_safety_monitor.reach.partitioners.geometry import grid, halves, misses
from nfl_safety_monitor.reach.partitioners.limits import Limits, Meter
from nfl_safety_monitor.sets.shapes import Box, Shape

#: Refinement also ends once the waiting cells take about this much memory.
_MAX_BYTES = 2**29
_CELL_BYTES = 2000


class Cell(NamedTuple):
    box: Box
    findings: Findings
    #: How many times it was halved.
    depth: int = 0


#: Cells of the least rank are halved first, and those of rank None never.
Ranking = Callable[[Cell], tuple[float, ...] | None]


class Partitioner(ABC):
    """Runs another engine on ever smaller cells, starting from the start set or from a grid of
    `counts` cells over it.
    """

    def __init__(self, engine: Engine, limits: Limits, counts: Ints | None = None) -> None:
        self._engine, self._limits, self._counts = engine, limits, counts

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        meter = Meter(self._engine, conditions, self._limits)
        cells = self._first_cells(start, meter)
        if meter.allows(2) and not all(map(self._is_settled, cells)):
            return self._refine(cells, start, self.ranking(start, conditions), meter)
        return _union(cell.findings for cell in cells)

    @abstractmethod
    def ranking(self, start: Shape, conditions: Conditions) -> Ranking:
        """The order in which cells are halved during one run."""

    def _is_settled(self, cell: Cell) -> bool:
        return self._limits.until_proved and is_proved(cell.findings)

    def _first_cells(self, start: Shape, meter: Meter) -> list[Cell]:
        """The analysed cells that refinement starts from.

        If the grid may run out of time, or reaches outside the start set, a pass over the whole
        start comes first. It is the fallback, and narrows each cell's findings.
        """
        box, counts = start_box(start), self._counts
        total = 1 if counts is None else math.prod(counts.tolist())
        if counts is None or total == 1:
            return [Cell(box, meter.run(start))]
        boxes = (cell for cell in grid(box, counts) if not misses(cell, start))
        needs_whole = self._limits.budget_ms is not None or start is not box
        if not (needs_whole and meter.has_calls(1 + total)):
            cells = [Cell(cell, meter.run(cell)) for cell in boxes]
            return cells or [Cell(box, meter.run(start))]
        whole = Cell(box, meter.run(start))
        return _parts(whole, boxes, meter) or [whole]

    def _refine(self, cells: list[Cell], start: Shape, rank: Ranking, meter: Meter) -> Findings:
        waiting: list[tuple[tuple[float, ...], int, Cell]] = []
        finished: list[Findings] = []
        order, most = itertools.count(), _MAX_BYTES // (_CELL_BYTES + cells[0].findings.hull.nbytes)
        uniting = _seconds_to_unite(cells[0].findings)
        while True:
            for cell in cells:
                urgency = None if self._is_settled(cell) else rank(cell)
                if urgency is None:
                    finished = [_union([*finished, cell.findings])]
                else:
                    heapq.heappush(waiting, (urgency, next(order), cell))
            if not (0 < len(waiting) < most and meter.allows(2, uniting * len(waiting))):
                return _union([*finished, *(cell.findings for *_, cell in waiting)])
            whole = heapq.heappop(waiting)[-1]
            cells = _parts(whole, (b for b in halves(whole.box) if not misses(b, start)), meter)
            if not cells:
                finished.append(whole.findings)


def _parts(whole: Cell, boxes: Iterable[Box], meter: Meter) -> list[Cell]:
    """The analysed parts of a cell, or nothing if a limit comes before the last of them."""
    parts = []
    for box in boxes:
        if not meter.allows(1):
            return []
        parts.append(Cell(box, narrowed(meter.run(box), whole.findings), whole.depth + 1))
    return parts


def _union(findings: Iterable[Findings]) -> Findings:
    return reduce(united, findings)


def _seconds_to_unite(findings: Findings) -> float:
    """What each waiting cell will cost at the end, so that the budget can keep time for it."""
    times = []
    for _ in range(3):
        began = perf_counter()
        united(findings, findings)
        times.append(perf_counter() - began)
    return 1.5 * min(times)
