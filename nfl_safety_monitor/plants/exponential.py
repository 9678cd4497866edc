"""The matrix exponential, with a bound on its error."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import EPSILON

_TERMS = 30


def exponential(matrix: Floats, duration: float) -> tuple[Floats, Floats]:
    """Returns (P, E) with |exp(matrix·duration) - P| <= E in every entry.

    The argument is halved until its norm is at most 1/2, its Taylor series is summed, and the sum
    is squared back up. The error is carried through each product. scipy's `expm` is as accurate,
    but gives no bound.
    """
    size, rho = len(matrix), (len(matrix) + 8) * EPSILON
    with np.errstate(all="ignore"):
        norm = np.abs(matrix).sum(axis=1).max() * duration
        if not norm < 1e15:
            return np.zeros_like(matrix), np.full_like(matrix, np.inf)
        halvings = max(0, math.frexp(norm)[1] + 1)
        small = matrix * math.ldexp(duration, -halvings)
        power = term = magnitude = np.eye(size)
        # With a norm of at most 1/2, the terms left out sum to under 1e-40.
        error = np.full((size, size), 1e-40)
        for k in range(1, _TERMS + 1):
            term, magnitude = term @ small / k, magnitude @ np.abs(small) / k
            power = power + term
            error += k * rho * magnitude + EPSILON * np.abs(power)
        for _ in range(halvings):
            absolute = np.abs(power)
            error = (absolute @ (error + rho * absolute) + error @ (absolute + error)) * (1 + rho)
            power, error = power @ power, error + 1e-150
    return power, error
