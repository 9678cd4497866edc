"""With `correct`, the nearest proved command goes out in place of one that is not proved."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from gate_support import Talker
from obstacle_support import grid, moving_set, moving_sets
from wheeled_support import Rig, room, wall

from benchmarks.episodes.episode import CONTROLLERS, Episode
from benchmarks.episodes.robots import all_robots
from benchmarks.messages import estimate, numbers
from nfl_safety_monitor import (
    Ball,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Monitor,
    Network,
    Polygon,
    Polytope,
    Problem,
    Region,
    load_scenario,
)
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.gate.correction.proposer import Proposal, Proposer
from nfl_safety_monitor.gate.proof.prover import Prover
from nfl_safety_monitor.scenario.fallback import Fallback

DT = 0.1
STOP = Fallback(Network([Layer(np.zeros((2, 2)), [0, 0])]), np.zeros(2))
WALL = {"avoid": [Region(Box([1, -np.inf], [np.inf, np.inf]), name="wall")]}
SLANTED = {"avoid": [Region(Polytope([[-1, -1]], [-1]))]}


def puck(sets, clock=None, controller=None, **parameters):
    """It moves as it is commanded."""
    limits = Box([-2, -2], [2, 2])
    plant = LinearPlant(np.zeros((2, 2)), np.eye(2), dt=DT, time="continuous", input_limits=limits)
    problem = Problem(plant=plant, controller=controller, horizon=4, **sets)
    clock = clock or SimpleNamespace(now=1.0)
    return Talker(problem, STOP, clock, **{"correct": True, **parameters})


def answer(monitor, state, command):
    monitor.on_state(state, [])
    return monitor.on_command(command)


@pytest.mark.parametrize(
    ("sets", "state", "asked"),
    [
        (WALL, [0.9, 0], [2, 1]),
        (SLANTED, [0.45, 0.45], [2, 0]),
        ({"avoid": [Region(Ball([1, 0], 0.5))]}, [0.45, 0.15], [2, 0]),
        ({"avoid": [Region(Polygon([[1, 0], [2, 1], [2, -1]]))]}, [0.9, 0.05], [2, 0]),
        ({"stay_in": [Region(Box([-1, -1], [1, 1]))]}, [0.9, 0.95], [2, 2]),
    ],
)
def test_the_correction_is_about_as_near_as_any_command_that_is_proved(sets, state, asked):
    cycle = answer(puck(sets), state, asked)
    assert cycle.gate_open and cycle.corrected and cycle.intervenes and cycle.proved_for == np.inf
    assert cycle.asked.tolist() == asked and cycle.passed.tolist() == cycle.output.tolist()
    plain = puck(sets, correct=False, reopen_after=0, watch_assumptions=False, watch_only=True)
    assert answer(plain, state, cycle.output).gate_open
    distance = np.linalg.norm(cycle.output - asked)
    for turn in np.exp(2j * np.pi * np.arange(60) / 60):
        nearer = asked + 0.8 * distance * np.array([turn.real, turn.imag])
        if np.abs(nearer).max() <= 2:
            assert not answer(puck(sets, correct=False), state, nearer).gate_open


def test_the_reason_says_what_was_asked_what_was_sent_and_why():
    reason = answer(puck(WALL), [0.9, 0], [2, 1]).reason
    assert reason.startswith("corrected [2, 1] to [0.6") and "avoid set 'wall'" in reason


def test_a_proved_command_passes_as_it_came_and_the_default_is_to_stop():
    cycle = answer(puck(WALL), [0, 0], [2, 1])
    assert cycle.output.tolist() == [2, 1] and not (cycle.corrected or cycle.intervenes)
    problem = puck(WALL).scenario
    cycle = answer(Talker(problem, STOP, SimpleNamespace(now=1.0)), [0.9, 0], [2, 1])
    assert cycle.output.tolist() == [0, 0] and not (cycle.corrected or cycle.gate_open)


def test_slowing_keeps_the_direction():
    sent = answer(puck(WALL, correct_by="slowing"), [0.9, 0], [2, 1]).output
    assert 0.6 < sent[0] < 0.7 and sent[0] == pytest.approx(2 * sent[1])


def test_the_input_with_the_larger_weight_is_changed_less():
    def change(weights):
        cycle = answer(puck(SLANTED, correction_weights=weights), [0.45, 0.45], [1, 1])
        return np.abs(cycle.output - 1)

    assert change([1, 1])[0] == pytest.approx(change([1, 1])[1], rel=0.3)
    assert change([9, 1])[1] > 4 * change([9, 1])[0] > 0
    cycle = answer(puck(SLANTED, correction_weights="1,inf"), [0.45, 0.45], [1.5, 0.3])
    assert cycle.corrected and cycle.output[1] == 0.3


@pytest.mark.parametrize(
    ("parameters", "error"),
    [
        ({"correction_weights": [1]}, "has 1 entries; give 2"),
        ({"correction_weights": [1, 0]}, "a number above 0"),
        ({"correction_weights": "1,nan"}, "a number above 0"),
        ({"correction_weights": "inf,inf"}, "a number above 0"),
        ({"correction_weights": "fast"}, "a number above 0"),
        ({"correct_by": "steering"}, "use 'any' or 'slowing'"),
        ({"correct": "yes"}, "true or false"),
    ],
)
def test_a_bad_setting_is_refused(parameters, error):
    with pytest.raises(InputError, match=error):
        puck(WALL, **parameters)


def test_a_robot_that_is_told_to_stand_still_is_not_moved_out_of_the_way():
    """A belt carries it toward the wall."""
    plant = LinearPlant(np.zeros((2, 2)), np.eye(2), [0.5, 0], dt=DT, time="continuous")
    problem = Problem(plant=plant, controller=None, horizon=4, **WALL)
    for asked in ([0, 0], [0.01, 0]):
        monitor = Talker(problem, STOP, SimpleNamespace(now=1.0), correct=True)
        cycle = answer(monitor, [0.75, 0], asked)
        assert not cycle.gate_open and cycle.output.tolist() == [0, 0]


def test_the_network_s_tube_closes_the_gate_only_where_that_was_asked_for():
    ram = Network([Layer(np.zeros((2, 2)), [2, 1])])
    assert answer(puck(WALL, controller=ram), [0.9, 0], [2, 1]).corrected
    assert not answer(puck(WALL, controller=ram, closes="early"), [0.9, 0], [2, 1]).gate_open


@pytest.mark.parametrize("proposed", [[0.0, 9.0], [np.nan, 0.0]])
def test_a_faulty_search_gets_no_command_past_the_checks_of_any_other(monkeypatch, proposed):
    monkeypatch.setattr(Proposer, "propose", lambda *_: Proposal(np.array(proposed), np.zeros(2)))
    output = answer(puck(WALL), [0.9, 0], [2, 1]).output
    assert output.tolist() == ([0, 2] if np.isfinite(proposed).all() else [0, 0])


def test_with_closes_early_no_correction_leads_the_network_into_a_set():
    """The network turns back from 0.95, where the asked command leads. From a little less, where a
    correction would, it drives into the wall."""
    fickle = Network([Layer([[-200, 0], [0, 0]], [187, 0])])
    assert answer(puck(WALL, controller=fickle), [0.75, 0], [2, 0]).corrected
    cycle = answer(puck(WALL, controller=fickle, closes="early"), [0.75, 0], [2, 0])
    assert not cycle.gate_open and "the fallback could not take over" in cycle.reason


@pytest.mark.parametrize("seconds", [0.001, 0.004, 0.01, 0.02])
def test_the_search_never_outlasts_the_command_before(monkeypatch, seconds):
    clock, prove = SimpleNamespace(now=1.0), Prover._prove_longest

    def slowly(*arguments):
        clock.now += seconds
        return prove(*arguments)

    monkeypatch.setattr(Prover, "_prove_longest", slowly)
    monitor = puck(WALL, clock, watch_assumptions=False)
    assert answer(monitor, [0.6, 0], [2, 1]).gate_open
    due, clock.now = monitor._gate._status.commitment.until, 1.0 + DT
    cycle = answer(monitor, [0.8, 0.1], [2, 1])
    assert cycle.output is not None and clock.now <= due
    assert cycle.corrected == (seconds < 0.005)


def test_a_mass_slides_along_a_wall_without_passing_on_the_estimate_s_noise():
    scenario, rng = load_scenario(example_path("planar_robot")), np.random.default_rng(0)
    clock, radius = SimpleNamespace(now=1.0), np.array([0.03, 0.03, 0.02, 0.02])
    monitor = Talker(replace(scenario, controller=None), scenario.fallback, clock, correct=True)
    state, sent = np.array([0.0, 1.0, 0, 0]), []
    for _ in range(160):
        clock.now += 0.05
        seen = state + radius * rng.uniform(-1, 1, 4)
        monitor.on_state(seen, radius)
        cycle = monitor.on_command(np.clip(3 * ([0.5, 0.8] - seen[2:]), -3, 3))
        state = scenario.plant.step(state, cycle.output)
        sent.append(cycle.output[1])
    assert state[0] > 3.6 and 1.4 < state[1] < 1.7
    assert np.abs(np.diff(sent[60:])).mean() < 0.3 and np.abs(sent[60:]).max() < 1


def guarded(folder, posts, outline=None, **parameters):
    rig = Rig(posts) if outline is None else Rig(posts, outline=outline)
    document = rig.document()
    document["monitor"] |= {"correct": True, **parameters}
    return rig.guarded(folder, document)


def sign_changes(values):
    signs = [np.sign(each) for each in values if abs(each) > 0.1]
    return sum(a != b for a, b in itertools.pairwise(signs))


@pytest.mark.parametrize(("outline", "way"), [(None, 1.4), (0.22, 4.0)])
def test_a_wheeled_robot_slides_along_a_wall(tmp_path, outline, way):
    """Uncorrected, the box stops after 0.7 m. Corrected, it goes on until it lies so close along
    the wall that any turn would swing a corner in, and the noise decides when that is."""
    rig = guarded(tmp_path, wall(-1 + 0.9j, 6 - 1.2j), outline)
    answers = rig.drive(8, (0.6, 0.0))
    assert rig.place.real > way and rig.least_gap > 0
    assert sign_changes(each.output[1] for each in answers if each.output is not None) <= 2


def test_it_gets_through_a_gap_that_it_was_aimed_beside(tmp_path):
    posts = np.vstack([wall(1.5 + 0.22j, 1.5 + 2j), wall(1.5 - 0.52j, 1.5 - 2j)])
    for correct, is_through in ((True, True), (False, False)):
        rig = guarded(tmp_path, posts, correct=correct)
        rig.drive(8, lambda _, rig=rig: (0.6, -2 * rig.heading))
        assert (rig.place.real > 2.2) == is_through and rig.least_gap > 0


def test_head_on_it_comes_to_rest_and_stays_there(tmp_path):
    rig = guarded(tmp_path, room(front=1.5))
    rig.drive(5, (0.8, 0.0))
    place, answers = rig.place, rig.drive(4, (0.8, 0.0))
    assert abs(rig.place - place) < 0.01 and abs(rig.heading) < 0.1 and 0 < rig.gap() < 0.08
    assert sum(a.gate_open != b.gate_open for a, b in itertools.pairwise(answers)) <= 2


def test_slowing_leaves_a_wheeled_robot_on_its_arc(tmp_path):
    rig = guarded(tmp_path, room(front=1.2), correct_by="slowing")
    sent = [each.output for each in rig.drive(4, (0.8, 0.2)) if each.corrected]
    assert len(sent) > 1 and all(speed == pytest.approx(4 * turn) for speed, turn in sent)


@pytest.mark.parametrize("index", range(3))
def test_no_hostile_controller_gets_a_robot_into_a_set(index):
    episode = Episode(all_robots()[index], correct=True)
    outcomes = [episode.run(seed, CONTROLLERS[seed], "gate") for seed in range(4)]
    assert not any(each.collided or each.false_alarms for each in outcomes)
    assert sum(each.corrected for each in outcomes) > 10


def test_a_watched_command_that_would_be_corrected_does_not_read_as_proved():
    cycle = answer(puck(WALL, watch_only=True), [0.9, 0], [2, 1])
    assert cycle.output.tolist() == [2, 1] and "NOT proved: corrected [2, 1] to" in cycle.reason
    assert not (cycle.gate_open or cycle.corrected or cycle.proved_for) and cycle.passed[0] < 1


BLOCK = [[1.5, -0.1], [2.2, -0.1], [2.2, 1.0], [1.5, 1.0]]


def block_as(kind, time):
    if kind == "moving_sets":
        return moving_sets(moving_set(BLOCK), frame="map", stamp=time)
    cells = np.zeros((80, 120), dtype=np.int8)
    cells[38:60, 50:64] = 100
    return grid(cells, resolution=0.05, origin=(-1, -2, 0), frame="map", stamp=time)


@pytest.mark.parametrize("kind", ["grid", "moving_sets"])
def test_a_held_mass_is_steered_round_a_live_obstacle_and_proved_for_ever(tmp_path, kind):
    document = yaml.safe_load(example_path("planar_robot").read_text("utf-8"))
    document = {key: document[key] for key in ("plant", "horizon", "fallback")}
    source = {"type": kind, "topic": "block", "latched": True}
    document["obstacles"] = {
        "position": ["x", "y"],
        "footprint": {"radius": 0.1},
        "sources": [source],
    }
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(document))
    clock, state, cycles = SimpleNamespace(now=100.0), np.array([0, -0.2, 0, 0]), []
    monitor = Monitor(tmp_path / "s.yaml", lambda: clock.now, correct=True)
    monitor.on_message("block", block_as(kind, clock.now))
    for _ in range(120):
        clock.now += 0.05
        monitor.on_message("state", estimate(state, [0.01] * 4))
        asked = 3 * ([0.7, -0.2 - state[1]] - state[2:])
        cycles.append(monitor.on_message("command_in", numbers(asked)))
        state = monitor.scenario.plant.step(state, cycles[-1].output)
        assert np.linalg.norm(state[:2] - state[:2].clip(BLOCK[0], BLOCK[2])) > 0.1
    assert state[0] > 2.6 and any(each.corrected for each in cycles)
    assert {each.proved_for for each in cycles if each.gate_open} == {np.inf}
