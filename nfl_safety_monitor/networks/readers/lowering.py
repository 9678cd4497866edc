"""A traced output becomes a chain of layers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import IDENTITY
from nfl_safety_monitor.networks.network import Folding, Layer, Network
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.tracer import MAX_NEURONS, ONE, Source, Tensor, Traced


def lower(output: Tensor) -> Network:
    """Layer d computes the sources of depth d, and carries the earlier ones that are still needed.

    The walk goes from the output back, so whatever the output does not use is left out.
    """
    if not isinstance(output, Traced):
        raise InputError("the output does not depend on the input; export the policy itself")
    sources = [_as_source(output)]
    layers, neurons = [], 0
    for depth in range(sources[0].depth, 0, -1):
        _refuse_provisional(sources)
        neurons += sum(source.size for source in sources)
        if neurons > MAX_NEURONS:
            raise InputError(f"it has over {MAX_NEURONS:,} neurons; use a smaller network")
        needed = list(dict.fromkeys(used for source in sources for used in _uses(source, depth)))
        layers.append(_layer(sources, needed, depth))
        sources = needed
    return Network(layers[::-1])


def _refuse_provisional(sources: Sequence[Source]) -> None:
    operators = {"square": "a square (Mul or Pow)", "cube": "a cube (Pow)", "step": "a comparison"}
    for name in (source.provisional for source in sources if source.provisional):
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
        and np.array_equal(output.terms[last][0], np.eye(last.size))
    ):
        return last
    return Source(output.size, last.depth + 1, output, (IDENTITY,) * output.size)


def _argument(source: Source, depth: int) -> Traced:
    """What the source's neurons in layer `depth` take: their argument, or their earlier value."""
    if source.argument is not None and source.depth == depth:
        return source.argument
    return Traced((source.size,), {source: np.stack([np.eye(source.size)] * 2)})


def _uses(source: Source, depth: int) -> list[Source]:
    return [used for used in _argument(source, depth).terms if used is not ONE]


def _layer(sources: Sequence[Source], previous: Sequence[Source], depth: int) -> Layer:
    arguments = [_argument(source, depth) for source in sources]
    values, magnitudes = np.block(
        [
            [x.terms.get(used, np.zeros((2, x.size, used.size))) for used in (*previous, ONE)]
            for x in arguments
        ]
    )
    activations = [
        activation
        for source in sources
        for activation in (
            source.activations if source.depth == depth else [IDENTITY] * source.size
        )
    ]
    if not np.isfinite(magnitudes).all():
        raise InputError("its weights overflow; export a checkpoint that has not diverged")
    # Layers hold arrays of their own, in the row-major order that kernels expect.
    folding = Folding(
        magnitudes[:, :-1].copy(), magnitudes[:, -1].copy(), max(x.roundings for x in arguments)
    )
    return Layer(values[:, :-1], values[:, -1], activations, folding=folding)
