"""Random closed tracks between two walls. Points are complex numbers, in metres."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nfl_safety_monitor.arrays import Floats

Points = NDArray[np.complex128]

_POINTS = 240
#: No bend of the centre line is tighter than this radius.
_TIGHTEST = 1.5


class Circuit:
    """About 50 m long, and from 1.8 to 2.4 m wide. Odd seeds run clockwise."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 0])
        self.centre = _random_loop(rng)
        while np.abs(_curvatures(self.centre)).max() > 1 / _TIGHTEST:
            self.centre = _random_loop(rng)
        self.centre = self.centre.conj() if seed % 2 else self.centre
        self.curvatures = _curvatures(self.centre)
        along = np.roll(self.centre, -1) - np.roll(self.centre, 1)
        self.directions = along / np.abs(along)
        self.spacing = float(np.abs(np.diff(self.centre)).mean())
        self.length = self.spacing * _POINTS
        across = 1j * self.directions * rng.uniform(1.8, 2.4) / 2
        walls = np.array([self.centre + across, self.centre - across])
        self._starts, self._ends = walls.ravel(), np.roll(walls, -1, axis=1).ravel()

    def nearest(self, point: complex) -> int:
        """The index of the nearest point of the centre line."""
        return int(np.abs(self.centre - point).argmin())

    def ranges(self, origin: complex, heading: float, angles: Floats) -> Floats:
        """To the first wall along each of the rising `angles`, which lie within ±π."""
        starts, ends = self._seen_from(origin, heading)
        low, high = np.sort(np.angle([starts, ends]), axis=0)
        first, last, behind = (
            angles.searchsorted(low),
            angles.searchsorted(high),
            high - low > np.pi,
        )
        # A wall that crosses the direction straight behind covers the beams outside its ends.
        wall = np.r_[np.flatnonzero(~behind), np.flatnonzero(behind), np.flatnonzero(behind)]
        begin = np.r_[first[~behind], 0 * first[behind], last[behind]]
        counts = np.r_[last[~behind], first[behind], 0 * last[behind] + len(angles)] - begin
        beam = np.arange(counts.sum()) + np.repeat(begin - counts.cumsum() + counts, counts)
        start, along = starts[np.repeat(wall, counts)], (ends - starts)[np.repeat(wall, counts)]
        hits = (start.conj() * along).imag / (np.exp(-1j * angles[beam]) * along).imag
        found = np.full(len(angles), np.inf)
        np.minimum.at(found, beam, hits)
        return found

    def gap(self, origin: complex, heading: float, back: float, front: float, side: float) -> float:
        """Between the walls and a rectangle that reaches from `back` to `front` and `side` to
        either side. It is 0 in contact."""
        starts, ends = (x - (back + front) / 2 for x in self._seen_from(origin, heading))
        is_near, half = np.abs(starts) < 3.0, (front - back) / 2
        starts, along = starts[is_near], (ends - starts)[is_near]
        corners = np.array([[half + 1j * side], [half - 1j * side]])
        corners = np.concatenate([corners, -corners])
        offsets = (corners - starts) / along
        middles = starts + along / 2
        is_across = (offsets.imag.min(axis=0) <= 0) & (offsets.imag.max(axis=0) >= 0)
        is_across &= np.abs(middles.real) <= half + np.abs(along.real) / 2
        is_across &= np.abs(middles.imag) <= side + np.abs(along.imag) / 2
        if is_across.any():
            return 0.0
        of_corners = np.abs((offsets - offsets.real.clip(0, 1)) * along)
        outside = (np.abs(starts.real) - half).clip(0), (np.abs(starts.imag) - side).clip(0)
        return float(min(of_corners.min(initial=3.0), np.hypot(*outside).min(initial=3.0)))

    def _seen_from(self, origin: complex, heading: float) -> tuple[Points, Points]:
        turn = complex(math.cos(heading), -math.sin(heading))
        return (self._starts - origin) * turn, (self._ends - origin) * turn


def _random_loop(rng: np.random.Generator) -> Points:
    """A circle with waves in its radius, as points at equal distances."""
    angles = np.linspace(0, math.tau, 2000)
    waves = (
        rng.uniform(0.1, 0.5) / k * np.cos(k * angles + rng.uniform(0, 7)) for k in range(2, 6)
    )
    loop = 7 * (1 + sum(waves)) * np.exp(1j * angles)
    way = np.r_[0, np.abs(np.diff(loop)).cumsum()]
    return np.asarray(np.interp(np.linspace(0, way[-1], _POINTS, endpoint=False), way, loop))


def _curvatures(loop: Points) -> Floats:
    before, after = loop - np.roll(loop, 1), np.roll(loop, -1) - loop
    return np.asarray(np.angle(after / before) / np.abs(after))
