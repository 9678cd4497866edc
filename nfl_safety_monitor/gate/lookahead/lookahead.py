"""The network's own tube from the present state, among the live obstacles and toward the goal."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Command
from nfl_safety_monitor.gate.estimation.localisation import Localisation
from nfl_safety_monitor.gate.lookahead.forecast import FeedForecast
from nfl_safety_monitor.gate.lookahead.network_rollout import NetworkRollout, differs_between_steps
from nfl_safety_monitor.gate.lookahead.readings import Reading
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.timeline.schedule import weakest
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.branching.engine import BranchingEngine
from nfl_safety_monitor.reach.engine import Conditions, checked_conditions
from nfl_safety_monitor.reach.methods import checked_method
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.reach.rollout import period_boxes, pieces_of_boxes
from nfl_safety_monitor.reach.verdicts import Concluder
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.boxes import around
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polygon
from nfl_safety_monitor.space.geometry.poses import PoseError, inverse
from nfl_safety_monitor.space.geometry.sweep import SweptPath, sweep
from nfl_safety_monitor.space.surroundings import Clearance

_NOT_ANALYSED = (
    "this controller is not analysed between its samples: the kernels do not take it, or its "
    "observation varies by step and the state's stamp lies between two"
)
_BETWEEN_STEPS = (
    "the state lies between two of the controller's steps, and no tube of the last one holds it"
)
_PHASE_UNKNOWN = (
    "it is not known at which state the controller's step began; publish one state for each step"
)


class _Runs(NamedTuple):
    """The network's tube from the time `began`, before it is checked against the live obstacles."""

    result: Result
    began: float
    localisation: Localisation
    #: None where only the result's own steps are known.
    swept: Floats | None = None

    @property
    def periods(self) -> Floats:
        """The box round all states during each period, as (steps, 2, states)."""
        return (
            period_boxes(self.result.lower, self.result.upper) if self.swept is None else self.swept
        )


class Outlook(NamedTuple):
    """The verdict on the network's tube, and its least gap to the live obstacles."""

    result: Result
    clearance: float

    @property
    def is_safe(self) -> bool:
        return self.result.safety is Verdict.VERIFIED


