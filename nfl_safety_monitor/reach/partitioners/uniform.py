"""The uniform partitioner: the paper's Algorithm 2. It only ranks cells, and no proof rests on
that.
"""

from __future__ import annotations

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.reach.engine import Conditions, Engine
from nfl_safety_monitor.reach.partitioners.limits import Limits
from nfl_safety_monitor.reach.partitioners.partitioner import Partitioner, Ranking
from nfl_safety_monitor.sets.shapes import Shape


class Uniform(Partitioner):
    """A grid of `counts` cells. Without one, every cell is halved in turn until a limit."""

    def __init__(self, engine: Engine, limits: Limits, counts: Ints | None = None) -> None:
        super().__init__(engine, limits.or_default() if counts is None else limits, counts)

    def ranking(self, start: Shape, conditions: Conditions) -> Ranking:
        if self._counts is not None:
            return lambda cell: None
        return lambda cell: (cell.depth,)
