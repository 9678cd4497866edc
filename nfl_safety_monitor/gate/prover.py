"""The analyses of one cycle: where the robot is by now, the network's tube, and the recovery."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.history import History
from nfl_safety_monitor.gate.inputs import Command, Estimate
from nfl_safety_monitor.gate.prediction import Predictor
from nfl_safety_monitor.gate.recovery import Obstacles, Recovery, RecoveryProver
from nfl_safety_monitor.gate.timeline import Timeline, weakest
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.rehearsal import between
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polygon


class Prover:
    """The network's tube is found once for the same inputs, so a timed cycle does not waver."""

    def __init__(
        self,
        analyzer: Analyzer,
        fallback: Fallback | None,
        timeline: Timeline,
        obstacles: Obstacles | None,
        clock: Callable[[], float],
    ) -> None:
        problem = analyzer.problem
        self._analyzer, self._plant, self._clock = analyzer, problem.plant, clock
        self._timeline, self._obstacles = timeline, obstacles
        resting = np.zeros(len(self._plant.inputs)) if fallback is None else fallback.without_state
        self.history = History(self._plant, resting)
        self._predictor = Predictor(problem, self.history)
        self._recovery, self._reckoned_steps = None, 0
        if fallback is not None:
            self._recovery = RecoveryProver(problem, fallback, self.history, obstacles)
            self._reckoned_steps = fallback.steps or problem.horizon
        self.process_noise: Box | None = None
        self.sensor_noise: Box | None = None
        self.goal: Region | None = None
        self._tubes: dict[Command | None, tuple[Result, float]] = {}
        #: How long the last proof of a recovery took.
        self._took = 0.0

    def forget(self) -> None:
        """Call this when any input has changed."""
        self._tubes.clear()

    def tube(
        self, estimate: Estimate, command: Command | None, timing: Timing
    ) -> tuple[Result, float]:
        """The command and then the network, from the step in which it would take effect, with the
        clearance to the live obstacles."""
        if command not in self._tubes:
            steps = self._steps_ahead(estimate, timing)
            results = [
                self._analyzer.run(
                    self._predictor.box_after(estimate, steps, now),
                    command=None if command is None else command.values,
                    process_noise=self.process_noise,
                    sensor_noise=self.sensor_noise,
                    first_step=now.first_step + steps,
                )
                for now in self._conditions(estimate)
            ]
            began = estimate.time + steps * self._plant.dt
            self._tubes[command] = self._among_obstacles(
                self._towards_goal(weakest(results)), began
            )
        return self._tubes[command]

    def recovery(
        self, estimate: Estimate, command: Command, until: float, timing: Timing
    ) -> Recovery:
        """The command goes out only after this proof, so the proof allows for its own time."""
        assert self._recovery is not None
        for _ in range(3):
            began = self._clock()
            sent = began, began + 2 * self._took
            found = [
                self._recovery.prove(
                    estimate,
                    command.values,
                    sent,
                    until,
                    timing,
                    now,
                    self._doubt(estimate, timing, now),
                )
                for now in self._conditions(estimate)
            ]
            worst = min(found, key=lambda each: (each.proved_for, each.clearance))
            ended = self._clock()
            self._took = max(ended - began, 0.5 * self._took)
            if worst.fault is not None or began <= ended <= sent[1]:
                return worst
        return replace(worst, fault="the analysis took longer than it allowed for", proved_for=0.0)

    def surprise(self, before: Estimate, after: Estimate, exempt: tuple[int, ...]) -> str | None:
        faults = [
            self._predictor.surprise(before, after, now, exempt) for now in self._conditions(before)
        ]
        return faults[0] if all(faults) else None

    def present_state(self, estimate: Estimate, timing: Timing) -> Floats | None:
        """The state for the fallback to act on. When estimates stop, it is reckoned from the last
        one for as long as the fallback was proved for, so that a braking robot goes on braking."""
        if self._recovery is None or not self._recovery.is_feedback:
            return estimate.center
        steps = self._steps_ahead(estimate, timing)
        if (
            steps
            > self._reckoned_steps
            + (timing.state_timeout + timing.actuation_delay) / self._plant.dt
        ):
            return None
        state = estimate.center
        if steps:
            box = self._predictor.box_after(estimate, steps, self._conditions(estimate)[0])
            state = box.lower / 2 + box.upper / 2
        return wrapped(state, self._plant.angles)

    def _steps_ahead(self, estimate: Estimate, timing: Timing) -> int:
        """Until a command sent now takes effect. Without a gate, nothing is known to be sent."""
        if self._recovery is None:
            return 0
        return self._predictor.steps_to(estimate, self._clock() + timing.actuation_delay)

    def _conditions(self, estimate: Estimate) -> list[Conditions]:
        steps = self._timeline.steps_at(estimate.stamp)
        return [Conditions(None, self.process_noise, None, step) for step in steps]

    def _doubt(self, estimate: Estimate, timing: Timing, now: Conditions) -> Floats:
        """How wrong `present_state` may be, for an estimate as good and as old as this one."""
        assert self._recovery is not None
        box = estimate.box
        if self._recovery.is_feedback:
            steps = self._steps_ahead(estimate, timing)
            box = self._predictor.box_after(estimate, steps, now)
        if not box.is_finite:
            raise InputError("the state has no bounds by the time that a command takes effect")
        return (box.upper - box.lower) / 2

    def _among_obstacles(self, result: Result, began: float) -> tuple[Result, float]:
        if self._obstacles is None:
            return result, math.inf
        periods = between(result.lower, result.upper)
        clearance, period, name = self._obstacles.check(periods, began, self._plant.dt)
        if period is None or result.safety is not Verdict.VERIFIED:
            return result, clearance
        reason = f"the tube may touch {name} at step {period + 1}"
        unknown = Verdict.UNKNOWN
        changed = replace(
            result, verdict=unknown, safety=unknown, reason=reason, first_unproved_step=period + 1
        )
        return changed, clearance

    def _towards_goal(self, result: Result) -> Result:
        """A goal that came as a message takes the place of the scenario's. It is convex, so it
        holds the last box if it holds the corners."""
        goal = self.goal
        if goal is None:
            return result
        ends = zip(
            result.lower[-1, list(goal.axes)], result.upper[-1, list(goal.axes)], strict=True
        )
        is_simple = len(goal.axes) <= 8 and not isinstance(goal.shape, Polygon)
        with np.errstate(all="ignore"):
            reaches = (
                is_simple and goal.shape.contains(np.array(list(itertools.product(*ends)))).all()
            )
        is_safe = result.safety is Verdict.VERIFIED
        reason = f"safe over {len(result.lower) - 1} steps" if is_safe else result.reason
        return replace(result, reaches_goal=bool(reaches), reason=reason)
