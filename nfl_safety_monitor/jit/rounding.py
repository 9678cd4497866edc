"""The constants and helpers by which kernels bound their rounding errors. The manual's page on
soundness derives them.
"""

from __future__ import annotations

from nfl_safety_monitor.jit.compiler import inlined

#: Twice the unit roundoff of float64.
EPSILON = 2.0**-52
#: Exceeds every error of underflow, as long as no magnitude exceeds HUGE.
TINY = 1e-150
#: A bound beyond this counts as having blown up.
HUGE = 1e140


@inlined
def allowance(terms: int) -> float:
    """ρ: a sum of `terms` products errs by under half of ρ times the sum of their magnitudes.

    The other half pays for rounding in the error bound itself and in a few further operations.
    """
    return (terms + 8) * EPSILON


@inlined
def above(x: float) -> float:
    """A number above every real that rounds to x."""
    return x + (abs(x) * (2 * EPSILON) + TINY)


@inlined
def below(x: float) -> float:
    """A number below every real that rounds to x."""
    return x - (abs(x) * (2 * EPSILON) + TINY)
