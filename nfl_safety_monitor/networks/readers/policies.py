"""From a policy's traced results to its kind of network: plain or recurrent, discrete or not."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers import discrete, tracer
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.tracer import Tensor
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork


def parts_of(flat: Tensor, shapes: Sequence[Sequence[int]]) -> list[Tensor]:
    """Splits a network's flat input into the observation and the hidden state's tensors, which have
    these `shapes`.
    """
    edges = np.cumsum([math.prod(shape) for shape in shapes])
    positions = np.split(np.arange(flat.size), edges[:-1])
    return [
        tracer.picked(flat, at.reshape(shape)) for at, shape in zip(positions, shapes, strict=True)
    ]


def traced_inputs(shapes: Sequence[Sequence[int]]) -> list[Tensor]:
    """The observation and the hidden state's tensors, as parts of one new input."""
    return parts_of(tracer.network_input([sum(map(math.prod, shapes))]), shapes)


def policy_of(action: Tensor, hidden: Sequence[Tensor], following: Sequence[Tensor]) -> Network:
    """The network of a traced policy.

    `hidden` holds the parts of the input after the observation, and `following` their next values.
    If the action is the index of a greatest score, the network gives the scores.
    """
    if (before := [x.size for x in hidden]) != (after := [x.size for x in following]):
        raise InputError(
            f"its hidden state has parts of {before} values before a step and of {after} after "
            "it; export it for a batch of one"
        )
    scores = discrete.scores_of(action)
    output = action if scores is None else scores
    if hidden:
        flat = [tracer.reshape(each, [-1]) for each in (output, *following)]
        network: Network = RecurrentNetwork(lower(tracer.concatenate(flat, 0)), sum(before))
    else:
        network = lower(output)
    network.is_discrete = scores is not None
    return network
