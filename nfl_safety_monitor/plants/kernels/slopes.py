"""Bounds on how far apart a plant's equations can take two points of a box.

For any two points a and b of the box, a node's values differ by J·(a - b) ± rest, where J lies
between a lower and an upper row of slopes. Those follow by the chain rule, from bounds on each
operation's derivative over its operands' ranges. An operation without such bounds has no slope, and
its whole range is its rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel, prepare
from nfl_safety_monitor.jit.record import Stack, Vector
from nfl_safety_monitor.networks import relaxation
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, load_inputs
from nfl_safety_monitor.plants.kernels.functions import (
    ABS,
    ATAN,
    COS,
    EXP,
    LINEAR,
    LOG,
    MULTIPLY,
    NOISE,
    POWER,
    RAMP,
    SIN,
    TAN,
    TANH,
    WRAP,
)
from nfl_safety_monitor.plants.kernels.tape import CENTRE, LOWER, SLACK, UPPER, Tape
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope, set_box

#: The relative error that is allowed for each derivative and each product here.
_ROUNDING = 1e-12


class Linearization(NamedTuple):
    """The value of some equations at the centre of a box, and their slopes over it."""

    #: The outputs at the box's centre are within `error` of `value`.
    value: Floats
    error: Floats
    #: As (matrices, outputs, inputs). Each true slope lies between the least and the greatest of
    #: its entries in these matrices.
    slopes: Floats
    #: By output: the part of a difference that the slopes leave out. Unless `same_noise` was asked
    #: for, the second point is taken without the equations' `noise`.
    rest: Floats


class Linearizer:
    """Linearises a tape over boxes. The tape needs room for as many symbols as it has inputs."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._box = tape, new_zonotope(tape.inputs, 1 + tape.inputs)
        self._slopes, self._rest = (
            np.zeros((2, len(tape.ops), tape.inputs)),
            np.zeros(len(tape.ops)),
        )
        self._slopes[:, : tape.inputs] = np.eye(tape.inputs)
        prepare([_differentiate, evaluate_forms, relaxation])

    def over(
        self, lower: Floats, upper: Floats, *, same_noise: bool = False
    ) -> Linearization | None:
        """The linearisation over [lower, upper], or None if the box leaves the equations' domain.

        With `same_noise`, each `noise` is the same share of its bound at both points.
        """
        tape, outputs = self._tape, self._tape.outputs
        if not _differentiate(tape, self._box, lower, upper, self._slopes, self._rest, same_noise):
            return None
        value, error = tape.facts[outputs, CENTRE], tape.facts[outputs, SLACK]
        found = Linearization(value, error, self._slopes[:, outputs], self._rest[outputs])
        return found if all(np.isfinite(each).all() for each in found) else None


