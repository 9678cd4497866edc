"""A generated plant with the size of the paper's space station model, and none of its data."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, expm

from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.sets.shapes import Box

_MODES = 135
_FREQUENCIES = (2.0, 60.0)  # rad/s
_DAMPING = 0.005


def flexible_structure(dt: float, limits: Box, rng: np.random.Generator) -> LinearPlant:
    """Lightly damped modes, each pushed by every input, and stepped exactly.

    A mode's states are ω·q and q̇, so that without input it turns on a slowly shrinking circle.
    """
    low, high = np.log(_FREQUENCIES)
    frequencies = np.sort(np.exp(rng.uniform(low, high, _MODES)))
    steps = [
        expm(dt * np.array([[0, omega, 0], [-omega, -2 * _DAMPING * omega, 1], [0, 0, 0]]))
        for omega in frequencies
    ]
    A = block_diag(*[step[:2, :2] for step in steps])
    B = np.vstack([np.outer(step[:2, 2], rng.normal(0, 0.3, limits.dim)) for step in steps])
    return LinearPlant(A, B, dt=dt, input_limits=limits)
