"""The demo's robot for a minute at a time, under a hostile controller and a steady push.

`NFL_HOLDING_EPISODES` sets the number of episodes.
"""

from __future__ import annotations

import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.episodes.episode import CONTROLLERS, Episode
from benchmarks.episodes.robots import holding_mass
from benchmarks.report import Table

EPISODES = 1000
_PERIODS, _BLOCK = 1200, 20
#: Seconds between which the controller falls silent in nine episodes of ten, and leaves the
#: robot parked where it has pushed it.
_SILENT_FROM = (3.0, 20.0)


def run_block(seeds: range) -> Counter[str]:
    """Run an episode for each seed, and count the outcomes. Every other block has
    corrections on.
    """
    episode = Episode(holding_mass(_PERIODS), correct=_corrects(seeds))
    counts = Counter[str]()
    for seed in seeds:
        rng = np.random.default_rng([seed, 2])
        silent_from = rng.uniform(*_SILENT_FROM) if rng.random() < 0.9 else np.inf
        controller = CONTROLLERS[seed % len(CONTROLLERS)]
        outcome = episode.run(seed, controller, "gate", steady=True, silent_from=silent_from)
        if outcome.collided:
            print(f"seed {seed} of those from {seeds[0]}: a collision", flush=True)
        counts.update(episodes=1, collided=outcome.collided, commands=outcome.commands)
        counts.update(for_ever=outcome.was_proved and not outcome.was_finite)
        counts.update(corrected=outcome.corrected, stopped=outcome.replaced - outcome.corrected)
    return counts


def _corrects(seeds: range) -> bool:
    return seeds[0] // _BLOCK % 2 == 1


def main() -> list[Table]:
    episodes = int(os.environ.get("NFL_HOLDING_EPISODES", EPISODES))
    blocks = [range(first, min(first + _BLOCK, episodes)) for first in range(0, episodes, _BLOCK)]
    totals = {False: Counter[str](), True: Counter[str]()}
    with ProcessPoolExecutor() as pool:  # Time is simulated, so load changes nothing.
        for block, counts in zip(blocks, pool.map(run_block, blocks), strict=True):
            totals[_corrects(block)].update(counts)
            print(f"{block.stop:,} episodes...", flush=True)
    columns = ("episodes", "with a collision", "proved for ever throughout", "commands")
    table = Table("holding", ("correct", *columns, "corrected", "stopped"))
    for corrects, counts in totals.items():
        keys = ("episodes", "collided", "for_ever", "commands", "corrected", "stopped")
        table.add(str(corrects).lower(), *(int(counts[key]) for key in keys))
    return [table]
