"""Proposes commands near a refused one, until one is proved or the time is up."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.budget import OutOfTime
from nfl_safety_monitor.gate.commitment import Commitment, Correction, Envelope, Refusal
from nfl_safety_monitor.gate.correction import search
from nfl_safety_monitor.gate.correction.gaps import (
    AHEAD,
    MOST_POINTS,
    MOST_SETS,
    SECTORS,
    measure_gaps,
    measure_widths,
    new_gaps,
)
from nfl_safety_monitor.gate.inputs import Command
from nfl_safety_monitor.gate.nominal import MOST_SEGMENTS, NominalRuns
from nfl_safety_monitor.gate.prover import Prover
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space import hazards

_MOST_PROOFS = 3
#: What is kept of a long duration from one search to the next.
_FADING = 0.7
#: A search takes about as long as this many proofs.
_PROOFS_KEPT = 4
#: As a share of each input's range: a command this near to the stop is one.
_STILL = 0.001
#: By what share a correction that steers past a corner may be farther than the nearest: the first
#: time, and once corrections follow each other.
_LEEWAYS = (0.1, 0.4)
#: As a share of the inputs' ranges: a correction this near to the fallback's own command is left to
#: the fallback. One must be twice as far from it to take over again.
_AS_GOOD_AS_STOPPED = 0.01
#: The share of a set's gap between the asked command and the fallback's that is kept in hand.
_IN_HAND = 0.01
#: Metres: the gap that a correction aims to leave beyond the standoff; by how much a refusal widens
#: the allowance for what the nominal run does not show; and the limits of that allowance.
_AIM, _WIDENING, _ALLOWANCES = 0.004, 0.005, (-0.5, 0.05)
#: Seconds for which a point that a proof was refused for counts as an obstacle.
_REMEMBERED = 1.0
#: As shares of the inputs' ranges: commands that are alike, and a change too slight to be made to
#: one that is proved.
_ALIKE, _SLIGHT = 0.2, 0.04
#: Within the estimates' noise of where it should be, a gap is made up by this share in each cycle.
_EASING = 0.1
_PRESSES_ON = "it presses on against what was in the way just before"


class _Previous(NamedTuple):
    """The last correction that was proved."""

    time: float
    asked: Floats
    sent: Floats


class Corrector:
    def __init__(self, scenario: Scenario, situation: Situation, prover: Prover) -> None:
        assert scenario.fallback is not None
        self._plant, self._fallback, self._prover = scenario.plant, scenario.fallback, prover
        self._situation, self._timeline = situation, situation.timeline
        self._runs = NominalRuns(scenario.plant, scenario.fallback, situation.timeline)
        footprint = situation.surroundings.footprint if situation.surroundings else None
        self._gaps = new_gaps(scenario, self._runs.run, footprint)
        self._search = search.new_search(self._gaps, len(scenario.plant.inputs))
        limits, unlimited = scenario.plant.input_limits, np.full(len(scenario.plant.inputs), np.inf)
        self._limits = (-unlimited, unlimited) if limits is None else (limits.lower, limits.upper)
        ranges = self._limits[1] - self._limits[0]
        self._ranges = np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0)
        self._previous: _Previous | None = None
        #: Whether the last refused command was left to the fallback.
        self._has_stopped = False
        #: Metres by which proofs have lately found less room than the nominal run.
        self._allowance = 0.015
        self._learnt: deque[tuple[float, Floats]] = deque(maxlen=32)
        #: How long the last proposal took, and a proof on average.
        self._took = self._usual_proof = 0.0
        self._compile_kernels()

    @property
    def time_to_keep(self) -> float:
        """Seconds by which a command is proved for longer, so that the next one can be corrected
        before it runs out. A search that never fitted would stop the robot in every other cycle."""
        return min(_PROOFS_KEPT * self._usual_proof, self._plant.dt / 2)

    def note_proof(self) -> None:
        """Call it after each proof of an asked command. A time that wavered would make the room
        that a command needs waver too."""
        self._usual_proof += 0.02 * (self._prover.took - self._usual_proof)

    def presses_on(self, asked: Command) -> bool:
        """Whether it is much like one that was just corrected, while the estimates are noisy. By
        the luck of that noise it may be proved in one cycle and not in the next."""
        previous = self._going_on
        if previous is None or not self._noise():
            return False
        return math.dist(asked.values / self._ranges, previous.asked / self._ranges) < _ALIKE

    def correct(
        self,
        asked: Command,
        outcome: Commitment | Refusal,
        prove: Callable[[Command], Commitment | Refusal],
        deadline: float,
    ) -> Commitment | None:
        """`outcome` is that of the asked command, which is proved only if it `presses_on`. Starts
        nothing that might not end by the `deadline`."""
        if (np.abs(asked.values - self._fallback.without_state) <= _STILL * self._ranges).all():
            return None  # It was told to stand still.
        is_needed, tried = isinstance(outcome, Refusal), np.array(asked.values)
        reason = outcome.reason if isinstance(outcome, Refusal) else _PRESSES_ON
        correction = Correction(asked, reason, outcome.envelope)
        for attempt in range(_MOST_PROOFS if is_needed else 1):
            if not self._has_time(self._took + self._prover.took, deadline):
                self._took *= _FADING  # One stall must not rule out every later correction.
                break
            began = self._timeline.clock()
            values = self._propose(asked.values, tried, outcome, attempt)
            self._took = max(self._timeline.clock() - began, 0.0)
            if values is None or not self._has_time(self._prover.took, deadline):
                break
            try:
                tried, outcome = values, prove(Command(values, asked.arrived))
            except OutOfTime:
                break
            self._learn(values, outcome)
            if isinstance(outcome, Commitment):
                self._previous = _Previous(self._timeline.now, asked.values, values)
                self._has_stopped = False
                return replace(outcome, correction=correction)
        self._has_stopped = is_needed
        return None

    @property
    def _going_on(self) -> _Previous | None:
        previous, patience = self._previous, 3 * self._plant.dt + 0.1
        return previous if previous and 0 <= self._timeline.now - previous.time < patience else None

    def _has_time(self, expected: float, deadline: float) -> bool:
        return self._timeline.clock() + 2 * expected <= max(deadline, self._timeline.now)

    def _noise(self) -> float:
        """By how much a gap may differ from one estimate to the next. What the robot's own sensors
        see does not depend on where it is thought to be, unless the fallback acts on that."""
        estimate = self._situation.estimate
        if estimate is None or not (len(self._gaps.signs) or self._fallback.is_feedback):
            return 0.0
        return 2 * float((estimate.radius * self._gaps.is_place).max())

    def _propose(
        self, asked: Floats, tried: Floats, outcome: Commitment | Refusal, attempt: int
    ) -> Floats | None:
        """`outcome` is that of the command that was `tried` last. Where the search does not see
        what was wrong with that, this goes half of the way from there to the fallback's."""
        commands, parameters, previous = (
            self._search.commands,
            self._timeline.parameters,
            self._going_on,
        )
        weights = np.array(parameters.correction_weights)
        is_free = weights < math.inf
        scales = np.sqrt(weights / weights[is_free].max()) / self._ranges
        self._search.scales[:] = scales = np.where(is_free, scales, 0.0)
        base = np.where(is_free, self._load_runs(tried, outcome.envelope), asked)
        commands[search.TARGET], commands[search.BASE] = asked, base
        commands[search.LOWER], commands[search.UPPER] = np.where(is_free, self._limits, asked)
        commands[search.PREVIOUS] = np.where(is_free, previous.sent if previous else base, asked)
        self._search.has_previous, self._search.leeway = bool(previous), _LEEWAYS[bool(previous)]
        self._load_hazards(outcome)
        span, only_slows = (
            math.dist(asked * scales, base * scales),
            parameters.correct_by == "slowing",
        )
        # A constant fallback is itself a nearer command. Feedback may need a little more.
        farthest = span * (2.0 if self._fallback.is_feedback else 1.001)
        for noise in dict.fromkeys((self._noise() if previous else 0.0, 0.0)):
            self._set_needed(attempt, noise)
            if search.find_nearest(self._search, only_slows) <= farthest:
                break
        else:
            return None
        best = commands[search.BEST].copy()
        if isinstance(outcome, Commitment):
            return best if math.dist(best / self._ranges, asked / self._ranges) > _SLIGHT else None
        if math.dist(best * scales, tried * scales) < 0.002 * span:
            best = (best + base) / 2
        least = 0.0 if self._fallback.is_feedback else _AS_GOOD_AS_STOPPED * (1 + self._has_stopped)
        is_worth_it = math.dist(best / self._ranges, base / self._ranges) >= least
        return self._plant.clip(best) if is_worth_it else None

    def _load_runs(self, tried: Floats, envelope: Envelope) -> Floats:
        """Takes the times and the widths of its tube. Returns the fallback's command."""
        start, gaps = self._situation.start, self._gaps
        assert start is not None
        tube, estimate = envelope.tube, envelope.estimate
        count = min(len(tube.times), tube.findings.blow_up, MOST_SEGMENTS + 1)
        lower, upper = (np.ascontiguousarray(each[:count]) for each in (tube.lower, tube.upper))
        self._runs.load(
            lower[0] / 2 + upper[0] / 2, start.time, tube.times[:count], envelope.takeover
        )
        base = self._runs.first_fallback()
        measure_widths(gaps, lower, upper, tried, base)
        if (wander := self._prover.wander(estimate.radius)) is not None:
            np.maximum(gaps.widths[count - 1], wander, out=gaps.widths[count - 1])
        gaps.run.states[0, : len(estimate.center)] = estimate.center
        self._choose_sets(envelope)
        return base

    def _choose_sets(self, envelope: Envelope) -> None:
        gaps, findings = self._gaps, envelope.tube.findings
        margins = np.where(gaps.signs > 0, findings.margins[: len(gaps.signs)], 0.0)
        nearest = np.argsort(margins, kind="stable")[:MOST_SETS]
        gaps.near[: len(nearest)], gaps.set_count = nearest, len(nearest)

    def _load_hazards(self, outcome: Commitment | Refusal) -> None:
        surroundings, tracker, gaps = (
            self._situation.surroundings,
            self._situation.tracker,
            self._gaps,
        )
        if surroundings is None or tracker is None or tracker.latest is None:
            return
        now, run = self._timeline.now, gaps.run
        if isinstance(outcome, Refusal) and outcome.point is not None:
            self._learnt.append((now, outcome.point))
        centre = run.states[0, gaps.pose[:2]]
        tube = outcome.envelope.tube
        places = np.array([tube.lower[: run.count + 1], tube.upper[: run.count + 1]])
        way = float(np.ptp(places[:, :, gaps.pose[:2]], axis=(0, 1)).sum())
        suspects = [point for time, point in self._learnt if 0 <= now - time < _REMEMBERED]
        points = surroundings.hazards(
            tracker.latest.fix,
            tracker.latest.start.time,
            gaps.reach + way + AHEAD,
            float(tube.times[run.count]),
            np.reshape(suspects, (-1, 2)),
        )
        points = points[:: math.ceil(len(points) / MOST_POINTS) or 1]
        offsets = points[:, hazards.X : hazards.Y + 1] - centre
        turns = np.arctan2(offsets[:, 1], offsets[:, 0]) / math.tau + 1
        gaps.points[: len(points)], gaps.point_count = points, len(points)
        gaps.sectors[: len(points)] = (SECTORS * turns).astype(np.int64) % SECTORS

    def _set_needed(self, attempt: int, noise: float) -> None:
        """Riding the very edge would pass the estimates' `noise` on to the commands, many times
        over. So a gap is eased toward a reserve of that size.

        Nearer to an obstacle than it should be, a command may still pass if it comes no nearer
        than the fallback's does.
        """
        commands, needed = self._search.commands, self._search.needed
        at_base, at_target = self._search.measured
        measure_gaps(self._gaps, commands[search.BASE], at_base)
        measure_gaps(self._gaps, commands[search.TARGET], at_target)
        self._search.near = wanted = self._wanted_gap
        with np.errstate(invalid="ignore"):
            needed[:] = _IN_HAND * 4**attempt * np.fmin(np.abs(at_base - at_target), 1.0)
        needed[MOST_SETS:] = min(wanted, at_base[MOST_SETS:].min() - 1e-4)
        if noise:
            eased = slice(None if self._fallback.is_feedback else MOST_SETS)
            spare = np.minimum(at_base - needed, 2 * noise)[eased]
            needed[eased] += (spare - _EASING * (spare - noise)).clip(0)

    @property
    def _wanted_gap(self) -> float:
        surroundings = self._situation.surroundings
        return (surroundings.robot.standoff if surroundings else 0.0) + _AIM + self._allowance

    def _learn(self, values: Floats, outcome: Commitment | Refusal) -> None:
        """Moves the allowance toward what this proof found."""
        if not self._gaps.point_count or outcome.clearance == math.inf:
            return
        gaps = self._search.measured[0]
        measure_gaps(self._gaps, values, gaps)
        expected = float(gaps[MOST_SETS:].min())
        if not outcome.clearance > 0:
            self._allowance += _WIDENING * (expected >= self._wanted_gap)
        elif expected < self._wanted_gap + 0.01:
            self._allowance += 0.2 * (expected - outcome.clearance - self._allowance)
        self._allowance = min(max(self._allowance, _ALLOWANCES[0]), _ALLOWANCES[1])

    def _compile_kernels(self) -> None:
        states, command = np.zeros((1, len(self._plant.states))), self._search.commands[search.BASE]
        measure_widths(self._gaps, states, states, command, command)
        measure_gaps(self._gaps, command, self._search.measured[0])
        search.find_nearest(self._search, True)
