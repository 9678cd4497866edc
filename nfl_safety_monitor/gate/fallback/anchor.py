"""The place at which a hold keeps the robot."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.estimation.localisation import IN_OWN_FRAME
from nfl_safety_monitor.gate.fallback.nominal import NominalRuns
from nfl_safety_monitor.gate.proof.commitment import Commitment, Envelope
from nfl_safety_monitor.gate.tails.tail import MOST_STEPS
from nfl_safety_monitor.gate.timeline.command_log import Window
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.scenario.load import Scenario


class Anchor:
    """Chooses and remembers where a hold keeps the robot.

    A *place* is a state vector that is 0 but for the held entries. Any place may be proposed, since
    each proof is of the one that it was given.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        fallback, self._dt = scenario.fallback, scenario.plant.dt
        assert fallback is not None and fallback.hold is not None
        self._timeline = timeline
        self._runs = NominalRuns(scenario.plant, fallback, timeline)
        self._is_held = np.isin(np.arange(len(scenario.plant.states)), fallback.hold.states)
        #: Where the fallback would take the robot if it went out now. None while that is open.
        self.place: Floats | None = None
        #: The localisation that it was chosen under. A correction does not move the robot.
        self.localisation = IN_OWN_FRAME
        #: That same place, as it was last given for a later localisation.
        self._carried: Floats | None = None
        #: The runs that were proved for that place, if any were.
        self.proved_by: Envelope | None = None
        #: Whether the fallback has gone out for this place, and no proof has chosen another since.
        self.is_holding = False

    def follow(self, proof: Commitment) -> None:
        """Take over the place that this proof is of."""
        self.is_holding = proof.anchor is self.place or proof.anchor is self._carried
        self.place, self.proved_by = proof.anchor, proof.envelope
        self.localisation = proof.envelope.estimate.localisation

    def place_for(self, estimate: Estimate) -> Floats | None:
        """The place, under the estimate's localisation."""
        if self.place is None or not estimate.localisation.differs_from(self.localisation):
            return self.place
        before = estimate.as_localised(self.localisation)
        state = np.where(self._is_held, self.place, before.center)
        state, _ = before.localisation.carried(state, before.radius, estimate.localisation)
        self._carried = self._place_of(state)
        return self._carried

    def stop_from(self, estimate: Estimate) -> None:
        """Move the place, without a proof, to where the robot stops if it brakes now."""
        effect, self.proved_by = self._timeline.effect_of_sending(self._timeline.now)[0], None
        self.localisation = estimate.localisation
        try:
            self.place = self.where_it_stops(estimate, None, (effect, effect))
        except InputError:  # The commands since its stamp are not all known.
            self.place = self._place_of(estimate.center)

    def where_it_stops(self, estimate: Estimate, command: Floats | None, holding: Window) -> Floats:
        """Estimate where the robot stops, if the command is in force during `holding` and it then
        brakes.
        """
        steps = max(math.ceil((holding[1] - estimate.time) / self._dt), 1)
        self._runs.load(estimate.center, estimate.time, self._dt * np.arange(steps + 1.0), holding)
        state = self._runs.resting_state(command, MOST_STEPS)
        return self._place_of(state if np.isfinite(state).all() else estimate.center)

    def _place_of(self, state: Floats) -> Floats:
        return np.where(self._is_held, state, 0.0)
