"""Sets up the search from the last tube and the obstacles, and learns from each proof."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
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
from nfl_safety_monitor.gate.fallback.nominal import MOST_SEGMENTS, NominalRuns
from nfl_safety_monitor.gate.proof.commitment import Commitment, Envelope, Refusal
from nfl_safety_monitor.gate.proof.prover import Prover
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space import hazards

#: By what share a correction that steers past a corner may be farther than the nearest: the first
#: time, and once corrections follow each other.
_LEEWAYS = (0.1, 0.4)
#: The share of a set's gap between the asked command and the fallback's that is kept in hand.
_IN_HAND = 0.01
#: Metres: the gap that a correction aims to leave beyond the standoff; by how much a refusal widens
#: the allowance for what the nominal run does not show; and the limits of that allowance.
_AIM, _WIDENING, _ALLOWANCES = 0.004, 0.005, (-0.5, 0.05)
#: Seconds for which a point that a proof was refused for counts as an obstacle.
_REMEMBERED = 1.0
#: Within the estimates' noise of where it should be, a gap is made up by this share in each cycle.
_EASING = 0.1


class Proposal(NamedTuple):
    command: Floats
    #: The fallback's own command.
    base: Floats


class Proposer:
    """Proposes the nearest command that leaves enough room on a nominal run."""

    def __init__(self, scenario: Scenario, situation: Situation, prover: Prover) -> None:
        assert scenario.fallback is not None
        self._plant, self._fallback, self._prover = scenario.plant, scenario.fallback, prover
        self._situation, self._timeline = situation, situation.timeline
        self._runs = NominalRuns(scenario.plant, scenario.fallback, situation.timeline)
        self._scenario = scenario
        self._set_up_search()
        limits, unlimited = scenario.plant.input_limits, np.full(len(scenario.plant.inputs), np.inf)
        self._limits = (-unlimited, unlimited) if limits is None else (limits.lower, limits.upper)
        ranges = self._limits[1] - self._limits[0]
        #: By input: what a change is measured against.
        self.ranges = np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0)
        #: Metres by which proofs have lately found less room than the nominal run.
        self._allowance = 0.015
        self._learnt: deque[tuple[float, Floats]] = deque(maxlen=32)

    def noise(self) -> float:
        """By how much a gap may differ from one estimate to the next. What the robot's own sensors
        see does not depend on where it is thought to be, unless the fallback acts on that."""
        estimate = self._situation.estimate
        if estimate is None or not (len(self._gaps.signs) or self._fallback.is_feedback):
            return 0.0
        return 2 * float((estimate.radius * self._gaps.is_place).max())

    def propose(
        self,
        asked: Floats,
        tried: Floats,
        outcome: Commitment | Refusal,
        attempt: int,
        previous: Floats | None,
    ) -> Proposal | None:
        """Find the command to try next, or None if none looks safe and near enough.

        `outcome` is that of the command that was `tried` last, and `previous` is the correction of
        the cycle before. Where the search cannot see what was wrong with a refused command, the
        proposal lies halfway from there to the fallback's.
        """
        surroundings = self._situation.surroundings
        if surroundings and surroundings.footprint is not self._footprint:
            self._set_up_search()
        commands, parameters = self._search.commands, self._timeline.parameters
        weights, is_going_on = np.array(parameters.correction_weights), previous is not None
        is_free = weights < math.inf
        scales = np.sqrt(weights / weights[is_free].max()) / self.ranges
        self._search.scales[:] = scales = np.where(is_free, scales, 0.0)
        base = np.where(is_free, self._load_runs(tried, outcome.envelope), asked)
        commands[search.TARGET], commands[search.BASE] = asked, base
        commands[search.LOWER], commands[search.UPPER] = np.where(is_free, self._limits, asked)
        commands[search.PREVIOUS] = np.where(is_free, base if previous is None else previous, asked)
        self._search.has_previous, self._search.leeway = is_going_on, _LEEWAYS[is_going_on]
        self._load_hazards(outcome)
        span = math.dist(asked * scales, base * scales)
        # A constant fallback is itself a nearer command. Feedback may need a little more.
        farthest = span * (2.0 if self._fallback.is_feedback else 1.001)
        for noise in dict.fromkeys((self.noise() * is_going_on, 0.0)):
            self._set_needed(attempt, noise)
            if search.find_nearest(self._search, parameters.correct_by == "slowing") <= farthest:
                break
        else:
            return None
        best = commands[search.BEST].copy()
        if isinstance(outcome, Refusal) and math.dist(best * scales, tried * scales) < 0.002 * span:
            best = (best + base) / 2
        return Proposal(self._plant.clip(best), base)

    def _set_up_search(self) -> None:
        surroundings = self._situation.surroundings
        self._footprint = surroundings.footprint if surroundings else None
        self._gaps = new_gaps(self._scenario, self._runs.run, self._footprint)
        self._search = search.new_search(self._gaps, len(self._plant.inputs))

    def _load_runs(self, tried: Floats, envelope: Envelope) -> Floats:
        """Load the nominal run with the times and the widths of this tube. Return the fallback's
        command.
        """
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
        if (wander := self._prover.hold_reach(estimate.radius)) is not None:
            np.maximum(gaps.widths[count - 1], wander, out=gaps.widths[count - 1])
        gaps.run.states[0, : len(estimate.center)] = estimate.center
        self._choose_sets(envelope)
        return base

    def _choose_sets(self, envelope: Envelope) -> None:
        """Pick the sets that the tube came nearest to."""
        gaps, findings = self._gaps, envelope.tube.findings
        margins = np.where(gaps.signs > 0, findings.margins[: len(gaps.signs)], 0.0)
        nearest = np.argsort(margins, kind="stable")[:MOST_SETS]
        gaps.near[: len(nearest)], gaps.set_count = nearest, len(nearest)

    def _load_hazards(self, outcome: Commitment | Refusal) -> None:
        """Load the obstacle points within reach, with those for which proofs were lately
        refused.
        """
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
        hazards.move(points, tracker.latest.estimate.localisation.pose)
        offsets = points[:, hazards.X : hazards.Y + 1] - centre
        turns = np.arctan2(offsets[:, 1], offsets[:, 0]) / math.tau + 1
        gaps.points[: len(points)], gaps.point_count = points, len(points)
        gaps.sectors[: len(points)] = (SECTORS * turns).astype(np.int64) % SECTORS

    def _set_needed(self, attempt: int, noise: float) -> None:
        """Set how wide each gap must be.

        Riding the very edge would pass the estimates' `noise` on to the commands, many times over,
        so a gap is eased toward a reserve of that size. A robot that is already too near an
        obstacle may still get a command that comes no nearer than the fallback's does.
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

    def learn(self, values: Floats, outcome: Commitment | Refusal) -> None:
        """Move the allowance toward the difference between the nominal gap and the proved one."""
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
