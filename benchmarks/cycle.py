"""The time of each message on the course, beside the approach rule's for the same message."""

from __future__ import annotations

import gc
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.cases import COURSE, course_module
from benchmarks.report import Table

_DRIVERS = ("careful", "careless", "hostile")
_EVERY = 10
_COMMAND = "cmd_vel_policy"

#: By topic, the seconds that each message took.
Times = defaultdict[str, list[float]]


class _Timed:
    """Times the monitor and the approach rule on each message. The monitor drives, and the two take
    turns at going first.
    """

    def __init__(self, ours: Times, theirs: Times, clock: Callable[[], float]) -> None:
        self._monitor = course_module("barn").monitors()(clock)
        rule = course_module("approach").Approach(course_module("robot").Robot())
        self._ours, self._turns = ours, [(self._monitor, ours), (rule, theirs)]
        gc.collect()  # The last world's monitor is no garbage of this one's.

    @property
    def deadline(self) -> Any:
        return self._monitor.deadline

    def on_message(self, topic: str, message: Any) -> Any:
        cycles = {}
        for guard, times in self._turns[:: 1 if len(self._ours[topic]) % 2 else -1]:
            began = perf_counter()
            cycles[guard], _ = guard.on_message(topic, message), guard.deadline
            times[topic].append(perf_counter() - began)
        return cycles[self._monitor]

    def tick(self) -> Any:
        began, cycle = perf_counter(), self._monitor.tick()
        self._ours["tick"].append(perf_counter() - began)
        return cycle


def main() -> list[Table]:
    columns = ("driver", "command, ms", "the rule's, ms", "ratio", "odometry, ms", "scan, ms")
    tails = ("a command's 99.9th percentile, medians", "any message's")
    table = Table("cycle", (*columns, "all messages, ratio", *tails))
    if not COURSE.is_dir():
        print("skipped, since ../shared is absent")
        return [table]
    barn = course_module("barn")
    for driver in _DRIVERS:
        ours, theirs = Times(list), Times(list)
        barn.tournament(driver, partial(_Timed, ours, theirs), barn.shared_worlds(_EVERY))
        command, rule, odometry, scan = (
            1e3 * float(np.median(each))
            for each in (ours[_COMMAND], theirs[_COMMAND], ours["odom"], ours["scan"])
        )
        every = np.concatenate(list(ours.values()))
        total = every.sum() / sum(map(sum, theirs.values()))
        slowest = [np.percentile(x, 99.9) / np.median(x) for x in (ours[_COMMAND], every)]
        table.add(driver, command, rule, command / rule, odometry, scan, total, *slowest)
    return [table]
