"""The kernels' linear relaxation of one step of the closed loop, callable from Python."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.lanes import padded
from nfl_safety_monitor.jit.record import Matrix, Record, zeros
from nfl_safety_monitor.networks.compiled import BATCH
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.forward.closed_form import bound_directions, relax_step
from nfl_safety_monitor.reach.forward.loop import Loop, new_loop, set_conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.propagator import Step
from nfl_safety_monitor.sets.shapes import Box


class Relaxed(Record):
    loop: Loop
    #: The padded (2, n) box of the present states.
    box: Matrix


@entry
def _relax(work: Relaxed) -> bool:
    return relax_step(work.loop, 0, work.box[0], work.box[1])


@entry
def _bound(work: Relaxed, count: int) -> None:
    bound_directions(work.loop, 0, count)


class StepRelaxation:
    """Gives the bounds d·x⁺ <= M·x + N that `reach-lp` uses, for a linear plant."""

    def __init__(self, problem: Problem) -> None:
        self._states = len(problem.plant.states)
        self._work = Relaxed(loop=new_loop(problem), box=zeros(2, padded(self._states)))
        _relax(self._work)
        _bound(self._work, 1)

    def relax(self, box: Box, step: Step) -> Box | None:
        """Relaxes the network on `box`. Returns interval bounds on x⁺, or None if they blow up."""
        loop, n = self._work.loop, self._states
        set_conditions(
            loop, Conditions(step.command, step.process_noise, step.sensor_noise, step.number)
        )
        self._work.box[:, :n] = box.lower, box.upper
        if not _relax(self._work):
            return None
        return Box(loop.successor.lower[:n], loop.successor.upper[:n])

    def lines(self, directions: Floats) -> tuple[Floats, Floats]:
        """After `relax`: M and N, a row and a number for each direction."""
        loop, n = self._work.loop, self._states
        slopes, constants = np.empty_like(directions), np.empty(len(directions))
        for first in range(0, len(directions), BATCH):
            rows = slice(first, first + BATCH)
            count = len(directions[rows])
            loop.directions[:count, :n] = directions[rows]
            _bound(self._work, count)
            slopes[rows] = loop.on_state[:count, :n]
            constants[rows] = loop.network.constants[:count]
        return slopes, constants