class Lookahead:
    """Computes the network's tube once for the same inputs, so that the verdict does not waver from
    one timed cycle to the next.
    """

    def __init__(self, scenario: Scenario, situation: Situation) -> None:
        self._scenario, self._situation, self._timeline = scenario, situation, situation.timeline
        self._dt, self._is_gated = scenario.plant.dt, scenario.fallback is not None
        assert situation.follower is not None
        self._follower = situation.follower
        self._differs = differs_between_steps(scenario)
        self._sweeps = scenario.obstacles is not None and scenario.plant.time == "continuous"
        self._engine, self._concluder = self._choose_engine(), Concluder(scenario)
        is_stepped = isinstance(self._engine, BranchingEngine)
        self._rollout = None
        if self._differs or (self._sweeps and not is_stepped):
            pose = situation.tracker.pinning.pose if situation.tracker else None
            self._rollout = NetworkRollout(scenario, self._timeline, pose)
        self._tubes: dict[Command | None, _Runs] = {}
        self._outlooks: dict[Command | None, Outlook] = {}
        self._seen: tuple[object, ...] = ()
        self._readings: list[Reading | None] = []

    def after(self, command: Command | None) -> Outlook:
        """Judge the runs under this command, if any, and then the network. They begin with the step
        in which the command would take effect.
        """
        situation, follower = self._situation, self._follower
        is_between = follower.is_between_steps
        if not self._is_gated and follower.follows_all and (follower.has_answered or is_between):
            command = situation.command  # The controller has acted, and holds this until it is due.
        self._drop_outdated(is_between)
        if command not in self._tubes:
            runs = self._tube(command)
            if is_between and not self._is_gated:
                runs = runs._replace(result=_unproved(runs.result, _BETWEEN_STEPS, 0))
            self._tubes[command] = runs
        if command not in self._outlooks:
            runs = self._tubes[command]
            result = _toward(situation.goal, runs.result)
            self._outlooks[command] = self._among_obstacles(result, runs)
        outlook = self._outlooks[command]
        if (command is None or not self._is_gated) and outlook.is_safe and follower.why_lost:
            reason = f"what the controller remembers is not known, as {follower.why_lost}"
            return outlook._replace(result=_unproved(outlook.result, reason, 0))
        if not (self._is_gated or follower.is_phase_known):
            return outlook._replace(result=_unproved(outlook.result, _PHASE_UNKNOWN, 0))
        return outlook

    def _drop_outdated(self, is_between: bool) -> None:
        """Drop the tubes and the outlooks whose inputs have changed. A state between two of the
        controller's steps leaves the tubes as they are, so long as they hold it."""
        situation, follower = self._situation, self._follower
        assumptions, estimate, obstacles = situation.versions
        is_kept = (
            is_between and self._tubes and all(map(self._holds_estimate, self._tubes.values()))
        )
        start = self._seen[1] if is_kept else estimate
        watched = (follower.goal, follower.version) if follower.follows_all else ()
        seen = (assumptions, start, situation.command, watched, estimate, obstacles, situation.goal)
        if seen[:4] != self._seen[:4]:
            self._tubes.clear()
        if seen != self._seen:
            self._outlooks.clear()
        if (readings := follower.readings) != self._readings:
            self._drop_for_readings(readings)
        self._seen, self._readings = seen, readings

    def _choose_engine(self) -> Analyzer | BranchingEngine:
        """Choose what computes the tube. A controller with feeds needs the branching engine, which
        asks for a forecast at every step. So does a discrete one, whose branching ends once half a
        period is used.
        """
        scenario, parameters = self._scenario, self._timeline.parameters
        if scenario.feeds or scenario.actions is not None:
            checked_method(scenario, parameters.method)
            seconds = max(parameters.budget_ms / 1e3, self._dt / 2)
            return BranchingEngine(
                scenario, sweeps=self._sweeps, seconds=seconds if parameters.budget_ms else math.inf
            )
        has_budget = parameters.budget_ms or parameters.method in ("auto", "affine")
        return Analyzer(
            scenario,
            method=parameters.method,
            cells=parameters.cells,
            budget_ms=self._timeline.schedule.budget_of_one(
                parameters.budget_ms if has_budget else None
            ),
            safety_only=parameters.safety_only,
            threads=parameters.threads,
        )

    def _holds_estimate(self, runs: _Runs) -> bool:
        """Whether the latest estimate, which is within their first period, agrees with the runs."""
        estimate, (lower, upper) = self._situation.estimate, runs.periods[0]
        assert estimate is not None
        meets = estimate.meets(lower, upper, self._scenario.plant.angles)
        return bool(meets.all()) and not estimate.localisation.differs_from(runs.localisation)

    def _drop_for_readings(self, readings: list[Reading | None]) -> None:
        """Drop the tubes that new readings have outdated. A tube that begins with a command has
        allowed for all later readings, unless a topic's value has changed faster than its
        `max_rate`.
        """
        changes = zip(self._scenario.feeds, self._readings, readings, strict=False)
        is_too_fast = any(
            (np.abs(new.values - old.values) > feed.change_between(old.time, new.time)).any()
            for feed, old, new in changes
            if old and new and isinstance(feed, TopicFeed)
        )
        for command in list(self._tubes) if is_too_fast else [None]:
            self._tubes.pop(command, None)
            self._outlooks.pop(command, None)

    def _tube(self, command: Command | None) -> _Runs:
        """Carry the estimate to when a command sent now would take effect, and compute the tube
        from there. Without a gate no command is known to be on its way, so the tube begins at the
        estimate.
        """
        timeline, situation, start = self._timeline, self._situation, self._situation.start
        assert start is not None and situation.estimate is not None
        effect = timeline.effect_of_sending(timeline.clock())[0]
        steps = situation.predictor.whole_steps(start, effect) if self._is_gated else 0
        box = situation.predictor.box_after(start, steps)
        values = None if command is None else command.values
        firsts = [first + steps for first in timeline.schedule.steps_at(start.time)]
        results, swept = zip(*[self._analyse(box, values, x, steps) for x in firsts], strict=True)
        result, began = weakest(results), start.time + steps * self._dt
        localisation = situation.estimate.localisation
        is_between = self._differs and len(firsts) > 1
        if swept[0] is not None and not is_between:
            return _Runs(result, began, localisation, around(swept))
        if self._rollout is None or not (is_between or self._sweeps):
            return _Runs(result, began, localisation)
        elapsed = start.time - timeline.schedule.step_begins(start.time) if len(firsts) > 1 else 0
        started = perf_counter()
        tube = self._rollout.run(box, self._conditions(values, firsts[0]), elapsed / self._dt)
        if tube is None:
            result = _unproved(result, _NOT_ANALYSED, 0)
            return _Runs(result, began, localisation)
        if is_between:
            result = weakest([result, self._concluder.conclude(tube.findings, started)])
        return _Runs(result, began, localisation, tube.periods)

    def _analyse(
        self, box: Box, command: Floats | None, first_step: int, steps: int
    ) -> tuple[Result, Floats | None]:
        """Run the engine from `box`, which is `steps` steps after the estimate. Return the result,
        and the box round each period if the engine gives those.
        """
        scenario, timeline, started = self._scenario, self._timeline, perf_counter()
        if isinstance(self._engine, Analyzer):
            result = self._engine.run(
                box,
                command=command,
                process_noise=timeline.process_noise,
                sensor_noise=timeline.sensor_noise,
                first_step=first_step,
                memory=self._follower.memory,
            )
            return result, None
        conditions, forecast = self._conditions(command, first_step), None
        if scenario.feeds:
            forecast = FeedForecast(scenario, self._situation, steps * self._dt, conditions)
        findings, periods = self._engine.sweep(box, conditions, forecast)
        return self._concluder.conclude(findings, started), periods

    def _conditions(self, command: Floats | None, first_step: int) -> Conditions:
        noises = self._timeline.process_noise, self._timeline.sensor_noise
        return checked_conditions(
            self._scenario, command, *noises, first_step, self._follower.memory
        )

    def _among_obstacles(self, result: Result, runs: _Runs) -> Outlook:
        """Check the tube against the live obstacles. If it may touch one, find the first such step
        by bisection.
        """
        tracker, surroundings = self._situation.tracker, self._situation.surroundings
        if tracker is None or surroundings is None or tracker.latest is None:
            return Outlook(result, math.inf)
        estimate, fix = tracker.latest.estimate, tracker.latest.fix
        footprint, began, periods = surroundings.footprint, runs.began, runs.periods
        pieces = pieces_of_boxes(
            periods, self._dt * np.arange(len(periods) + 1.0), tracker.pinning.pose
        )
        pieces = tracker.pinning.placed(pieces, inverse(estimate.localisation.pose))
        patches, held = sweep(footprint, pieces), tracker.pinning.pose_of(estimate)[1]

        def up_to(step: int, enough: float) -> Clearance:
            part = patches[: step * len(footprint.parts)]
            path = SweptPath(
                part, footprint.directions, fix, began, PoseError(), held, keeps_to_view=True
            )
            return surroundings.clearance(path, enough)

        nearest = up_to(len(periods), math.inf)
        if nearest.distance > 0 or result.safety is not Verdict.VERIFIED:
            return Outlook(result, nearest.distance)
        clear, step = 0, len(periods)
        while step - clear > 1:
            found = up_to(middle := (clear + step) // 2, 1e-3)
            clear, step, nearest = (
                (middle, step, nearest) if found.distance > 0 else (clear, middle, found)
            )
        reason = f"at step {step} of the tube {surroundings.explain(nearest, fix)}"
        return Outlook(_unproved(result, reason, step), 0.0)


def _unproved(result: Result, reason: str, step: int) -> Result:
    unknown = Verdict.UNKNOWN
    return replace(result, verdict=unknown, safety=unknown, reason=reason, first_unproved_step=step)


def _toward(goal: Region | None, result: Result) -> Result:
    """Judge the result by a goal that came as a message, in place of the scenario's. A convex goal
    holds the last box if it holds that box's corners.
    """
    if goal is None:
        return result
    ends = zip(result.lower[-1, list(goal.axes)], result.upper[-1, list(goal.axes)], strict=True)
    is_simple = len(goal.axes) <= 8 and not isinstance(goal.shape, Polygon)
    with np.errstate(all="ignore"):
        reaches = is_simple and goal.shape.contains(np.array(list(itertools.product(*ends)))).all()
    is_safe = result.safety is Verdict.VERIFIED
    reason = f"safe over {len(result.lower) - 1} steps" if is_safe else result.reason
    return replace(result, reaches_goal=bool(reaches), reason=reason)
