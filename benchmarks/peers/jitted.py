"""Compiles a whole horizon of JAX steps, and keeps the fastest of several ways to write it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax

from benchmarks.peers.loop import Analysis, Loop
from benchmarks.timing import median_ms

Corners = tuple[Any, Any]
Step = Callable[[Any, Any], Corners]

# Handing a call to another thread costs more than the smaller analyses do.
jax.config.update("jax_cpu_enable_async_dispatch", False)


def fastest(loop: Loop, steps: Sequence[Step]) -> Analysis:
    forms = [_compiled(loop, step) for step in steps]
    times = median_ms(forms, 0.3)
    print("ms of each form:", times)
    return forms[times.index(min(times))]


def _compiled(loop: Loop, step: Step) -> Analysis:
    """The start box is an argument, so that the compiler cannot fold the analysis away. It is on
    the device already, and the result is left there, so no copy is timed. The horizon is a
    loop, which runs faster than the unrolled steps and compiles far sooner."""

    def advance(box: Corners, _: None) -> tuple[Corners, None]:
        return step(*box), None

    @jax.jit
    def last_box(lower: Any, upper: Any) -> Any:
        box, _ = jax.lax.scan(advance, (lower, upper), length=loop.horizon)
        return jax.numpy.stack(box)

    lower, upper = jax.device_put((loop.lower, loop.upper))
    return lambda: last_box(lower, upper).block_until_ready()
