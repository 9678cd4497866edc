"""Plain numerical integration and angles, for simulation apart from the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats

_MOST_STEPS = 500


def integrate(rate: Callable[[Floats], Floats], states: Floats, duration: float) -> Floats:
    """The states (..., n) after `duration`, to about 1e-10. A run that fails is NaN."""
    if duration <= 0 or not states.size:
        return states
    # One step often does for a control period, but so long a try may leave the rate's domain.
    result = _integrate_from(rate, states, duration, duration)
    is_lost = np.isnan(result).any(axis=-1) & np.isfinite(states).all(axis=-1)
    return _integrate_from(rate, states, duration, None) if is_lost.any() else result


def _integrate_from(
    rate: Callable[[Floats], Floats], states: Floats, duration: float, first_step: float | None
) -> Floats:
    """Integrates all runs together. A run whose rate blows up is frozen, so that it cannot stall
    the others, and ends as NaN.
    """
    from scipy.integrate import DOP853  # It takes a third of a second to load.

    failed = np.asarray(~np.isfinite(states).all(axis=-1, keepdims=True))

    def flat_rate(_: float, flat: Floats) -> Floats:
        values = rate(flat.reshape(states.shape))
        failed[...] |= ~(np.abs(values) < 1e100).all(axis=-1, keepdims=True)
        return np.where(failed, 0.0, values).ravel()

    start = np.where(failed, 0.0, states).ravel()
    solver = DOP853(flat_rate, 0.0, start, duration, rtol=1e-10, atol=1e-12, first_step=first_step)
    for _ in range(_MOST_STEPS):
        if solver.status == "running":
            solver.step()
    return np.where(failed | (solver.status != "finished"), np.nan, solver.y.reshape(states.shape))


def wrap(angles: Floats) -> Floats:
    """The same angles, in [-π, π)."""
    return np.asarray(angles - 2 * np.pi * np.floor(angles / (2 * np.pi) + 0.5))


def wrapped(states: Floats, angles: Sequence[int]) -> Floats:
    """The states (..., n), with those at the indices `angles` wrapped."""
    if not angles:
        return states
    result = np.array(states, dtype=np.float64)
    result[..., list(angles)] = wrap(result[..., list(angles)])
    return result
