"""The monitor's parameters, checked by one set of rules whether they come from ROS, from a
scenario's `monitor` section, from `replay` or from a program."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from nfl_safety_monitor.errors import InputError

if TYPE_CHECKING:
    from nfl_safety_monitor.scenario.load import Scenario

FIRST_STATE = "first_state"
#: Seconds. Without a network, commands have no known period. Bases commonly time out after this.
_ANY_CONTROLLER_TIMEOUT = 0.5

DESCRIPTIONS = {
    "method": "How the tube is computed.",
    "cells": "A uniform grid over the state estimate: a count for each state.",
    "budget_ms": "The milliseconds that one analysis may refine for; 0 for one pass.",
    "safety_only": "Spend none of the budget on the goal.",
    "threads": "The threads that share the cells.",
    "start_time": "The time of the scenario's step 0 in seconds, or 'first_state'.",
    "rate": "Cycles a second when no message starts one.",
    "state_timeout": "The age in seconds at which a state is stale.",
    "command_timeout": "The age in seconds at which a command is stale.",
    "hold_tolerance": "Seconds past dt that one proof of a command lasts.",
    "actuation_delay": "Seconds from sending a command until it takes effect, at the least.",
    "delay_jitter": "Seconds by which a command may take effect later than that.",
    "transform_tolerance": "Seconds by which a localiser's transform may lag, and be bounded.",
    "frame_drift": "Metres a second by which that transform may move the robot while it lags.",
    "frame_turn_drift": "Radians a second by which it may turn the robot while it lags.",
    "reopen_after": "Seconds for which commands must be proved before a closed gate opens.",
    "closes": "early: the network's tube must be proved too. late: only the fallback's must.",
    "correct": "Replace a command that is not proved by the nearest one that is.",
    "correct_by": "any: a correction may steer. slowing: it only goes part of the way to a stop.",
    "correction_weights": "By input, how much a change of it counts; inf for none at all.",
    "repeat_stop": "false falls silent once the robot is at rest and nobody commands it.",
    "latch": "After an intervention, stay closed until the reset service is called.",
    "watch_only": "Forward every command, and only report what the gate would have done.",
    "watch_assumptions": "Close the gate when a state leaves what earlier ones predicted.",
    "autostart": "Configure and activate the node at once, without a lifecycle manager.",
    "frame_id": "The frame of the published messages.",
    "marker_rate": "Marker messages a second; 0 for none.",
    "marker_states": "The two or three states that the markers show, such as 'x,y'.",
}
_PERIODS = ("rate", "state_timeout", "command_timeout")
_DELAYS = (
    *("hold_tolerance", "actuation_delay", "delay_jitter"),
    *("reopen_after", "transform_tolerance"),
)
_DRIFTS = ("frame_drift", "frame_turn_drift")
#: These may change while the monitor runs. The rest shape the kernels or the topics.
LIVE = (
    *(*_PERIODS, *_DELAYS, *_DRIFTS, "closes", "correct_by", "correction_weights"),
    *("repeat_stop", "latch", "watch_only", "watch_assumptions", "marker_rate"),
)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The monitor's parameters, which `DESCRIPTIONS` explains. Make them with
    `Scenario.parameters`.
    """

    method: str = "auto"
    cells: tuple[int, ...] | None = None
    budget_ms: float = 0.0
    safety_only: bool = True
    threads: int = 1
    start_time: float | None = None
    rate: float
    state_timeout: float
    command_timeout: float
    hold_tolerance: float
    actuation_delay: float = 0.0
    delay_jitter: float
    transform_tolerance: float = 0.3
    frame_drift: float = 0.05
    frame_turn_drift: float = 0.05
    reopen_after: float
    closes: str = "early"
    correct: bool = False
    correct_by: str = "any"
    correction_weights: tuple[float, ...]
    repeat_stop: bool = True
    latch: bool = False
    watch_only: bool = False
    watch_assumptions: bool = True
    autostart: bool = True
    frame_id: str
    marker_rate: float = 10.0
    marker_states: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in _PERIODS:
            if not 1e-6 <= (value := getattr(self, name)) <= 1e6:
                raise InputError(f"{name} is {value:g}; give a number from 1e-6 to 1e6")
        for name in _DELAYS:
            if not 0 <= (value := getattr(self, name)) <= 1e6:
                raise InputError(f"{name} is {value:g}; give 0 or more seconds")
        for name in _DRIFTS:
            if not 0 <= (value := getattr(self, name)) <= 100:
                raise InputError(f"{name} is {value:g}; give a rate from 0 to 100")
        if self.closes not in ("early", "late"):
            raise InputError(f"closes is {self.closes!r}; use 'early' or 'late'")
        if self.correct_by not in ("any", "slowing"):
            raise InputError(f"correct_by is {self.correct_by!r}; use 'any' or 'slowing'")
        if not 0 <= self.budget_ms < math.inf:
            raise InputError(
                f"budget_ms is {self.budget_ms:g}; give milliseconds, or 0 for one pass"
            )
        if not ((rate := self.marker_rate) == 0 or 1e-3 <= rate <= 1e3):
            raise InputError(f"marker_rate is {rate:g}; give 0.001 to 1000 Hz, or 0 for none")

    @property
    def marker_period(self) -> float:
        return 1 / self.marker_rate if self.marker_rate else math.inf

    def check_for(self, scenario: Scenario) -> None:
        """Refuse values that do not go with this scenario."""
        if not self.repeat_stop and scenario.fallback and scenario.fallback.is_feedback:
            raise InputError(
                "repeat_stop is false, but this fallback must go on acting on the state; leave it "
                "true, or give the fallback a constant `command`"
            )

    def changed(self, /, **changes: object) -> Parameters:
        """A copy with new values for some of the parameters in `LIVE`."""
        for name in changes:
            if _checked_name(name) not in LIVE:
                raise InputError(f"{name} is read-only once the monitor has started; restart it")
        return _updated(self, changes)


