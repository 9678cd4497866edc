"""The outcome of one cycle of the monitor."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.proof.commitment import Envelope
from nfl_safety_monitor.gate.states import GateState
from nfl_safety_monitor.reach.result import Result, Verdict


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Cycle:
    """What to send, and why. The status and the output both come from this one record, so they
    cannot disagree.
    """

    #: What to send now. None while the robot holds a proved command, or without a gate.
    output: Floats | None
    state: GateState
    reason: str
    #: Whether all that the gate requires was proved. None where an input could not be used.
    verdict: Verdict | None
    #: Whether the controller asks for something other than the fallback, and does not get it.
    intervenes: bool = False
    #: The robot gets a proved command, but not the one that came.
    corrected: bool = False
    #: The controller's present command, within the input limits; and the proved one that the robot
    #: holds, or would hold if the gate did not only watch.
    asked: Floats | None = None
    passed: Floats | None = None
    #: For how many seconds the fallback is proved safe after the command; inf is for ever.
    proved_for: float = 0.0
    #: A proved least gap between the footprint and the live obstacles.
    clearance: float = math.inf
    #: The stamp of the latest state, or the time where there is none that can be used.
    stamp: float
    #: The network's tube. None without a network, or where an input could not be used.
    result: Result | None = None
    #: For pictures, and not public: the runs of the command and then the fallback, and those of the
    #: asked command where that is another.
    envelope: Envelope | None = None
    refused: Envelope | None = None
    watch_only: bool = False
    warning: str = ""

    @property
    def gate_open(self) -> bool:
        return self.state is GateState.PASSING

    @property
    def latched(self) -> bool:
        return self.state is GateState.LATCHED
