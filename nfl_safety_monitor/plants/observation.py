"""What the controller sees of the state."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, at_step, by_step, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.equations import as_text
from nfl_safety_monitor.plants.expressions import Parser
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.plants.plant import Noise, noise_by_step
from nfl_safety_monitor.plants.recall import NOTHING, Recall
from nfl_safety_monitor.sets.boxes import added


class Observation:
    """y = C·x + v, with v in `noise`. Both may be lists by step.

    `C` is stored as (steps, outputs, states), and `noise` as (steps, 2, outputs).
    """

    recall = NOTHING
    #: The (2, outputs) bounds of values that come from outside the plant, such as a laser's ranges,
    #: or None. They are included in `noise`.
    outside: Floats | None = None
    #: For each value, the radians by which a unit of its noise may move an angle across ±π.
    radians_per_noise: Floats | float = 1.0

    def __init__(self, C: ArrayLike, *, noise: Noise = None) -> None:
        self.outputs, self.states = checked(C, "C", 2, 3).shape[-2:]
        self.C = by_step(C, "C", (self.outputs, self.states))
        self.noise = noise_by_step(noise, self.outputs, "the observation's noise")
        self.angles: tuple[int, ...] = ()

    def __call__(self, states: Floats, step: int = 0, recalled: Floats | None = None) -> Floats:
        """The observations (..., outputs) of the states (..., states), without noise. `recalled`
        begins with the variables of `recall`, which are otherwise 0."""
        return wrapped(states, self.angles) @ at_step(self.C, step).T

    @property
    def is_linear(self) -> bool:
        return not self.angles

    def own_noise_at(self, step: int) -> Floats:
        """The (2, outputs) bounds of the noise, without `outside`."""
        return at_step(self.noise, step)

    def up_to_step(self, last: int) -> Observation:
        """The same observation at steps 0 to `last`, without the matrices of later steps."""
        observation = copy.copy(self)
        observation.C = self.C[: last + 1]
        return observation

    def wrapping(self, angles: tuple[int, ...]) -> Observation:
        """The observation that sees the states at these indices wrapped to [-π, π)."""
        observation = copy.copy(self)
        observation.angles = angles
        return observation


class ExpressionObservation(Observation):
    """y = expressions(x) + v, over the named `states` and `parameters`, which are numbers."""

    def __init__(
        self,
        expressions: Sequence[str | float],
        *,
        states: Sequence[str],
        parameters: Mapping[str, float] | None = None,
        noise: Noise = None,
    ) -> None:
        if isinstance(expressions, str) or isinstance(states, str) or not len(expressions):
            raise InputError("expressions and states each take a list, with at least one entry")
        # C gives the sizes alone.
        super().__init__(np.zeros((len(expressions), len(states))), noise=noise)
        self.names, given = tuple(states), dict(parameters or {})
        self.constants: list[float] = checked(list(given.values()), "the parameters", 1).tolist()
        parser = Parser([*states, *given, *self.recall.names])
        for index, text in enumerate(expressions):
            try:
                parser.add(as_text(text))
            except InputError as error:
                raise ExpressionError(index, str(error)) from None
        self.graph = parser.graph()

    def __call__(self, states: Floats, step: int = 0, recalled: Floats | None = None) -> Floats:
        columns, count = np.moveaxis(wrapped(states, self.angles), -1, 0), len(self.recall.names)
        before = np.zeros(count) if recalled is None else np.moveaxis(recalled[..., :count], -1, 0)
        return self.graph([*columns, *np.array(self.constants), *before])

    @property
    def is_linear(self) -> bool:
        return False


class TrainedObservation(ExpressionObservation):
    """An observation as a policy was trained with it: its expressions may also read the variables
    of `recall`.

    A value from outside the plant, such as a laser's range, is the expression 0 with its (2,
    outputs) bounds in `outside`. An analysis treats it as noise.
    """

    def __init__(
        self,
        expressions: Sequence[str],
        *,
        states: Sequence[str],
        parameters: Mapping[str, float],
        noise: Noise,
        recall: Recall,
        outside: Floats | None,
        radians_per_noise: Floats,
    ) -> None:
        self.recall, self.outside, self.radians_per_noise = recall, outside, radians_per_noise
        super().__init__(expressions, states=states, parameters=parameters, noise=noise)
        self._own_noise = self.noise
        self.noise = self.noise if outside is None else added(self.noise, outside)

    def own_noise_at(self, step: int) -> Floats:
        return at_step(self._own_noise, step)


class ExpressionError(InputError):
    """A fault in one expression of an observation."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(f"expression {index + 1} of the observation: {cause}")
        self.index, self.cause = index, cause
