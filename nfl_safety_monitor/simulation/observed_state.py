"""The plant's state in an environment's observation, and how exact it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.load import Scenario

#: From the observation and the wrapped environment to the plant's states in order.
StateFunction = Callable[[Any, Any], ArrayLike]
#: Up to this size a rounded state has one radius, since a fallback that acts on the state is proved
#: only for later estimates that are no wider than the present one.
_USUAL_SIZE = 256.0


class ObservedState:
    """Reads the state and its radius from each observation.

    Making one raises `InputError` if the scenario or the space shows that the state is not exact,
    and nothing says how wrong it may be.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        scenario: Scenario,
        function: StateFunction | None,
        radius: ArrayLike | None,
    ) -> None:
        self._env, self._function, self._scenario = env, function, scenario
        topic, space = scenario.topics.state, env.observation_space
        absent = {*topic.unmeasured, *(scenario.topics.goal.fields if scenario.topics.goal else ())}
        states = scenario.plant.states
        #: A state may leave out those that come from elsewhere.
        self._sizes = {len(states), len(states) - len(absent)}
        self._radius = None if radius is None else self._checked_radius(radius)
        if function is None:
            self._check_is_state(space)
        unstated = [x for i, x in enumerate(states) if i not in absent and i not in topic.radius]
        if radius is None and unstated and (doubt := self._why_not_exact(space)):
            raise InputError(
                f"{doubt}, and nothing says how exact {', '.join(unstated[:30])} is; pass `radius` "
                "with half-widths, or 0 if the state is exact"
            )

    def read(self, observation: Any) -> tuple[ArrayLike, Floats | None]:
        """The state and its radius, which covers the rounding of a state that is not in float64.
        The state is a copy, since a caller may write to the observation."""
        found = self._function(observation, self._env) if self._function else np.ravel(observation)
        state = np.array(found)
        if state.ndim > 1 or state.size not in self._sizes:
            names = ", ".join(self._scenario.plant.states[:30])
            raise InputError(f"`state` gave an array of shape {state.shape}; give {names}")
        if state.dtype not in (np.float32, np.float16):
            return state, self._radius
        size = max(float(np.abs(state).max(initial=0.0)), _USUAL_SIZE)
        rounding = size * float(np.finfo(state.dtype).eps)
        return state, np.asarray(rounding + (0.0 if self._radius is None else self._radius))

    def _checked_radius(self, radius: ArrayLike) -> Floats:
        halves = checked(radius, "radius", 0, 1)
        if (halves < 0).any() or halves.size not in {1, *self._sizes}:
            raise InputError("radius must be one half-width of 0 or more, or one for each state")
        return halves.reshape(()) if halves.size == 1 else halves

    def _check_is_state(self, space: gymnasium.Space[Any]) -> None:
        states, sensor = self._scenario.plant.states, self._scenario.observation
        cure = f"pass `state`, a function (observation, env) that gives {', '.join(states[:30])}"
        if not isinstance(space, gymnasium.spaces.Box) or space.low.size not in self._sizes:
            raise InputError(f"the observation is not the plant's {len(states)} states; {cure}")
        if sensor and not (
            sensor.is_linear and all(np.array_equal(C, np.eye(len(states))) for C in sensor.C)
        ):
            raise InputError(f"the scenario's `observation` is not the state itself; {cure}")

    def _why_not_exact(self, space: gymnasium.Space[Any]) -> str:
        scenario = self._scenario
        if scenario.topics.state.confidence is not None:
            return "the scenario takes the state's error from a message's covariance"
        if scenario.sensor.noise.any():
            return "the scenario's observation is noisy"
        if self._function and space.dtype in (np.float32, np.float16):
            return f"the observation is rounded to {space.dtype}"
        if self._function and space.dtype is None:
            return "the observation's parts may be rounded"
        return ""