class PlantSlopes:
    """Linearises any plant's rates, or its next states.

    The slopes are over the states, the unknown parameters and the inputs, in that order. A linear
    plant has a matrix for each step, and gives its value at the first step.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, self._n = plant, len(plant.states)
        self._linearizer = None
        if isinstance(plant, EquationPlant):
            size = self._n + plant.unknowns.shape[1]
            self._linearizer = Linearizer(plant_tapes(plant, size, size + len(plant.inputs))[0])

    def over(self, region: Floats, *, same_noise: bool = False) -> Linearization | None:
        """As `Linearizer.over`, for the states and then the commands within the (2, states +
        inputs) `region`.
        """
        plant, n = self._plant, self._n
        lower, upper = np.concatenate([region[:, :n], plant.unknowns, region[:, n:]], axis=1)
        if self._linearizer is None:
            assert isinstance(plant, LinearPlant)
            return _of_matrices(plant, lower / 2 + upper / 2)
        found = self._linearizer.over(lower, upper, same_noise=same_noise)
        if found is None:
            return None
        return Linearization(found.value[:n], found.error[:n], found.slopes[:, :n], found.rest[:n])


def _of_matrices(plant: LinearPlant, point: Floats) -> Linearization:
    if plant.time == "continuous":
        steps = np.arange(plant.steps)
        A, B, c = (each[steps.clip(max=len(each) - 1)] for each in (plant.A, plant.B, plant.c))
    else:
        A, B, c = map(np.array, zip(*map(plant.discrete, range(plant.steps)), strict=True))
    matrices = np.concatenate([A, B], axis=2)
    exact = np.zeros(len(plant.states))
    return Linearization(matrices[0] @ point + c[0], exact, matrices, exact)


@entry
def _differentiate(
    tape: Tape,
    box: Zonotope,
    lower: Vector,
    upper: Vector,
    slopes: Stack,
    rest: Vector,
    same_noise: bool,
) -> bool:
    """Fills `slopes`, as (2, nodes, inputs), and `rest` for every node, over the box [lower,
    upper]. False if the tape cannot be evaluated there.
    """
    set_box(box, lower, upper, box.width)
    load_inputs(tape, box)
    if not evaluate_forms(tape):
        return False
    facts = tape.facts
    for node in range(tape.inputs, len(tape.ops)):
        op, a, b = tape.ops[node], tape.left[node], tape.right[node]
        rest[node] = 0.0
        for i in range(tape.inputs):
            slopes[0, node, i] = slopes[1, node, i] = 0.0
        if op == LINEAR:
            _chain(slopes, rest, node, a, tape.constants[node, 0], tape.constants[node, 0])
            _chain(slopes, rest, node, b, tape.constants[node, 1], tape.constants[node, 1])
        elif op == MULTIPLY:
            _chain(slopes, rest, node, a, facts[b, LOWER], facts[b, UPPER])
            _chain(slopes, rest, node, b, facts[a, LOWER], facts[a, UPPER])
        elif op == NOISE and same_noise:
            _chain(slopes, rest, node, a, -1.0, 1.0)
        else:
            least, most = _derivative(op, tape.constants[node, 0], facts[a, LOWER], facts[a, UPPER])
            if abs(least) + abs(most) < math.inf:
                room = _ROUNDING * (abs(least) + abs(most))
                _chain(slopes, rest, node, a, least - room, most + room)
            elif op == NOISE:
                rest[node] = max(-facts[node, LOWER], facts[node, UPPER])
            else:
                rest[node] = facts[node, UPPER] - facts[node, LOWER]
    return True


@kernel
def _chain(slopes: Floats, rest: Floats, node: int, operand: int, low: float, high: float) -> None:
    """The chain rule for one operand of a node, with respect to which the node's derivative lies in
    [low, high]. It adds to the node's slopes and rest.
    """
    rest[node] += max(-low, high) * rest[operand] * (1 + _ROUNDING)
    for i in range(slopes.shape[2]):
        a, b = slopes[0, operand, i], slopes[1, operand, i]
        room = _ROUNDING * max(-low, high) * max(-a, b)
        slopes[0, node, i] += min(low * a, low * b, high * a, high * b) - room
        slopes[1, node, i] += max(low * a, low * b, high * a, high * b) + room


@kernel
def _derivative(op: int, exponent: float, low: float, high: float) -> tuple[float, float]:
    """Bounds on an operation's derivative over [low, high]. They are infinite if there are none."""
    middle, half = 0.5 * low + 0.5 * high, 0.5 * (high - low) + _ROUNDING * (1 + abs(low))
    nearest, farthest = max(low, -high, 0.0), max(-low, high)
    if op in (SIN, COS):
        slope = math.cos(middle) if op == SIN else -math.sin(middle)
        return max(slope - half, -1.0), min(slope + half, 1.0)
    if op == EXP:
        return math.exp(low), math.exp(high)
    if op == LOG:
        return 1 / high, 1 / low
    if op == TAN:
        return 1.0, 1 + max(math.tan(low) ** 2, math.tan(high) ** 2)
    if op == ATAN:
        return 1 / (1 + farthest * farthest), 1 / (1 + nearest * nearest)
    if op == TANH:
        return math.cosh(farthest) ** -2, math.cosh(nearest) ** -2
    if op in (ABS, RAMP):
        below = -1.0 if op == ABS else 0.0
        return (1.0 if low >= 0 else below), (1.0 if high > 0 or low >= 0 else below)
    if op == POWER:
        return _derivative_of_power(exponent, low, high)
    if op == WRAP and _turns(middle - half) == _turns(middle + half):
        return 1.0, 1.0
    return -math.inf, math.inf


@inlined
def _derivative_of_power(exponent: float, low: float, high: float) -> tuple[float, float]:
    """Bounds on the derivative of z^exponent over [low, high]. It is monotone on each side of 0."""
    a, b = exponent * low ** (exponent - 1), exponent * high ** (exponent - 1)
    c = exponent * 0.0 ** (exponent - 1) if low < 0 < high else a
    return (min(a, b, c), max(a, b, c)) if a + b + c == a + b + c else (-math.inf, math.inf)


@inlined
def _turns(angle: float) -> float:
    return float(np.floor(angle / (2 * math.pi) + 0.5))
