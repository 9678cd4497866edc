"""What has come from outside the plant for the controller to observe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.scenario.feeds import Feed


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class Reading:
    """One message of a feed: a raw value for each of its columns, and when they were measured."""

    values: Floats
    time: float


@dataclass(frozen=True, kw_only=True, slots=True, eq=False)
class RangeReading(Reading):
    """Value i is the least range of `counts[i]` beams, `step` apart from the angle `firsts[i]` on.
    Angles are in the scan's frame."""

    frame: str
    firsts: Floats
    counts: Floats
    step: float
    #: The scanner's least and greatest range, the seconds that its sweep takes, and those by
    #: which it may be older than its stamp.
    limits: tuple[float, float]
    duration: float
    stamp_error: float
    #: For each value, whether one of its beams is invalid, masked or may be on the robot itself.
    is_erratic: Bools


def as_observed(feeds: Sequence[Feed], readings: Sequence[Reading], size: int) -> Floats:
    """What the readings add to an observation of this size."""
    added = np.zeros(size)
    for feed, reading in zip(feeds, readings, strict=True):
        added[feed.columns] = feed.scaling(reading.values)
    return added
