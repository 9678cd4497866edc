"""Checks a counterexample with a simulation that shares no arithmetic with the library."""

from __future__ import annotations

import numpy as np

from benchmarks.numpy_reach_lp import NumpyReachLP
from nfl_safety_monitor import Box, Problem
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.result import Counterexample


def replays(problem: Problem, run: Counterexample) -> bool:
    """Whether a run without noise from the same start, which must be allowed, visits the same
    states and is in the named box at the named step."""
    loop, states = NumpyReachLP(problem), [run.states[0]]
    for _ in range(problem.horizon):
        values = states[-1]
        for weight, bias in loop.layers[:-1]:
            values = np.maximum(weight @ values + bias, 0)
        weight, bias = loop.layers[-1]
        states.append(loop.A @ states[-1] + loop.B @ (weight @ values + bias) + loop.c)
    is_hit = any(
        _is_in_box(states[run.step][list(region.axes)], region.shape)
        for region in problem.avoid
        if region.name == run.name and region.applies_at(run.step)
    )
    is_same = np.allclose(states, run.states, rtol=0, atol=1e-9)
    return is_hit and is_same and _is_in_box(states[0], problem.initial_set)


def _is_in_box(point: Floats, box: object) -> bool:
    return isinstance(box, Box) and bool(np.all((box.lower <= point) & (point <= box.upper)))
