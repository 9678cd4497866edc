"""The seam of a spinning scanner, closed by the sweep before.

A sweep's first and last beams point the same way but are a whole sweep apart, so something may hide
between them. The last beams of one sweep and the first of the next follow each other at once.
"""

from __future__ import annotations

from dataclasses import replace
from math import cos, tau
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.space.scans.beams import Beams

#: Radians. A seam farther than this from straight ahead is covered by memory as the robot drives.
AHEAD = 0.8


class Sweep(NamedTuple):
    beams: Beams
    began: float


def across_seam(earlier: Sweep, later: Sweep) -> Sweep | None:
    """Join the last quarter of one sweep to the first of the next. None unless the seam lies ahead,
    and the two sweeps are alike and follow each other.
    """
    old, new = earlier.beams, later.beams
    is_alike = (old.origin, old.range_min, old.range_max) == (
        new.origin,
        new.range_min,
        new.range_max,
    )
    pause = later.began - earlier.began - old.duration
    if not (
        is_alike
        and new.is_full_turn
        and cos(new.angles[0]) > cos(AHEAD)
        and abs(pause) < new.duration / 2
        and np.array_equal(old.angles, new.angles)
    ):
        return None
    right, left = (earlier, later) if new.phases[-1] > new.phases[0] else (later, earlier)
    count = max(len(new.angles) // 4, 1)

    def joined(name: str) -> np.ndarray:
        return np.append(getattr(right.beams, name)[-count:], getattr(left.beams, name)[:count])

    times = joined("phases") * np.repeat([right.beams.duration, left.beams.duration], count)
    times += np.repeat([right.began - earlier.began, left.began - earlier.began], count)
    beams = replace(
        new,
        angles=joined("angles") - np.repeat([tau, 0.0], count),
        ranges=joined("ranges"),
        kinds=joined("kinds"),
        exits=joined("exits"),
        phases=(times - times.min()) / np.ptp(times),
        duration=float(np.ptp(times)),
    )
    return Sweep(beams, earlier.began + float(times.min()))
