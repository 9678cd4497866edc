"""Estimates, commands and noise bounds, each checked once as it arrives.

A check that fails raises `InputError` with the reason.
"""

from __future__ import annotations

from array import array
from dataclasses import dataclass, replace
from functools import cache
from math import inf, isfinite, nextafter, tau

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Bools, Floats, Ints, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.localisation import IN_OWN_FRAME, Localisation
from nfl_safety_monitor.jit.compiler import entry, inlined
from nfl_safety_monitor.jit.record import Flags, Indices, Vector
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.sets.boxes import as_box
from nfl_safety_monitor.sets.shapes import Box


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The true state was in `box`, which is `center` ± `radius`, at `time`."""

    center: Floats
    radius: Floats
    box: Box
    stamp: float
    arrived: float
    localisation: Localisation

    @property
    def time(self) -> float:
        """When the state held. It cannot have been measured after it arrived, whatever a clock
        that runs ahead has stamped on it."""
        return min(self.stamp, self.arrived)

    def meets(self, lower: Floats, upper: Floats, angles: tuple[int, ...]) -> Bools:
        """For each state, whether the estimate overlaps the box. The `angles` may differ by whole
        turns.
        """
        found = np.empty(len(lower), dtype=np.bool_)
        _meets(self.center, self.radius, lower, upper, indices(angles), found)
        return found

    def as_localised(self, other: Localisation) -> Estimate:
        """This estimate as the `other` localisation would have placed it, which undoes the
        localiser's corrections between the two.
        """
        if not self.localisation.differs_from(other):
            return self
        center, radius = self.localisation.carried(self.center, self.radius, other)
        box = _around(center.tolist(), radius.tolist())
        moved = self.localisation._replace(pose=other.pose, rows=other.rows)
        return replace(self, center=center, radius=radius, box=box, localisation=moved)

    def is_older_than(self, other: Estimate) -> bool:
        """Compare by `time`, or by the stamps where both run ahead of the clock."""
        is_ahead = self.stamp > self.arrived and other.stamp > other.arrived
        return self.stamp < other.stamp if is_ahead else self.time < other.time

    def expires(self, timeout: float) -> float:
        """When the estimate becomes stale. A stamp that runs ahead of the clock buys no
        extra time.
        """
        return self.time + timeout

    def fault(self, now: float, timeout: float) -> str | None:
        """Why the estimate cannot be used at `now`, if it cannot."""
        if now >= self.arrived + timeout:
            return f"the state is stale: none for {now - self.arrived:.3f} s"
        cure = "check that its sender uses the same clock (use_sim_time)"
        if self.stamp > self.arrived + timeout:
            return f"the state's stamp is {self.stamp - now:.3f} s in the future; {cure}"
        if now >= self.expires(timeout):
            cure = cure if self.arrived >= self.expires(timeout) else "no newer one has come"
            return f"the state is stale: its stamp is {now - self.stamp:.3f} s old; {cure}"
        return None


@dataclass(frozen=True, slots=True, eq=False)
class Command:
    """A command as the actuators would apply it, so that what is proved is what is sent."""

    values: Floats
    arrived: float

    def fault(self, now: float, timeout: float) -> str | None:
        """Why the command cannot be used at `now`, if it cannot."""
        if now >= self.arrived + timeout:
            return f"the command is stale: none for {now - self.arrived:.3f} s"
        return None


def format_command(values: Floats) -> str:
    """Format a command for a person to read."""
    return f"[{', '.join(f'{value + 0.0:.3g}' for value in values.round(4).tolist())}]"


def read_estimate(
    plant: Plant,
    state: ArrayLike,
    radius: ArrayLike,
    stamp: float,
    arrived: float,
    localisation: Localisation = IN_OWN_FRAME,
) -> Estimate:
    """Check a state and its radius. An empty radius means that the state is exact."""
    size = len(plant.states)
    center = _vector(state, "the state", size)
    half = _vector(radius, "the state's radius", size, may_be_empty=True)
    if not (isinstance(stamp, float) and isfinite(stamp)):
        stamp = float(checked(stamp, "the state's stamp", 0))
    box = _around(center.tolist(), half.tolist())
    return Estimate(
        center, half if half.size else np.zeros(size), box, stamp, arrived, localisation
    )


def _around(center: list[float], radius: list[float]) -> Box:
    """`Box.around` for numbers that are known to be finite. Lists this short beat NumPy."""
    if not radius:
        return as_box(np.array([center, center]))
    if min(radius) < 0:
        raise InputError("the state's radius is negative; give half-widths of 0 or more")
    pairs = list(zip(center, radius, strict=True))
    lower = [nextafter(middle - half, -inf) if half else middle for middle, half in pairs]
    upper = [nextafter(middle + half, inf) if half else middle for middle, half in pairs]
    if min(lower) == -inf or max(upper) == inf:
        raise InputError("the state plus its radius is not finite; give smaller numbers")
    return as_box(np.array([lower, upper]))


def read_command(plant: Plant, values: ArrayLike, now: float) -> Command:
    """Check a command, and clip it to the plant's input limits."""
    return Command(plant.clip(_vector(values, "the command", len(plant.inputs))), now)


def read_noise(kind: str, size: int, lower: ArrayLike, upper: ArrayLike) -> Box | None:
    """Check a pair of noise bounds. Two empty sides give None, which stands for the scenario's."""
    name = f"the {kind} noise"
    low = _vector(lower, f"{name}'s lower bound", size, may_be_empty=True)
    high = _vector(upper, f"{name}'s upper bound", size, may_be_empty=not low.size)
    if not high.size:
        return None
    if not low.size:
        raise InputError(f"{name} has no lower bound; give both bounds or neither")
    if (low > high).any():
        raise InputError(f"{name}'s bounds are reversed; give lower <= upper")
    return Box(low, high)


def _vector(values: ArrayLike, name: str, size: int, *, may_be_empty: bool = False) -> Floats:
    """Check that the values are `size` finite numbers. `name` is used in the error."""
    if isinstance(values, array) and values.typecode == "d" and all(map(isfinite, values)):
        vector = np.frombuffer(values.tobytes())  # A message's field, as a read-only copy.
    else:
        vector = checked(values, name, 1)
    if vector.size != size and not (may_be_empty and not vector.size):
        raise InputError(f"{name} has the wrong size, {vector.size}; give {size} numbers")
    return vector


@cache
def indices(states: tuple[int, ...]) -> Ints:
    """The indices as an array that a kernel can take."""
    return np.array(states, dtype=np.int64)


@inlined
def offset_from(center: Floats, lower: Floats, upper: Floats, angles: Ints, i: int) -> float:
    """The offset of state i from the middle of a box. That of an angle is within half a turn."""
    offset = center[i] - (lower[i] / 2 + upper[i] / 2)
    for angle in angles:
        if angle == i:
            offset -= tau * np.floor(offset / tau + 0.5)
    return float(offset)


@inlined
def rounding_of(value: float) -> float:
    """The tolerance for comparing an estimate with a prediction. States often travel as float32,
    and the robot moves within the microsecond to which times are known.
    """
    return 1e-6 * abs(value) + 2e-5


@entry
def _meets(
    center: Vector, radius: Vector, lower: Vector, upper: Vector, angles: Indices, out: Flags
) -> None:
    """Write, for each state, whether center ± radius overlaps [lower, upper]. A NaN gives False."""
    for i in range(len(out)):
        reach = radius[i] + (upper[i] / 2 - lower[i] / 2) + rounding_of(center[i])
        out[i] = abs(offset_from(center, lower, upper, angles, i)) <= reach
