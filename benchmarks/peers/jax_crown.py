"""Per-step CROWN in JAX, with the whole horizon under one `jax.jit`: the fastest rival known.

It gives the bounds of `numpy_reach_lp`, in float32 and with no regard for rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmarks.peers.jitted import Corners, fastest
from benchmarks.peers.loop import Analysis, Loop

Product = Callable[[Any, Any], Any]
#: A layer's ReLUs lie between (mean − half)·z and (mean + half)·z + 2·lift.
Lines = tuple[Any, Any, Any]


def prepare(loop: Loop) -> Analysis:
    return fastest(loop, [partial(_step, loop, dot) for dot in (jnp.matmul, _fused_product)])


def _fused_product(left: Any, right: Any) -> Any:
    """XLA fuses a sum of products with its neighbours, which beats a call for small matrices."""
    return (left * right).sum(-1) if right.ndim == 1 else (left[:, None] * right.T).sum(-1)


def _step(loop: Loop, dot: Product, lower: Any, upper: Any) -> Corners:
    centre, radius = (lower + upper) / 2, (upper - lower) / 2

    def extremes(gain: Any, offset: Any) -> Corners:
        most = dot(gain, centre) + dot(jnp.abs(gain), radius) + offset
        return -most[len(most) // 2 :], most[: len(most) // 2]

    lines: list[Lines] = []
    for weight, bias in loop.layers[:-1]:
        lines.append(_relax(*extremes(*_substitute(loop, dot, weight, bias, lines))))
    weight, bias = loop.layers[-1]
    gain, offset = _substitute(loop, dot, loop.B @ weight, loop.B @ bias + loop.c, lines)
    return extremes(gain + np.concatenate([loop.A, -loop.A]), offset)


def _relax(low: Any, high: Any) -> Lines:
    below, above = jnp.minimum(low, 0), jnp.maximum(high, 0)
    over, under = above / jnp.maximum(above - below, 1e-30), (above > -below).astype(low.dtype)
    return (over + under) / 2, (over - under) / 2, -below * over / 2


def _substitute(
    loop: Loop, dot: Product, weight: np.ndarray, bias: np.ndarray, lines: list[Lines]
) -> tuple[Any, Any]:
    """Upper bounds, linear in the state, on the rows of weight·h + bias and their negatives."""
    if len(lines) == 1:
        return _through_first_layer(loop, dot, weight, bias, lines[0])
    gain, offset = np.concatenate([weight, -weight]), np.concatenate([bias, -bias])
    for (mean, half, lift), (weight, bias) in reversed(list(zip(lines, loop.layers, strict=False))):
        size = jnp.abs(gain)
        offset = offset + dot(gain + size, lift)
        gain = gain * mean + size * half
        gain, offset = dot(gain, weight), offset + dot(gain, bias)
    return gain, offset


def _through_first_layer(
    loop: Loop, dot: Product, weight: np.ndarray, bias: np.ndarray, lines: Lines
) -> tuple[Any, Any]:
    """Scales the narrow first layer, not the wide second one, and shares it between both signs."""
    (mean, half, lift), (first, first_bias) = lines, loop.layers[0]

    def scaled(slope: Any) -> Any:
        return jnp.column_stack([slope[:, None] * first, slope * first_bias + lift])

    middle, spread = dot(weight, scaled(mean)), dot(np.abs(weight), scaled(half))
    both = jnp.concatenate([spread + middle, spread - middle])
    return both[:, :-1], both[:, -1] + np.concatenate([bias, -bias])
