"""Turns a traced output into a chain of layers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY, Activation
from nfl_safety_monitor.networks.network import Folding, Layer, Network, Weights
from nfl_safety_monitor.networks.readers.discrete import CHOICE
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.terms import Term
from nfl_safety_monitor.networks.readers.tracer import (
    MAX_NEURONS,
    ONE,
    Source,
    Tensor,
    Traced,
    term_of,
)

#: A layer stays sparse if it has this many entries, and at most this share of them is not zero.
_SPARSE_SIZE, _SPARSE_SHARE = 128**2, 1 / 12
#: A bound keeps a number for each neuron of a layer and each input or neuron before it.
_MAX_BOUND_SIZE = 2**30

#: The neurons of a layer: for each source in order, which of its values the layer holds.
_Neurons = dict[Source, Ints]


def lower(output: Tensor) -> Network:
    """The network that computes a traced output.

    Layer d computes the sources of depth d, and carries the earlier values that are still needed as
    identity neurons. The walk goes from the output back, so whatever the output does not use is
    left out.
    """
    if not isinstance(output, Traced):
        raise InputError("the output does not depend on the input; export the policy itself")
    last = _as_source(output)
    held: _Neurons = {last: np.arange(last.size)}
    layers, neurons = [], 0
    for depth in range(last.depth, 0, -1):
        _refuse_provisional(list(held))
        neurons += sum(map(len, held.values()))
        if neurons > MAX_NEURONS:
            raise Unbounded(f"it has over {MAX_NEURONS:,} neurons; use a smaller network")
        arguments = [_argument(source, kept, depth) for source, kept in held.items()]
        needed = _needed(arguments, depth - 1)
        layers.append(_layer(arguments, needed, _activations(held, depth)))
        held = needed
    network = Network(layers[::-1])
    _check_bound_size(network)
    return network


def _refuse_provisional(sources: Sequence[Source]) -> None:
    operators = {"square": "a square (Mul or Pow)", "cube": "a cube (Pow)", "step": "a comparison"}
    for name in (source.provisional for source in sources if source.provisional):
        if name == CHOICE:
            raise Unsupported(
                "its ArgMax is not one choice that is the whole output, as with MultiDiscrete "
                "actions; export a policy that ends in one ArgMax, or in its scores"
            )
        raise Unsupported(
            f"{operators.get(name, name)} of the input is not part of a known activation; export "
            "a network of linear layers and activations"
        )


def _as_source(output: Traced) -> Source:
    """The last activation, if the output is just that; otherwise a linear layer of its own."""
    last = max(output.terms, key=lambda source: source.depth)
    if (
        len(output.terms) == 1
        and last.depth
        and not output.roundings
        and output.terms[last].is_identity()
    ):
        return last
    return Source(output.size, last.depth + 1, output, (IDENTITY,) * output.size)


def _argument(source: Source, kept: Ints, depth: int) -> Traced:
    """What the source's neurons in layer `depth` take: their argument, or their earlier value."""
    if source.argument is not None and source.depth == depth:
        return source.argument
    return Traced(kept.shape, {source: Term.identity(source.size).rows(kept)})


def _needed(arguments: Sequence[Traced], depth: int) -> _Neurons:
    """The neurons of layer `depth`: all that it computes, and the earlier ones that are used."""
    needed: _Neurons = {}
    for source in dict.fromkeys(each for x in arguments for each in x.terms if each is not ONE):
        used = np.unique(np.concatenate([term_of(x, source).sizes.indices for x in arguments]))
        if source.depth == depth or used.size:
            needed[source] = np.arange(source.size) if source.depth == depth else used
    return needed


def _activations(held: _Neurons, depth: int) -> list[Activation]:
    return [
        activation
        for source, kept in held.items()
        for activation in (source.activations if source.depth == depth else [IDENTITY] * len(kept))
    ]


def _layer(arguments: Sequence[Traced], previous: _Neurons, activations: list[Activation]) -> Layer:
    """The layer whose neurons take these arguments, from the neurons of the `previous` one."""

    def on(source: Source) -> Term:
        return Term.stacked([term_of(x, source) for x in arguments], 0)

    weight = Term.stacked([on(source).columns(kept) for source, kept in previous.items()], 1)
    bias = on(ONE).dense()[..., 0]
    if not (np.isfinite(weight.sizes.data).all() and np.isfinite(bias).all()):
        raise InputError("its weights overflow; export a checkpoint that has not diverged")
    entries = len(activations) * weight.sizes.shape[1]
    is_sparse = entries >= _SPARSE_SIZE and weight.sizes.nnz <= _SPARSE_SHARE * entries
    values, sizes = (_stored(each, is_sparse) for each in weight)
    folding = Folding(sizes, bias[1], max(x.roundings for x in arguments))
    return Layer(values, bias[0], activations, folding=folding)


def _stored(matrix: csr_array, is_sparse: bool) -> Weights:
    return matrix if is_sparse else matrix.toarray()


def _check_bound_size(network: Network) -> None:
    before = network.inputs
    for layer in network.layers:
        if before * layer.outputs > _MAX_BOUND_SIZE:
            raise Unbounded(
                f"a layer of {layer.outputs:,} neurons follows {before:,} others, so a bound could "
                "need over 8 GB; use fewer channels or longer strides"
            )
        before += layer.outputs
