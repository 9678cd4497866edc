"""One run of a continuous plant under a held command, quickly and to about ten digits."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.plants.kernels.points import evaluate_point
from nfl_safety_monitor.plants.kernels.tape import Tape

_AGREEMENT, _MOST_STEPS = 1e-10, 2**14


def run_for(tape: Tape, start: Floats, duration: float) -> Floats:
    """The states after `duration`, from the tape's inputs. NaN if they cannot be found."""
    rows = np.zeros((4, len(tape.outputs)))
    return rows[0] if _refine(tape, start, duration, rows) else rows[0] + math.nan


@entry
def _refine(tape: Tape, start: Floats, duration: float, rows: Floats) -> bool:
    """Halves the steps until two results agree. The rows are the last two, then room."""
    state, before, steps = rows[0], rows[1], 1
    while steps <= _MOST_STEPS:
        for i in range(tape.inputs):
            tape.values[i] = start[i]
        for i in range(len(state)):
            before[i], state[i] = state[i], start[i]
        for _ in range(steps):
            _take_step(tape, state, duration / steps, rows[2], rows[3])
        agrees = steps > 1
        for i in range(len(state)):
            agrees &= abs(state[i] - before[i]) <= _AGREEMENT * (1 + 1e-3 * abs(state[i]))
        if agrees:
            return True
        steps *= 2
    return False


@kernel
def _take_step(tape: Tape, state: Floats, h: float, rate: Floats, mean: Floats) -> None:
    """The classical step of Runge and Kutta."""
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
