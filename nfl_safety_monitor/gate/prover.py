"""The proof that the fallback can still take over after a command, and stay safe."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.command_log import Window
from nfl_safety_monitor.gate.commitment import Commitment, Envelope, Refusal
from nfl_safety_monitor.gate.fallback_rollout import FallbackRollout
from nfl_safety_monitor.gate.ground import Ground
from nfl_safety_monitor.gate.inputs import Command
from nfl_safety_monitor.gate.invariance import InvariantSet, stands_still
from nfl_safety_monitor.gate.schedule import Schedule
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, Tube, around_all
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

_VERBS = {"avoid": "touch avoid set", "stay_in": "leave stay_in set", "goal": "end outside"}


class Prover:
    """Making one checks the fallback's invariant set, and raises `InputError` if that fails."""

    def __init__(self, scenario: Scenario, fallback: Fallback, situation: Situation) -> None:
        if isinstance(fallback.policy, Graph):
            raise fallback.policy.refusal("the proof of a fallback")
        self._situation, self._timeline, self._dt = situation, situation.timeline, scenario.plant.dt
        self._loop = loop = _under_fallback(scenario, fallback)
        self._is_feedback = fallback.is_feedback
        self._rests = not (fallback.is_feedback or Schedule(loop).varies) and stands_still(
            scenario.plant, fallback.command(np.zeros(len(scenario.plant.states)))
        )
        self.ground = Ground(loop, scenario, situation) if scenario.obstacles else None
        self._in_world, self._invariant_set = None, None
        if loop.regions or not self.ground:
            self._in_world = FallbackRollout(loop, scenario, self._timeline)
        if self._in_world and loop.goal:
            self._invariant_set = InvariantSet(
                loop, self._timeline, self._in_world, is_feedback=fallback.is_feedback
            )
        #: How long the last proof took.
        self._took = 0.0

    def prove(self, command: Command, until: float) -> Commitment | Refusal:
        """The command is sent next, and the fallback at any time up to `until`."""
        return self._in_time(command, until, 0.0)

    def prove_fallback(self, radius: Floats) -> Commitment | Refusal:
        """The fallback is sent next. Later estimates may be as wide as `radius`."""
        return self._in_time(None, self._timeline.now, radius)

    def _in_time(
        self, command: Command | None, until: float, radius: Floats | float
    ) -> Commitment | Refusal:
        """Nothing goes out before the proof has ended, so it allows for its own time."""
        timeline = self._timeline
        for _ in range(3):
            began = timeline.clock()
            sent_by = began + 2 * self._took
            takeover = self._takeover(began, max(until, sent_by))
            effect = timeline.effect_of_sending(began, sent_by)
            with timeline.commands.supposing(command.values, effect) if command else nullcontext():
                proof = self._prove(command, sent_by, until, takeover, radius)
            ended = timeline.clock()
            # One stall must not make every later proof allow for another.
            self._took = min(max(ended - began, 0.5 * self._took), self._dt)
            if isinstance(proof, Refusal) or began <= ended <= sent_by:
                return proof
        raise InputError("the analysis took too long: longer than it allowed for, three times")

    def _takeover(self, first: float, last: float) -> Window:
        """It cannot overtake a command that was sent under a longer delay."""
        earliest, latest = self._timeline.effect_of_sending(first, last)
        return earliest, max(latest, self._timeline.commands.settled)

    def _prove(
        self,
        command: Command | None,
        sent_by: float,
        until: float,
        takeover: Window,
        radius: Floats | float,
    ) -> Commitment | Refusal:
        estimate, start = self._situation.estimate, self._situation.start
        assert estimate is not None and start is not None
        plans = partial(
            self._timeline.plans_with_takeover, start.time, more_steps=self._loop.horizon
        )
        envelope, clearance, radius = None, math.inf, np.maximum(estimate.radius, radius)
        tubes: list[Tube] = []
        if self._in_world:
            tubes, fault = self._among_sets(plans, takeover, radius)
            envelope = Envelope(estimate, around_all(tubes))
            if fault:
                return Refusal(fault, envelope)
        if self.ground:
            found = self.ground.check(plans, takeover, radius, may_approach=command is None)
            envelope = replace(envelope, paths=found.envelope.paths) if envelope else found.envelope
            if found.fault is not None:
                return Refusal(found.fault, envelope, found.clearance)
            clearance = found.clearance
        assert envelope is not None
        proved_for = math.inf if self._is_for_ever(tubes, radius) else self._loop.horizon * self._dt
        return Commitment(
            command=command,
            sent_by=sent_by,
            until=until,
            radius=radius,
            envelope=envelope,
            proved_for=proved_for,
            clearance=clearance,
        )

    def _among_sets(
        self, plans: Callable[..., list[Plan]], takeover: Window, radius: Floats
    ) -> tuple[list[Tube], str | None]:
        """One tube for all times of the takeover makes feedback reckon with a takeover in each of
        those steps. Where that fails, the times are cut up."""
        start, rollout = self._situation.start, self._in_world
        assert start is not None and rollout is not None
        whole = [rollout.run(start.box, plan, radius) for plan in plans(takeover)]
        fault = next(filter(None, map(self._fault, whole)), None)
        if fault is None or not self._is_feedback:
            return whole, fault
        parts, tubes = self._timeline.parts_of(takeover), []
        for plan in (each for part in parts for each in plans(part, beside=parts)):
            tubes.append(rollout.run(start.box, plan, radius))
            if fault := self._fault(tubes[-1]):
                return tubes[-1:], fault
        return tubes, None

    def _fault(self, tube: Tube) -> str | None:
        findings = tube.findings
        segment = min([findings.blow_up, *findings.unproved])
        if segment == NEVER:
            return None
        step = math.ceil(tube.times[segment] / self._dt - 1e-3)
        if segment == findings.blow_up:
            return f"there are no bounds from step {step} on: {findings.failure or 'they blow up'}"
        role, name, _ = self._loop.regions[findings.unproved.index(segment)]
        return f"it may {_VERBS[role]} '{name}' at step {step}"

    def _is_for_ever(self, tubes: list[Tube], radius: Floats) -> bool:
        """The start-up proof holds only within the bounds that it assumed, and knows nothing of
        what will be sensed later."""
        if self.ground:
            return False
        stated, replaced = self._loop.plant.process_noise[0], self._timeline.process_noise
        noise: Floats = stated if replaced is None else np.array([replaced.lower, replaced.upper])
        if self._rests and not noise.any():
            return True
        is_covered = (noise[0] >= stated[0]).all() and (noise[1] <= stated[1]).all()
        if self._invariant_set is None or not is_covered:
            return False
        return all(self._invariant_set.holds_after(tube, radius) for tube in tubes)


def _under_fallback(scenario: Scenario, fallback: Fallback) -> Problem:
    """The plant with the fallback as its controller, and the invariant set as its goal."""
    size, terminal = len(scenario.plant.states), fallback.invariant_set
    error = np.zeros(size) if fallback.state_error is None else fallback.state_error
    return Problem(
        plant=scenario.plant,
        controller=fallback.policy,
        observation=Observation(np.eye(size), noise=Box(-error, error)),
        horizon=fallback.steps or scenario.horizon,
        avoid=scenario.avoid,
        stay_in=scenario.stay_in,
        goal=None if terminal is None else Region(terminal, name="fallback.invariant_set"),
    )
