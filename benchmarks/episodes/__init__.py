"""Seeded episodes under hostile controllers: with the gate, with a stop zone, and unguarded."""

from __future__ import annotations

from benchmarks.episodes.episode import CONTROLLERS, GUARDS, Episode
from benchmarks.episodes.robots import all_robots
from benchmarks.report import Table

#: Episodes for each robot.
HOSTILE, GOOD = (400, 400, 200), 25


def main() -> list[Table]:
    guards = [f"collisions, {guard}" for guard in GUARDS]
    hostile = Table("episodes", ("robot", "episodes", "proved at the start", *guards))
    good = Table("good-episodes", ("robot", "commands", "replaced, gate", "stop zone"))
    for robot, count in zip(all_robots(), HOSTILE, strict=True):
        print(f"{robot.name}: {count} episodes...", flush=True)
        episode = Episode(robot)
        runs = [
            [
                episode.run(seed, CONTROLLERS[seed % len(CONTROLLERS)], guard)
                for seed in range(count)
            ]
            for guard in GUARDS
        ]
        collisions = [sum(each.collided for each in outcomes) for outcomes in runs]
        hostile.add(robot.name, count, sum(each.was_proved for each in runs[0]), *collisions)
        runs = [[episode.run(seed, "good", guard) for seed in range(GOOD)] for guard in GUARDS[:2]]
        commands = sum(each.commands for each in runs[0])
        shares = [sum(o.replaced for o in each) / sum(o.commands for o in each) for each in runs]
        good.add(robot.name, commands, *(f"{share:.1%}" for share in shares))
    return [hostile, good]
