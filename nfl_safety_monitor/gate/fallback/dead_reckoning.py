"""The state that a fallback acts on: an estimate, carried on under the commands that were sent."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.kernels.runs import run_for
from nfl_safety_monitor.plants.plant import Plant


class DeadReckoning:
    """Simulates one run under the middle of all that is uncertain: the commands that may be in
    force, the noise and the parameters. `proof/reckoning_error.py` bounds how wrong it is.
    """

    def __init__(self, plant: Plant, timeline: Timeline) -> None:
        self._plant, self._timeline = plant, timeline
        self._unknowns = plant.unknowns.mean(axis=0)
        size = len(plant.states) + len(self._unknowns)
        self._tapes = plant_tapes(plant, size, 1) if plant.time == "continuous" else []

    def carry(self, state: Floats, begin: float, end: float) -> Floats:
        """Carry the state from the time `begin` to `end`."""
        if end - begin <= RESOLUTION:
            return state
        timeline, plant, m = self._timeline, self._plant, len(self._plant.inputs)
        plan = timeline.plans_until(begin, end, timeline.commands.changes_after(begin))[0]
        commands = plan.commands[:, :, :m].min(axis=1) + plan.commands[:, :, m : 2 * m].max(axis=1)
        durations = np.diff(plan.times.clip(max=end - begin)).tolist()
        for k, (command, noise) in enumerate(zip(commands / 2, plan.noise.mean(1), strict=True)):
            move = self._move(state, command, int(plan.steps[k]), durations[k]) + noise
            state = state + (move if self._tapes else durations[k] / plant.dt * move)
        return state

    def _move(self, state: Floats, command: Floats, step: int, duration: float) -> Floats:
        """The change of the state over `duration`, or on a sampled plant over the whole step."""
        if not self._tapes:
            return wrapped(self._plant.step(state, command, step) - state, self._plant.angles)
        tape = self._tapes[min(step, len(self._tapes) - 1)]
        after = run_for(tape, np.concatenate([state, self._unknowns, command]), duration)
        return after[: len(state)] - state
