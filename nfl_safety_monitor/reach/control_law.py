"""One step of a controller: from the state and its memory to a command.

A feed-forward network on the present state has no memory. Any other controller's memory is one
vector: the variables of its observation's `Recall`, then its network's hidden state.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.networks.activations import IDENTITY, Activation
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork, cell_of
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.sets.shapes import Box


class Remembered(NamedTuple):
    """What is known of a controller's memory: it is within `radius` of `values`, which are (...,
    size).
    """

    values: Floats
    radius: Floats
    #: Whether the controller has taken no step yet.
    is_new: bool = False


class ControlLaw:
    """The observation, the network, its memory and the input limits, as one function.

    With `actions`, which is (choices, inputs), the greatest output chooses the command. `act`
    evaluates the law in NumPy, and `for_kernels` is the same law as one network for the kernels to
    bound.
    """

    def __init__(
        self, sensor: Observation, network: Network, limits: Box, actions: Floats | None
    ) -> None:
        self.sensor, self.network, self.limits = sensor, network, limits
        self.actions = None if actions is None else np.clip(actions, limits.lower, limits.upper)
        recall = sensor.recall
        hidden = network.hidden if isinstance(network, RecurrentNetwork) else 0
        sizes = [
            limits.dim,
            len(recall.first_outputs),
            len(recall.past),
            recall.held.shape[1],
            hidden,
        ]
        ends = np.cumsum([0, *sizes]).tolist()
        #: Where each part lies in the memory.
        self.command, self.outputs, self.past, self.held, self.hidden = map(slice, ends, ends[1:])
        self.size: int = ends[-1] if hidden or recall.names else 0

    @property
    def is_plain(self) -> bool:
        """Whether the command is just the network's output on the present observation."""
        return not self.size and self.actions is None

    @cached_property
    def start(self) -> Remembered:
        """The memory before the first step."""
        values, radius = np.zeros((2, self.size))
        if self.size:
            values[self.outputs] = self.sensor.recall.first_outputs
            values[self.held], radius[self.held] = self.sensor.recall.held
        return Remembered(values, radius, is_new=True)

    def with_goal(self, memory: Remembered, goal: Sequence[float] | None) -> Remembered:
        """The same memory, with the x and y of `goal` in place of the goal that it holds."""
        if goal is None or not self.size:
            return memory
        values, radius = memory.values.copy(), memory.radius.copy()
        values[self.held], radius[self.held] = [goal[x] for x in self.sensor.recall.goal_axes], 0.0
        return Remembered(values, radius, memory.is_new)

    def act(
        self,
        states: Floats,
        noise: Floats,
        memory: Remembered,
        step: int = 0,
        given: Floats | None = None,
    ) -> tuple[Floats, Remembered]:
        """One step in plain NumPy: the commands (..., inputs), and the memory after them. `noise`
        is added to the observation.

        A `given` command takes the controller's place. A memory that is not new is then taken to be
        the one after that command, and is returned unchanged.
        """
        if given is not None and not (self.size and memory.is_new):
            return given, memory
        seen = self.observe(states, noise, memory, step)
        outputs, hidden = self.evaluate(seen, memory)
        command = self.command_for(outputs) if given is None else given
        return command, self.remember(memory, seen, outputs, hidden, command)

    def observe(self, states: Floats, noise: Floats, memory: Remembered, step: int = 0) -> Floats:
        """The network's input. A new history is filled with copies of the first observation."""
        seen, firsts = self.sensor(states, step, memory.values) + noise, self.sensor.recall.firsts
        return seen[..., firsts] if memory.is_new and len(firsts) else seen

    def evaluate(self, seen: Floats, memory: Remembered) -> tuple[Floats, Floats]:
        """The network's outputs, and its next hidden state."""
        if not isinstance(self.network, RecurrentNetwork):
            return self.network(seen), seen[..., :0]
        shape = (*seen.shape[:-1], self.network.hidden)
        return self.network.step(seen, np.broadcast_to(memory.values[..., self.hidden], shape))

    def command_for(self, outputs: Floats) -> Floats:
        """The outputs clipped to the limits, or the action with the greatest score. The action is
        NaN if a score is not finite.
        """
        if self.actions is None:
            return np.clip(outputs, self.limits.lower, self.limits.upper)
        is_usable = np.isfinite(outputs).all(axis=-1, keepdims=True)
        return np.where(is_usable, self.actions[outputs.argmax(axis=-1)], math.nan)

    def remember(
        self, memory: Remembered, seen: Floats, outputs: Floats, hidden: Floats, command: Floats
    ) -> Remembered:
        """The memory after a step with this observation, these outputs and this command."""
        if not self.size:
            return memory
        recall, values = self.sensor.recall, np.empty((*seen.shape[:-1], self.size))
        values[..., self.command], values[..., self.hidden] = command, hidden
        values[..., self.outputs] = outputs[..., : len(recall.first_outputs)]
        values[..., self.past] = seen[..., recall.past]
        values[..., self.held] = memory.values[..., self.held]
        return Remembered(values, memory.radius)

    @property
    def passed_on(self) -> list[int]:
        """The entries of the memory that are inputs of `for_kernels`, after the observation."""
        return [
            *range(self.hidden.start, self.hidden.stop),
            *range(self.held.start, self.held.stop),
        ]

    @property
    def copies(self) -> Ints:
        """For each entry of the next memory, the input of `for_kernels` that it copies, or -1 if it
        is an output of that network.
        """
        copies = np.full(self.size, -1)
        first_held = self.sensor.outputs + self.hidden.stop - self.hidden.start
        copies[self.past] = self.sensor.recall.past
        copies[self.held] = first_held + np.arange(self.sensor.recall.held.shape[1])
        return copies

    @cached_property
    def for_kernels(self) -> Network:
        """The network from the observation and `passed_on` to the command, the rest of the next
        memory, and the scores of the actions. The outputs that the kernels fill in themselves are
        0.

        The scores have their mean taken off. That changes no choice, and a value that all of them
        share, as a Q-function's do, no longer widens their bounds.
        """
        network, m = self.network, self.limits.dim
        cell = cell_of(network)
        p, choices = network.outputs, 0 if self.actions is None else len(self.actions)
        last = np.zeros((max(self.size, m) + choices, cell.outputs))
        activations = [IDENTITY] * len(last)
        if choices:
            last[-choices:, :p] = np.eye(p) - 1 / p
        else:
            last[:m, :p] = np.eye(m)
            ends = zip(self.limits.lower, self.limits.upper, strict=True)
            activations[:m] = [Activation("clip", low, high) for low, high in ends]
        last[self.outputs, :p] = np.eye(len(self.sensor.recall.first_outputs), p)
        last[self.hidden, p:] = np.eye(cell.outputs - p)
        first, *others = cell.layers
        widened = first.with_inputs(first.inputs + self.sensor.recall.held.shape[1])
        return Network([widened, *others, Layer(last, np.zeros(len(last)), activations)])
