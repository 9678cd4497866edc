"""Plants given by an equation for each state."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.expressions import Parser, check_name
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.plants.plant import Noise, Plant, Time
from nfl_safety_monitor.sets.shapes import Box

Equations = Mapping[str, str | float] | Sequence[str | float]


class EquationError(InputError):
    """A fault in the equation of one state."""

    def __init__(self, state: str, cause: str) -> None:
        super().__init__(f"the equation of {state!r}: {cause}")
        self.state, self.cause = state, cause


class EquationPlant(Plant):
    """Each state's equation gives its next value (`discrete`) or its rate (`euler`,
    `continuous`).

    `equations` maps states to expressions, or lists them in the order of `states`. A parameter is
    a number, or [lower, upper] for a constant that is not known. `graph` takes the states, then
    the inputs, then the parameters; `parameter_bounds` is (2, parameters).
    """

    def __init__(
        self,
        equations: Equations,
        *,
        inputs: Sequence[str],
        dt: float,
        time: Time = "discrete",
        parameters: Mapping[str, ArrayLike] | None = None,
        input_limits: Box | None = None,
        process_noise: Noise = None,
        states: Sequence[str] | None = None,
        angles: Sequence[str] = (),
    ) -> None:
        if isinstance(equations, str) or isinstance(inputs, str) or isinstance(states, str):
            raise InputError("equations, states and inputs each take a list, not one text")
        super().__init__(
            states=default_states(equations) if states is None else states,
            inputs=inputs,
            dt=dt,
            time=time,
            input_limits=input_limits,
            process_noise=process_noise,
            angles=angles,
        )
        given = dict(parameters or {})
        self.parameters = tuple(given)
        for name in self.states + self.inputs:
            check_name(name)
        ranges = [parameter_range(*each, self.states + self.inputs) for each in given.items()]
        self.parameter_bounds = checked(np.reshape(ranges, (-1, 2)).T, "parameters", 2)
        self.unknowns = self.parameter_bounds[:, np.less(*self.parameter_bounds)]
        parser = Parser(self.states + self.inputs + self.parameters, takes_noise=True)
        for state, text in zip(self.states, _in_order(equations, self.states), strict=True):
            try:
                parser.add(as_text(text))
            except InputError as error:
                raise EquationError(state, str(error)) from None
        self.graph = parser.graph()

    def _model(self, states: Floats, commands: Floats, step: int, unknowns: Floats) -> Floats:
        columns = iter(np.moveaxis(unknowns, -1, 0))
        parameters = [next(columns) if a < b else a for a, b in self.parameter_bounds.T]
        groups = (wrapped(states, self.angles), commands)
        return self.graph(
            [*(x for group in groups for x in np.moveaxis(group, -1, 0)), *parameters]
        )


def default_states(equations: Equations) -> list[str]:
    """The names of the states where none are given: x1, x2 and so on, unless the equations are a
    mapping with other keys.
    """
    if not len(equations):
        raise InputError("there are no equations; give one for each state")
    numbered = [f"x{index + 1}" for index in range(len(equations))]
    if isinstance(equations, Mapping) and set(equations) != set(numbered):
        return list(equations)
    return numbered


def parameter_range(name: str, value: ArrayLike, taken: Sequence[str]) -> Floats:
    """The checked [lower, upper] of a parameter, whose name must not be one of `taken`."""
    check_name(name)
    if name in taken:
        raise InputError(f"parameter {name!r} has the name of a state or input; rename one")
    array = checked(value, f"parameter {name!r}", 0, 1)
    if array.ndim and not (len(array) == 2 and array[0] <= array[1]):
        raise InputError(f"parameter {name!r} must be a number, or [lower, upper] in that order")
    return np.broadcast_to(array, 2)


def _in_order(equations: Equations, states: Sequence[str]) -> list[str | float]:
    """The equations as a list in the order of `states`, after checking that each state has exactly
    one.
    """
    if not isinstance(equations, Mapping):
        if len(equations) != len(states) or not states:
            raise InputError(f"there are {len(equations)} equations; give one for each state")
        return list(equations)
    for name in equations:
        if name not in states:
            raise EquationError(name, f"there is no such state; use one of {reprlib.repr(states)}")
    for name in states:
        if name not in equations:
            raise InputError(f"state {name!r} has no equation; give one for each state")
    return [equations[name] for name in states]


def as_text(expression: object) -> str:
    """An expression as text. A plain number is accepted too."""
    if isinstance(expression, Real):
        return repr(float(expression))
    if not isinstance(expression, str):
        raise InputError("must be text, such as '-x1 + u'")
    return expression
