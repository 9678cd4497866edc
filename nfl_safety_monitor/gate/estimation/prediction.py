"""Carrying an estimate forward under the commands that were really sent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.pinning import Pinning
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, PlannedRollout, Tube, enclosing_tube
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.boxes import greatest, least
from nfl_safety_monitor.sets.shapes import Box


class Start(NamedTuple):
    """Where tubes begin: the true state is in `box` at `time`."""

    box: Box
    time: float


class Predictor:
    """Bounds later states from an earlier one. With a `pinning`, all boxes are relative to the
    estimate that they start from.
    """

    def __init__(
        self, scenario: Scenario, timeline: Timeline, pinning: Pinning | None = None
    ) -> None:
        self._plant = plant = scenario.plant
        self._timeline, self._pinning = timeline, pinning
        self._stamp_error = scenario.topics.state.stamp_error
        if self._stamp_error and timeline.schedule.varies:
            raise InputError(
                "topics.state.stamp_error cannot go with anything that varies by step; stamp the "
                "states when they are measured, and remove it"
            )
        if self._stamp_error and plant.time != "continuous":
            raise InputError(
                f"topics.state.stamp_error leaves open when the steps of a {plant.time} plant are; "
                "use `time: continuous`, or stamp the states when they are measured"
            )
        n, m = len(plant.states), len(plant.inputs)
        idle = Network([Layer(np.zeros((m, n)), np.zeros(m))])
        self._rollout = PlannedRollout(Problem(plant=plant, controller=idle, horizon=1))

    def start(self, box: Box, time: float) -> Start:
        """Bound the state at `time`, from an estimate that may be older by up to `stamp_error`."""
        box = self._pinning.start(box) if self._pinning else box
        if not self._stamp_error:
            return Start(box, time)
        if self._timeline.commands.is_forgotten:  # No tube can start from before now.
            return Start(box, time - self._stamp_error)
        (plan,), m = (
            self._timeline.plans_until(time - self._stamp_error, time),
            len(self._plant.inputs),
        )
        # The run may have begun at any time in between, and so have met any of these at any time.
        for bounds, size in (
            (plan.commands, m),
            (plan.noise.reshape(len(plan.noise), 1, -1), box.dim),
        ):
            bounds[:, :, :size] = bounds[:, :, :size].min(axis=(0, 1))
            bounds[:, :, size : 2 * size] = bounds[:, :, size : 2 * size].max(axis=(0, 1))
        lower, upper = self._run(box, plan).around(0.0, math.inf)
        if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
            raise InputError("the state has no bounds over its stamp_error")
        return Start(Box(lower, upper), time)

    def carry(self, start: Start, end: float, cuts: Sequence[float] = ()) -> Tube:
        """Compute the tube up to the clock time `end`. That of a sampled plant goes on to the end
        of that step. `cuts` are clock times at which a continuous plant's tube must have a box.
        """
        plans = self._timeline.plans_until(start.time, end, cuts)
        return enclosing_tube([self._run(start.box, plan) for plan in plans])

    def whole_steps(self, start: Start, time: float) -> int:
        """Count the whole steps between the start and `time`."""
        return max(math.floor((time - start.time) / self._plant.dt + 1e-6), 0)

    def box_after(self, start: Start, steps: int) -> Box:
        """Bound the state so many whole steps after the start."""
        if steps == 0:
            return start.box
        tube = self.carry(start, start.time + steps * self._plant.dt)
        return Box(tube.lower[-1], tube.upper[-1])

    def next_estimate(self, start: Start, time: float) -> tuple[Floats, Floats]:
        """The lower and upper bounds of the state that an estimate of this time describes."""
        if time <= start.time:
            return start.box.lower, start.box.upper
        if self._stamp_error:
            earliest = time - self._stamp_error
            box = self.carry(start, time, [earliest]).around(earliest - start.time, math.inf)
            return box[0], box[1]
        tube = self.carry(start, time)
        if self._plant.time == "continuous":
            return tube.lower[-1], tube.upper[-1]
        return _between_steps(tube, min((time - start.time - tube.times[-2]) / self._plant.dt, 1.0))

    def _run(self, box: Box, plan: Plan) -> Tube:
        return self._rollout.run(box, self._pinning.turned(plan) if self._pinning else plan)


def _between_steps(tube: Tube, share: float) -> tuple[Floats, Floats]:
    """Bound the state at this share of the way through a sampled plant's last step.

    The model says nothing of that time. So the bounds hold both the nearer end's box, for a robot
    that moves in steps, and a blend of the two ends, for one that moves smoothly.
    """
    box = np.empty((2, tube.lower.shape[1]))
    _blend(tube.lower[-2], tube.upper[-2], tube.lower[-1], tube.upper[-1], share, box)
    return box[0], box[1]


@entry
def _blend(
    low: Vector, high: Vector, next_low: Vector, next_high: Vector, share: float, out: Matrix
) -> None:
    """The kernel of `_between_steps`. The blend is widened, most at the middle, for a
    curved path.
    """
    for i in range(len(low)):
        fall, rise = next_low[i] - low[i], next_high[i] - high[i]
        bulge = share * (1 - share) * greatest(abs(fall), abs(rise))
        out[0, i] = least(low[i] + share * fall - bulge, low[i] if share < 0.5 else next_low[i])
        out[1, i] = greatest(
            high[i] + share * rise + bulge, high[i] if share < 0.5 else next_high[i]
        )
