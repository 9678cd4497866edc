"""The gate's states, and what moves it between them."""

from __future__ import annotations

from enum import Enum


class GateState(str, Enum):
    """What the gate is doing. It sends the fallback in every state but `PASSING`."""

    #: An input is missing, stale or unusable.
    FAULT = "fault"
    #: All is well, and nobody commands the robot.
    IDLE = "idle"
    #: The robot holds a proved command.
    PASSING = "passing"
    #: The command is not proved, or an estimate has broken the model's prediction.
    REFUSING = "refusing"
    #: The command is proved, but a refusal was less than `reopen_after` ago.
    WAITING = "waiting"
    #: With `latch`, a refusal keeps the gate closed until it is reset.
    LATCHED = "latched"


class Event(Enum):
    """What one cycle found, which decides the gate's next state."""

    BAD_INPUT = "an input cannot be used"
    NO_COMMAND = "there is no command to judge"
    PROVED = "the command is proved"
    PROVED_TOO_SOON = "the command is proved, within reopen_after of a refusal"
    REFUSED = "the command or the model is refused"
    REFUSED_WITH_LATCH = "the same, while latch is set"
    RELEASED = "the gate is reset, or latch is unset"


_UNLATCHED = {
    Event.BAD_INPUT: GateState.FAULT,
    Event.NO_COMMAND: GateState.IDLE,
    Event.PROVED: GateState.PASSING,
    Event.PROVED_TOO_SOON: GateState.WAITING,
    Event.REFUSED: GateState.REFUSING,
    Event.REFUSED_WITH_LATCH: GateState.LATCHED,
}
#: An event that is not listed leaves the state as it is.
_TRANSITIONS = {
    **dict.fromkeys(GateState, _UNLATCHED),
    GateState.LATCHED: {Event.RELEASED: GateState.IDLE},
}


def next_state(state: GateState, event: Event) -> GateState:
    """Look up the state that follows an event."""
    return _TRANSITIONS[state].get(event, state)
