"""A policy with memory, as the feed-forward network of one of its steps."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Layer, Network


class RecurrentNetwork(Network):
    """`cell` maps [observation, hidden state] to [output, next hidden state].

    `hidden` is the size of the hidden state. That of an LSTM is h of all layers, then c of all
    layers. `inputs` and `outputs` count the observation and the output alone.
    """

    def __init__(self, cell: Network, hidden: int) -> None:
        if not 0 < hidden < min(cell.inputs, cell.outputs):
            raise InputError(
                f"a cell of {cell.inputs} inputs and {cell.outputs} outputs cannot have {hidden} "
                "hidden values; it must take [observation, hidden state] and give [output, next "
                "hidden state]"
            )
        self.cell, self.hidden = cell, hidden
        self.inputs, self.outputs = cell.inputs - hidden, cell.outputs - hidden

    @property
    def layers(self) -> NoReturn:  # type: ignore[override]
        """Always raises, so that no code can take the policy for a feed-forward one and forget its
        memory.
        """
        raise InputError(
            "the network is recurrent, and its hidden state cannot be followed here; use a "
            "feed-forward network"
        )

    def __call__(self, observations: ArrayLike) -> Floats:
        """The outputs (..., outputs) from a hidden state of zero."""
        return self.step(observations, np.zeros(self.hidden))[0]

    def step(self, observations: ArrayLike, hidden: ArrayLike) -> tuple[Floats, Floats]:
        """The outputs and the next hidden states. The arguments' leading axes broadcast."""
        parts = [np.asarray(each, dtype=np.float64) for each in (observations, hidden)]
        if [part.shape[-1:] for part in parts] != [(self.inputs,), (self.hidden,)]:
            raise InputError(
                f"the observations have the shape {parts[0].shape} and the hidden states "
                f"{parts[1].shape}; give {self.inputs} and {self.hidden} values on the last axis"
            )
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        parts = [np.broadcast_to(part, (*batch, part.shape[-1])) for part in parts]
        result = self.cell(np.concatenate(parts, axis=-1))
        return result[..., : self.outputs], result[..., self.outputs :]

    def first_step(self) -> Network:
        """The feed-forward network from the observation to the output, at a hidden state of 0."""
        first, *others = self.cell.layers
        output = Layer(np.eye(self.outputs, self.cell.outputs), np.zeros(self.outputs))
        return Network([first.with_inputs(self.inputs), *others, output])

    def rescaled(self, scale: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> RecurrentNetwork:
        gain = self._with_hidden(self._per_output(scale, "scale"), 1.0)
        shift = self._with_hidden(self._per_output(offset, "offset"), 0.0)
        cell = self.cell.rescaled(gain, shift)
        return self if cell is self.cell else RecurrentNetwork(cell, self.hidden)

    def in_float32(self) -> RecurrentNetwork:
        network = RecurrentNetwork(self.cell.in_float32(), self.hidden)
        network.is_discrete = self.is_discrete
        return network

    def clipped(self, lower: Floats, upper: Floats) -> RecurrentNetwork:
        limits = self._with_hidden(lower, -np.inf), self._with_hidden(upper, np.inf)
        return RecurrentNetwork(self.cell.clipped(*limits), self.hidden)

    def _with_hidden(self, per_output: Floats, per_hidden: float) -> Floats:
        return np.concatenate([per_output, np.full(self.hidden, per_hidden)])


def cell_of(network: Network) -> Network:
    """The feed-forward network of one step, which for a policy without memory is itself."""
    return network.cell if isinstance(network, RecurrentNetwork) else network
