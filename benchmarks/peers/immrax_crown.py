"""immrax's linear bounds on one closed-loop step, boxed after each, under one `jax.jit`."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any
from unittest.mock import Mock

import jax
import jax.numpy as jnp

from benchmarks.peers.jitted import Corners, fastest
from benchmarks.peers.loop import Analysis, Loop


def on_the_box(loop: Loop) -> Analysis:
    """As immrax embeds a discrete-time system."""
    return fastest(loop, [partial(_bound_step, loop)])


def on_the_faces(loop: Loop) -> Analysis:
    """As immrax's `NNCEmbeddingSystem`: each bound of a state comes from that face of the box.

    That is tighter, but in discrete time it holds only if each next state rises with its own
    present value, which nothing checks.
    """
    is_pinned, bound = jnp.eye(len(loop.lower), dtype=bool), partial(_bound_step, loop)

    def step(lower: Any, upper: Any) -> Corners:
        least = jax.vmap(bound, (None, 0))(lower, jnp.where(is_pinned, lower, upper))[0]
        most = jax.vmap(bound, (0, None))(jnp.where(is_pinned, upper, lower), upper)[1]
        return jnp.diag(least), jnp.diag(most)

    return fastest(loop, [step])


def _bound_step(loop: Loop, lower: Any, upper: Any) -> Corners:
    """The bounds of immrax's `crown`, cut by the intervals that it computes and then drops."""
    # immrax imports pypoman for its polytopes and plots, neither of which is used here.
    sys.modules.setdefault("pypoman", Mock())
    import immrax
    from immrax.inclusion.linbp import linbp

    box = immrax.interval(lower, upper)
    lines = linbp(partial(_next_state, loop))(box)
    after = immrax.neural.CROWNResult(lines.lA, lines.uA, lines.lb, lines.ub)(box)
    return jnp.maximum(after.lower, lines.l), jnp.minimum(after.upper, lines.u)


def _next_state(loop: Loop, state: Any) -> Any:
    values = state
    for weight, bias in loop.layers[:-1]:
        values = jax.nn.relu(jnp.asarray(weight) @ values + bias)
    weight, bias = loop.layers[-1]
    pushed = jnp.asarray(loop.B @ weight) @ values + (loop.B @ bias + loop.c)
    return jnp.asarray(loop.A) @ state + pushed
