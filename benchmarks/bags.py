"""Writes the bags that the replay's benchmark and tests read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.recordings.definitions import known_types
from nfl_safety_monitor.scenario.load import Scenario

START = 1_700_000_000.0

#: The topic, the recorder's time and the message.
Entry = tuple[str, float, Any]


def message(kind: str, *fields: Any, **named: Any) -> Any:
    return known_types().types[kind.replace("/", "/msg/")](*fields, **named)


def stamp(time: float) -> Any:
    return message("builtin_interfaces/Time", *divmod(_nanoseconds(time), 10**9))


def header(time: float, frame: str = "") -> Any:
    return message("std_msgs/Header", stamp(time), frame)


def array(values: Floats) -> Any:
    layout = message("std_msgs/MultiArrayLayout", [], 0)
    return message("std_msgs/Float64MultiArray", layout, np.asarray(values, dtype=np.float64))


def write_bag(path: Path, entries: Iterable[Entry], storage: str = "MCAP") -> Path:
    store, connections = known_types(), {}
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
        for topic, time, each in entries:
            kind = each.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], _nanoseconds(time), store.serialize_cdr(each, kind))
    return path


def drive(
    scenario: Scenario, steps: int, *, noise: float = 0.5, braking_from: int | None = None
) -> Iterator[Entry]:
    """The scenario's controller from the origin, with `noise` times its process noise and exact
    states. With `braking_from`, command_out is recorded too, and is the fallback from then on."""
    plant, rng = scenario.plant, np.random.default_rng(0)
    state = np.zeros(len(plant.states))
    for step in range(steps):
        time = START + step * plant.dt
        estimate = message("nfl_safety_monitor/StateEstimate", header(time), state, np.zeros(0))
        yield "/state", time, estimate
        command = scenario.policy(scenario.sensor(state))
        yield "/command_in", time + 1e-5, array(command)
        if braking_from is not None and scenario.fallback is not None:
            command = scenario.fallback.command(state) if step >= braking_from else command
            yield "/command_out", time + 2e-5, array(command)
        state = plant.step(state, command) + noise * rng.uniform(*plant.process_noise[0])


def _nanoseconds(time: float) -> int:
    return round(time * 1e6) * 1000
