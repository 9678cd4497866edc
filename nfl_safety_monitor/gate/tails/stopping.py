"""The tail of a robot that coasts to a stop under a constant command, as a base with lag does.

Nothing moves where its *speeds* v are 0. So by the plant's slopes, |v| shrinks at least as fast as
in the linear system d|v|/dt = M·|v|, whose entries off the diagonal are not negative. If that is
stable, the integral of |v| over all time is at most -M⁻¹·|v|, and every other state moves by at
most its slopes on v times that. A sampled plant has sums in place of integrals.

The slopes hold over a region, and a tail counts only if it lies within that. No run can then be
the first to leave it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.tails.tail import MOST_STEPS, Tail
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Indices, Matrix, Vector
from nfl_safety_monitor.plants.kernels.slopes import PlantSlopes
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.rollout import Tube
from nfl_safety_monitor.sets.boxes import greatest

#: The regions that are tried: a multiple of the speeds, and the room round the other states.
_REGIONS = ((8.0, 10.0), (1.5, 10.0), (1.5, 0.3), (1.05, 0.01))
#: After this many time constants, a tail is small.
_TIME_CONSTANTS = 5
#: A tail that drifts farther than this is worth a longer tube, if it is in the way.
_LOOSE = 0.003


class _Bound(NamedTuple):
    """Within the (2, states) `region`, a run from speeds v moves by at most moves·|v|. In the rows
    of the speeds themselves, that is the most which each will ever be."""

    region: Floats
    moves: Floats
    #: In steps.
    time_constant: float


class Stopping:
    """Bounds tails under the constant `command`. `speeds` are the states that `speeds_of` gives,
    and `near` is any state at which the robot may stand.
    """

    def __init__(
        self, plant: Plant, command: Floats, speeds: list[int], near: Floats, timeline: Timeline
    ) -> None:
        self._plant, self._timeline, self._speeds = plant, timeline, speeds
        self._commands, self._slopes = np.array([command, command]), PlantSlopes(plant)
        self._is_speed = np.isin(np.arange(len(plant.states)), speeds)
        self._speed_indices = np.array(speeds, dtype=np.int64)
        at_rest = np.where(self._is_speed, 1e-4, near)
        self._bound = self._find_bound(np.array([at_rest, at_rest]))
        #: False if its speeds are not shown to die away even when they are small.
        self.stops = self._bound is not None
        time_constant = self._bound.time_constant if self._bound else 0.0
        self.least_steps = min(math.ceil(_TIME_CONSTANTS * time_constant), MOST_STEPS)
        self.most_steps = 8 * self.least_steps

    def why_no_tail(self, radius: Floats) -> str:
        replaced, stated = self._timeline.process_noise, self._plant.process_noise[0]
        noise = stated if replaced is None else np.array([replaced.lower, replaced.upper])
        if not np.count_nonzero(noise):
            return ""
        name = self._plant.states[int(noise.any(axis=0).argmax())]
        return (
            f"the process noise moves '{name}' even at rest, and a constant command cannot bring "
            "it back; use `fallback: {hold: [...]}`, or state noise that vanishes at rest, as the "
            "model wheeled_base does"
        )

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        end = np.array([tube.lower[-1], tube.upper[-1]])
        if not self._speeds:
            return Tail(end, self._commands, np.zeros(end.shape[1]))
        if self._bound and (tail := self._tail(self._bound, end)):
            return tail
        if (bound := self._find_bound(end)) is None:
            return None
        self._bound = bound
        return self._tail(bound, end)

    def _tail(self, bound: _Bound, end: Floats) -> Tail | None:
        states, drift = np.empty(end.shape), np.empty(end.shape[1])
        farthest = _coast(bound.region, bound.moves, self._speed_indices, end, states, drift)
        return Tail(states, self._commands, drift, farthest > _LOOSE) if farthest >= 0 else None

    def _find_bound(self, end: Floats) -> _Bound | None:
        """Find a bound whose region holds the tail after the box `end`."""
        speeds = np.abs(end).max(axis=0) * self._is_speed
        speeds = speeds + 0.05 * speeds.max() + 1e-9
        for multiple, room in _REGIONS:
            reach = np.where(self._is_speed, multiple * speeds, room)
            bound = self._bound_over(np.where(self._is_speed, 0.0, end) + np.array([-reach, reach]))
            if bound and self._tail(bound, end):
                return bound
        return None

    def _bound_over(self, region: Floats) -> _Bound | None:
        """Bound the motion by the slopes over this region. None if they do not show a stop."""
        speeds, count, n = self._speeds, len(self._speeds), region.shape[1]
        if not speeds:
            return _Bound(region, np.zeros((n, 0)), 0.0)
        found = self._slopes.over(np.hstack([region, self._commands]), same_noise=True)
        if found is None or found.rest.any():
            return None
        slopes = found.slopes[:, :, speeds]
        sizes, is_continuous = np.abs(slopes).max(axis=0), self._plant.time == "continuous"
        across = sizes[speeds] * (1 - np.eye(count))
        own = slopes.max(axis=0)[speeds] if is_continuous else sizes[speeds] - 1
        totals = _integrals(across + np.diag(own.diagonal()))
        if totals is None:
            return None
        moves = np.ascontiguousarray(sizes @ totals)
        moves[speeds] = np.eye(count) + across @ totals
        slowest = np.abs(np.linalg.eigvals(totals)).max()
        return _Bound(
            region, moves * (1 + 1e-9), slowest / (self._plant.dt if is_continuous else 1.0)
        )


@entry
def _coast(
    region: Matrix, moves: Matrix, speeds: Indices, end: Matrix, states: Matrix, drift: Vector
) -> float:
    """Writes the box and the drift of the tail after the (2, states) box `end`, by a `_Bound`.
    Returns the most that any state but a speed moves, or -1 if the box leaves the region."""
    farthest = 0.0
    for i in range(len(drift)):
        move, is_speed = 0.0, False
        for k, speed in enumerate(speeds):
            move += moves[i, k] * greatest(abs(end[0, speed]), abs(end[1, speed]))
            is_speed |= speed == i
        low, high = (-move, move) if is_speed else (end[0, i] - move, end[1, i] + move)
        rounding = 1e-14 * max(abs(low), abs(high))
        states[0, i], states[1, i] = low - rounding, high + rounding
        if not (region[0, i] < states[0, i] and states[1, i] < region[1, i]):
            return -1.0
        drift[i], farthest = (2 * move, farthest) if is_speed else (move, max(farthest, move))
    return farthest


def _integrals(M: Floats) -> Floats | None:
    """Find N > 0 with M·N <= -I, which shows that M is stable and that N >= -M⁻¹. The solver's
    answer is given some room and then checked, so its rounding does not matter.
    """
    identity = np.eye(len(M))
    try:
        N = np.linalg.solve(-M, identity + 1e-5) + 1e-300
    except np.linalg.LinAlgError:
        return None
    error = 1e-12 * (np.abs(M) + 1) @ np.abs(N)
    return N if (N > 0).all() and (M @ N + error <= -identity).all() else None
