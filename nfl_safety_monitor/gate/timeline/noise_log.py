"""The bounds of the process noise that held at each instant."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Indices, Stack, Vector
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.sets.boxes import greatest, least

_KEPT = 4096


class NoiseLog:
    """Each entry is a time and the (2, states) bounds from then on. None stands for the
    scenario's.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._since: deque[tuple[float, Floats | None]] = deque([(-math.inf, None)], maxlen=_KEPT)

    def record(self, bounds: Floats | None, time: float) -> None:
        self._since.append((time, bounds))

    def on_clock_jump(self, now: float) -> None:
        """Merge the entries, since after a jump any of them may have held at any earlier time."""
        if len(self._since) > 1:
            known = [bounds for _, bounds in self._since if bounds is not None]
            every, latest = np.array([*self._plant.process_noise, *known]), self._since[-1][1]
            widest = np.array([every[:, 0].min(axis=0), every[:, 1].max(axis=0)])
            self._since.clear()
            self._since.extend([(-math.inf, widest), (now, latest)])

    def by_segment(self, times: Floats, ends: Floats, first: int) -> tuple[Ints, Floats]:
        """Give `Plan.steps` and `Plan.noise` for the segments between the `times`.

        The steps end at `ends`, and the first of them is the scenario's step `first`. The noise of
        a step is bounded by the box round all the bounds that held during it.
        """
        bounds, offset, (since, latest) = self._plant.process_noise, first, self._since[-1]
        if since > times[0]:
            stated = bounds[np.minimum(np.arange(first, first + len(ends)), len(bounds) - 1)]
            bounds, offset = self._bounds_during(stated, np.append(times[0], ends[:-1]), ends), 0
        elif latest is not None:
            bounds = latest[None]
        steps = np.empty(len(times), dtype=np.int64)
        noise = np.zeros((len(times) - 1, *bounds.shape[1:]))
        _write_noise(times, ends, self._plant.dt, first, bounds, offset, steps, noise)
        return steps, noise

    def _bounds_during(self, stated: Floats, begins: Floats, ends: Floats) -> Floats:
        """For each step from `begins` to `ends`, the box round all the bounds that held during it.
        `stated` are the scenario's.
        """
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


@entry
def _write_noise(
    times: Vector,
    ends: Vector,
    dt: float,
    first: int,
    bounds: Stack,
    offset: int,
    steps: Indices,
    noise: Stack,
) -> None:
    """Add each step's noise to the segment with which that step ends, and number the steps.

    Step s has bounds[offset + s], or else the last ones. In a partial step, any share of the noise
    may come, so its bounds are widened to hold zero.
    """
    step = 0
    for k in range(len(times)):
        while step < len(ends) and ends[step] <= times[k]:
            is_part = ends[step] - (ends[step - 1] if step else times[0]) < 0.999 * dt
            own = bounds[min(offset + step, len(bounds) - 1)]
            for i in range(noise.shape[2] if k else 0):
                noise[k - 1, 0, i] += least(own[0, i], 0.0) if is_part else own[0, i]
                noise[k - 1, 1, i] += greatest(own[1, i], 0.0) if is_part else own[1, i]
            step += 1
        steps[k] = first + step
