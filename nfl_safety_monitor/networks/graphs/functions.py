"""Functions of one number that the kernels lack, each with a band between parallel lines."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON, TINY


@dataclass(frozen=True)
class Function:
    """A function of one number, with what `offsets` needs to bound it."""

    name: str
    evaluate: Callable[[Floats], Floats]
    #: From (slope, low, high): the points at which f(z) - slope·z may have an extreme inside.
    turns: Callable[[Floats, Floats, Floats], Sequence[Floats]]
    #: From (low, high): whether it is finite and continuous on that range.
    is_defined: Callable[[Floats, Floats], np.ndarray] = lambda low, high: low <= high

    def __call__(self, z: Floats) -> Floats:
        return self.evaluate(z)

    def offsets(self, slope: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """A lower and an upper bound on f(z) - slope·z over [low, high].

        The extremes are at the ends or at the `turns`. The derivative vanishes at a turn, so
        misplacing one by δ costs only of the order of δ².
        """
        turns = [np.fmin(np.fmax(z, low), high) for z in self.turns(slope, low, high)]
        points = np.array([low, high, *turns])
        values, line = self(points), slope * points
        room = 64 * EPSILON * (np.abs(values) + np.abs(line)) + TINY
        return (values - line - room).min(axis=0), (values - line + room).max(axis=0)


def _wave(name: str, evaluate: Callable[[Floats], Floats], phase: float) -> Function:
    """The function sin(z + phase). Once a line is subtracted, its extremes are among the turns that
    are nearest to the two ends.
    """

    def turns(slope: Floats, low: Floats, high: Floats) -> list[Floats]:
        angle = np.arccos(np.clip(slope, -1, 1))
        return [
            turn + math.tau * (np.round((end - turn) / math.tau) + shift)
            for turn in (angle - phase, -angle - phase)
            for end in (low, high)
            for shift in (-1, 0, 1)
        ]

    # Further out, float64 cannot place a turn closely enough.
    return Function(name, evaluate, turns, lambda low, high: (low > -1e7) & (high < 1e7))


def _erf(z: Floats) -> Floats:
    from scipy.special import erf

    return np.asarray(erf(z))


def _both_signs(square: Floats) -> list[Floats]:
    return [np.sqrt(square), -np.sqrt(square)]


SQUARE = Function("square", np.square, lambda k, *_: [k / 2])
ABS = Function("abs", np.abs, lambda k, *_: [np.zeros_like(k)])
EXP = Function("exp", np.exp, lambda k, *_: [np.log(k)])
LOG = Function("log", np.log, lambda k, *_: [1 / k], lambda low, _: low > 0)
SQRT = Function("sqrt", np.sqrt, lambda k, *_: [0.25 / k**2], lambda low, _: low >= 0)
RECIPROCAL = Function(
    "reciprocal",
    np.reciprocal,
    lambda k, *_: _both_signs(-1 / k),
    lambda low, high: (low > 0) | (high < 0),
)
SIN, COS = _wave("sin", np.sin, 0.0), _wave("cos", np.cos, math.pi / 2)
ATAN = Function("atan", np.arctan, lambda k, *_: _both_signs(np.maximum(1 / k - 1, 0)))
ERF = Function(
    "erf", _erf, lambda k, *_: _both_signs(np.maximum(-np.log(k * math.sqrt(math.pi) / 2), 0))
)

FUNCTIONS = (ABS, ATAN, COS, ERF, EXP, LOG, RECIPROCAL, SIN, SQRT, SQUARE)
