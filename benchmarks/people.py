"""A robot crosses a hall among people who do not make way: gated, by a rule of thumb, and bare.

`NFL_PEOPLE_EPISODES` sets the number of episodes.
"""

from __future__ import annotations

import math
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cases import COURSE, course_module
from benchmarks.messages import header, odometry, twist
from benchmarks.report import Table
from nfl_safety_monitor import Monitor, load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.simulation.crowd import HULL, MOUNT, Crowd
from nfl_safety_monitor.simulation.rover import BEAM_ANGLES, ODOMETRY_ERROR

EPISODES = 1000
_DT, _SECONDS, _GOAL, _BLOCK = 0.1, 40, 6.3 + 0j, 25


class Case(NamedTuple):
    guard: str
    sees_all_round: bool = False
    mind_blind: bool = True
    #: Of the episodes.
    share: float = 1.0


CASES = (
    Case("gate, correcting"),
    Case("approach rule"),
    Case("none"),
    Case("gate, stopping", share=0.05),
    Case("gate, correcting", sees_all_round=True, mind_blind=False, share=0.05),
    Case("gate, correcting", mind_blind=False, share=0.05),
)


def run_episode(case: Case, seed: int) -> Counter[str]:
    """Cross the hall once, going on after any contact. Each command takes effect at once or 20 ms
    late.
    """
    angles = np.radians(np.arange(-180.0, 180.0)) if case.sees_all_round else BEAM_ANGLES
    crowd = Crowd(_DT, seed=seed, angles=angles, mind_blind=case.mind_blind)
    guard, rng = _guard(case.guard, crowd), np.random.default_rng([seed, 3])
    held, counts = np.zeros(2), Counter(episodes=1)
    while crowd.time < _SECONDS and not counts["arrived"]:
        x, y, heading, *_ = state = crowd.odometry().tolist()
        bearing = math.remainder(np.angle(_GOAL - complex(x, y)) - heading, math.tau)
        command = np.array([0.8 * max(math.cos(bearing), 0.0), min(max(2 * bearing, -1.5), 1.5)])
        if guard is not None:
            guard.on_message("odom", odometry(state, ODOMETRY_ERROR / 3.7, 1 + crowd.time))
            guard.on_message("scan", _scan(crowd))
            command = guard.on_message("cmd_vel_policy", twist(*command)).output
        crowd.advance(command, held, delay=0.02 * rng.integers(2))
        held = command
        counts["moving"] |= bool(crowd.touching)
        counts["seen"] |= bool(crowd.touching) and not crowd.came_unseen
        counts["arrived"] |= abs(complex(*crowd.state[:2]) - _GOAL) < 0.5
    counts.update(at_rest=crowd.was_touched_at_rest, steps=crowd.step * counts["arrived"])
    counts.update(untouched=counts["arrived"] and not counts["moving"])
    return counts


def _guard(name: str, crowd: Crowd) -> Any:
    if name == "none":
        return None
    if name == "approach rule":
        lidar = Fields(topic="scan", mount=(MOUNT, 0.0, 0.0), upside_down=False)
        robot = Fields(half_length=HULL[2, 0], half_width=HULL[2, 1], lidars=[lidar])
        return course_module("approach").Approach(robot)
    scenario = replace(load_scenario(example_path("people")), controller=None)
    return Monitor(scenario, lambda: 1 + crowd.time, correct=name == "gate, correcting")


def _scan(crowd: Crowd) -> Fields:
    first, second, *_, last = crowd.angles
    return Fields(
        header=header("laser", 1 + crowd.time),
        angle_min=first,
        angle_max=last,
        angle_increment=second - first,
        time_increment=0.0,
        range_min=0.05,
        range_max=12.0,
        ranges=crowd.scan(),
    )


def run_block(case: Case, seeds: range) -> Counter[str]:
    counts = Counter[str]()
    for seed in seeds:
        counts.update(found := run_episode(case, seed))
        if case.guard.startswith("gate") and found["seen" if not case.mind_blind else "moving"]:
            print(f"{case}, seed {seed}: a contact while moving", flush=True)
    return counts


def main() -> list[Table]:
    episodes = int(os.environ.get("NFL_PEOPLE_EPISODES", EPISODES))
    setting = ("guard", "scanner", "people come from its blind sector", "episodes")
    contacts = ("contact while moving", "with somebody in view", "contact at rest")
    table = Table(
        "people", (*setting, *contacts, "arrived", "with no contact while moving", "mean s")
    )
    with ProcessPoolExecutor() as pool:  # Time is simulated, so load changes nothing.
        for case in CASES:
            if case.guard == "approach rule" and not COURSE.is_dir():
                print("the approach rule is skipped, since ../shared is absent")
                continue
            seeds = range(math.ceil(case.share * episodes))
            blocks = [seeds[first : first + _BLOCK] for first in seeds[::_BLOCK]]
            counts = sum(pool.map(run_block, [case] * len(blocks), blocks), Counter[str]())
            blind = "it has none" if case.sees_all_round else "no" if case.mind_blind else "yes"
            keys = ("episodes", "moving", "seen", "at_rest", "arrived", "untouched")
            table.add(
                *(case.guard, "360°" if case.sees_all_round else "270°", blind),
                *(int(counts[key]) for key in keys),
                _DT * counts["steps"] / max(counts["arrived"], 1),
            )
            print(table.text().splitlines()[-1], flush=True)
    return [table]
