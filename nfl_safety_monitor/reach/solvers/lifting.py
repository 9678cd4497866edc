"""A polynomial plant rewritten with linear terms and quadratic constraints, as in the paper.

Every quantity is an affine form in z = (1, z₁, z₂, …) with |zᵢ| <= 1. The first zᵢ are the states,
the inputs and the unknown parameters, each mapped from its range. A product adds one more:

    (a₀ + a·z)(b₀ + b·z) = a₀b₀ + a₀·b·z + b₀·a·z + αβ·s,   with s = (a·z / α)(b·z / β),

where α >= ‖a‖₁ and β >= ‖b‖₁. Centring the factors keeps the program well scaled wherever the set
lies. The coefficients are exact fractions, rounded once at the end.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import OPERATIONS, Node

#: The most variables of a program, whose cost grows with about the sixth power of their number.
MAX_VARIABLES = 48
MAX_EXPONENT = 64

#: The coefficient of each zᵢ, by i. Entry 0 is the constant, and is always there.
Form = dict[int, Fraction]


class Lifted(NamedTuple):
    """x⁺ = successor·z, where (left[t]·z)(right[t]·z) = result[t]·z for each t.

    Each number is within one rounding of the exact one.
    """

    successor: Floats
    left: Floats
    right: Floats
    result: Floats


def lift(plant: EquationPlant, centre: Floats, radius: Floats) -> Lifted:
    """Rewrites one step of the plant, for states and inputs within `radius` of `centre`.

    Raises `InputError` if the plant is not polynomial, which does not depend on the ranges, and
    `OverflowError` if the numbers are too large.
    """
    return _Lifting(plant, centre, radius).lifted()


def centre_and_radius(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A centre and a radius that cover [lower, upper]."""
    centre = lower / 2 + upper / 2
    radius = np.maximum(upper - centre, centre - lower)
    return centre, np.where(radius > 0, np.nextafter(radius, np.inf), 0.0)


