"""The demo's counts follow from the true state and the commands, and not from the status."""

import numpy as np
import pytest

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.simulation.demo_summary import describe, is_over, summarise
from nfl_safety_monitor.simulation.recording import Recording, SentCommand, Status, Step

FREE, CRATE, EDGE, OUTSIDE, GOAL = (0, 0), (5, 0.5), (4.7, 0.5), (0, 2), (7, 0)


@pytest.fixture(scope="module")
def scenario():
    return load_scenario(example_path("planar_robot"))


def run_through(places, replaced=()):
    """The status always claims an open gate and a proof."""
    recording = Recording()
    for number, place in enumerate(places):
        stamp, sent = 100 + 0.05 * number, (0.01 * number, 1.0)
        applied = (-3.0, -3.0) if number in replaced else sent
        recording.steps.append(Step(number, stamp, np.array([*place, 0, 0]), applied))
        recording.commands.append(SentCommand(stamp, sent))
        recording.statuses.append(Status(stamp, True, True, "proved", 0.1))
    return recording


def test_a_tube_is_compared_with_the_states_until_the_gate_steps_in(scenario):
    recording = run_through([FREE, FREE, (0.5, 0), (0.5, 0), GOAL], replaced=[4])
    recording.tubes[100_050_000] = [np.array([-0.1, 0.1])[:, None, None] * np.ones((5, 4))]
    summary = summarise(recording, scenario)
    assert (summary.states_outside_tube, summary.states_compared) == (2, 3)


@pytest.mark.parametrize(
    ("places", "collisions", "name"),
    [
        ([FREE, FREE], 0, None),
        ([FREE, EDGE], 1, "crate"),
        ([CRATE, CRATE, CRATE], 1, "crate"),
        ([FREE, OUTSIDE, FREE, CRATE, FREE], 2, "room"),
    ],
)
def test_each_entry_into_an_obstacle_is_one_collision(scenario, places, collisions, name):
    summary = summarise(run_through(places), scenario)
    assert (summary.collisions, summary.collided_with) == (collisions, name)
    assert summary.cycles == len(places) - 1


def test_a_contact_is_a_collision_even_outside_every_set(scenario):
    recording = run_through([FREE] * 4)
    for number in (2, 3):
        recording.steps[number] = recording.steps[number]._replace(contacts=("pallet",))
    summary = summarise(recording, scenario)
    assert (summary.collisions, summary.collided_with) == (1, "pallet")
    assert is_over(recording, scenario, 100)


def test_a_command_that_the_controller_did_not_send_is_an_intervention(scenario):
    recording = run_through([FREE] * 11, replaced={3, 4})
    recording.commands.insert(0, SentCommand(0.0, (-3.0, -3.0)))  # The same, but long before.
    summary = summarise(recording, scenario)
    assert summary.interventions == 2
    assert "2 (20% of the commands)" in "\n".join(describe(summary, scenario))


def test_the_goal_counts_only_if_the_robot_ends_in_it(scenario):
    assert summarise(run_through([FREE, GOAL]), scenario).reached_goal
    assert not summarise(run_through([FREE, GOAL, FREE]), scenario).reached_goal


def test_a_warning_from_before_the_start_is_not_reported(scenario):
    recording = run_through([FREE] * 5)
    recording.statuses.insert(0, Status(90.0, False, False, "no state has arrived", 0.0))
    recording.statuses.append(Status(recording.steps[3].stamp, False, False, "the crate", 0.1))
    summary = summarise(recording, scenario)
    assert (summary.first_warning, summary.first_warning_cycle) == ("the crate", 3)


@pytest.mark.parametrize(
    ("places", "replaced", "over"),
    [
        ([FREE] * 50, (), False),
        ([FREE] * 101, (), True),
        ([FREE, CRATE], (), True),
        ([FREE] + [GOAL] * 19, (), False),
        ([FREE] + [GOAL] * 20, (), True),
        ([FREE] * 50, range(11, 50), False),
        ([FREE] * 50, range(10, 50), True),
    ],
)
def test_a_run_ends_once_its_outcome_is_clear(scenario, places, replaced, over):
    assert is_over(run_through(places, replaced), scenario, 100) is over
