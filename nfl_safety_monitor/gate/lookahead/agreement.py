"""Keeps score of whether the commands that arrive are those of the scenario's network."""

from __future__ import annotations

from collections import deque

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Estimate, format_command
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.reach.control_law import ControlLaw, Remembered

#: The score covers this many of the latest commands. The warning comes when half of them disagree.
JUDGED = 10
#: A command agrees with the network if it is within this share of the range of its input.
_TOLERANCE = 0.01
#: So many random errors of the state and of the observation are tried on a command that disagrees.
_TRIALS = 32


class Agreement:
    """Whether each of the latest commands agreed with the network."""

    def __init__(self, law: ControlLaw, timeline: Timeline) -> None:
        self._law, self._timeline = law, timeline
        self._agreed: deque[bool] = deque(maxlen=JUDGED)
        self._last_disagreement = ""
        self._random = np.random.default_rng(0)

    @property
    def is_complete(self) -> bool:
        """Whether every one of them agreed."""
        return all(self._agreed)

    @property
    def warning(self) -> str:
        return self._last_disagreement if 2 * self._agreed.count(False) >= JUDGED else ""

    def clear(self) -> None:
        self._agreed.clear()

    def record(self, agrees: bool, given: Floats, command: Floats, *, again: bool) -> None:
        """Score a command, where the network has `given` its own. With `again`, this replaces the
        last entry."""
        if again:
            self._agreed.pop()
        self._agreed.append(bool(agrees))
        if not agrees:
            self._last_disagreement = (
                f"the commands are not the network's, which gives {format_command(given)} where "
                f"{format_command(command)} came; check the scenario's `observation` and "
                "`controller`"
            )

    def tolerance(self, command: Floats) -> Floats:
        """By how much each input may differ from the network's and still agree."""
        limits = self._law.limits
        span = limits.upper - limits.lower
        return _TOLERANCE * np.where(np.isfinite(span), span, np.abs(command)) + 1e-6

    def noise_may_explain(
        self, command: Floats, estimate: Estimate, added: Floats, memory: Remembered, step: int
    ) -> bool:
        """Whether the errors that the scenario allows could make the network give this command.
        That is judged on a sample of them. `added` is what the feeds add to the observation."""
        law, noise = self._law, self._timeline.sensor_noise
        lower, upper = (
            law.sensor.own_noise_at(step) if noise is None else (noise.lower, noise.upper)
        )
        signs = self._random.random((_TRIALS, len(estimate.center) + len(lower))) < 0.5
        states = estimate.center + estimate.radius * (2.0 * signs[:, len(lower) :] - 1)
        errors = np.where(signs[:, : len(lower)], lower, upper)
        given = law.act(states, added + errors, memory, step)[0]
        least, most = given.min(axis=0), given.max(axis=0)
        room = self.tolerance(command) + (most - least) * (law.actions is None)
        return bool(((least - room <= command) & (command <= most + room)).all())
