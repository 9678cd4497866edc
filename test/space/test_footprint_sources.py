"""The footprint in Nav2's spelling, and from its topic."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
from obstacle_support import scenario_with
from replay_support import transform
from wheeled_support import BOX, Rig, blocked, room

from benchmarks.messages import header
from nfl_safety_monitor.errors import InputError

GRID, TEXT = {"type": "grid"}, "[ [0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, 0] ]"
LONG = [[1.0, 0.18], [-0.25, 0.18], [-0.25, -0.18], [1.0, -0.18]]


def polygon(vertices):
    return Fields(points=[Fields(x=x, y=y, z=0.0) for x, y in np.float32(vertices).tolist()])


def stamped(vertices, frame, time):
    return Fields(header=header(frame, time), polygon=polygon(vertices))


@pytest.mark.parametrize(
    "keys",
    [
        {"footprint": TEXT, "footprint_padding": 0.05, "robot_radius": 0.1},
        {"footprint": [[0.35, 0.25], [-0.35, 0.25], [-0.35, -0.25], [0.35, 0]]},
        {
            "footprint": {
                "polygon": [[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, 0]],
                "padding": 0.05,
            }
        },
    ],
)
def test_nav2s_lines_can_be_pasted(tmp_path, keys):
    expected = [[0.35, 0.25], [-0.35, 0.25], [-0.35, -0.25], [0.35, 0]]
    assert scenario_with(tmp_path, GRID, **keys).obstacles.polygon == pytest.approx(
        np.array(expected)
    )


@pytest.mark.parametrize("footprint", [None, "[]", ""])
def test_without_vertices_the_robot_radius_counts(tmp_path, footprint):
    keys = {"footprint": footprint, "robot_radius": 0.22, "footprint_padding": 0.01}
    robot = scenario_with(tmp_path, GRID, **keys).obstacles
    assert (robot.radius, robot.polygon) == (pytest.approx(0.23), None)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"footprint": None}, "footprint: missing"),
        ({"footprint": "[]"}, "footprint: missing"),
        ({"footprint": "0.3"}, "give keys such as"),
        ({"footprint": "[[0.3, 0.2], [0.1"}, "give keys such as"),
        ({"footprint": "[" * 5000}, "nested"),
        ({"footprint": "[[0.3, 0.2], [0.1], [1, 1]]"}, "one size"),
        ({"footprint": {"radius": 0.2}, "robot_radius": 0.3}, "remove one"),
        ({"footprint": {"radius": 0.2, "polygon": BOX}}, "exactly one"),
        ({"footprint": {"radius": 0.2, "type": "Polygon"}}, "add one"),
        ({"footprint": {"topic": "shape", "type": "Circle"}}, "choose from PolygonStamped"),
        ({"footprint": TEXT, "footprint_padding": -0.1}, "footprint_padding: give a finite"),
        ({"footprint": None, "robot_radius": -1}, "robot_radius: give a finite"),
    ],
)
def test_a_bad_footprint_names_its_line_and_the_cure(tmp_path, keys, words):
    with pytest.raises(InputError, match=rf"scenario.yaml:\d+: obstacles.*{words}"):
        scenario_with(tmp_path, GRID, **keys)


@pytest.mark.parametrize("correct", [False, True])
def test_a_footprint_that_grows_stops_the_held_command_and_is_then_kept_clear(tmp_path, correct):
    rig = Rig(room(front=1.3))
    document = rig.document(obstacles={"footprint": {"topic": "shape", "type": "Polygon"}})
    document["monitor"]["correct"] = correct
    rig.guarded(tmp_path, document)
    assert "the footprint: nothing has arrived" in rig.drive(0.2, (0.5, 0))[-1].reason
    rig.tell("shape", polygon(BOX))
    assert blocked(rig.drive(0.5, (0.5, 0))) == 0
    rig.outline = LONG
    assert rig.tell("shape", polygon(LONG)).intervenes
    rig.drive(2, (0.2, 0))
    assert 0 < rig.least_gap < 0.1


def test_nav2s_published_footprint_is_taken_back_to_the_robot_once_tf_has_come(tmp_path):
    rig = Rig().guarded(tmp_path, obstacles={"footprint": {"radius": 0.1, "topic": "shape"}})
    surroundings, shapes = rig.monitor._situation.surroundings, set()
    rig.tell("/tf", transform(rig.now, "odom", "base_link"))
    for pose in np.random.default_rng(0).uniform(-300, 300, (5, 3)):
        assert rig.drive(0.1, (0.2, 0))[-1].gate_open
        placed = np.array(BOX) @ [1, 1j] * np.exp(1j * pose[2]) + complex(*pose[:2])
        message = stamped(np.column_stack([placed.real, placed.imag]), "odom", rig.now)
        message.header = transform(rig.now, "odom", "base_link").transforms[0].header
        assert rig.tell("shape", message).gate_open
        rig.tell("/tf", transform(rig.now, "odom", "base_link", *pose))
        shapes.add(surroundings.footprint)
    (footprint,) = shapes
    assert (
        -0.002
        < footprint.distances(np.array(BOX)).min()
        <= footprint.distances(np.array(BOX)).max()
        < 0
    )


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (stamped(BOX[:2], "base_link", 0), "2 points"),
        (stamped([[0, 0], [1, 1], [2, 2]], "base_link", 0), "on one line"),
        (stamped([[np.nan, 0], *BOX], "base_link", 0), "not finite"),
        (stamped(np.add(BOX, 500), "base_link", 0), "check its frame"),
        (stamped(BOX, "nowhere", 0), "cannot be resolved"),
        (polygon(BOX), "cannot be used"),
    ],
)
def test_a_bad_footprint_closes_the_gate_until_a_good_one(tmp_path, message, words):
    rig = Rig().guarded(tmp_path, obstacles={"footprint": {"polygon": BOX, "topic": "shape"}})
    assert rig.drive(0.2, (0.3, 0))[-1].gate_open
    cycle = rig.tell("shape", message)
    assert not cycle.gate_open and words in cycle.reason
    assert rig.tell("shape", stamped(BOX, "base_link", 0)).gate_open
