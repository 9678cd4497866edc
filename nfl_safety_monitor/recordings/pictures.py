"""What the page draws of a cycle and of the scenario, cut down to a bounded size."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.monitor.monitor import Monitor
from nfl_safety_monitor.sets.projection import default_states, region_outline
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

#: Obstacles are drawn on a lattice of this many metres, which makes their outlines short.
OUTLINE_UNIT = 0.01
_STATES = 6
_BOXES = 32
_FAR = 1e12


class Picture(NamedTuple):
    """What the page draws of one cycle, over the camera's states. Boxes are (count, states, 2)."""

    state: Floats | None
    tube: Floats
    recovery: Floats
    counterexample: Floats
    goal: Floats | None
    #: Each outline's kind and name, and its segments on the lattice as int32 bytes.
    obstacles: list[tuple[str, str, bytes]]
    step: int
    gate_open: bool
    proved_for: float


class Camera:
    """Makes pictures over a few of the states: the position or those that the sets constrain, and
    then the first others.

    A plant with one state gets a second axis, the steps ahead.
    """

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._scenario = monitor, (scenario := monitor.scenario)
        states = scenario.plant.states
        position = list(scenario.obstacles.position) if scenario.obstacles else []
        first = position or list(default_states(scenario.regions, len(scenario.plant.states)))
        self.axes = sorted(list(dict.fromkeys([*first, *range(len(states))]))[:_STATES])
        self.names = [states[axis] for axis in self.axes] + ["steps ahead"] * (len(states) == 1)
        self.plane = [self.axes.index(axis) for axis in first] if len(states) > 1 else [1, 0]
        self.ground = self.plane if position else None

    def picture(self, cycle: Cycle, step: int) -> Picture:
        """The picture of `cycle`, which must be the monitor's latest."""
        estimate, goal, result = self._monitor.estimate, self._monitor.goal, cycle.result
        run = cycle.result.counterexample if cycle.result else None
        path = np.empty((0, 0)) if run is None else self._project(run.states[: run.step + 1])
        outlines = self._monitor.outlines(cycle)
        return Picture(
            None if estimate is None else self._project(estimate.center[None])[0],
            self._boxes((result.lower, result.upper) if result else None),
            self._boxes(cycle.envelope.boxes if cycle.envelope else None),
            path[np.linspace(0, len(path) - 1, min(len(path), 2 * _BOXES)).astype(int)],
            None if goal is None or goal is self._scenario.goal else self._bounds(goal),
            [(each.kind, each.name, _on_lattice(each.segments)) for each in outlines],
            step,
            cycle.gate_open,
            cycle.proved_for,
        )

    def view(self, pictures: Sequence[Picture]) -> Floats:
        """The (states, 2) limits of the plot. They hold the run, and the sets and tubes that lie
        near it.
        """
        size = len(self.names)
        run = [each.state for each in pictures if each.state is not None] or [np.zeros(size)]
        low, high = np.clip([np.min(run, axis=0), np.max(run, axis=0)], -_FAR, _FAR)
        boxes = [self._bounds(region)[None] for *_, region in self._scenario.regions]
        ends = np.concatenate([np.empty((0, size, 2)), *boxes, *(each.tube for each in pictures)])
        reach = np.maximum(high - low, 2.0 if size > 1 and len(self.axes) > 1 else 1e3)
        for axis in range(size):
            values = ends[:, axis].ravel()
            near = values[(values > low[axis] - reach[axis]) & (values < high[axis] + reach[axis])]
            low[axis], high[axis] = near.min(initial=low[axis]), near.max(initial=high[axis])
        pad = np.where(high - low > 1e-9 * np.abs(high), 0.08 * (high - low), 1 + 1e-6 * abs(high))
        pad[self.ground or []] += 1.0
        return np.column_stack([low - pad, high + pad])

    def sets(self, view: Floats) -> dict[str, list[dict[str, Any]]]:
        """For each pair of states, the outlines of the sets that constrain either."""
        states, found = [*self.axes, -1], {}
        reach = 10 * np.diff(view).max()
        for pair in combinations(range(len(self.names)), 2):
            plane = states[pair[0]], states[pair[1]]
            cut = Box(view[list(pair), 0] - reach, view[list(pair), 1] + reach)
            found[f"{pair[0]},{pair[1]}"] = [
                {
                    "role": role,
                    "name": name,
                    "points": points,
                    "projected": not set(region.axes) <= set(plane),
                    "steps": region.steps,
                }
                for role, name, region in self._scenario.regions
                if set(plane) & set(region.axes)
                and len(points := region_outline(region, plane, cut))
            ]
        return found

    def _project(self, rows: Floats, shift: float = 0.0) -> Floats:
        """The camera's columns of `rows`. A plant with one state gets the step, plus `shift`, as
        its second.
        """
        if len(self.names) == len(self.axes):
            return rows[:, self.axes]
        return np.column_stack([rows, np.arange(len(rows)) + shift])

    def _boxes(self, tube: tuple[Floats, Floats] | None) -> Floats:
        """A tube as boxes. In a long one, several steps share the box round them all."""
        if tube is None or not len(tube[0]):
            return np.empty((0, len(self.names), 2))
        starts = np.arange(0, len(tube[0]), -(-len(tube[0]) // _BOXES))
        lower = np.minimum.reduceat(self._project(tube[0], -0.3), starts)
        upper = np.maximum.reduceat(self._project(tube[1], 0.3), starts)
        return np.stack([lower, upper], axis=-1)

    def _bounds(self, region: Region) -> Floats:
        bounds, box = np.tile([-np.inf, np.inf], (len(self.names), 1)), region.shape.bounds()
        for axis, low, high in zip(region.axes, box.lower, box.upper, strict=True):
            if axis in self.axes:
                bounds[self.axes.index(axis)] = low, high
        return bounds


def polylines(outline: bytes) -> list[list[int]]:
    """Joined segments as lines: x and y of the first point, then of each move."""
    segments = np.frombuffer(outline, np.int32).reshape(-1, 2, 2).astype(np.int64)
    breaks = np.flatnonzero((segments[1:, 0] != segments[:-1, 1]).any(axis=1)) + 1
    lines = []
    for run in np.split(segments, breaks) if len(segments) else ():
        moves = run[:, 1] - run[:, 0]
        lines.append([*run[0, 0].tolist(), *moves[moves.any(axis=1)].ravel().tolist()])
    return lines


def _on_lattice(segments: Floats) -> bytes:
    units = np.nan_to_num(segments / OUTLINE_UNIT).round().clip(-2e9, 2e9)
    return _interned(units.astype(np.int32).tobytes())


@lru_cache(maxsize=32)
def _interned(outline: bytes) -> bytes:
    """Return an equal outline that was seen lately, so that an unchanged map is held once however
    many pictures show it.
    """
    return outline
