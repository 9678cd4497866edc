"""The bounds of the process noise that held at each instant."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.schedule import RESOLUTION
from nfl_safety_monitor.plants.plant import Plant

_KEPT = 4096


class NoiseLog:
    """Bounds are (2, states). None stands for the scenario's."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._since: deque[tuple[float, Floats | None]] = deque([(-math.inf, None)], maxlen=_KEPT)

    def record(self, bounds: Floats | None, time: float) -> None:
        self._since.append((time, bounds))

    def on_clock_jump(self, now: float) -> None:
        """Any of the bounds so far may have held at any time before now."""
        if len(self._since) > 1:
            known = [bounds for _, bounds in self._since if bounds is not None]
            every, latest = np.array([*self._plant.process_noise, *known]), self._since[-1][1]
            widest = np.array([every[:, 0].min(axis=0), every[:, 1].max(axis=0)])
            self._since.clear()
            self._since.extend([(-math.inf, widest), (now, latest)])

    def by_step(self, begin: float, ends: Floats, first: int) -> Floats:
        """(steps, 2, states), round all the bounds that held during each step from the scenario's
        step `first` on. Of a part of a step, any share of the noise may come."""
        stated, is_replaced = self._plant.process_noise, len(self._since) > 1
        noise: Floats = stated[np.minimum(np.arange(first, first + len(ends)), len(stated) - 1)]
        if not (is_replaced or noise.any()):
            return noise
        begins = np.append(begin, ends[:-1])
        if is_replaced:
            noise = self._as_replaced(noise, begins, ends)
        is_part = ends - begins < 0.999 * self._plant.dt
        noise[is_part, 0] = noise[is_part, 0].clip(max=0)
        noise[is_part, 1] = noise[is_part, 1].clip(min=0)
        return noise

    def _as_replaced(self, stated: Floats, begins: Floats, ends: Floats) -> Floats:
        noise, until = np.empty_like(stated), math.inf
        noise[:, 0], noise[:, 1] = np.inf, -np.inf
        for since, replaced in reversed(self._since):
            during = (ends > since - RESOLUTION) & (begins < until)
            bounds = stated[during] if replaced is None else replaced[None]
            noise[during, 0] = np.minimum(noise[during, 0], bounds[:, 0])
            noise[during, 1] = np.maximum(noise[during, 1], bounds[:, 1])
            if (until := since) <= begins[0]:
                return noise
        raise InputError("the noise bounds since the state's stamp are not all known")
