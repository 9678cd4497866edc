"""Readings of *feeds*: the scans and topics that the controller observes beside the state."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.scenario.feeds import Feed, RangeFeed

_Value = TypeVar("_Value")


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


class Recent(Generic[_Value]):
    """The values that were the latest at some time in the last two periods."""

    def __init__(self, period: float, first: _Value) -> None:
        self.latest, self._kept = first, 2 * period
        #: The earlier ones, each with the time at which the next came.
        self._superseded: deque[tuple[_Value, float]] = deque()

    def add(self, value: _Value, now: float) -> None:
        self._superseded.append((self.latest, now))
        self.latest = value
        while self._superseded[0][1] < now - self._kept:
            self._superseded.popleft()

    def since(self, time: float) -> list[_Value]:
        """Those that were the latest after this time, newest first."""
        return [self.latest, *(x for x, end in reversed(self._superseded) if end > time)]


def initial_reading(feed: Feed) -> Reading | None:
    """The reading of a feed before its first message: zeros for a topic, and None for a scan."""
    if isinstance(feed, RangeFeed):
        return None
    return Reading(values=np.zeros(len(feed.columns)), time=-inf)


def is_usable(feed: Feed, reading: Reading, time: float) -> bool:
    """Whether the controller may act on this reading at that time."""
    return not isinstance(feed, RangeFeed) or reading.time >= time - feed.max_age - RESOLUTION


def as_observed(feeds: Sequence[Feed], readings: Sequence[Reading], size: int) -> Floats:
    """What the readings add to an observation of this size."""
    added = np.zeros(size)
    for feed, reading in zip(feeds, readings, strict=True):
        added[feed.columns] = feed.scaling(reading.values)
    return added
