"""Proposes commands near a refused one, until one is proved or the time is up."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.correction.proposer import Proposer
from nfl_safety_monitor.gate.estimation.inputs import Command, read_command
from nfl_safety_monitor.gate.proof.budget import OutOfTime
from nfl_safety_monitor.gate.proof.commitment import Commitment, Correction, Refusal
from nfl_safety_monitor.gate.proof.prover import Prover
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.scenario.load import Scenario

_MOST_PROOFS = 3
#: A search that was skipped for lack of time is expected to take this share of it next time.
_FADING = 0.7
#: A search takes about as long as this many proofs.
_PROOFS_KEPT = 4
#: As a share of each input's range: a command this near to the stop is one.
_STILL = 0.001
#: As a share of the inputs' ranges: a correction this near to the fallback's own command is left to
#: the fallback. One must be twice as far from it to take over again.
_AS_GOOD_AS_STOPPED = 0.01
#: As shares of the inputs' ranges: commands that are alike, and a change too slight to be made to
#: one that is proved.
_ALIKE, _SLIGHT = 0.2, 0.04
_PRESSES_ON = "it presses on against what was in the way just before"


class _Previous(NamedTuple):
    """The last correction that was proved."""

    time: float
    asked: Floats
    sent: Floats


class Corrector:
    """Runs the loop of proposing and proving, and keeps corrections steady between cycles."""

    def __init__(self, scenario: Scenario, situation: Situation, prover: Prover) -> None:
        assert scenario.fallback is not None
        self._plant, self._fallback, self._prover = scenario.plant, scenario.fallback, prover
        self._timeline = situation.timeline
        self._proposer = Proposer(scenario, situation, prover)
        self._previous: _Previous | None = None
        #: Whether the last refused command was left to the fallback.
        self._has_stopped = False
        #: How long the last proposal took, and a proof on average.
        self._search_duration = self._usual_proof = 0.0

    @property
    def time_to_reserve(self) -> float:
        """Seconds by which a command is proved for longer, so that the next one can be corrected
        before it runs out. A search that never fitted would stop the robot in every other cycle."""
        return min(_PROOFS_KEPT * self._usual_proof, self._plant.dt / 2)

    def note_proof(self) -> None:
        """Update the average duration of a proof. Call this after each proof of an asked command.
        The average moves slowly, or the room that a command needs would waver with it.
        """
        self._usual_proof += 0.02 * (self._prover.last_duration - self._usual_proof)

    def presses_on(self, asked: Command) -> bool:
        """Whether the command is much like one that was just corrected, while the estimates are
        noisy. By the luck of that noise it may be proved in one cycle and not in the next, so it is
        corrected in both.
        """
        previous = self._recent_correction
        if previous is None or not self._proposer.noise():
            return False
        return self._distance(asked.values, previous.asked) < _ALIKE

    def correct(
        self,
        asked: Command,
        outcome: Commitment | Refusal,
        prove: Callable[[Command], Commitment | Refusal],
        deadline: float,
    ) -> Commitment | None:
        """Return the commitment of a command near the asked one, or None if none was proved in
        time.

        `outcome` is that of the asked command: a refusal, or the commitment of one that
        `presses_on`. Nothing is begun that might not end by the `deadline`.
        """
        stop = self._fallback.after(asked.values)
        if (np.abs(asked.values - stop) <= _STILL * self._proposer.ranges).all():
            return None  # It was told to stand still.
        is_needed, tried = isinstance(outcome, Refusal), np.array(asked.values)
        reason = outcome.reason if isinstance(outcome, Refusal) else _PRESSES_ON
        correction = Correction(asked, reason, outcome.envelope)
        for attempt in range(_MOST_PROOFS if is_needed else 1):
            if not self._has_time(self._search_duration + self._prover.last_duration, deadline):
                self._search_duration *= (
                    _FADING  # One stall must not rule out every later correction.
                )
                break
            began = self._timeline.clock()
            values = self._propose(asked.values, tried, outcome, attempt)
            self._search_duration = max(self._timeline.clock() - began, 0.0)
            if values is None or not self._has_time(self._prover.last_duration, deadline):
                break
            try:
                tried, outcome = values, prove(read_command(self._plant, values, asked.arrived))
            except OutOfTime:
                break
            self._proposer.learn(values, outcome)
            if isinstance(outcome, Commitment):
                self._previous = _Previous(self._timeline.now, asked.values, values)
                self._has_stopped = False
                return replace(outcome, correction=correction)
        self._has_stopped = is_needed
        return None

    @property
    def _recent_correction(self) -> _Previous | None:
        """The last correction, if it was recent enough for the next to continue it."""
        previous, patience = self._previous, 3 * self._plant.dt + 0.1
        return previous if previous and 0 <= self._timeline.now - previous.time < patience else None

    def _has_time(self, expected: float, deadline: float) -> bool:
        return self._timeline.clock() + 2 * expected <= max(deadline, self._timeline.now)

    def _propose(
        self, asked: Floats, tried: Floats, outcome: Commitment | Refusal, attempt: int
    ) -> Floats | None:
        """Ask for a command to try. None if there is none, or if it changes too little to be worth
        a proof.
        """
        previous = self._recent_correction
        found = self._proposer.propose(
            asked, tried, outcome, attempt, previous.sent if previous else None
        )
        if found is None:
            return None
        if isinstance(outcome, Commitment):
            return found.command if self._distance(found.command, asked) > _SLIGHT else None
        least = 0.0 if self._fallback.is_feedback else _AS_GOOD_AS_STOPPED * (1 + self._has_stopped)
        return found.command if self._distance(found.command, found.base) >= least else None

    def _distance(self, first: Floats, second: Floats) -> float:
        """The distance between two commands, with each input as a share of its range."""
        return math.dist(first / self._proposer.ranges, second / self._proposer.ranges)
