"""immrax's `crown` on one closed-loop step, boxed after each, under one `jax.jit`."""

from __future__ import annotations

import sys
from typing import Any
from unittest.mock import Mock

import jax
import jax.numpy as jnp

from benchmarks.peers.jitted import Corners, fastest
from benchmarks.peers.loop import Analysis, Loop


def prepare(loop: Loop) -> Analysis:
    # immrax imports pypoman for its polytopes and plots, neither of which is used here.
    sys.modules.setdefault("pypoman", Mock())
    import immrax

    def next_state(state: Any) -> Any:
        values = state
        for weight, bias in loop.layers[:-1]:
            values = jax.nn.relu(jnp.asarray(weight) @ values + bias)
        weight, bias = loop.layers[-1]
        pushed = jnp.asarray(loop.B @ weight) @ values + (loop.B @ bias + loop.c)
        return jnp.asarray(loop.A) @ state + pushed

    def step(lower: Any, upper: Any) -> Corners:
        box = immrax.interval(lower, upper)
        after = immrax.crown(next_state)(box)(box)
        return after.lower, after.upper

    return fastest(loop, [step])
