"""What one cycle of the monitor gives."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.recovery import Recovery
from nfl_safety_monitor.reach.result import Result, Verdict


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Cycle:
    """The status and the output come from this one record, so they cannot disagree."""

    #: The stamp of the state that was analysed, or the time where there was none.
    stamp: float
    #: The network's tube. None where an input could not be used or the analysis failed.
    result: Result | None
    #: Of all that the gate asks for. None where an input could not be used.
    verdict: Verdict | None
    reason: str
    gate_open: bool
    #: What to send now. None while the robot holds a proved command, or without a gate.
    output: Floats | None
    #: The command, then the fallback. None where no command was tried.
    recovery: Recovery | None = None
    #: For how many seconds the fallback is proved safe after the command; inf is for ever.
    proved_for: float = 0.0
    #: A proved least gap between the footprint and the live obstacles.
    clearance: float = math.inf
    latched: bool = False
    watch_only: bool = False
    warning: str = ""
