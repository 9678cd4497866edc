"""Maps times to the scenario's steps, for a plant, a noise or a set that varies by step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result, Verdict

#: Seconds. A float holds today's time to about a quarter of this.
RESOLUTION = 1e-6


class Schedule:
    """Step k is at `start` + k·dt. `start` is None until somebody sets it.

    Without `sets`, only the plant and the observation count as varying.
    """

    def __init__(self, problem: Problem, start: float | None = None, *, sets: bool = True) -> None:
        self.start, self._dt = start, problem.plant.dt
        plant, sensor = problem.plant, problem.sensor
        lists = [plant.process_noise, sensor.C, sensor.noise]
        if isinstance(plant, LinearPlant):
            lists += [plant.A, plant.B, plant.c]
        ends = [region.steps[1] + 1 for *_, region in problem.regions if sets and region.steps]
        self._steady_from = max([*(len(each) - 1 for each in lists), *ends])
        self.varies = self._steady_from > 0

    def steps_at(self, stamp: float) -> tuple[int, ...]:
        """The step at `stamp`, or the two that it falls between: the model says nothing of the
        time between steps, so a proof must hold for both. Once nothing varies any more, all
        later steps are given as the first such one."""
        if not self.varies:
            return (0,)
        if self.start is None:
            raise InputError("the time of step 0 is not known yet; set the parameter start_time")
        elapsed, slack = stamp - self.start, min(RESOLUTION, self._dt / 100)
        if not elapsed >= -slack:
            raise InputError(
                f"the time is {-elapsed:.3f} s before the scenario's step 0; wait for it, or "
                "restart with an earlier start_time"
            )
        around = math.floor((elapsed + slack) / self._dt), math.ceil((elapsed - slack) / self._dt)
        return tuple(sorted({min(max(step, 0), self._steady_from) for step in around}))

    def step_begins(self, time: float) -> float:
        """When the step that holds `time` began; `time` itself once nothing varies any more."""
        step = self.steps_at(time)[0]
        if self.start is None or step == self._steady_from:
            return time
        return min(self.start + step * self._dt, time)

    def budget_of_one(self, budget_ms: float | None) -> float | None:
        """The time budget of one analysis. Where the scenario varies by step, the analyses of the
        two steps round a stamp share it.
        """
        return budget_ms / 2 if budget_ms is not None and self.varies else budget_ms

    def nearest(self, stamp: float) -> int:
        """The one step that a controller or a simulator acts on at this time. It is 0 until the
        start.
        """
        return 0 if self.start is None else max(round((stamp - self.start) / self._dt), 0)


def weakest(results: Sequence[Result]) -> Result:
    """Combine results of which any one may apply: the worst verdict, and a tube round all
    of them.
    """
    if len(results) == 1:
        return results[0]
    unproved = [
        each.first_unproved_step for each in results if each.first_unproved_step is not None
    ]
    return replace(
        min(results, key=_strength),
        reaches_goal=all(result.reaches_goal for result in results),
        lower=np.minimum.reduce([result.lower for result in results]),
        upper=np.maximum.reduce([result.upper for result in results]),
        first_unproved_step=min(unproved, default=None),
        margins=tuple(map(min, zip(*(result.margins for result in results), strict=True))),
        overran=any(result.overran for result in results),
        compute_ms=sum(result.compute_ms for result in results),
    )


def _strength(result: Result) -> tuple[bool, bool, int, bool]:
    """A key that sorts results from the worst to the best."""
    return (
        result.safety is Verdict.VERIFIED,
        result.safety is not Verdict.VIOLATED,
        result.first_unproved_step or 0,
        result.verdict is Verdict.VERIFIED,
    )
