"""The monotonic clock, for kernels that work to a deadline."""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.jit.compiler import primitive


@primitive
def monotonic() -> Any:
    """Seconds on the clock of `time.monotonic`."""
