"""What the drive may hit: a post that is scanned, a person who is tracked, and a drifting zone."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from types import SimpleNamespace as Fields
from typing import NamedTuple

import numpy as np

from benchmarks.messages import header

_BEAMS, _RANGE, _FOOTPRINT = 120, 1.2, 0.1
_ANGLES = np.linspace(-math.pi, math.pi, _BEAMS, endpoint=False)


class Disc(NamedTuple):
    """Points are complex numbers. `centre` is that at time 0."""

    centre: complex
    radius: float
    velocity: complex = 0j

    def gap(self, state: Sequence[float], time: float) -> float:
        distance = abs(complex(state[0], state[1]) - self.centre - time * self.velocity)
        return distance - self.radius - _FOOTPRINT


POST = Disc(0.6 + 0.35j, 0.2)
ZONE = Disc(0.45 - 0.2j, 0.22, -0.01j)


def person_ahead(state: Sequence[float]) -> Disc:
    return Disc(complex(state[0], state[1]) + cmath.rect(0.37, state[2]), 0.2)


def scan(state: Sequence[float], stamp: float) -> Fields:
    local = (POST.centre - complex(state[0], state[1])) * np.exp(-1j * (state[2] + _ANGLES))
    inside = POST.radius**2 - local.imag**2
    hits = local.real - np.sqrt(inside.clip(0))
    return Fields(
        header=header("base_link", stamp),
        angle_min=_ANGLES[0],
        angle_max=_ANGLES[-1],
        angle_increment=math.tau / _BEAMS,
        time_increment=0.0,
        scan_time=0.0,
        range_min=0.01,
        range_max=12.0,
        ranges=np.where((inside > 0) & (hits > 0), hits, _RANGE).clip(max=_RANGE),
    )


def moving_sets(discs: Sequence[Disc], time: float, stamp: float) -> Fields:
    sets = [
        Fields(
            name="",
            x=[(each.centre + time * each.velocity).real],
            y=[(each.centre + time * each.velocity).imag],
            radius=each.radius,
            velocity_x=each.velocity.real,
            velocity_y=each.velocity.imag,
            speed_error=0.0,
            max_acceleration=0.0,
        )
        for each in discs
    ]
    return Fields(header=header("map", stamp), sets=sets)
