"""Follows all branches of a tube through the horizon, and keeps their number in bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.kernels.dynamics import fault_of
from nfl_safety_monitor.reach.branching.branch import Branch
from nfl_safety_monitor.reach.branching.joining import at_most
from nfl_safety_monitor.reach.branching.stepper import Stepper, UnboundedError
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.forward.loop import new_loop, set_conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.boxes import around, common, difference
from nfl_safety_monitor.sets.shapes import Shape

#: The most branches that take a step. On a cart-pole, twice as many gain nothing.
MOST_BRANCHES = 32
#: With many actions, fewer branches take a step, so that they split into at most about this many.
_MOST_PARTS = 128


class Progress(NamedTuple):
    """A tube up to the step at which the controller is about to act. Boxes are (2, states)."""

    start: Floats
    #: The box round each period so far.
    periods: Floats
    #: Bounds on each run's present state minus its own start.
    moved: Floats


#: From the tube so far, gives the (2, observations) bounds of the next step's sensor noise.
Forecast = Callable[[Progress], Floats]


class Sweep(NamedTuple):
    findings: Findings
    #: The box round all states during each period, as (steps, 2, states).
    periods: Floats


class BranchingEngine:
    """Runs `affine` one step at a time, with a branch for each action that may be chosen.

    With `sweeps`, the periods of a continuous plant hold the time between its samples too.
    `simulating` allocates memory for a search for counterexamples. A pass that has taken `seconds`
    joins its branches and makes no more, so that it ends soon.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        sweeps: bool = False,
        simulating: bool = False,
        seconds: float = math.inf,
    ) -> None:
        loop = new_loop(problem, simulating=simulating, sweeping=sweeps)
        self.worker = Worker(problem, "affine", loop)
        self._stepper, self._states = Stepper(self.worker), len(problem.plant.states)
        self._seconds, self._deadline = seconds, math.inf
        self._most = min(MOST_BRANCHES, max(_MOST_PARTS // max(len(loop.memory.actions), 1), 2))

    def run(self, start: Shape, conditions: Conditions) -> Findings:
        return self.sweep(start, conditions).findings

    def sweep(
        self, start: Shape, conditions: Conditions, forecast: Forecast | None = None
    ) -> Sweep:
        """As `run`, and also returns the box round each period. A `forecast` gives the sensor noise
        of each step in turn.
        """
        worker, loop, n = self.worker, self.worker.loop, self._states
        self._deadline = monotonic() + self._seconds
        worker.place(start, conditions)
        set_conditions(loop, conditions)  # An earlier forecast may have replaced the noise.
        boxes = np.broadcast_to([[-np.inf], [np.inf]], (loop.horizon + 1, 2, n)).copy()
        boxes[0], periods = worker.grid.box[:, :n], boxes[1:].copy()
        k, blow_up, most = -1, NEVER, 1
        try:
            branches = [first := self._stepper.begin(worker.grid.box)]
            for k in range(loop.horizon):
                if forecast is not None:
                    moved = difference(boxes[k], boxes[0])
                    if not len(loop.memory.actions):
                        moved = common(moved, _moved(branches[0], first, n))
                    noise = forecast(Progress(boxes[0], periods[:k], moved))
                    loop.sensor_noise.bounds[0, :, : noise.shape[1]] = noise
                    loop.sensor_noise.replaced = True
                room = self._most if monotonic() < self._deadline else 1
                branches = at_most(branches, room, self._stepper.columns)
                branches, swept = self._step(branches, k)
                boxes[k + 1] = around([np.array([x.lower[:n], x.upper[:n]]) for x in branches])
                periods[k] = around([*swept, boxes[k], boxes[k + 1]])
                most = max(most, min(len(branches), self._most))
        except UnboundedError:
            blow_up = k + 1
        unproved, margins = worker.checks.unproved.tolist(), worker.checks.margins.tolist()
        fault = "" if blow_up == NEVER else fault_of(loop.dynamics)
        hull = boxes.transpose(1, 0, 2).copy()
        return Sweep(Findings(hull, unproved, margins, blow_up, most, fault), periods)

    def _step(self, branches: list[Branch], k: int) -> tuple[list[Branch], list[Floats]]:
        """The branches of step k + 1 and, if the engine `sweeps`, a box round what each
        has swept.
        """
        loop, moved, swept = self.worker.loop, [], []
        early = self._early_noise() if loop.dynamics.is_continuous and len(loop.swept) else None
        for branch in branches:
            for part in self._stepper.decide(branch, k, splits=monotonic() < self._deadline):
                moved.append(self._stepper.move(part, k))
                if early is not None:
                    swept.append(loop.swept[k, :, : self._states] + early)
        return moved, swept

    def _early_noise(self) -> Floats:
        """A box round 0 and all process noise. The kernels add a step's noise as it ends, but on a
        real robot any of it may come earlier.
        """
        noise = self.worker.loop.process_noise
        bounds = (noise.bounds[:1] if noise.replaced else noise.bounds[1:])[:, :, : self._states]
        return around([*bounds, np.zeros((2, self._states))])


def _moved(branch: Branch, first: Branch, states: int) -> Floats:
    """The (2, states) bounds on each run's state in `branch` minus its start in `first`.

    The branch must never have been cut. It then still has the start's symbols, so they cancel.
    """
    rows = branch.rows[:, :states].copy()
    rows[: 1 + states] -= first.rows[: 1 + states, :states]
    reach = np.abs(rows[1:]).sum(axis=0) + branch.slack[:states]
    reach += branch.allowance * (branch.sizes + first.sizes)[:states]
    return np.array([rows[0] - reach, rows[0] + reach])