def resolve(scenario: Scenario, given: Mapping[str, object]) -> Parameters:
    """The `given` parameters, with defaults for the rest that follow from the scenario.

    The default timeouts let one lost message be noticed before the one after it is due.
    """
    dt, states, frame = scenario.plant.dt, scenario.plant.states, scenario.topics.frame
    least_timeout = 0.0 if scenario.controller else _ANY_CONTROLLER_TIMEOUT
    defaults = Parameters(
        rate=1 / dt,
        state_timeout=1.5 * dt,
        command_timeout=max(1.5 * dt, least_timeout),
        # Messages sent every dt come a little late half of the time.
        hold_tolerance=dt / 4,
        delay_jitter=min(dt / 4, 0.02),
        reopen_after=min(2 * dt, 0.25),
        # A network's tube assumes that all its commands pass, so it cannot decide on corrections.
        closes="late" if given.get("correct") is True else "early",
        correction_weights=(1.0,) * len(scenario.plant.inputs),
        frame_id=frame,
        marker_states=_position_states(states),
    )
    chosen = _updated(defaults, given)
    names = chosen.marker_states
    if names != defaults.marker_states and not (
        len(set(names)) == len(names) in (2, 3) and set(names) <= set(states)
    ):
        raise InputError(
            f"marker_states is {list(names)}; name two or three of {', '.join(states)}"
        )
    chosen.check_for(scenario)
    if not chosen.frame_id:
        raise InputError("frame_id is empty; name the frame that the states are in, such as map")
    topics = scenario.topics
    if chosen.frame_id != frame and (topics.has_frame or topics.goal or scenario.obstacles):
        raise InputError(
            f"frame_id is {chosen.frame_id!r}, but the scenario's states are in {frame!r}; leave "
            "the parameter out, and name the frame in the scenario's topics.frame"
        )
    # Other methods refine outside the kernels, too slowly to be given a budget unasked.
    if "budget_ms" not in given and chosen.method in ("auto", "affine"):
        return replace(chosen, budget_ms=min(100 / chosen.rate, 50 * dt))
    return chosen


def _position_states(states: tuple[str, ...]) -> tuple[str, ...]:
    """The states that are named like a position, or else the first two."""
    for prefix in ("", "p"):
        if f"{prefix}x" in states and f"{prefix}y" in states:
            return tuple(prefix + axis for axis in "xyz" if prefix + axis in states)
    return states[:2]


def _updated(present: Parameters, given: Mapping[str, object]) -> Parameters:
    """A copy of `present` with the `given` values, each converted and checked."""
    read = {
        name: _READERS[name](value)
        if name in _READERS
        else _checked_type(present, _checked_name(name), value)
        for name, value in given.items()
    }
    count, weights = len(present.correction_weights), read.get("correction_weights")
    if weights is not None and len(weights) != count:
        raise InputError(
            f"correction_weights has {len(weights)} entries; give {count}, one an input"
        )
    return replace(present, **read)


def _checked_name(name: str) -> str:
    """Return `name`, which must be a parameter's."""
    if name not in DESCRIPTIONS:
        close = difflib.get_close_matches(name[:60], DESCRIPTIONS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(DESCRIPTIONS)}"
        raise InputError(f"there is no parameter {name[:60]!r}; {hint}")
    return name


def _checked_type(present: Parameters, name: str, value: Any) -> Any:
    """`value`, if it is of the kind that the parameter has."""
    kind = type(getattr(present, name))
    if kind is float and _is_number(value):
        return float(value)
    if kind is not float and isinstance(value, kind):
        return value
    wanted = {float: "a number", bool: "true or false", str: "text, in quotes if need be"}[kind]
    raise InputError(f"parameter {name} is {value!r}; give {wanted}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _threads(value: Any) -> int:
    if not (_is_number(value) and isinstance(value, Integral) and int(value) >= 1):
        raise InputError(f"threads is {value!r}; give a whole number from 1")
    return int(value)


def _start_time(value: Any) -> float | None:
    if value is None or value == FIRST_STATE:
        return None
    if not (_is_number(value) and 0 <= value < 2**31):
        raise InputError(
            f"start_time is {value!r}; give seconds from 0 on the node's clock, or {FIRST_STATE}"
        )
    return float(value)


def _cells(value: Any) -> tuple[int, ...] | None:
    counts = _words(value)
    if not all(count.isdecimal() for count in counts):
        raise InputError(
            f"cells is {list(counts)}; give a whole number for each state, such as [4, 4]"
        )
    return tuple(map(int, counts)) or None


def _weights(value: Any) -> tuple[float, ...]:
    try:
        weights = tuple(float(word.replace(".inf", "inf")) for word in _words(value))
    except (ValueError, TypeError):
        weights = ()
    if not (all(each > 0 for each in weights) and min(weights, default=math.inf) < math.inf):
        raise InputError(
            f"correction_weights is {str(value)[:60]}; give a number above 0 for each input, "
            "such as [1, 0.2], of which some may be inf"
        )
    return weights


def _words(value: Any) -> tuple[str, ...]:
    """The entries of a list, or of text with commas. Text is allowed because in a list ROS reads an
    unquoted `y` as true.
    """
    if isinstance(value, str):
        return tuple(word.strip() for word in value.split(",") if word.strip())
    return (
        (str(value),)
        if isinstance(value, Real)
        else tuple(map(str, () if value is None else value))
    )


_READERS: dict[str, Any] = {
    "threads": _threads,
    "start_time": _start_time,
    "cells": _cells,
    "correction_weights": _weights,
    "marker_states": _words,
}
