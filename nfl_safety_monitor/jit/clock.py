"""The monotonic clock, for kernels that work to a deadline."""

from __future__ import annotations

from nfl_safety_monitor.jit.compiler import primitive


@primitive
def monotonic() -> float:
    """Seconds on the clock of `time.monotonic`."""
