"""How wrong a followed memory may be, where a command does not show what the controller acted
on."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.recurrent import cell_of
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.control_law import ControlLaw, Remembered
from nfl_safety_monitor.reach.output_bounds import passing_on
from nfl_safety_monitor.sets.shapes import Box

#: In place of a half-width that has no bound. No analysis can start from it.
UNBOUNDED = 1e200


class Doubt:
    def __init__(self, law: ControlLaw) -> None:
        self._law, self._bounds = law, None
        cell = cell_of(law.network)
        if law.size and (cell is not law.network or law.outputs.stop > law.outputs.start):
            nothing = Box(np.zeros(cell.inputs), np.zeros(cell.inputs))
            self._bounds = Analyzer(passing_on(cell, nothing), method="affine")

    def is_in(self, memory: Remembered) -> bool:
        """Whether anything but the goal is in doubt."""
        return bool(np.delete(memory.radius, self._law.held).any())

    def after(
        self, before: Remembered, state: Floats, seen: Floats, others: Floats, after: Floats
    ) -> Floats:
        """Half-widths round the memory `after` a step on the observation `seen` of this state,
        which also hold the steps on the `others` (count, inputs), from any memory within
        `before`."""
        law, radius = self._law, np.zeros_like(before.radius)
        radius[law.held] = before.radius[law.held]
        spread = np.abs(others - seen).max(axis=0) + self._recalled(before, state)
        radius[law.past] = spread[law.sensor.recall.past]
        if self._bounds is None or not (spread.any() or self.is_in(before)):
            return radius
        centre = np.concatenate([seen, before.values[law.hidden]])
        half = np.concatenate([spread, before.radius[law.hidden]])
        result = self._bounds.run(sensor_noise=Box.around(centre, np.fmin(half, UNBOUNDED)))
        bounds, outputs = np.array([result.lower[1], result.upper[1]]), law.network.outputs
        kept = bounds[:, : law.outputs.stop - law.outputs.start]
        for part, box in ((law.outputs, kept), (law.hidden, bounds[:, outputs:])):
            radius[part] = np.abs(box - after[part]).max(axis=0) * (1 + 1e-12)
        return np.fmin(radius, UNBOUNDED)

    def _recalled(self, memory: Remembered, state: Floats) -> Floats:
        """What the memory's doubt does to the observation. Each input rises or falls with one
        remembered value, so the two corners show it."""
        half = memory.radius.copy()
        half[self._law.held] = 0.0
        if not (half.any() and self._law.sensor.recall.names):
            return np.zeros(self._law.sensor.outputs)
        middle, *corners = self._law.sensor(state, 0, memory.values + np.outer([0, -1, 1], half))
        return np.asarray(np.abs(corners - middle).max(axis=0))
