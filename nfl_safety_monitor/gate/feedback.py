"""A fallback that acts on the state: which state it gets, and how wrong that may be."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.prediction import Start
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import StateLag
from nfl_safety_monitor.scenario.fallback import Fallback


class Feedback:
    """`loop` is the plant under the fallback."""

    def __init__(self, loop: Problem, fallback: Fallback, situation: Situation) -> None:
        self._plant, self._proved_steps = loop.plant, loop.horizon
        self._situation, self._timeline = situation, situation.timeline
        error = fallback.state_error
        self._stated_error = np.zeros(len(loop.plant.states)) if error is None else error

    def present_state(self) -> Floats | None:
        """When estimates stop, the state is reckoned from the last one for as long as the fallback
        was proved for, so that a braking robot goes on braking. After that it is None: feedback on
        a frozen state is a constant push, which would drive the robot backwards for ever."""
        estimate, start = self._situation.estimate, self._situation.start
        if estimate is None or start is None:
            return None
        steps, parameters = self._steps_ahead(start), self._timeline.parameters
        waited = (parameters.state_timeout + parameters.actuation_delay) / self._plant.dt
        if steps > self._proved_steps + waited:
            return None
        box = self._situation.predictor.box_after(start, steps)
        return wrapped(box.lower / 2 + box.upper / 2, self._plant.angles)

    def lag(self) -> StateLag:
        """For estimates as good and as old as the present one.

        The state is carried by whole steps, so its command takes effect later by the rest of the
        delay and by the jitter. A continuous plant may also get a new command in mid-step.
        """
        estimate, start = self._situation.estimate, self._situation.start
        assert estimate is not None and start is not None
        box = self._situation.predictor.box_after(start, self._steps_ahead(start))
        if not box.is_finite:
            raise InputError("the state has no bounds by the time that a command takes effect")
        parameters, dt = self._timeline.parameters, self._plant.dt
        delay = (estimate.arrived - estimate.time + parameters.actuation_delay) / dt
        steps = max(delay - math.floor(delay + 1e-6), 0.0) + parameters.delay_jitter / dt
        least = 0.5 if self._plant.time == "continuous" else 1e-9
        return StateLag(max(steps, least), (box.upper - box.lower) / 2, self._stated_error)

    def _steps_ahead(self, start: Start) -> int:
        """Until a command sent now takes effect."""
        effect = self._timeline.effect_of_sending(self._timeline.clock())[0]
        return self._situation.predictor.whole_steps(start, effect)
