"""The proof that the fallback can still take over after a command, and stay safe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.history import History
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.gate.invariance import check_invariant_set, stands_still
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.reach.engine import NEVER, Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rehearsal import Rehearsal, Tube
from nfl_safety_monitor.scenario.fallback import Fallback
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box


class Obstacles(Protocol):
    """Whatever is sensed while running."""

    def fault(self, now: float) -> str | None: ...

    def check(self, boxes: Floats, start_time: float, dt: float) -> tuple[float, int | None, str]:
        """The clearance, the first period that is not proved clear, and what is in the way."""


@dataclass(frozen=True, slots=True, eq=False)
class Recovery:
    #: The tube of the command and then the fallback, from the state's stamp.
    lower: Floats
    upper: Floats
    #: Why it is not proved safe, or None.
    fault: str | None
    #: For how many seconds after the latest takeover it is proved; inf for ever, and 0 on a fault.
    proved_for: float
    clearance: float


class RecoveryProver:
    """Making one checks the fallback's invariant set, and raises `InputError` if that fails."""

    def __init__(
        self, problem: Problem, fallback: Fallback, history: History, obstacles: Obstacles | None
    ) -> None:
        plant, n = problem.plant, len(problem.plant.states)
        if isinstance(fallback.policy, Graph):
            raise fallback.policy.refusal("the proof of a fallback")
        self._history, self._obstacles, self._dt = history, obstacles, plant.dt
        self._error = np.zeros(n) if fallback.state_error is None else fallback.state_error
        terminal = fallback.invariant_set
        loop = Problem(
            plant=plant,
            controller=fallback.policy,
            observation=Observation(np.eye(n), noise=Box(-self._error, self._error)),
            horizon=fallback.steps or problem.horizon,
            avoid=problem.avoid,
            stay_in=problem.stay_in,
            goal=None if terminal is None else Region(terminal, name="fallback.invariant_set"),
        )
        self.is_feedback = bool(fallback.policy.layers[0].weight.any())
        self._rests = not (self.is_feedback or Timeline(loop).varies) and stands_still(
            plant, fallback.command(np.zeros(n))
        )
        self._rehearsal, self._loop = Rehearsal(loop), loop
        #: The most that a run from the invariant set moves in a step.
        self._move_within_set: Floats = np.zeros(n)
        if terminal is not None:
            steps = check_invariant_set(loop)
            tube = self._rehearsal.run(terminal.bounds(), 0, steps, Conditions())
            moves = self._rehearsal.lag.moves[:steps, :n].max(axis=0)
            self._move_within_set = moves if tube.findings.blow_up == NEVER else moves + np.inf

    def prove(
        self,
        estimate: Estimate,
        values: Floats,
        sent: tuple[float, float],
        until: float,
        timing: Timing,
        conditions: Conditions,
        seen_within: Floats,
    ) -> Recovery:
        """`values` is sent between the times of `sent`, and the fallback at any time up to `until`.
        A feedback fallback acts on a state that is wrong by up to `seen_within`."""
        rehearsal, loop = self._rehearsal, self._loop
        planned = self._history.plan_with(
            rehearsal.plan, estimate.time, values, sent, until, timing
        )
        lag, n = rehearsal.lag, len(seen_within)
        if self.is_feedback:
            lag.error[:n], lag.floor[:n] = seen_within, self._error
            lag.steps = max(self._lag(estimate, timing), 1e-9)
        tube = rehearsal.run(estimate.box, planned, planned + loop.horizon, conditions)
        error = seen_within + lag.steps * self._move_within_set if self.is_feedback else None
        fault, clearance = self._fault(tube), math.inf
        if fault is None and self._obstacles is not None:
            clearance, period, name = self._obstacles.check(tube.periods, estimate.time, self._dt)
            if period is not None:
                fault = f"it may touch {name} at step {period + 1}"
        if fault is not None:
            fault = f"the fallback could not take over after this command: {fault}"
            return Recovery(tube.lower, tube.upper, fault, 0.0, clearance)
        lasts = self._is_for_ever(error, conditions.process_noise)
        return Recovery(
            tube.lower, tube.upper, None, math.inf if lasts else loop.horizon * self._dt, clearance
        )

    def _lag(self, estimate: Estimate, timing: Timing) -> float:
        """In steps. The fallback's state is carried by whole steps, so its command takes effect
        later by the rest of the delay and by the jitter. A continuous plant may also get a new
        command in the middle of a step."""
        delay = (estimate.arrived - estimate.time + timing.actuation_delay) / self._dt
        lag = max(delay - math.floor(delay + 1e-6), 0.0) + timing.delay_jitter / self._dt
        return max(lag, 0.5) if self._loop.plant.time == "continuous" else lag

    def _fault(self, tube: Tube) -> str | None:
        findings = tube.findings
        step = min([findings.blow_up, *findings.unproved])
        if step == NEVER:
            return None
        if step == findings.blow_up:
            return f"there are no bounds from step {step} on: {findings.failure or 'they blow up'}"
        role, name, _ = self._loop.regions[findings.unproved.index(step)]
        verbs = {"avoid": "touch avoid set", "stay_in": "leave stay_in set", "goal": "end outside"}
        return f"it may {verbs[role]} '{name}' at step {step}"

    def _is_for_ever(self, error: Floats | None, replaced: Box | None) -> bool:
        """The start-up proof holds only within the bounds that it assumed, and knows nothing of
        what will be sensed later."""
        stated = self._loop.plant.process_noise[0]
        noise = stated if replaced is None else np.array([replaced.lower, replaced.upper])
        if self._obstacles is not None:
            return False
        if self._rests and not noise.any():
            return True
        is_covered = (noise[0] >= stated[0]).all() and (noise[1] <= stated[1]).all()
        is_seen = error is None or (error <= self._error).all()
        return bool(self._loop.goal is not None and is_covered and is_seen)
