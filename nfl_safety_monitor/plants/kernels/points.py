"""Evaluates a tape at one point, and its gradient by reverse accumulation. Neither gives
a bound.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import kernel, part
from nfl_safety_monitor.plants.kernels.functions import (
    ATAN2,
    COS,
    LINEAR,
    MULTIPLY,
    SIN,
    value_and_slope,
)
from nfl_safety_monitor.plants.kernels.tape import Tape


@part
def evaluate_point(tape: Tape) -> None:
    """Fills `values` and `slopes` from the values of the inputs."""
    values, constants = tape.values, tape.constants
    angle, sine, cosine = 0.0, 0.0, 1.0
    for node in range(tape.inputs, len(tape.ops)):
        op, a, b = tape.ops[node], values[tape.left[node]], values[tape.right[node]]
        if op == LINEAR:
            alpha, beta = constants[node, 0], constants[node, 1]
            value = alpha * a + beta * b + constants[node, 2]
        elif op == MULTIPLY:
            value, alpha, beta = a * b, b, a
        elif op in (SIN, COS):
            if a != angle:
                angle, sine, cosine = a, math.sin(a), math.cos(a)
            value, alpha, beta = (sine, cosine, 0.0) if op == SIN else (cosine, -sine, 0.0)
        elif op == ATAN2:
            value, alpha, beta = math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
        else:
            (value, alpha), beta = value_and_slope(op, constants[node, 0], a), 0.0
        values[node], tape.slopes[node, 0], tape.slopes[node, 1] = value, alpha, beta


@kernel
def clear_adjoints(tape: Tape) -> None:
    for node in range(len(tape.ops)):
        tape.adjoints[node] = 0.0


@kernel
def pull_back(tape: Tape, absolute: bool) -> None:
    """Carries `adjoints` from the outputs back to every node by the chain rule. If `absolute`, it
    uses the magnitudes of the slopes.
    """
    adjoints, slopes = tape.adjoints, tape.slopes
    for node in range(len(tape.ops) - 1, tape.inputs - 1, -1):
        alpha, beta = slopes[node, 0], slopes[node, 1]
        adjoints[tape.left[node]] += adjoints[node] * (abs(alpha) if absolute else alpha)
        adjoints[tape.right[node]] += adjoints[node] * (abs(beta) if absolute else beta)
