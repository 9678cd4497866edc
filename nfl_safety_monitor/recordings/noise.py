"""Process noise bounds from the gaps between the model and a recorded run."""

from __future__ import annotations

import json
import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.inputs import Estimate
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM, rounded_up
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters

MIN_STEPS = 10
_BATCH = 256
_MAX_COMMANDS = 4096
#: Of the size of a state: a gap this small is rounding.
_ROUNDING = 1e-9


class _State(NamedTuple):
    stamp: float
    center: Floats
    radius: Floats
    step: int


class NoiseSurvey:
    """Pairs each estimate with the one about a period later, and keeps the range of the gaps
    between that and the model's prediction under the commands that the robot got.

    A gap is process noise plus the errors of two estimates. So the whole gap overstates the noise,
    and the part that the estimates' radii cannot explain understates it. Both are kept.
    """

    def __init__(self, scenario: Scenario, parameters: Parameters) -> None:
        self._plant = plant = scenario.plant
        self._delay, goal = parameters.actuation_delay, scenario.topics.goal
        #: The states that carry a goal, whose changes are not noise.
        self._goal_states = list(goal.fields) if goal else []
        self._commands: deque[tuple[float, Floats]] = deque(maxlen=_MAX_COMMANDS)
        self._pair_start: _State | None = None
        self._last_stamp = -math.inf
        self._pairs: list[tuple[_State, _State, Floats]] = []
        self._seen, self._unexplained = np.zeros((2, 2, len(plant.states)))
        self._steps = 0

    def on_command(self, values: Floats, now: float) -> None:
        self._commands.append((now + self._delay, values))

    def on_state(self, estimate: Estimate, step: int) -> None:
        center, radius, stamp = estimate.center, estimate.radius, estimate.stamp
        spacing, self._last_stamp = stamp - self._last_stamp, stamp
        state, dt = _State(stamp, center, radius, step), self._plant.dt
        if self._pair_start is not None and spacing >= 0:
            elapsed = stamp - self._pair_start.stamp
            if elapsed < max(dt - spacing / 2, dt / 2):  # The next will be nearer to a period.
                return
            command = self._mean_command(self._pair_start.stamp, stamp)
            if elapsed <= 1.5 * dt and command is not None:
                self._pairs.append((self._pair_start, state, command))
        self._pair_start = state
        while len(self._commands) > 1 and self._commands[1][0] <= stamp:
            self._commands.popleft()
        if len(self._pairs) >= _BATCH:
            self._measure()

    def restart(self) -> None:
        """Pair no later state with an earlier one, as after a jump of the clock."""
        self._pair_start = None
        self._commands.clear()

    def suggestion(self) -> dict[str, Any] | None:
        """The suggested bounds and the gaps behind them, or None if too few steps were seen.

        A bound that the data refute is replaced by the whole range seen, with headroom. The others
        are kept, or narrowed to that.
        """
        self._measure()
        if self._steps < MIN_STEPS:
            return None
        noise = self._plant.process_noise
        stated = np.array([noise[:, 0].min(axis=0), noise[:, 1].max(axis=0)])
        refuted = (self._unexplained[0] < np.minimum(stated[0], 0)) | (
            self._unexplained[1] > np.maximum(stated[1], 0)
        )
        wide = np.vectorize(rounded_up)(HEADROOM * self._seen)
        bounds = np.where(refuted, wide, stated.clip(wide[0], wide[1])) + 0.0
        return {
            "note": (
                f"Suggested from {self._steps} steps. Bounds that the data refute become "
                f"{HEADROOM} times the gap seen between model and run; others are kept, or "
                "narrowed to that. Another run may need more."
            ),
            "steps": self._steps,
            "states": list(self._plant.states),
            "stated": stated.T.tolist(),
            "seen": self._seen.T.tolist(),
            "unexplained": self._unexplained.T.tolist(),
            "refuted": refuted.tolist(),
            "process_noise": bounds.T.tolist(),
            "yaml": _as_yaml(self._plant.states, bounds.T.tolist()),
        }

    def _mean_command(self, start: float, end: float) -> Floats | None:
        """The mean command from `start` to `end`, each weighted by the time for which it acted.
        None if no command is known at `start`.
        """
        if not self._commands or self._commands[0][0] > start:
            return None
        times = np.clip([time for time, _ in self._commands] + [end], start, end)
        weights = np.diff(times) / (end - start)
        return np.asarray(weights @ np.array([values for _, values in self._commands]))

    def _measure(self) -> None:
        """Measure the gaps of the pairs collected so far. That is done in batches, as the
        integrator takes little longer for many states than for one.
        """
        for step in {first.step for first, *_ in self._pairs}:
            with np.errstate(all="ignore"):
                gaps, slack = self._gaps([pair for pair in self._pairs if pair[0].step == step])
            gaps[:, self._goal_states] = 0
            usable = np.isfinite(2 * gaps + slack).all(axis=1)
            gaps, slack = gaps[usable], slack[usable]
            _widen(self._seen, gaps)
            _widen(self._unexplained, gaps - gaps.clip(-slack, slack))
            self._steps += len(gaps)
        self._pairs.clear()

    def _gaps(self, pairs: list[tuple[_State, _State, Floats]]) -> tuple[Floats, Floats]:
        """The gaps (pairs, states), and how much of each the radii explain, to first order."""
        plant, size = self._plant, len(self._plant.states)
        before, after, commands = zip(*pairs, strict=True)
        start, end = (np.array([each.center for each in side]) for side in (before, after))
        shares = np.array([[(b.stamp - a.stamp) / plant.dt] for a, b, _ in pairs])
        # Row 0 is the centre; row i + 1 is moved by the radius of state i.
        moves = np.eye(size + 1, size, -1)[:, None] * np.array([each.radius for each in before])
        points = start + moves
        change = plant.step(points, np.array(commands), before[0].step) - points
        predicted = points + shares * wrapped(change, plant.angles)
        gaps = wrapped(end - predicted[0], plant.angles)
        # Stamps of today's time are good to a quarter of a microsecond.
        blur = np.array([[2 * math.ulp(each.stamp) / plant.dt] for each in after])
        gaps[np.abs(gaps) <= _ROUNDING * np.abs(end) + blur * np.abs(end - start)] = 0
        slack = np.abs(predicted[1:] - predicted[0]).sum(axis=0)
        return gaps, slack + np.array([each.radius for each in after])


def _widen(bounds: Floats, values: Floats) -> None:
    bounds[0] = np.minimum(bounds[0], values.min(axis=0, initial=0))
    bounds[1] = np.maximum(bounds[1], values.max(axis=0, initial=0))


def _as_yaml(states: Sequence[str], bounds: list[list[float]]) -> str:
    """The bounds as a scenario's lines. The states' names are quoted and escaped, so that none can
    end its comment.
    """
    rows = [
        f"  - [{', '.join(np.format_float_positional(x, trim='-') for x in pair)}]"
        f"  # {name if name.isidentifier() else json.dumps(name)}"
        for name, pair in zip(states, bounds, strict=True)
    ]
    return "\n".join(["plant:", "  process_noise:", *rows])
