"""Bounds the error of a followed memory, where a command does not show which inputs the controller
acted on.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.recurrent import cell_of
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.control_law import ControlLaw, Remembered
from nfl_safety_monitor.reach.output_bounds import output_problem
from nfl_safety_monitor.sets.shapes import Box

#: In place of a half-width that has no bound. No analysis can start from it.
UNBOUNDED = 1e200


class MemoryBounds:
    """Carries the half-widths of the controller's memory through one of its steps."""

    def __init__(self, law: ControlLaw) -> None:
        self._law, self._bounds = law, None
        cell = cell_of(law.network)
        if law.size and (cell is not law.network or law.outputs.stop > law.outputs.start):
            nothing = Box(np.zeros(cell.inputs), np.zeros(cell.inputs))
            self._bounds = Analyzer(output_problem(cell, nothing), method="affine")

    def is_uncertain(self, memory: Remembered) -> bool:
        """Whether any part of the memory but the goal is uncertain."""
        return bool(np.delete(memory.radius, self._law.held).any())

    def after(
        self, before: Remembered, state: Floats, seen: Floats, others: Floats, after: Floats
    ) -> Floats:
        """Give half-widths round `after`, the memory that follows from the observation `seen` of
        this state. They also hold the memories that follow from the `others` (count, inputs), and
        from any memory within `before`.
        """
        law, radius = self._law, np.zeros_like(before.radius)
        radius[law.held] = before.radius[law.held]
        spread = np.abs(others - seen).max(axis=0) + self._spread_from_memory(before, state)
        radius[law.past] = spread[law.sensor.recall.past]
        if self._bounds is None or not (spread.any() or self.is_uncertain(before)):
            return radius
        centre = np.concatenate([seen, before.values[law.hidden]])
        half = np.concatenate([spread, before.radius[law.hidden]])
        result = self._bounds.run(sensor_noise=Box.around(centre, np.fmin(half, UNBOUNDED)))
        bounds, outputs = np.array([result.lower[1], result.upper[1]]), law.network.outputs
        kept = bounds[:, : law.outputs.stop - law.outputs.start]
        for part, box in ((law.outputs, kept), (law.hidden, bounds[:, outputs:])):
            radius[part] = np.abs(box - after[part]).max(axis=0) * (1 + 1e-12)
        return np.fmin(radius, UNBOUNDED)

    def _spread_from_memory(self, memory: Remembered, state: Floats) -> Floats:
        """Bound how far the memory's uncertainty moves each input of the observation. An input
        rises or falls with one remembered value, so two corners are enough.
        """
        half = memory.radius.copy()
        half[self._law.held] = 0.0
        if not (half.any() and self._law.sensor.recall.names):
            return np.zeros(self._law.sensor.outputs)
        middle, *corners = self._law.sensor(state, 0, memory.values + np.outer([0, -1, 1], half))
        return np.asarray(np.abs(corners - middle).max(axis=0))
