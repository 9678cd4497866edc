"""The place at which a hold keeps the robot."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.command_log import Window
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.gate.nominal import NominalRuns
from nfl_safety_monitor.gate.tails import MOST_STEPS
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.scenario.load import Scenario


class Anchor:
    """A place is a state that is 0 but for the held entries. Any place may be chosen, since each
    proof is of the one that it chose."""

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        fallback, self._dt = scenario.fallback, scenario.plant.dt
        assert fallback is not None and fallback.hold is not None
        self._runs = NominalRuns(scenario.plant, fallback, timeline)
        self._is_held = np.isin(np.arange(len(scenario.plant.states)), fallback.hold.states)
        #: Where the fallback would take the robot if it went out now. None while that is open.
        self.place: Floats | None = None
        #: Whether the fallback is going out.
        self.is_holding = False

    def where_it_stops(self, estimate: Estimate, command: Floats | None, holding: Window) -> Floats:
        """If the command is in force during `holding`, and the robot then brakes."""
        steps = max(math.ceil((holding[1] - estimate.time) / self._dt), 1)
        self._runs.load(estimate.center, estimate.time, self._dt * np.arange(steps + 1.0), holding)
        state = self._runs.resting_state(command, MOST_STEPS)
        return self.at(state if np.isfinite(state).all() else estimate.center)

    def at(self, state: Floats) -> Floats:
        return np.where(self._is_held, state, 0.0)
