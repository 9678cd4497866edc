"""The time at which a monitor would have heard each of a bag's messages."""

from __future__ import annotations

import math
from itertools import islice

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.bag import Bag, Record
from nfl_safety_monitor.recordings.topics import TopicFinder
from nfl_safety_monitor.space.sources.fields import seconds

_CLOCK = "rosgraph_msgs/msg/Clock"
#: Seconds. Stamps this far from the recorder's times are a simulation's, and not merely late.
_OTHER_CLOCK = 86_400.0
#: A simulation whose stamps go back by this many seconds has been restarted.
_RESTART = 1.0


class BagClock:
    """Gives each record a time. Its `kind` is one of these, and `choice` names one or is `auto`.

    - `bag`: the recorder's times.
    - `sim`: the times on /clock.
    - `stamps`: for a simulation that was recorded without /clock. The time is the latest stamp of
      the topic `states` or of any sensor, so no message looks late.
    """

    def __init__(self, bag: Bag, finder: TopicFinder, states: str, choice: str, dt: float) -> None:
        self._states, clock = states, finder.find("clock", _CLOCK, or_global=True)
        if clock is None and choice == "sim":
            raise finder.missing("clock", _CLOCK)
        self.kind, self._time = "bag", -math.inf
        #: The topics that it must be shown too, beside those that are replayed.
        self.topics: list[str] = []
        if clock is not None and choice in ("auto", "sim"):
            first = next(bag.records([clock]))
            self._time = seconds(first.message.clock) or 0.0
            if choice == "sim" or abs(self._time - first.time) >= dt:
                self.kind, self.topics = "sim", [clock]
        elif choice in ("auto", "stamps"):
            stamped = (each for each in islice(bag.records([states]), 10) if _stamp(each))
            if (first_stamped := next(stamped, None)) is not None:
                self._time = _stamp(first_stamped) or 0.0
                is_other = abs(self._time - first_stamped.time) > _OTHER_CLOCK
                self.kind = "stamps" if is_other or choice == "stamps" else "bag"
            elif choice == "stamps":
                raise InputError(f"{bag.path}: {states!r} has no stamps; choose another --clock")

    def time_of(self, record: Record) -> float:
        """The time of this record. Call it for every record, in order, including those of
        `topics`.
        """
        if self.kind == "bag":
            return record.time
        if record.topic in self.topics:
            self._time = seconds(record.message.clock) or 0.0
        elif self.kind == "stamps" and (stamp := _stamp(record)) is not None:
            if record.topic == self._states:
                self._time = stamp if stamp < self._time - _RESTART else max(stamp, self._time)
            elif stamp < self._time + _RESTART:
                self._time = max(stamp, self._time)
        return self._time


def _stamp(record: Record) -> float | None:
    header = getattr(record.message, "header", None)
    return None if header is None else seconds(header.stamp)
