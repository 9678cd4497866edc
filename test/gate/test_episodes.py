"""A few of the benchmark's episodes, with hostile controllers, noise, delay and losses."""

import pytest

from benchmarks.episodes.episode import CONTROLLERS, Episode
from benchmarks.episodes.robots import all_robots


@pytest.fixture(scope="module", params=range(3))
def episode(request):
    return Episode(all_robots()[request.param])


def test_the_gate_prevents_collisions_that_happen_without_it(episode):
    unguarded = 0
    for seed in range(6):
        controller = CONTROLLERS[seed % len(CONTROLLERS)]
        outcome = episode.run(seed, controller, "gate")
        assert outcome.was_proved and not outcome.collided and not outcome.false_alarms, seed
        unguarded += episode.run(seed, controller, "none").collided
    assert unguarded >= 3


@pytest.mark.parametrize("index", range(3))
def test_the_good_controller_is_left_alone(index):
    episode = Episode(all_robots()[index])
    outcomes = [episode.run(seed, "good", "gate") for seed in range(2)]
    assert sum(each.replaced for each in outcomes) <= 0.01 * sum(each.commands for each in outcomes)
