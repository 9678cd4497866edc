"""Seeded episodes of awkward timing, for each kind of plant and fallback.

Read `world` first: a `World` puts a monitor between a true `Body` and a hostile controller, and
`claims` checks what it promised. `episode` draws what happens. `NFL_TIMING_EPISODES` sets the
number of episodes.
"""

from __future__ import annotations

import logging
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from random import Random

from benchmarks.awkward_timing.claims import Violation
from benchmarks.awkward_timing.episode import play
from benchmarks.awkward_timing.robots import all_robots
from benchmarks.awkward_timing.world import World
from benchmarks.report import Table

EPISODES = 100_000
#: So many episodes in a row share a monitor.
_BLOCK = 100


def run_block(name: str, seeds: range) -> Counter[str]:
    """Play an episode for each seed with one monitor, and count the outcomes. About half of the
    blocks have corrections on.
    """
    logging.disable(logging.WARNING)  # Some of these proofs are finite on purpose.
    corrects = Random(seeds[0]).random() < 0.5
    world, counts = World(all_robots()[name], seeds[0], correct=corrects), Counter[str]()
    for seed in seeds:
        try:
            play(world, seed)
        except Violation as violation:
            print(f"{name}, seed {seed} of those from {seeds[0]}: {violation}", flush=True)
            counts[violation.kind] += 1
        counts.update(
            episodes=1, passed=world.passed, corrected=world.corrected, checked=world.checked
        )
    return counts


def main() -> list[Table]:
    episodes, robots = int(os.environ.get("NFL_TIMING_EPISODES", EPISODES)), all_robots().values()
    turns = [robot.name for robot in robots for _ in range(round(2 * robot.weight))]
    blocks = [range(first, min(first + _BLOCK, episodes)) for first in range(0, episodes, _BLOCK)]
    names = [turns[index % len(turns)] for index in range(len(blocks))]
    totals = {robot.name: Counter[str]() for robot in robots}
    with ProcessPoolExecutor() as pool:  # Time is simulated, so load changes nothing.
        for name, block, counts in zip(
            names, blocks, pool.map(run_block, names, blocks), strict=True
        ):
            totals[name].update(counts)
            if block.stop % 5000 == 0:
                print(f"{block.stop:,} episodes...", flush=True)
    columns = ("robot", "episodes", "commands passed", "corrected", "states checked")
    table = Table(
        "awkward-timing", (*columns, "escapes", "collisions", "left stuck", "other faults")
    )
    for name, counts in totals.items():
        listed = (
            counts[key]
            for key in ("episodes", "passed", "corrected", "checked", *Violation.KINDS[:3])
        )
        table.add(name, *listed, sum(counts[kind] for kind in Violation.KINDS[3:]))
    return [table]
