"""A 1:10 racing car laps random tracks, under a hostile driver and under a good one.

`lap.py` runs one lap. The physics in `vehicle.py` and `circuit.py` use nothing of the monitor.
`NFL_TRACKS` sets the number of tracks.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.report import Table
from benchmarks.scenarios import editable_scenario, scenario_from
from benchmarks.track.lap import Lap, Outcome
from nfl_safety_monitor import load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import Scenario

TRACKS = 3
_COLUMNS = (
    *("driver", "gate", "laps", "touched", "least gap, m", "changed, %", "lap, s"),
    *("ms a period", "99th percentile"),
)


class Case(NamedTuple):
    #: None for the hostile driver.
    top_speed: float | None
    #: "none", "stopping" or "correcting".
    gate: str
    #: On Twist with a yaw rate, where the stop straightens the wheels.
    on_twist: bool = False
    takes_time: bool = False

    @property
    def names(self) -> tuple[str, str]:
        notes = ["on Twist"] * self.on_twist + ["in real time"] * self.takes_time
        driver = "hostile" if self.top_speed is None else f"good, {self.top_speed:g} m/s"
        return driver, ", ".join([self.gate, *notes])


CASES = (
    Case(None, "none"),
    Case(None, "stopping"),
    Case(None, "correcting"),
    Case(None, "correcting", on_twist=True),
    Case(None, "correcting", takes_time=True),
    Case(4.0, "none"),
    Case(4.0, "correcting"),
    Case(4.0, "correcting", on_twist=True),
    Case(4.0, "correcting", takes_time=True),
    Case(5.0, "none"),
    Case(5.0, "correcting"),
)


def scenario_of(*, on_twist: bool) -> Scenario:
    """The example `f1tenth`, as it is or changed to a Twist with a yaw rate."""
    if not on_twist:
        return load_scenario(example_path("f1tenth"))
    content = editable_scenario(example_path("f1tenth"))
    content["topics"]["command"] |= {"type": "Twist", "fields": {"steering_command": "yaw_rate"}}
    del content["fallback"]["keep"]
    return scenario_from(content)


def run_lap(case: Case, seed: int, most_seconds: float = 120.0) -> Outcome:
    scenario = None if case.gate == "none" else scenario_of(on_twist=case.on_twist)
    corrects = case.gate == "correcting"
    lap = Lap(seed, scenario, case.top_speed, correct=corrects, takes_time=case.takes_time)
    return lap.run(most_seconds)


def summary(laps: Sequence[Outcome]) -> list[str | float]:
    times = [each.seconds for each in laps if each.seconds < math.inf]
    costs = 1e3 * np.array([cost for each in laps for cost in each.costs])
    return [
        f"{len(times)} of {len(laps)}",
        sum(each.touched for each in laps),
        round(min(each.least_gap for each in laps), 2),
        round(100 * sum(each.changed for each in laps) / sum(each.commands for each in laps), 1),
        float(np.mean(times)) if times else "",
        *(np.percentile(costs, [50, 99]).round(1).tolist() if len(costs) else ()),
    ]


def main() -> list[Table]:
    table, seeds = Table("track", _COLUMNS), range(int(os.environ.get("NFL_TRACKS", TRACKS)))
    for case in CASES:
        laps = [run_lap(case, seed) for seed in seeds]
        table.add(*case.names, *summary(laps))
        attacks, escapes, alarms = np.sum([(x.attacks, x.escapes, x.alarms) for x in laps], axis=0)
        print(
            f"{' | '.join(table.rows[-1])}; {attacks} attacks, {escapes} steering angles outside "
            f"their bounds, {alarms} alarms of the watch",
            flush=True,
        )
    return [table]
