"""A closed loop and the property to prove of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.control_law import ControlLaw
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape

MAX_HORIZON = 100_000
MAX_ACTIONS = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Over steps 0 to `horizon`, every run misses each `avoid` set and stays in each `stay_in`
    set, and at the last step it is in `goal`. Vary one with `dataclasses.replace`."""

    plant: Plant
    #: None in a scenario that only gates commands. Such a loop cannot be analysed.
    controller: Network | None
    horizon: int
    observation: Observation | None = None
    initial_set: Shape | None = None
    goal: Region | None = None
    avoid: Sequence[Region] = ()
    stay_in: Sequence[Region] = ()
    #: For a discrete policy, a command for each output. The greatest output chooses.
    actions: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "avoid", tuple(self.avoid))
        object.__setattr__(self, "stay_in", tuple(self.stay_in))
        if not (isinstance(self.horizon, int | np.integer) and 1 <= self.horizon <= MAX_HORIZON):
            raise InputError(f"horizon is {self.horizon}; give from 1 to {MAX_HORIZON} steps")
        self._check_loop()
        self._check_sets()

    @cached_property
    def sensor(self) -> Observation:
        """The observation, or the whole state without noise where none was given."""
        sensor = self.observation or Observation(np.eye(len(self.plant.states)))
        return sensor.wrapping(self.plant.angles) if self.plant.angles else sensor

    @property
    def is_linear(self) -> bool:
        """Whether the plant and the observation are linear, and the controller has neither memory
        nor discrete actions.
        """
        is_plain = self.controller is None or self.law.is_plain
        return isinstance(self.plant, LinearPlant) and self.sensor.is_linear and is_plain

    @property
    def network(self) -> Network:
        """The controller. Raises `InputError` if the scenario has none."""
        if self.controller is None:
            raise InputError(
                "there is no network to analyse or run; add `controller` to the scenario"
            )
        return self.controller

    @cached_property
    def law(self) -> ControlLaw:
        """The whole controller: the observation, the network, its memory and its choice."""
        anything = np.full(len(self.plant.inputs), np.inf)
        limits = self.plant.input_limits or Box(-anything, anything)
        return ControlLaw(self.sensor, self.network, limits, self.actions)

    @cached_property
    def policy(self) -> Network:
        """The network that the kernels bound: the controller, followed by the plant's input limits.
        With memory or discrete actions, it is `ControlLaw.for_kernels`.
        """
        limits = self.plant.input_limits
        if not self.law.is_plain:
            return self.law.for_kernels
        if limits is None:
            return self.network
        return self.network.clipped(limits.lower, limits.upper)

    @cached_property
    def regions(self) -> tuple[tuple[str, str, Region], ...]:
        """(role, name, region) of every set: `avoid`, then `stay_in`, then `goal`."""
        listed = [
            (role, region.name or f"{role}[{index}]", region)
            for role, regions in (("avoid", self.avoid), ("stay_in", self.stay_in))
            for index, region in enumerate(regions)
        ]
        goal = [] if self.goal is None else [("goal", self.goal.name or "goal", self.goal)]
        angles = self.plant.angles
        return tuple(
            (role, name, each.repeating(angles, name)) for role, name, each in listed + goal
        )

    def up_to_step(self, last: int) -> Problem:
        """The same loop, with its lists by step cut off after step `last`. An analysis prepares
        every entry of such a list, so this saves time for one that ends there.
        """
        observation = self.observation and self.observation.up_to_step(last)
        return replace(self, plant=self.plant.up_to_step(last), observation=observation)

    def _check_loop(self) -> None:
        states, inputs = len(self.plant.states), len(self.plant.inputs)
        if getattr(self.sensor, "names", self.plant.states) != self.plant.states:
            raise InputError("the observation's states are not the plant's; give the same names")
        if self.sensor.states != states:
            raise InputError(f"C has {self.sensor.states} columns; give {states}, one a state")
        if self.controller is None:
            return
        if self.controller.inputs != self.sensor.outputs:
            raise InputError(
                f"the controller takes {self.controller.inputs} inputs, but the observation has "
                f"{self.sensor.outputs}; give it one row of C, or one expression, for each input"
            )
        if self.actions is not None:
            actions = checked_actions(self.actions, self.controller.outputs, inputs)
            object.__setattr__(self, "actions", actions)
        elif self.controller.is_discrete:
            raise InputError(
                f"the controller chooses among {self.controller.outputs} actions; give the command "
                "of each under `actions`"
            )
        elif self.controller.outputs != inputs:
            raise InputError(
                f"the controller gives {self.controller.outputs} outputs, but the plant takes "
                f"{inputs} inputs; check the controller's file and the plant's inputs"
            )

    def _check_sets(self) -> None:
        states = len(self.plant.states)
        if self.initial_set is not None and self.initial_set.dim != states:
            raise InputError(f"initial_set has {self.initial_set.dim} axes; give all {states}")
        if self.goal is not None and self.goal.steps is not None:
            raise InputError("the goal applies at the last step and takes no steps; use stay_in")
        for _, name, region in self.regions:
            if region.over is None and region.shape.dim != states:
                raise InputError(
                    f"set {name!r} has {region.shape.dim} axes and the plant has {states} "
                    "states; name the states that it constrains in `over`"
                )
            if not all(0 <= axis < states for axis in region.axes):
                raise InputError(f"set {name!r} is over a state that the plant does not have")


def checked_actions(given: ArrayLike, outputs: int, inputs: int) -> Floats:
    """The commands of a discrete policy, as (outputs, inputs). A plant with one input may give them
    as a flat list.
    """
    actions = checked(given, "actions", 1, 2)
    actions = actions.reshape(-1, 1) if actions.ndim == 1 else actions
    if not 2 <= outputs <= MAX_ACTIONS:
        raise InputError(f"the controller has {outputs} outputs; a choice takes 2 to {MAX_ACTIONS}")
    if actions.shape != (outputs, inputs):
        raise InputError(
            f"there are {len(actions)} actions of size {actions.shape[1]}; give one for each of "
            f"the controller's {outputs} outputs, with a number for each of the plant's {inputs} "
            "inputs"
        )
    return actions
