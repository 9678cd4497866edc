"""The values that a controller observes, in the messages of its feeds. The monitor and the bundled
controller read them alike."""

from __future__ import annotations

from functools import reduce
from math import tau
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.gate.lookahead.readings import RangeReading, Reading
from nfl_safety_monitor.scenario.feeds import Feed, RangeFeed, TopicFeed
from nfl_safety_monitor.space.scans.beams import (
    first_and_step,
    masked_beams,
    read_ranges,
    sweep_duration,
)
from nfl_safety_monitor.space.sources.fields import read_header


def read_feed(feed: Feed, message: Any, now: float, body_radius: float = 0.0) -> Reading:
    """Read a feed's values, or raise `InputError` for a message that cannot be used.

    If the scan's source has `own_body`, a return within twice `body_radius` may be from the robot.
    """
    try:
        if isinstance(feed, RangeFeed):
            return _read_scan(feed, message, now, body_radius)
        assert isinstance(feed, TopicFeed)
        values = np.array([float(reduce(_part, path, message)) for path in feed.paths])
        if not np.isfinite(values).all():
            raise InputError("a value is not finite")
    except MALFORMED as error:
        raise InputError(f"the message on {feed.topic} cannot be observed: {error}") from None
    return Reading(values=values, time=now)


def _part(whole: Any, key: str | int) -> Any:
    if isinstance(key, str):
        return getattr(whole, key)
    if key >= len(whole):
        raise InputError(f"it has {len(whole)} entries, and entry {key} is observed")
    return whole[key]


def _read_scan(feed: RangeFeed, message: Any, now: float, body_radius: float) -> RangeReading:
    header = read_header(message, now)
    ranges, lowest, highest = read_ranges(message)
    first, step = first_and_step(message, len(ranges))
    starts, counts = _chosen_beams(feed, len(ranges), first, step)
    is_invalid = ~(ranges > 0) & (ranges != -np.inf)
    is_erratic, settings = is_invalid | (ranges <= lowest), feed.source and feed.source.settings
    if settings:
        is_erratic &= ~((ranges == 0) & settings.zero_is_no_return)
        is_erratic |= settings.own_body & (ranges <= 2 * body_radius)
        for sector in masked_beams(settings, first, step, len(ranges)):
            is_erratic[sector] = True
    offsets = np.cumsum(counts) - counts
    beams = (np.arange(counts.sum()) + np.repeat(starts - offsets, counts)) % len(ranges)
    ranges = np.where(is_invalid, feed.invalid, ranges.clip(min=0.0))
    # A sector that runs on past the last beam is not evenly spaced, unless the scan is a whole
    # turn.
    is_uneven = (starts + counts > len(ranges)) & (abs(abs(step) * len(ranges) - tau) > 1e-4)
    return RangeReading(
        values=np.minimum.reduceat(ranges[beams], offsets),
        time=header.time,
        frame=header.frame,
        firsts=first + step * starts,
        counts=counts.astype(np.float64),
        step=step,
        limits=(lowest, highest),
        duration=sweep_duration(message, len(ranges)),
        stamp_error=settings.stamp_error if settings else 0.0,
        is_erratic=np.logical_or.reduceat(is_erratic[beams], offsets) | is_uneven,
    )


def _chosen_beams(feed: RangeFeed, size: int, first: float, step: float) -> tuple[Ints, Ints]:
    """For each value, its first beam and their number. They may run on past the last beam."""
    count = len(feed.columns)
    if feed.angles is None:
        if size < count:
            raise InputError(f"it has {size} beams, and {count} ranges are observed")
        edges = np.arange(count + 1) * size // count
        return edges[:-1], np.diff(edges) if feed.least else np.ones(count, dtype=np.int64)
    turn = tau / abs(step)

    def places(angles: Floats) -> Floats:
        """In beams from the first. What is nearer to that than to the last lies before it."""
        before = max((turn - size + 1) / 2, 0.0)
        return np.asarray(((angles - first) / step + before) % turn - before)

    is_whole = size + 0.5 > turn
    if feed.least:
        ends = np.linspace(*feed.angles, count + 1)
        width = abs(ends[1] - ends[0]) / abs(step)
        begins = places(ends[:-1] / 2 + ends[1:] / 2) - width / 2
        starts, stops = (np.ceil(x - 1e-3).astype(np.int64) for x in (begins, begins + width))
    else:
        starts = np.round(places(np.linspace(*feed.angles, count))).astype(np.int64)
        stops = starts + 1
    if not is_whole and (starts.min() < -1 or stops.max() > size + 1):
        last = first + step * (size - 1)
        raise InputError(
            f"it covers the angles {first:.3g} to {last:.3g}, and `angles` goes beyond"
        )
    if not is_whole:
        starts, stops = starts.clip(0, size - 1), stops.clip(1, size)
    if (stops <= starts).any():
        raise InputError("its beams are farther apart than the sectors; observe fewer ranges")
    return starts % size, stops - starts
