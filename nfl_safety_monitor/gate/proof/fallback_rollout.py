"""Computes the tube under the fallback, with the delays and errors with which it is really sent.

A fallback that acts on the state sees only an old estimate, carried forward by dead reckoning. The
error of that depends on the plant's slopes wherever the runs go, and where they go depends on the
error. To break this circle, bounds on the slopes are assumed, and a tube counts only if they hold
all over it. No run can then be the first to leave the tube.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.proof.reckoning_error import ReckoningError, Slopes
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.reach.forward.lag import BIAS, DOUBT, ERROR, LEAST, MOST, OLDEST_AGE
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, PlannedRollout, PoseStates, StateError, Tube
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

#: By how much the slopes that each try assumes exceed those that were last found.
_MARGINS = (1.01, 1.1, 1.2, 1.5, 2.0)
_ANY = (-math.inf, math.inf)


class Past(NamedTuple):
    """What the steps before a plan contribute to the error of a delayed feedback."""

    #: As `Lag.trace`.
    trace: Floats
    #: The box round their states and then their commands, as (2, states + inputs).
    region: Floats


class FallbackRollout:
    """Computes tubes of `loop`, which is the plant under the scenario's fallback."""

    def __init__(
        self, loop: Problem, scenario: Scenario, timeline: Timeline, pose: PoseStates | None = None
    ) -> None:
        assert scenario.fallback is not None
        self._rollout, self._timeline = PlannedRollout(loop, pose), timeline
        self.plant, self._stamp_error = loop.plant, scenario.topics.state.stamp_error
        self.is_feedback = scenario.fallback.is_feedback
        fallback, self._n, self._m = scenario.fallback, loop.sensor.states, len(loop.plant.inputs)
        seen = set(fallback.seen_states)
        self._error = None
        if fallback.is_feedback:
            self._error = ReckoningError(
                loop.plant, seen, self._stamp_error, is_carried=not timeline.is_stepped
            )
        self._floor = np.zeros(self._n) if fallback.state_error is None else fallback.state_error
        self._law = _linear_law(fallback.policy, sees_an_angle=bool(seen & set(loop.plant.angles)))
        self._resting, self._first_layer = fallback.without_state, fallback.policy.layers[0]
        self._holds, self._keeps = fallback.hold is not None, bool(fallback.kept)

    def run(
        self,
        start: Box,
        plan: Plan,
        radius: Floats,
        *,
        anchor: Floats | None = None,
        past: Past | None = None,
        pose_tolerance: float | None = None,
    ) -> Tube:
        """Compute the tube from `start` along the plan. It holds for feedback on estimates that
        come within `state_timeout` and are no wider than `radius`. A hold acts on the state minus
        its `anchor`.
        """
        if self._holds:
            self._move_set_point(np.zeros(self._n) if anchor is None else anchor)
        if self._keeps:  # A command that is being proved counts as the last one.
            self._resting = self._timeline.commands.stop
            self._rollout.set_bias(self._resting)
        if self._error is None:
            return self._rollout.run(start, plan, None, pose_tolerance)
        past = past or Past(
            np.zeros((0, MOST + 1, max(self._n, self._m))), self._starting_region(start)
        )
        slopes, tube = self._error.slopes(past.region), None
        for margin in _MARGINS if self._error.is_local else (1.0,):
            if slopes is None:
                break
            assumed = slopes.widened(margin)
            error = self._state_error(assumed, plan, radius, past)
            tube = self._rollout.run(start, plan, error, pose_tolerance)
            if not self._error.is_local or tube.is_unbounded:
                return tube
            slopes = self._error.slopes(self._region_visited(tube, past))
            if slopes is not None and assumed.covers(slopes):
                return tube
        failure = "the state that the fallback acts on may be wrong without bound"
        if tube is None:
            raise InputError(failure)
        return replace(tube, findings=replace(tube.findings, blow_up=1, failure=failure))

    def unproved_regions(self, box: Floats) -> list[bool]:
        """For each of the loop's sets, whether this (2, states) box may break it."""
        return self._rollout.unproved_regions(box)

    def commands_of(self, tube: Tube) -> Floats:
        """The (2, inputs) box round the commands of a tube that has only the fallback's."""
        if not self.is_feedback:
            return np.array([self._resting, self._resting])
        commands = tube.trace[:, LEAST : MOST + 1, : self._m]
        return np.array([commands[:, 0].min(axis=0), commands[:, 1].max(axis=0)])

    def commands_by_segment(self, tube: Tube, plan: Plan) -> Floats:
        """The (segments, 2, inputs) boxes round the commands in force, in a tube without a past."""
        if plan.refreshes is not None:
            return tube.trace[plan.refreshes.steps, LEAST : MOST + 1, : self._m]
        boxes, m = np.tile(self._resting, (len(plan.noise), 2, 1)), self._m
        fallback = plan.commands[:, :, 2 * m :] * self._resting
        boxes[: len(fallback), 0] = (plan.commands[:, :, :m] + fallback).min(axis=1)
        boxes[: len(fallback), 1] = (plan.commands[:, :, m : 2 * m] + fallback).max(axis=1)
        return boxes

    def last_steps(self, tube: Tube, steps: int) -> Past:
        """Give the last steps of a tube as the `Past` of what follows. Steps before the tube's
        start contribute zero.
        """
        trace = tube.trace[-steps:]
        lower, upper = tube.around(tube.times[-1] - steps * self.plant.dt, math.inf)
        commands = trace[:, LEAST, : self._m].min(axis=0), trace[:, MOST, : self._m].max(axis=0)
        padding = np.zeros((steps - len(trace), *trace.shape[1:]))
        return Past(np.concatenate([padding, trace]), np.hstack([(lower, upper), commands]))

    def fits(self, past: Past, allowed: Past) -> bool:
        """Whether a proof from `allowed`, whose steps are all alike, also holds from `past`."""
        assert self._error is not None
        (low, high), (least, most) = past.region, allowed.region
        is_within = not self._error.is_local or ((least <= low) & (high <= most)).all()
        return bool(is_within and (past.trace <= allowed.trace[:1])[:, : DOUBT + 1].all())

    def _move_set_point(self, anchor: Floats) -> None:
        """Move the set point of a hold's law to the `anchor`."""
        bias = self._first_layer.bias - self._first_layer.weight @ anchor
        self._rollout.set_bias(bias)
        if self._law is not None:
            self._law[:, BIAS] = bias

    def _starting_region(self, start: Box) -> Floats:
        """The box round the states and commands from which a plan begins. With a `stamp_error`, the
        estimate may describe an earlier time, so the commands of that time count too.
        """
        commands = np.array([self._resting, self._resting])
        if self._stamp_error:
            parameters = self._timeline.parameters
            since = self._timeline.now - parameters.state_timeout - self._stamp_error
            commands = self._timeline.commands.range_since(since)
        return np.hstack([(start.lower, start.upper), commands])

    def _state_error(self, slopes: Slopes, plan: Plan, radius: Floats, past: Past) -> StateError:
        """Bound the error of the state that the feedback acts on, for each age of the estimate."""
        assert self._error is not None and plan.refreshes is not None
        ages = min(self._timeline.oldest_age, len(past.trace) + len(plan.refreshes.unsure))
        if ages > OLDEST_AGE:
            raise InputError(
                f"a fallback that acts on the state cannot carry one for {ages} steps; shorten "
                "state_timeout"
            )
        # Any share of a step's noise may come within a part of it.
        noise = (plan.noise[:, 1].max(axis=0, initial=0) - plan.noise[:, 0].min(0, initial=0)) / 2
        extra_steps = int(self._timeline.schedule.varies and self.plant.time == "continuous")
        base, growth = self._error.by_age(slopes, radius, noise, ages, extra_steps)
        return StateError(self._floor, base, growth, self._law, past.trace)

    def _region_visited(self, tube: Tube, past: Past) -> Floats:
        """The box round the past and the tube, widened by the error of dead reckoning. The assumed
        slopes must hold all over it.
        """
        own = self.last_steps(tube, len(tube.trace) - len(past.trace)).region
        region = np.array([np.minimum(own[0], past.region[0]), np.maximum(own[1], past.region[1])])
        errors = tube.trace[:, ERROR, : self._n].max(axis=0)
        region[:, : self._n] += -errors, errors
        return region


def under_fallback(scenario: Scenario) -> Problem:
    """The plant with the fallback as its controller, and the user's invariant set as its goal."""
    fallback, size = scenario.fallback, len(scenario.plant.states)
    assert fallback is not None
    error = np.zeros(size) if fallback.state_error is None else fallback.state_error
    terminal = fallback.invariant_set
    return Problem(
        plant=scenario.plant,
        controller=fallback.policy,
        observation=Observation(np.eye(size), noise=Box(-error, error)),
        horizon=fallback.steps or scenario.horizon,
        avoid=scenario.avoid,
        stay_in=scenario.stay_in,
        goal=None if terminal is None else Region(terminal, name="fallback.invariant_set"),
    )


def _linear_law(policy: Network, *, sees_an_angle: bool) -> Floats | None:
    """The policy as a `Lag.law`, if it is linear but for a clip. A policy that sees an angle is
    not, since the angle jumps where it wraps.
    """
    layer, *others = policy.layers
    names = {each.name for each in layer.activations}
    if others or sees_an_angle or layer.float32 or not names <= {"identity", "clip"}:
        return None
    limits = [(each.a, each.b) if each.name == "clip" else _ANY for each in layer.activations]
    return np.column_stack([layer.weight, layer.bias, limits])
