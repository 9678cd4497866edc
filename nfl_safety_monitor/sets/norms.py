"""p-norms for the kernels."""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.rounding import TINY, allowance


@inlined
def dual_exponent(p: float) -> float:
    """The q with 1/p + 1/q = 1. The maximum of d·x over the unit p-ball is ‖d‖_q."""
    return 1.0 if p == math.inf else p / (p - 1.0)


@kernel
def norm_above(values: Floats, p: float) -> float:
    """‖values‖_p rounded up, by enough to cover a few roundings in p and in each value."""
    largest = plain = 0.0
    for value in values:
        largest, plain = max(largest, abs(value)), plain + abs(value)
    if p == 1.0 or not 0.0 < plain < math.inf:
        norm = plain
    elif p == math.inf:
        norm = largest
    else:
        powers = 0.0
        for value in values:
            share = abs(value) / largest
            powers += share * share if p == 2.0 else share**p
        norm = largest * (math.sqrt(powers) if p == 2.0 else powers ** (1.0 / p))
    return norm * (1.0 + allowance(len(values) + 32)) + TINY
