"""The place at which a hold keeps the robot."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.command_log import Window
from nfl_safety_monitor.gate.commitment import Commitment, Envelope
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
        self._timeline = timeline
        self._runs = NominalRuns(scenario.plant, fallback, timeline)
        self._is_held = np.isin(np.arange(len(scenario.plant.states)), fallback.hold.states)
        #: Where the fallback would take the robot if it went out now. None while that is open.
        self.place: Floats | None = None
        #: The runs that were proved for that place, if any were.
        self.proved_by: Envelope | None = None
        #: Whether the fallback has gone out for this place, and no proof has chosen another since.
        self.is_holding = False

    def follow(self, proof: Commitment) -> None:
        self.is_holding = proof.anchor is self.place
        self.place, self.proved_by = proof.anchor, proof.envelope

    def stop_from(self, estimate: Estimate) -> None:
        """Moves the place, without a proof, to where the robot stops if it brakes now."""
        effect, self.proved_by = self._timeline.effect_of_sending(self._timeline.now)[0], None
        try:
            self.place = self.where_it_stops(estimate, None, (effect, effect))
        except InputError:  # The commands since its stamp are not all known.
            self.place = self._at(estimate.center)

    def where_it_stops(self, estimate: Estimate, command: Floats | None, holding: Window) -> Floats:
        """If the command is in force during `holding`, and the robot then brakes."""
        steps = max(math.ceil((holding[1] - estimate.time) / self._dt), 1)
        self._runs.load(estimate.center, estimate.time, self._dt * np.arange(steps + 1.0), holding)
        state = self._runs.resting_state(command, MOST_STEPS)
        return self._at(state if np.isfinite(state).all() else estimate.center)

    def _at(self, state: Floats) -> Floats:
        return np.where(self._is_held, state, 0.0)
