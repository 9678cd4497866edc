"""The entry to backward analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Literal

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.backward.domain import (
    command_range,
    outside,
    region_box,
    search_window,
    step_back,
)
from nfl_safety_monitor.reach.backward.search import Search
from nfl_safety_monitor.reach.engine import (
    Conditions,
    cell_counts,
    checked_budget,
    checked_conditions,
)
from nfl_safety_monitor.reach.loop import new_loop, set_conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape
from nfl_safety_monitor.sets.union import PolytopeUnion

Side = Literal["under", "over"]

DEFAULT_BUDGET_MS = 100.0
MAX_STEPS = 200
MAX_POLYTOPES = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Backprojection:
    """The states that surely (`under`) or possibly (`over`) are in the target after exactly k
    steps, for each k. Index 0 is one step back."""

    side: Side
    steps: tuple[PolytopeUnion, ...]
    #: The box that was searched for each k.
    domains: tuple[Box, ...]
    #: Whether each box is proved to hold all states that could arrive. If not, `under` may miss
    #: states beyond it, and `over` includes all of those unless `within` was given.
    complete: bool
    #: For the `state` that was asked about: whether all of it surely arrives (`under`), or some
    #: of it may (`over`). Empty without one.
    inside: tuple[bool, ...]
    compute_ms: float


class Backprojector:
    """Answers backprojection queries about `problem`'s closed loop. Making one compiles or loads
    the kernels. One thread uses it at a time."""

    def __init__(self, problem: Problem) -> None:
        if not (isinstance(problem.plant, LinearPlant) and problem.is_linear):
            raise InputError(
                "backprojection takes linear plants and observations only; to test one set of "
                "starts, make it the "
                "initial_set and the target the goal, and use verify with the method auto"
            )
        self.problem, self._states = problem, len(problem.plant.states)
        self._loop, self._commands = new_loop(problem), command_range(problem)
        plant = problem.plant
        lists = (plant.A, plant.B, plant.c, plant.process_noise, problem.sensor.C)
        self._steady_from = max(map(len, (*lists, problem.sensor.noise))) - 1
        origin = Box(np.zeros(self._states), np.zeros(self._states))
        self.run(origin, 1, "over", budget_ms=0, within=origin, state=origin, max_polytopes=1)

    def run(
        self,
        target: Shape | Region,
        steps: int,
        side: Side,
        *,
        budget_ms: float | None = None,
        cells: Sequence[int] | None = None,
        within: Box | None = None,
        state: Box | None = None,
        max_polytopes: int = 4096,
        process_noise: Box | None = None,
        sensor_noise: Box | None = None,
        first_step: int = 0,
    ) -> Backprojection:
        """Runs start at `first_step`, whatever their length; a region's own `steps` are ignored.

        `cells` is a first grid for each step, and `budget_ms` the time to refine in (default 100,
        or 0 with `cells`), up to `max_polytopes` a step. `within` limits the starts considered.
        """
        began, problem, n = monotonic(), self.problem, self._states
        region = self._checked_target(target)
        budget = _checked_request(steps, side, budget_ms, cells, max_polytopes)
        counts = cell_counts(cells, n, MAX_POLYTOPES // steps)
        for name, box in (("within", within), ("state", state)):
            if box is not None and not (isinstance(box, Box) and box.dim == n and box.is_finite):
                raise InputError(f"{name} must be a finite box over all {n} states")
        conditions = checked_conditions(problem, None, process_noise, sensor_noise, first_step)
        set_conditions(self._loop, conditions)
        search = Search(
            self._loop, region, steps, counts, min(max_polytopes, MAX_POLYTOPES // steps)
        )
        return self._sweep(search, side, began, began + budget / 1e3, conditions, within, state)

    def _sweep(
        self,
        search: Search,
        side: Side,
        began: float,
        deadline: float,
        conditions: Conditions,
        within: Box | None,
        state: Box | None,
    ) -> Backprojection:
        """Each k gets a share of the time left, in proportion to the work of one of its cells."""
        boxes, window = [region_box(search.target, self._states)], None
        unions, domains, inside, complete = [], [], [], True
        for k in range(1, search.steps + 1):
            boxes = self._corridor(boxes, k, conditions)
            domain, is_whole = boxes[-1], bool(np.isfinite(boxes[-1]).all())
            if within is not None:
                is_whole = bool(within.contains(domain).all())
                domain = np.clip(domain, within.lower, within.upper)
            elif not is_whole:
                asked = [] if state is None else [np.array([state.lower, state.upper])]
                window = (
                    search_window(self.problem, boxes[:1] + asked) if window is None else window
                )
                domain = window
            share = k / sum(range(k, search.steps + 1))
            search.pave(domain, boxes[::-1], (now := monotonic()) + share * (deadline - now))
            is_open = side == "over" and not is_whole and within is None
            unions.append(search.union(side, outside(domain) if is_open else []))
            domains.append(Box(*domain))
            if state is not None:
                inside.append(search.holds(state, side, unions[-1]))
            if is_whole:
                boxes[-1] = search.hull()
            complete &= is_whole
        return Backprojection(
            side=side,
            steps=tuple(unions),
            domains=tuple(domains),
            complete=complete,
            inside=tuple(inside),
            compute_ms=1e3 * (monotonic() - began),
        )

    def _corridor(self, boxes: list[Floats], k: int, conditions: Conditions) -> list[Floats]:
        """Boxes that hold a run's state 0 to k steps before it arrives. While the loop does not
        vary with time, those found for shorter runs still hold, and are much smaller."""
        boxes = boxes[: k if conditions.first_step >= self._steady_from else 1]
        for back in range(len(boxes), k + 1):
            step = conditions.first_step + k - back
            boxes.append(step_back(self.problem, boxes[-1], self._commands, step, conditions))
        return boxes

    def _checked_target(self, target: Shape | Region) -> Region:
        shape, over = (target.shape, target.over) if isinstance(target, Region) else (target, None)
        region = Region(shape, name="target", over=over)
        replace(self.problem, goal=region)
        return region


def _checked_request(
    steps: int, side: str, budget_ms: float | None, cells: Sequence[int] | None, polytopes: int
) -> float:
    """Returns the budget."""
    if not (isinstance(steps, int | np.integer) and 1 <= steps <= MAX_STEPS):
        raise InputError(f"steps is {steps}; give from 1 to {MAX_STEPS}")
    if side not in ("under", "over"):
        raise InputError(f"side is {side!r}; use 'under' or 'over'")
    if not (isinstance(polytopes, int | np.integer) and 1 <= polytopes <= MAX_POLYTOPES):
        raise InputError(f"max_polytopes is {polytopes}; give from 1 to {MAX_POLYTOPES:,}")
    if budget_ms is None:
        return DEFAULT_BUDGET_MS if cells is None else 0.0
    return checked_budget(budget_ms)
