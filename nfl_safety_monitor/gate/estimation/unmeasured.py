"""Bounds on states that no message carries, from the commands that were really sent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.gate.estimation.prediction import Predictor, Start
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.shapes import Box


class Unmeasured:
    """Narrows the states that no message carries, such as a steering angle.

    Such a state arrives with its whole range. It depends on the commands alone, so the bounds of
    the estimate before, carried forward under those, hold too. They shrink at the rate of its lag.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline, predictor: Predictor) -> None:
        self._states = list(scenario.topics.state.unmeasured)
        self._timeline, self._predictor = timeline, predictor

    def narrowed(self, estimate: Estimate, before: Start | None) -> Estimate:
        """Intersect the estimate with the prediction from `before`, the start of the last estimate.
        Give None for that if it is in doubt.
        """
        states = self._states
        if not states or before is None or before.time < self._timeline.commands.known_from:
            return estimate
        try:
            lower, upper = self._predictor.next_estimate(before, estimate.time)
        except InputError:  # The commands since then are not all known.
            return estimate
        low = np.maximum(lower, estimate.box.lower)[states]
        high = np.minimum(upper, estimate.box.upper)[states]
        if not (low <= high).all():
            return estimate
        center, radius = estimate.center.copy(), estimate.radius.copy()
        center[states] = middle = low / 2 + high / 2
        radius[states] = np.nextafter(np.maximum(high - middle, middle - low), np.inf)
        return replace(estimate, center=center, radius=radius, box=Box.around(center, radius))
