"""Bounds how far a state found by dead reckoning may be from the true one.

Their difference grows no faster than in a linear system that has the plant's largest slopes. It
starts from the estimate's radius, and is driven by the noise and by not knowing exactly when each
command took effect.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.kernels.slopes import PlantSlopes
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.symmetry import with_causes

#: An error beyond this is no bound, and the kernels give up on it.
_UNBOUNDED = 1e100
#: What the reckoning's own arithmetic may be off by in a step, and the sums here relative to
#: their size.
_ARITHMETIC = 1e-8


class Slopes(NamedTuple):
    """Two runs whose states differ by e and whose commands differ by v have rates, or next states,
    that differ by at most states·|e| + inputs·|v| + residual. A continuous plant's diagonal counts
    with its sign, and as 0 where it is negative."""

    states: Floats
    inputs: Floats
    residual: Floats
    #: The most that one run moves in a second. It is needed only with a `stamp_error`.
    speed: Floats

    def widened(self, factor: float) -> Slopes:
        return Slopes(*(factor * each + _ARITHMETIC * (each > 0) for each in self))

    def covers(self, other: Slopes) -> bool:
        """Whether each of these bounds is at least the other's."""
        return all((mine >= theirs).all() for mine, theirs in zip(self, other, strict=True))


class ReckoningError:
    """Bounds the error in the states that the fallback sees, and in those that these depend on. All
    other states count as exact, since no command depends on them.

    `is_carried` says whether an estimate is ever carried past its stamp. If not, its error does not
    depend on the plant's slopes.
    """

    def __init__(
        self, plant: Plant, seen: set[int], stamp_error: float, *, is_carried: bool
    ) -> None:
        self._plant, self._stamp_error = plant, stamp_error
        self._matters = np.isin(np.arange(len(plant.states)), list(with_causes(plant, seen)))
        self._plant_slopes = PlantSlopes(plant)
        #: Whether `slopes` depend on the region.
        self.is_local = (is_carried and isinstance(plant, EquationPlant)) or stamp_error > 0
        self._everywhere, n, m = None, len(plant.states), len(plant.inputs)
        if not (self.is_local or is_carried):
            self._everywhere = Slopes(np.zeros((n, n)), np.zeros((n, m)), np.zeros(n), np.zeros(n))
        elif not self.is_local:
            self._everywhere = self._find_slopes(np.zeros((2, n + m)))
        self._powers: tuple[tuple[bytes, int], Floats] | None = None
        self._powers_of(np.zeros((1, 1)), 0)  # Loads SciPy.

    def slopes(self, region: Floats) -> Slopes | None:
        """Bound the slopes for runs within `region`, a (2, states + inputs) box. None if the
        equations have no bounds there.
        """
        return self._everywhere or self._find_slopes(region)

    def _find_slopes(self, region: Floats) -> Slopes | None:
        plant, n = self._plant, len(self._plant.states)
        if (found := self._plant_slopes.over(region)) is None:
            return None
        value, error, matrices, rest = found
        lower, upper = np.concatenate([region[:, :n], plant.unknowns, region[:, n:]], axis=1)
        half = upper / 2 - lower / 2
        sizes, first_input = np.abs(matrices).max(axis=0), n + plant.unknowns.shape[1]
        own = sizes[:, :n].copy()
        if plant.time == "continuous":
            np.fill_diagonal(own, matrices.max(axis=0).diagonal().clip(0))
        residual = rest + sizes[:, n:first_input] @ half[n:first_input] + _ARITHMETIC
        speed = (np.abs(value) + error + rest + sizes @ half) * (self._stamp_error > 0)
        rows = self._matters
        return Slopes(
            own * rows[:, None],
            sizes[:, first_input:] * rows[:, None],
            residual * rows,
            speed * rows,
        )

    def by_age(
        self, slopes: Slopes, radius: Floats, noise: Floats, ages: int, extra_steps: int
    ) -> tuple[Floats, Floats]:
        """Bound the error of an estimate of each age, in steps, as `Lag.base` and `Lag.growth`.

        Estimates are within `radius`, and `noise` is the half-width of each step's noise. At any
        age, the noise of `extra_steps` more steps may have come.
        """
        dt, is_continuous = self._plant.dt, self._plant.time == "continuous"
        powers, noise = self._powers_of(slopes.states, ages), noise * self._matters
        radius = radius * self._matters + extra_steps * noise
        if self._stamp_error:
            radius += (math.ceil(self._stamp_error / dt) + 1) * noise
            radius += slopes.speed * self._stamp_error
        with np.errstate(all="ignore"):
            # A continuous plant goes on amplifying an error within the step in which it arises.
            since = powers[1:] if is_continuous else powers[:-1]
            added = since @ (noise + slopes.residual * (dt if is_continuous else 1.0))
            base = powers @ radius
            base[1:] += added.cumsum(axis=0)
            growth = np.zeros((ages + 1, *slopes.inputs.shape))
            growth[1:] = since @ slopes.inputs / (1.0 if is_continuous else dt)
            return _capped(np.maximum.accumulate(base)), _capped(growth)

    def _powers_of(self, slopes: Floats, ages: int) -> Floats:
        """The matrices (ages + 1, states, states) that carry an error over so many steps."""
        from scipy.linalg import expm

        key = (slopes.tobytes(), ages)
        if self._powers is None or self._powers[0] != key:
            with np.errstate(all="ignore"):
                step = expm(slopes * self._plant.dt) if self._plant.time == "continuous" else slopes
                powers = [np.eye(len(step))]
                for _ in range(ages):
                    powers.append(_capped(powers[-1] @ np.abs(step)))
            self._powers = key, np.array(powers)
        return self._powers[1]


def _capped(errors: Floats) -> Floats:
    return np.fmin(errors * (1 + _ARITHMETIC), _UNBOUNDED)
