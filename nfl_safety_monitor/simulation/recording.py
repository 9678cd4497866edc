"""What was heard on the topics of a simulated run."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nfl_safety_monitor.arrays import Floats


class Step(NamedTuple):
    """The simulator's true state, and the command that led to it. Times are in seconds."""

    number: int
    stamp: float
    state: Floats
    command: tuple[float, ...]
    #: The obstacles that a physics engine found the robot to touch since the last step.
    contacts: tuple[str, ...] = ()
    #: Where each person is.
    people: tuple[tuple[float, float], ...] = ()


class SentCommand(NamedTuple):
    """A message on `command_in`, and when it was heard."""

    heard: float
    values: tuple[float, ...]


class Status(NamedTuple):
    stamp: float
    verified: bool
    gate_open: bool
    reason: str
    compute_ms: float


class Drawing(NamedTuple):
    """The visible markers of one message, as they were received."""

    stamp: float
    tube: list[Any]
    sets: list[Any]
    counterexample: Sequence[Any] = ()
    recovery: Sequence[Any] = ()
    obstacles: Sequence[Any] = ()
    free_space: Sequence[Any] = ()
    swept_footprint: Sequence[Any] = ()
    correction: Sequence[Any] = ()


@dataclass
class Recording:
    """Each list is in the order of arrival, and `steps` has each step once."""

    steps: list[Step] = field(default_factory=list)
    commands: list[SentCommand] = field(default_factory=list)
    statuses: list[Status] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)
    #: By the stamp of its state, in microseconds, the tubes as (2, steps, states).
    tubes: dict[int, list[Floats]] = field(default_factory=dict)

    def step_at(self, stamp: float) -> int:
        """The step that the robot was at when a message was stamped; -1 before the first."""
        return bisect_right(self.steps, stamp, key=lambda step: step.stamp) - 1
