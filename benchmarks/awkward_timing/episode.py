"""What may happen in an episode, and a seeded draw of it."""

from __future__ import annotations

from random import Random
from typing import Any

from benchmarks.awkward_timing.world import Link, World

SECONDS = (0.013, 0.05, 0.1, 0.23, 0.4)
TOPICS = ("state", "state", "command_in", "scan", "people")
#: The values of each field of a `Link`.
LINKS = {
    "period": (0.1, 0.1, 0.027, 0.05, 0.13, 0.3),
    "latency": (0.0, 0.0, 0.03, 0.12, 0.25),
    "loss": (0.0, 0.0, 0.0, 0.2, 1.0),
    "repeats": (0.0, 0.0, 0.5),
    "ahead": (0.0, 0.0, 0.0, 0.03, 0.14),
}
PARAMETERS: dict[str, tuple[Any, ...]] = {
    "state_timeout": (0.15, 0.35, 0.55),
    "command_timeout": (0.15, 0.5),
    "actuation_delay": (0.0, 0.03, 0.1, 0.17),
    "delay_jitter": (0.0, 0.02, 0.05, 0.12),
    "hold_tolerance": (0.0, 0.025, 0.08),
    "reopen_after": (0.0, 0.2),
    "closes": ("early", "late"),
}
NOISE = (0.0, 1.0, 1.0, 15.0)
STALLS, READINGS = (0.05, 0.4, 7.0, 300.0), range(8)
JUMPS = (-5.0, -0.3, -0.001, 60.0)
ZONE_CLOCKS = (0.0, -1000.0, 1e6)


def play(world: World, seed: int) -> None:
    """A timing, three changes with some driving after each, and then good inputs again."""
    random = Random(f"episode {seed}")
    pick = random.choice

    def change_link(topic: str) -> None:
        world.change_link(topic, Link(**{name: pick(each) for name, each in LINKS.items()}))

    def configure(share: float) -> None:
        names = [name for name in PARAMETERS if random.random() < share]
        world.configure(**{name: pick(PARAMETERS[name]) for name in names})

    def step_out() -> None:
        """Lists of people overtake each other, from before the person appears."""
        world.change_link("people", Link(period=0.027, latency=0.12))
        world.drive(0.1)
        world.step_out()

    changes = {
        lambda: change_link(pick(TOPICS)): 30,
        lambda: world.change_link("command_in", Link(loss=1.0)): 10,
        lambda: configure(0.25): 12,
        lambda: world.change_noise(pick(NOISE)): 15,
        lambda: world.stall(pick(STALLS), pick(READINGS)): 6,
        lambda: world.jump_clock(pick(JUMPS)): 8,
        lambda: world.publish_zone(pick(ZONE_CLOCKS)): 25 * world.has_sensors,
        step_out: 25 * world.has_sensors,
        world.contradict: 3,
        world.push: 1,
    }
    world.begin(seed)
    configure(0.6)
    world.change_noise(pick(NOISE))
    for topic in TOPICS[1:]:
        if random.random() < 0.5:
            change_link(topic)
    world.drive(0.2)
    for change in random.choices(list(changes), list(changes.values()), k=3):
        change()
        world.drive(pick(SECONDS))
    world.recover()
