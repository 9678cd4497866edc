"""Plain arrays in place of messages, for a program that has no ROS.

A state and a command are read where their messages are. An array on any other topic is given the
fields of that topic's message here. One that cannot stand for it raises `InputError` when it is
read, so it closes the gate just as a bad message does.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.feeds import TopicFeed
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import short_name

NOISE_TOPIC = "noise_bounds"
_PLAIN = (np.ndarray, list, tuple, array, float, int, np.number)


@dataclass(frozen=True, slots=True, eq=False)
class PlainState:
    """As it was given, and not yet checked. A stamp of None means the time of arrival."""

    values: ArrayLike
    radius: ArrayLike | None = None
    stamp: float | None = None


def is_plain(message: object) -> bool:
    """Whether this is a number or an array. A named tuple has fields, and so is a message."""
    return isinstance(message, _PLAIN) and not hasattr(message, "_fields")


def as_message(scenario: Scenario, topic: str, message_type: str, values: ArrayLike) -> Any:
    """What `values` stand for on one of the scenario's topics, other than the command's."""
    topics = scenario.topics
    feeds = [x for x in scenario.feeds if x.topic == topic and isinstance(x, TopicFeed)]
    try:
        if topic == topics.state.topic:
            return PlainState(values)
        if topic == NOISE_TOPIC:
            return _noise_bounds(len(scenario.plant.states), values)
        if topics.goal and topic == topics.goal.topic:
            return _goal(scenario, values)
        if topic == scenario.hidden_state.topic:
            return Fields(data=values)
        if feeds:
            return _observed(feeds, values)
    except InputError as error:
        return _Unreadable(str(error))
    return _Unreadable(
        f"an array does not say where and how it was measured; give an object with the fields of "
        f"a {short_name(message_type)}"
    )


class _Unreadable:
    """A message that raises `InputError` with the reason as soon as any field is read."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def __getattr__(self, name: str) -> Any:
        raise InputError(self._reason)


class _Observed:
    """Gives each value at the end of its path of attributes and indices."""

    def __init__(self, values: Mapping[tuple[str | int, ...], float]) -> None:
        self._values = values

    def __getitem__(self, key: str | int) -> Any:
        below = {path[1:]: value for path, value in self._values.items() if path[0] == key}
        return below[()] if () in below else _Observed(below)

    __getattr__ = __getitem__

    def __len__(self) -> int:
        return 1 + max(int(path[0]) for path in self._values)


def _noise_bounds(states: int, values: ArrayLike) -> Fields:
    """Make a NoiseBounds message from bounds on the process noise. The sensor's are then the
    scenario's.
    """
    rows = checked(values, "the process noise", 2)
    if rows.shape != (states, 2):
        raise InputError(
            f"the process noise has shape {rows.shape}; give [lower, upper] for each of the "
            f"{states} states"
        )
    return Fields(
        process_lower=rows[:, 0], process_upper=rows[:, 1], sensor_lower=(), sensor_upper=()
    )


def _goal(scenario: Scenario, values: ArrayLike) -> Fields:
    assert scenario.topics.goal is not None
    pose = checked(values, "the goal", 1).tolist()
    needs_yaw = "yaw" in scenario.topics.goal.fields.values()
    if len(pose) != 3 and (needs_yaw or len(pose) != 2):
        wanted = "x, y and yaw" if needs_yaw else "x and y, and optionally yaw"
        raise InputError(f"the goal has {len(pose)} numbers; give {wanted}")
    x, y, yaw = (*pose, 0.0)[:3]
    return Fields(
        header=Fields(frame_id=scenario.topics.frame, stamp=Fields(sec=0, nanosec=0)),
        pose=Fields(
            position=Fields(x=x, y=y, z=0.0),
            orientation=Fields(x=0.0, y=0.0, z=math.sin(yaw / 2), w=math.cos(yaw / 2)),
        ),
    )


def _observed(feeds: list[TopicFeed], values: ArrayLike) -> _Observed | Fields:
    """An array stands for the `data` of an array's message, and else for the observed fields in
    the order in which the scenario first names them."""
    numbers = np.atleast_1d(checked(values, "it", 0, 1)).tolist()
    paths = list(dict.fromkeys(path for feed in feeds for path in feed.paths))
    if all(path[0] == "data" and len(path) == 2 for path in paths):
        return Fields(data=numbers)
    if len(numbers) != len(paths):
        names = ", ".join(".".join(map(str, path)) for path in paths)
        raise InputError(f"it has {len(numbers)} numbers; give {names}")
    return _Observed(dict(zip(paths, numbers, strict=True)))
