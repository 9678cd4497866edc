"""The monitor node's parameters: declared with descriptions, and checked whenever they are set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.gate.gate import Rules
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.load import Scenario

DEFAULT_EXAMPLE = "planar_robot"
MONITOR_NAME = "nfl_safety_monitor"
_FIRST_STATE = "first_state"
_KINDS = {float: "a number", bool: "true or false", str: "text, in quotes if need be"}
_Value = TypeVar("_Value", float, bool, str)

DESCRIPTIONS = {
    "scenario": "The scenario file, or the name of a bundled example.",
    "method": "How the tube is computed.",
    "cells": "A uniform grid over the state estimate: a count for each state.",
    "budget_ms": "The milliseconds that one analysis may refine for; 0 for one pass.",
    "safety_only": "Spend none of the budget on the goal.",
    "threads": "The threads that share the cells.",
    "rate": "Cycles a second when no message starts one.",
    "state_timeout": "The age in seconds at which a state is stale.",
    "command_timeout": "The age in seconds at which a command is stale.",
    "hold_tolerance": "Seconds past dt that a proved command may be held.",
    "actuation_delay": "Seconds from sending a command until it takes effect, at the least.",
    "delay_jitter": "Seconds by which a command may take effect later than that.",
    "reopen_after": "Seconds for which commands must be proved before a closed gate opens.",
    "closes": "early: the network's tube must be proved too. late: only the fallback's must.",
    "latch": "After an intervention, stay closed until the reset service is called.",
    "watch_only": "Forward every command, and only report what the gate would have done.",
    "watch_assumptions": "Close the gate when a state leaves what the last one predicted.",
    "autostart": "Configure and activate the node at once, without a lifecycle manager.",
    "start_time": "The time of the scenario's step 0 in seconds, or 'first_state'.",
    "frame_id": "The frame of the published messages.",
    "marker_rate": "Marker messages a second; 0 for none.",
    "marker_states": "The two or three states that the markers show, such as 'x,y'.",
}
_TIMING, _RULES = ([field.name for field in fields(group)] for group in (Timing, Rules))
#: These may change while the node runs. The rest shape the kernels or the topics.
_LIVE = (*_TIMING, *_RULES, "marker_rate")


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str
    cells: tuple[int, ...] | None
    budget_ms: float | None
    safety_only: bool
    threads: int
    timing: Timing
    rules: Rules
    autostart: bool
    start_time: float | None
    frame_id: str
    marker_rate: float
    marker_axes: tuple[int, ...]

    def __post_init__(self) -> None:
        if not ((rate := self.marker_rate) == 0 or 1e-3 <= rate <= 1e3):
            raise InputError(f"marker_rate is {rate:g}; give 0.001 to 1000 Hz, or 0 for none")

    @property
    def marker_period(self) -> float:
        return 1 / self.marker_rate if self.marker_rate else math.inf


def scenario_path(node: Node) -> Path:
    name = _read(node, "scenario", "")
    if not name:
        node.get_logger().warning(f"no scenario was given; running the example {DEFAULT_EXAMPLE}")
        return example_path(DEFAULT_EXAMPLE)
    path = Path(name).expanduser()
    return example_path(name) if name in example_names() and not path.is_file() else path


def read_settings(node: Node, scenario: Scenario) -> Settings:
    plant = scenario.plant
    defaults = asdict(Timing.for_period(plant.dt))
    timing = Timing(**{name: _read(node, name, float(value)) for name, value in defaults.items()})
    method = _read(node, "method", "auto")
    return Settings(
        method=method,
        cells=_cells(node),
        budget_ms=_budget(node, method, plant, timing),
        safety_only=_read(node, "safety_only", True),
        threads=_threads(node),
        timing=timing,
        rules=Rules(**{name: _read(node, name, value) for name, value in asdict(Rules()).items()}),
        autostart=_read(node, "autostart", True),
        start_time=_start_time(node),
        frame_id=_frame_id(node, scenario),
        marker_rate=_read(node, "marker_rate", 10.0),
        marker_axes=_marker_axes(node, plant.states),
    )


def changed(settings: Settings, changes: Sequence[Parameter]) -> Settings:
    """The settings after these changes, which are checked as at start-up."""
    present = asdict(settings.timing) | asdict(settings.rules)
    present["marker_rate"] = settings.marker_rate
    for change in changes:
        if change.name in present:
            present[change.name] = _like(present[change.name], change.name, change.value)
    return replace(
        settings,
        timing=Timing(**{name: present[name] for name in _TIMING}),
        rules=Rules(**{name: present[name] for name in _RULES}),
        marker_rate=present["marker_rate"],
    )


def _frame_id(node: Node, scenario: Scenario) -> str:
    topics = scenario.topics
    frame_id: str = _read(node, "frame_id", topics.frame)
    if not frame_id:
        raise InputError("frame_id is empty; name the frame that the states are in, such as map")
    if frame_id != topics.frame and (topics.has_frame or topics.goal or scenario.obstacles):
        raise InputError(
            f"frame_id is {frame_id!r}, but the scenario's states are in {topics.frame!r}; leave "
            "the parameter out, and name the frame in the scenario's topics.frame"
        )
    return frame_id


def _budget(node: Node, method: str, plant: Plant, timing: Timing) -> float | None:
    budget = _read(node, "budget_ms", timing.budget_ms(plant.dt, method, None) or 0.0)
    if not 0 <= budget < math.inf:
        raise InputError(f"budget_ms is {budget:g}; give milliseconds, or 0 for one pass")
    return timing.budget_ms(plant.dt, method, budget)


def _threads(node: Node) -> int:
    value = _declare(node, "threads", 1)
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise InputError(f"threads is {value!r}; give a whole number from 1")
    return value


def _start_time(node: Node) -> float | None:
    value = _declare(node, "start_time", _FIRST_STATE)
    if value == _FIRST_STATE:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 2**31:
        raise InputError(
            f"start_time is {value!r}; give seconds from 0 on the node's clock, or {_FIRST_STATE}"
        )
    return float(value)


def _cells(node: Node) -> tuple[int, ...] | None:
    counts = _words(node, "cells", "")
    if not all(count.isdecimal() for count in counts):
        raise InputError(f"cells is {counts}; give a whole number for each state, such as [4, 4]")
    return tuple(map(int, counts)) or None


def _marker_axes(node: Node, states: tuple[str, ...]) -> tuple[int, ...]:
    """By default the states that are named like a position, or else the first two."""
    usual = states[:2]
    for prefix in ("p", ""):
        if f"{prefix}x" in states and f"{prefix}y" in states:
            usual = tuple(prefix + axis for axis in "xyz" if prefix + axis in states)
    names = _words(node, "marker_states", ",".join(usual))
    if names != list(usual) and not (
        len(set(names)) == len(names) in (2, 3) and set(names) <= set(states)
    ):
        raise InputError(f"marker_states is {names}; name two or three of {', '.join(states)}")
    return tuple(states.index(name) for name in names)


def _declare(node: Node, name: str, default: object) -> Any:
    """Types are checked here and not by ROS, which would refuse `rate:=20` as an integer."""
    descriptor = ParameterDescriptor(
        description=DESCRIPTIONS[name], dynamic_typing=True, read_only=name not in _LIVE
    )
    return node.declare_parameter(name, default, descriptor).value


def _read(node: Node, name: str, default: _Value) -> _Value:
    return _like(default, name, _declare(node, name, default))


def _like(example: _Value, name: str, value: Any) -> _Value:
    """`value`, if it is of the example's kind."""
    if type(example) is float and type(value) is int:
        value = float(value)
    if type(value) is not type(example):
        raise InputError(f"parameter {name} is {value!r}; give {_KINDS[type(example)]}")
    return value


def _words(node: Node, name: str, default: str) -> list[str]:
    """A list, or text with commas: in a list, ROS reads an unquoted `y` as true."""
    value = _declare(node, name, default)
    if isinstance(value, str):
        return [word.strip() for word in value.split(",") if word.strip()]
    return [str(value)] if isinstance(value, int | float) else [str(item) for item in value or ()]
