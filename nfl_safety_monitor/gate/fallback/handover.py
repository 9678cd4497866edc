"""With `repeat_stop` off, the monitor falls silent at rest, so that another source may drive."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.schema import ObstaclesSpec

HANDED_OVER = "nobody commands the robot, and the monitor has handed it over: nothing is proved"
#: Seconds for which the estimates must show no motion.
_STILL_FOR = 0.5
#: The speed that counts as none, for a scenario without `obstacles`.
_REST_SPEED: float = ObstaclesSpec.model_fields["rest_speed"].default


class Handover:
    """Decides when the robot has been at rest, and without commands, for long enough."""

    def __init__(self, scenario: Scenario, situation: Situation) -> None:
        self._situation, self._timeline = situation, situation.timeline
        self._plant = scenario.plant
        self._rest_speed = scenario.obstacles.rest_speed if scenario.obstacles else _REST_SPEED
        #: The first of the estimates that have shown no motion under the stop.
        self._still_since: Estimate | None = None
        self._is_silent = False

    def is_silent(self) -> bool:
        """Whether the monitor must send nothing. Call this in every cycle.

        Only a command ends the silence, since any stop from the monitor would override whoever
        drives. What that source sends is not known, so no proof can start from before the monitor's
        next output has taken effect.
        """
        situation, parameters = self._situation, self._timeline.parameters
        is_commanded = 0 <= self._timeline.now - situation.commanded_at < parameters.command_timeout
        if is_commanded or parameters.repeat_stop:
            self._is_silent, self._still_since = False, None
        elif not self._is_silent and self._is_at_rest(situation.usable_estimate):
            self._is_silent = True
        if self._is_silent:
            self._timeline.commands.forget()
        return self._is_silent

    def _is_at_rest(self, estimate: Estimate | None) -> bool:
        """Whether the estimates have shown no motion under the stop for `_STILL_FOR`."""
        first = self._still_since
        if estimate is None or not self._timeline.commands.rests_since(estimate.time):
            self._still_since = None
        elif first is None or self._has_moved(first, estimate.as_localised(first.localisation)):
            self._still_since = estimate
        else:
            return estimate.time >= first.time + _STILL_FOR and self._model_is_at_rest(estimate)
        return False

    def _model_is_at_rest(self, estimate: Estimate) -> bool:
        """Whether the model too says that the robot stays, with each speed that may be 0 taken as
        0. A wide radius of the pose could otherwise hide a slow motion.
        """
        state = np.where(np.abs(estimate.center) <= estimate.radius, 0.0, estimate.center)
        with np.errstate(all="ignore"):
            change = self._plant.step(state, self._timeline.commands.stop) - state
        most = self._rest_speed * self._plant.dt
        return bool((np.abs(wrapped(change, self._plant.angles)) <= most).all())

    def _has_moved(self, first: Estimate, later: Estimate) -> bool:
        change = np.abs(wrapped(later.center - first.center, self._plant.angles))
        allowed = first.radius + later.radius + self._rest_speed * _STILL_FOR
        return later.time < first.time or bool((change > allowed).any())
