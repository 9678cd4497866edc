"""The network's own tube from the present state, among the live obstacles and toward the goal."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.inputs import Command
from nfl_safety_monitor.gate.network_rollout import NetworkRollout, differs_between_steps
from nfl_safety_monitor.gate.schedule import weakest
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.reach.rollout import between, pieces_round
from nfl_safety_monitor.reach.verdicts import conclude
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Polygon
from nfl_safety_monitor.space.poses import PoseError, inverse
from nfl_safety_monitor.space.surroundings import Clearance
from nfl_safety_monitor.space.sweep import SweptPath, sweep

_NOT_ANALYSED = (
    "this controller is not analysed between its samples: the kernels do not take it, or its "
    "observation varies by step and the state's stamp lies between two"
)


class _Runs(NamedTuple):
    result: Result
    began: float
    #: The box round all states during each period, as (steps, 2, states).
    periods: Floats


class Outlook(NamedTuple):
    result: Result
    clearance: float

    @property
    def is_safe(self) -> bool:
        return self.result.safety is Verdict.VERIFIED


class Lookahead:
    """The tube is found once for the same inputs, so a timed cycle does not waver."""

    def __init__(self, scenario: Scenario, situation: Situation) -> None:
        self._situation, self._timeline = situation, situation.timeline
        self._dt, self._is_gated = scenario.plant.dt, scenario.fallback is not None
        parameters = self._timeline.parameters
        has_budget = parameters.budget_ms or parameters.method in ("auto", "affine")
        self._analyzer = Analyzer(
            scenario,
            method=parameters.method,
            cells=parameters.cells,
            budget_ms=self._timeline.schedule.budget_of_one(
                parameters.budget_ms if has_budget else None
            ),
            safety_only=parameters.safety_only,
            threads=parameters.threads,
        )
        self._differs = differs_between_steps(scenario)
        self._sweeps = scenario.obstacles is not None and scenario.plant.time == "continuous"
        self._rollout = None
        if self._differs or self._sweeps:
            pose = situation.tracker.pinning.pose if situation.tracker else None
            self._rollout = NetworkRollout(scenario, self._timeline, pose)
        self._tubes: dict[Command | None, _Runs] = {}
        self._outlooks: dict[Command | None, Outlook] = {}
        self._seen: tuple[object, ...] = ()

    def after(self, command: Command | None) -> Outlook:
        """The command, if any, and then the network, from the step in which it would take
        effect."""
        situation = self._situation
        assumptions, estimate, obstacles = situation.versions
        seen = (assumptions, estimate, situation.command, obstacles, situation.goal)
        if seen[:3] != self._seen[:3]:
            self._tubes.clear()
        if seen != self._seen:
            self._outlooks.clear()
        self._seen = seen
        if command not in self._tubes:
            self._tubes[command] = self._tube(command)
        if command not in self._outlooks:
            result, began, periods = self._tubes[command]
            result = _toward(situation.goal, result)
            self._outlooks[command] = self._among_obstacles(result, began, periods)
        return self._outlooks[command]

    def _tube(self, command: Command | None) -> _Runs:
        """Without a gate, nothing is known to be on its way."""
        timeline, predictor, start = (
            self._timeline,
            self._situation.predictor,
            self._situation.start,
        )
        assert start is not None
        effect = timeline.effect_of_sending(timeline.clock())[0]
        steps = predictor.whole_steps(start, effect) if self._is_gated else 0
        box = predictor.box_after(start, steps)
        values = None if command is None else command.values
        firsts = timeline.schedule.steps_at(start.time)
        results = [
            self._analyzer.run(
                box,
                command=values,
                process_noise=timeline.process_noise,
                sensor_noise=timeline.sensor_noise,
                first_step=first + steps,
            )
            for first in firsts
        ]
        result, began = weakest(results), start.time + steps * self._dt
        is_between = self._differs and len(firsts) > 1
        if self._rollout is None or not (is_between or self._sweeps):
            return _Runs(result, began, between(result.lower, result.upper))
        elapsed = start.time - timeline.schedule.step_begins(start.time) if len(firsts) > 1 else 0
        started = perf_counter()
        tube = self._rollout.run(box, values, firsts[0] + steps, elapsed / self._dt)
        if tube is None:
            result = _unproved(result, _NOT_ANALYSED, 0)
            return _Runs(result, began, between(result.lower, result.upper))
        if is_between:
            result = weakest([result, conclude(self._rollout.problem, tube.findings, started)])
        return _Runs(result, began, tube.periods)

    def _among_obstacles(self, result: Result, began: float, periods: Floats) -> Outlook:
        tracker, surroundings = self._situation.tracker, self._situation.surroundings
        if tracker is None or surroundings is None or tracker.latest is None:
            return Outlook(result, math.inf)
        estimate, _, fix = tracker.latest
        footprint = surroundings.footprint
        pieces = pieces_round(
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
    """A goal that came as a message takes the place of the scenario's. It is convex, so it holds
    the last box if it holds the corners."""
    if goal is None:
        return result
    ends = zip(result.lower[-1, list(goal.axes)], result.upper[-1, list(goal.axes)], strict=True)
    is_simple = len(goal.axes) <= 8 and not isinstance(goal.shape, Polygon)
    with np.errstate(all="ignore"):
        reaches = is_simple and goal.shape.contains(np.array(list(itertools.product(*ends)))).all()
    is_safe = result.safety is Verdict.VERIFIED
    reason = f"safe over {len(result.lower) - 1} steps" if is_safe else result.reason
    return replace(result, reaches_goal=bool(reaches), reason=reason)
