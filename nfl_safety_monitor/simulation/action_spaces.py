"""An environment's actions as the plant's commands, so that what is proved is what is applied."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from nfl_safety_monitor.arrays import Floats, checked, flat_as_column
from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.scenario.carriers import SinglePrecision
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import Scenario


class BoxActions:
    """Actions whose entries are the plant's inputs in order.

    For a float32 space, its `scenario` rounds each command before it is proved, and its fallback's
    bounds cover that rounding.
    """

    def __init__(self, space: spaces.Box, scenario: Scenario) -> None:
        self._space, plant = space, copy(scenario.plant)
        if space.dtype not in (np.float32, np.float64):
            raise InputError(f"the actions are {space.dtype}; use a Box of float32 or float64")
        if space.low.size != len(plant.inputs):
            raise InputError(
                f"an action has {space.low.size} entries, and the plant's inputs are "
                f"{', '.join(plant.inputs)}; give the plant one input for each entry"
            )
        plant.carrier = SinglePrecision(plant) if space.dtype == np.float32 else None
        self._plant, limits = plant, plant.input_limits
        lowest, highest = (
            plant.clip(np.array([limits.lower, limits.upper])) if limits else (-np.inf, np.inf)
        )
        if (lowest < space.low.ravel()).any() or (highest > space.high.ravel()).any():
            raise InputError(
                "the plant takes commands beyond the action space, which the environment would "
                "clip or refuse; set plant.input_limits within "
                f"{np.column_stack([space.low.ravel(), space.high.ravel()]).tolist()}"
            )
        assert scenario.fallback is not None
        fallback = self._rounded(scenario.fallback) if plant.carrier else scenario.fallback
        self.scenario = replace(scenario, plant=plant, fallback=fallback)

    def read(self, action: Any) -> tuple[NDArray[Any], ArrayLike]:
        """The action in the space's shape and type, and its command. A malformed action reads as
        NaN, and its command is left as it is, so that the gate says what is wrong with it.
        """
        shape, dtype = self._space.shape, self._space.dtype
        try:
            command = np.ravel(action)
            with np.errstate(over="ignore"):
                return checked(command, "it", 1).astype(dtype).reshape(shape), command
        except MALFORMED:
            return np.full(shape, np.nan, dtype=dtype), action

    def is_cut(self, asked: NDArray[Any], applied: NDArray[Any]) -> bool:
        """Whether the plant's input limits took more off an action than the space's own do."""
        within = asked.clip(self._space.low, self._space.high)
        return bool((np.abs(applied - within) > 1e-6 * np.abs(within)).any())

    def action(self, command: Floats) -> NDArray[Any]:
        return self._plant.clip(command).astype(self._space.dtype).reshape(self._space.shape)

    def _rounded(self, fallback: Fallback) -> Fallback:
        """The fallback, changed so that its proof covers the rounding of its commands to
        float32.
        """
        stop, inputs = self._plant.clip(fallback.without_state), len(self._plant.inputs)
        if not fallback.is_feedback:
            constant = Network([Layer(np.zeros((inputs, fallback.policy.inputs)), stop)])
            return replace(fallback, policy=constant, without_state=stop)
        rounding = Layer(np.eye(inputs), np.zeros(inputs), float32=True)
        policy, *choices = (
            Network([*law.layers, rounding])
            for law in (fallback.policy, *(fallback.hold.choices if fallback.hold else ()))
        )
        hold = fallback.hold and replace(fallback.hold, choices=tuple(choices))
        return replace(fallback, policy=policy, without_state=stop, hold=hold)


class DiscreteActions:
    """Each action stands for one row of `commands`. Without `round_fallback`, the fallback must be
    one of them."""

    def __init__(
        self,
        space: spaces.Discrete,
        scenario: Scenario,
        commands: ArrayLike | None,
        *,
        round_fallback: bool,
    ) -> None:
        self._space, plant = space, copy(scenario.plant)
        plant.carrier = None
        self.scenario = replace(scenario, plant=plant)
        self.commands = self._checked(scenario.actions if commands is None else commands)
        spread = np.ptp(self.commands, axis=0)
        self._ranges = np.where(spread > 0, spread, 1.0)
        fallback = scenario.fallback
        assert fallback is not None
        #: Whether every command of the fallback is that of an action.
        self.holds_fallback = not fallback.is_feedback and all(
            (self.commands == fallback.after(last)).all(axis=1).any()
            for last in (*self.commands, fallback.without_state)
        )
        if not (self.holds_fallback or round_fallback):
            raise InputError(
                "the fallback sends commands that no action stands for; give it a constant "
                f"`command` from {self.commands.tolist()[:20]}, or pass round_fallback=True, which "
                "applies the nearest action and proves each step only by itself"
            )

    def read(self, action: Any) -> tuple[np.int64, ArrayLike]:
        """The action and its command. A malformed action reads as the number below the first, with
        a command of NaN.
        """
        try:
            number = np.asarray(action).item()
            if number == int(number) and 0 <= number - self._space.start < self._space.n:
                return np.int64(number), self.commands[int(number - self._space.start)]
        except MALFORMED:
            pass
        return np.int64(self._space.start - 1), np.full(self.commands.shape[1], np.nan)

    def action(self, command: Floats) -> np.int64:
        """The action whose command is nearest to this one."""
        return np.int64(self._space.start + self._distances(command, 1.0).argmin())

    def others_near(self, command: Floats, weights: tuple[float, ...]) -> Floats:
        """The commands of the other actions, the nearest first. Those that change an input of
        infinite weight are left out.
        """
        distances = self._distances(command, np.array(weights))
        order = distances.argsort(kind="stable")
        return self.commands[order[(distances[order] > 0) & (distances[order] < np.inf)]]

    def _distances(self, command: Floats, weights: Floats | float) -> Floats:
        squares = ((self.commands - command) / self._ranges) ** 2
        return np.asarray((np.where(squares > 0, weights, 0.0) * squares).sum(axis=1))

    def _checked(self, commands: ArrayLike | None) -> Floats:
        plant, count = self.scenario.plant, int(self._space.n)
        if commands is None:
            raise InputError(
                "nothing says what each discrete action does; pass `actions` with a command for "
                "each, or give the scenario `controller.actions`"
            )
        rows = flat_as_column(checked(commands, "actions", 1, 2))
        if rows.shape != (count, len(plant.inputs)):
            raise InputError(
                f"actions has shape {rows.shape}; give {count} commands, one for each action, of "
                f"{len(plant.inputs)} numbers each"
            )
        if (plant.clip(rows) != rows).any():
            raise InputError(
                "a command in actions lies beyond plant.input_limits; give what the environment "
                "really applies, and limits that hold it"
            )
        return rows
