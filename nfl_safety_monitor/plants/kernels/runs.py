"""One run of a continuous plant under a held command, quickly and to about ten digits."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.plants.kernels.points import evaluate_point
from nfl_safety_monitor.plants.kernels.tape import Tape

#: The error allowed in one step, the shortest step as a share of the duration, and the most steps.
_AGREEMENT, _SHORTEST, _MOST_STEPS = 1e-12, 1e-12, 20_000


def run_for(tape: Tape, start: Floats, duration: float) -> Floats:
    """The states after `duration`, from the tape's inputs `start`. NaN if the integration fails."""
    rows = np.zeros((5, len(tape.outputs)))
    return rows[0] if _integrate(tape, start, duration, rows) else rows[0] + math.nan


@entry
def _integrate(tape: Tape, start: Vector, duration: float, rows: Matrix) -> bool:
    """Integrates into rows[0], with the other rows as scratch space. False if it takes too many
    steps.

    A step is accepted if two of half its length agree with it, so steps are short only at a kink.
    """
    state, whole, halves, left, h = rows[0], rows[1], rows[2], duration, duration
    for i in range(tape.inputs):
        tape.values[i] = start[i]
    for i in range(len(state)):
        state[i] = start[i]
    for _ in range(_MOST_STEPS):
        if left <= 0.0:
            return True
        h, agrees = min(h, left), True
        for i in range(len(state)):
            whole[i] = halves[i] = state[i]
        take_step(tape, whole, h, rows[3], rows[4])
        take_step(tape, halves, h / 2, rows[3], rows[4])
        take_step(tape, halves, h / 2, rows[3], rows[4])
        for i in range(len(state)):
            agrees &= abs(whole[i] - halves[i]) <= _AGREEMENT * (1 + 1e-2 * abs(state[i]))
        if agrees or h <= _SHORTEST * duration:
            for i in range(len(state)):
                state[i] = halves[i]
            left, h = left - h, 1.5 * h
        else:
            h /= 2
    return False


@kernel
def take_step(tape: Tape, state: Floats, h: float, rate: Floats, mean: Floats) -> None:
    """Advances `state` by one classical Runge-Kutta step of h. `rate` and `mean` are
    scratch space.
    """
    for stage in range(4):
        ahead, weight = (0.0, 0.5, 0.5, 1.0)[stage] * h, (1.0, 2.0, 2.0, 1.0)[stage] / 6
        for i in range(len(state)):
            tape.values[i] = state[i] + ahead * rate[i] if stage else state[i]
        evaluate_point(tape)
        for i in range(len(state)):
            rate[i] = tape.values[tape.outputs[i]]
            mean[i] = weight * rate[i] + (mean[i] if stage else 0.0)
    for i in range(len(state)):
        state[i] += h * mean[i]
