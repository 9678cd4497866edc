"""Noise bounds for a wheeled robot, in its own frame, from the fit that `init --bag` makes."""

from __future__ import annotations

from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.plants.models import MODELS
from nfl_safety_monitor.recordings.fit.base import fit_base
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM, Timing, bounds_under
from nfl_safety_monitor.recordings.fit.drive import WHAT_TO_RECORD, drive_of
from nfl_safety_monitor.recordings.fit.writing import plant_lines
from nfl_safety_monitor.recordings.noise import NoiseSurvey
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters

_BASE = MODELS["wheeled_base"]
_MOST_ROWS = 60_000


def is_wheeled(scenario: Scenario) -> bool:
    """Whether the model `wheeled_base` could take the place of its plant."""
    return (scenario.plant.states, scenario.plant.inputs) == (tuple(_BASE.rates), _BASE.inputs)


class WheeledNoiseSurvey(NoiseSurvey):
    """Suggests the model `wheeled_base`, fitted to the longest stretch without a jump of the clock.

    Noise along the world's axes would push a parked robot into walls, so it is never suggested for
    wheels.
    """

    def __init__(self, scenario: Scenario, parameters: Parameters) -> None:
        super().__init__(scenario, parameters)
        stamp_error = scenario.topics.state.stamp_error
        self._timing = Timing(parameters.actuation_delay, parameters.delay_jitter, stamp_error)
        self._states: list[tuple[float, ...]] = []
        self._sent: list[tuple[float, ...]] = []
        self._longest = self._states, self._sent
        self._radius = np.full(len(_BASE.rates), np.inf)

    def on_command(self, values: Floats, now: float) -> None:
        super().on_command(values, now)
        if max(len(self._states), len(self._sent)) < _MOST_ROWS:
            self._sent.append((now, *values.tolist()))

    def on_state(self, estimate: Estimate, step: int) -> None:
        super().on_state(estimate, step)
        if max(len(self._states), len(self._sent)) < _MOST_ROWS:
            self._states.append((estimate.time, estimate.arrived, *estimate.center.tolist()))
            self._radius = np.minimum(self._radius, estimate.radius)
        if len(self._states) > len(self._longest[0]):
            self._longest = self._states, self._sent

    def restart(self) -> None:
        super().restart()
        self._states, self._sent = [], []

    def suggestion(self) -> dict[str, Any] | None:
        """The measured gaps, with the fitted model in place of the bounds that they would give."""
        measured, fitted = super().suggestion(), self._fit()
        if measured and not fitted:
            note = (
                "The scenario's own bounds are kept, since this drive cannot be fitted: "
                f"{WHAT_TO_RECORD}."
            )
            stated = measured["stated"]
            fitted = {
                "note": note,
                "process_noise": stated,
                "yaml": f"plant:\n  process_noise: {stated}",
            }
        return None if fitted is None else (measured or {}) | fitted | {"in_robot_frame": True}

    def _fit(self) -> dict[str, Any] | None:
        """Fit the base and its noise under the scenario's own delay. None if the drive does not
        allow that.
        """
        drive, timing, states = drive_of(*self._longest), self._timing, self._plant.states
        given = dict(zip(states, self._radius.tolist(), strict=True))
        try:
            drive.check()
            base = fit_base(
                drive, timing.actuation_delay + (timing.delay_jitter + timing.stamp_error) / 2
            )
            bounds = bounds_under(drive, base, self._plant.dt, timing, given)
        except InputError:
            return None
        none = [[0, 0]] * len(states)
        lines = [*plant_lines(base, bounds), f"  process_noise: {none}"]
        if larger := {
            name: each
            for name, each in bounds.radius.items()
            if each > 1.1 * max(given[name], 1e-4)
        }:
            radius = ", ".join(f"{name}: {each:g}" for name, each in larger.items())
            lines += [
                "topics:",
                "  state:",
                f"    radius: {{{radius}}}  # the estimates err by this much",
            ]
        return {
            "note": (
                f"Fitted to {len(drive.times)} states, with {HEADROOM} times the noise seen and "
                "under the delay as it is set. `init --bag` also fits the delay. Another run may "
                "need more."
            ),
            "steps": len(drive.times),
            "states": list(states),
            "process_noise": none,
            "yaml": "\n".join(lines),
        }