class _Lifting:
    def __init__(self, plant: EquationPlant, centre: Floats, radius: Floats) -> None:
        self._plant, self._size = plant, 1
        self._constraints: list[tuple[Form, Form, Form]] = []
        self._variables = [self._fresh(c, r) for c, r in zip(centre, radius, strict=True)]
        for c, r in zip(*centre_and_radius(*plant.parameter_bounds), strict=True):
            self._variables.append(self._fresh(c, r) if r else {0: Fraction(c)})
        #: The zᵢ that move with the states and the inputs, and not only with the parameters.
        self._moving = set(range(1, 1 + len(centre)))

    def lifted(self) -> Lifted:
        plant = self._plant
        forms: list[Form] = []
        for node in plant.graph.nodes:
            forms.append(self._form(node, [forms[i] for i in node.operands]))
        successor = [forms[i] for i in plant.graph.outputs]
        if plant.time == "euler":
            dt = Fraction(plant.dt)
            successor = [_sum(x, f, dt) for x, f in zip(self._variables, successor, strict=False)]
        sides = [self._rows([each[side] for each in self._constraints]) for side in range(3)]
        return Lifted(self._rows(successor), *sides)

    def _form(self, node: Node, operands: list[Form]) -> Form:
        if node.op == "noise":
            raise _not_polynomial("call noise()")
        if node.op == "variable":
            return self._variables[node.variable]
        if node.op == "constant":
            return {0: Fraction(node.value)}
        if all(len(each) == 1 for each in operands):
            return _constant(node.op, operands)
        first, last = operands[0], operands[-1]
        if node.op in ("add", "subtract"):
            return _sum(first, last, Fraction(1 if node.op == "add" else -1))
        if node.op == "negate":
            return _scaled(first, Fraction(-1))
        if node.op == "multiply":
            return self._product(first, last)
        if node.op == "divide":
            return self._product(first, self._reciprocal(last))
        if node.op == "power":
            return self._power(first, last)
        raise _not_polynomial(f"take {node.op} of a value that is not fixed")

    def _power(self, base: Form, exponent: Form) -> Form:
        count = exponent[0]
        if len(exponent) > 1 or count.denominator > 1 or abs(count) > MAX_EXPONENT:
            raise _not_polynomial(f"have an exponent that is no whole number up to {MAX_EXPONENT}")
        if count < 0:
            base = self._reciprocal(base)
        if count == 0:
            return {0: Fraction(1)}
        power = base
        for bit in bin(abs(int(count)))[3:]:
            power = self._product(power, power)
            if bit == "1":
                power = self._product(power, base)
        return power

    def _product(self, a: Form, b: Form) -> Form:
        if len(a) == 1 or len(b) == 1:
            return _scaled(b, a[0]) if len(a) == 1 else _scaled(a, b[0])
        (left, alpha), (right, beta) = _unit(a), _unit(b)
        result = self._fresh(-a[0] * b[0], alpha * beta)
        if not self._moving.isdisjoint([*a, *b]):
            self._moving.add(self._size - 1)
        self._constraints.append((left, right, {self._size - 1: Fraction(1)}))
        return _sum(_sum(result, a, b[0]), b, a[0])

    def _reciprocal(self, a: Form) -> Form:
        """1/a, for an a that depends on no state or input. If it depends on an unknown parameter,
        the result is a new variable w with a·w = 1.
        """
        if not self._moving.isdisjoint(a):
            raise _not_polynomial("divide by a state or an input")
        reach = _reach(a)
        if abs(a[0]) <= reach:
            raise InputError("the equations divide by a value that may be 0; check the parameters")
        if len(a) == 1:
            return {0: 1 / a[0]}
        ends = 1 / (a[0] - reach), 1 / (a[0] + reach)
        w = self._fresh((ends[0] + ends[1]) / 2, abs(ends[0] - ends[1]) / 2)
        self._constraints.append((_scaled(a, 1 / a[0]), _scaled(w, a[0]), {0: Fraction(1)}))
        return w

    def _fresh(self, centre: float | Fraction, radius: float | Fraction) -> Form:
        """Adds a variable zᵢ, and returns the form centre + radius·zᵢ."""
        if self._size > MAX_VARIABLES:
            raise InputError(
                f"the equations have over {MAX_VARIABLES} states, inputs, unknown parameters and "
                "products, too many for the semidefinite relaxation; factor out common terms, or "
                "give a linear plant as A and B"
            )
        self._size += 1
        return _checked({0: Fraction(centre), self._size - 1: Fraction(radius)})

    def _rows(self, forms: list[Form]) -> Floats:
        rows = np.zeros((len(forms), self._size))
        for row, form in zip(rows, forms, strict=True):
            row[list(form)] = [float(value) for value in form.values()]
        return rows


def _constant(op: str, operands: list[Form]) -> Form:
    """Evaluates an operation on constants. A part made of numbers alone, such as sqrt(2), stands
    for its float64 value.
    """
    with np.errstate(all="ignore"):
        value = float(OPERATIONS[op](*(float(each[0]) for each in operands)))
    if not math.isfinite(value):
        raise InputError(f"a constant in the equations comes to {value} ('{op}'); correct it")
    return {0: Fraction(value)}


def _sum(a: Form, b: Form, gain: Fraction) -> Form:
    """a + gain·b. Zeros are kept, so that the program's shape does not depend on the numbers."""
    return _checked({i: a.get(i, 0) + gain * b.get(i, 0) for i in sorted({*a, *b})})


def _scaled(a: Form, gain: Fraction) -> Form:
    return _sum({}, a, gain)


def _reach(a: Form) -> Fraction:
    """The most that a form can differ from its constant."""
    return sum((abs(value) for i, value in a.items() if i), Fraction(0))


def _unit(a: Form) -> tuple[Form, Fraction]:
    """Returns (a - a₀)/α and α, where α is a short fraction that is at least the reach of a."""
    alpha = Fraction(math.nextafter(float(_reach(a)), math.inf))
    return {i: value / alpha for i, value in a.items() if i}, alpha


def _checked(form: Form) -> Form:
    """Raises `OverflowError` if the fractions have grown too long. Nested powers double their
    digits each time.
    """
    if any(
        max(v.numerator.bit_length(), v.denominator.bit_length()) > 2**17 for v in form.values()
    ):
        raise OverflowError
    return form


def _not_polynomial(cause: str) -> InputError:
    return InputError(
        f"reach-lp-solver takes polynomial plants, but the equations {cause}; no method bounds "
        "such a plant, so give a polynomial model and add its error to process_noise"
    )
