"""A grid's updates, and a grid from a map's YAML and image."""

from array import array
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from obstacle_support import NOW, World, changed, grid, scenario_with
from PIL import Image
from replay_support import replay, transform, turn
from wheeled_support import Rig

from benchmarks import bags
from benchmarks.messages import header
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.space.sources.grid import Pyramid

COSTMAP = {"type": "grid", "topic": "costmap", "timeout": 1, "outside": "free"}
EMPTY = np.zeros((40, 40))
MAP = "image: zones.pgm\nresolution: 0.5\norigin: [1, -1, 0]\nnegate: 0\n"
MAP += "occupied_thresh: 0.65\nfree_thresh: 0.196\n"


def update(cells, x=0, y=0, stamp=NOW, frame="odom"):
    cells = np.asarray(cells, dtype=np.int8)
    size = {"height": len(cells), "width": cells.shape[1]}
    return Fields(header=header(frame, stamp), x=x, y=y, data=array("b", cells.tobytes()), **size)


class Costmap(World):
    def __init__(self, folder, **settings):
        super().__init__(folder, COSTMAP | settings, footprint={"radius": 0})

    def update(self, message, now=NOW):
        self.at(now)
        self.situation.on_obstacles("costmap_updates", message)
        return self.fault(now)

    def is_free(self, column, row):
        return self.clearance(0.1 * column + 0.05, 0.1 * row + 0.05) > 0


@pytest.mark.parametrize("seed", range(5))
def test_a_patched_pyramid_is_the_one_that_the_whole_grid_gives(seed):
    rng = np.random.default_rng(seed)
    cells = rng.random(rng.integers(1, 70, 2)) < 0.01
    pyramid = Pyramid(cells.copy())
    for _ in range(30):
        (top, bottom), (left, right) = (np.sort(rng.integers(0, n + 1, 2)) for n in cells.shape)
        block = rng.random((bottom - top, right - left)) < rng.choice([0, 0.01, 0.5])
        cells[top:bottom, left:right] = block
        if block.size:
            pyramid.write(top, left, block)
        assert (pyramid.cells == Pyramid(cells).cells).all()


def test_an_obstacle_that_comes_only_in_an_update_closes_the_gate(tmp_path):
    rig = Rig(scanners=()).guarded(tmp_path, obstacles={"sources": [COSTMAP]})
    assert [each.topic for each in rig.monitor.optional_inputs] == ["costmap_updates"]
    rig.tell("costmap", grid(EMPTY, origin=(-2, -2, 0), stamp=rig.now))
    assert rig.drive(0.5, (0.5, 0))[-1].gate_open
    cycle = rig.tell("costmap_updates", update([[100]] * 8, 25, 16, rig.now))
    assert not cycle.gate_open and "may touch costmap" in cycle.reason
    rig.tell("costmap_updates", update([[0]] * 8, 25, 16, rig.now))
    assert rig.drive(0.8, (0.5, 0))[-1].gate_open
    assert "stale" in rig.drive(0.4, (0.5, 0))[-1].reason


@pytest.mark.parametrize("stamp", [0, NOW + 0.8], ids=["unstamped, as on Humble", "stamped"])
def test_updates_keep_a_grid_fresh_and_a_whole_grid_replaces_them(tmp_path, stamp):
    (world := Costmap(tmp_path)).send(grid(EMPTY))
    assert world.update(update([[0, 100]], 7, 30, stamp), NOW + 0.8) is None
    assert world.fault(NOW + 1.7) is None and world.is_free(7, 30) and not world.is_free(8, 30)
    assert len(world.surroundings.outlines(NOW, None)[0].segments) == 4
    assert "stale" in world.fault(NOW + 1.8)
    world.send(grid(EMPTY, stamp=NOW + 2), NOW + 2)
    assert world.is_free(8, 30)


def test_either_topic_may_overtake_the_other(tmp_path):
    world = Costmap(tmp_path)
    world.stand()
    assert "nothing has arrived" in world.update(update([[100]], 5, 5, NOW - 0.1))
    world.send(grid(EMPTY, stamp=NOW - 0.3))
    assert world.fault(NOW) is None and not world.is_free(5, 5)
    world.update(update([[100]], 9, 9, NOW - 0.4))
    world.update(update([[0, 100]], 5, 5, NOW - 0.2))
    assert [world.is_free(*each) for each in ((9, 9), (5, 5), (6, 5))] == [True, False, False]


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("x", 39, "do not lie within"),
        ("y", -1, "do not lie within"),
        ("width", 3, "2 cells for a size"),
        ("width", 10**9, "over 16,000,000"),
        ("data", [0.5, 1.0], "int8"),
        ("header.frame_id", "map", "its grid is not"),
        ("header", None, "cannot be used"),
    ],
)
def test_after_a_bad_update_only_what_is_sent_again_is_free(tmp_path, path, value, words):
    (world := Costmap(tmp_path)).send(grid(EMPTY))
    assert words in world.update(changed(update([[100, 100]]), path, value))
    assert world.update(update(EMPTY[:10, :10])) is None
    assert world.is_free(5, 5) and not world.is_free(20, 20)
    assert "been missed" in world.surroundings.warning
    world.send(grid(EMPTY))
    assert world.is_free(20, 20) and not world.surroundings.warning


def test_after_an_outage_one_update_does_not_revive_the_whole_grid(tmp_path):
    (world := Costmap(tmp_path)).send(grid(EMPTY))
    assert world.update(update([[0]], stamp=NOW + 3), NOW + 3) is None
    assert not world.is_free(20, 20)


@pytest.mark.parametrize("stamp", [0, NOW])
def test_an_update_before_a_grid_of_the_same_stamp_keeps_its_obstacles(tmp_path, stamp):
    (world := Costmap(tmp_path)).stand()
    world.update(update([[100]], 5, 5, stamp))
    world.send(grid(EMPTY, stamp=stamp), NOW + 0.01)
    assert not world.is_free(5, 5) and world.is_free(9, 9)


def test_a_grid_that_was_latched_long_ago_may_have_missed_updates(tmp_path):
    (world := Costmap(tmp_path)).send(grid(EMPTY, stamp=NOW - 60))
    assert "stale" in world.fault(NOW)
    assert world.update(update(EMPTY[:10, :10])) is None
    assert world.is_free(5, 5) and not world.is_free(20, 20)
    (world := Costmap(tmp_path, timeout="inf")).send(grid(EMPTY, stamp=NOW - 60))
    assert world.update(update([[100]])) is None and not world.is_free(0, 0)
    assert "has no `timeout`" in world.surroundings.warning


def test_replay_reads_the_updates_that_a_bag_has(tmp_path):
    rig = Rig(scanners=())
    corner = bags.message("geometry_msgs/Point", -2.0, -2.0, 0.0)
    origin = bags.message("geometry_msgs/Pose", corner, turn(0))
    info = bags.message("nav_msgs/MapMetaData", bags.stamp(0), 0.1, 40, 40, origin)
    cells, stamped = np.zeros(1600, np.int8), lambda: bags.header(rig.now, "odom")
    rig.tell("local/costmap", bags.message("nav_msgs/OccupancyGrid", stamped(), info, cells))
    rig.drive(0.5, (0.3, 0))
    wall = (stamped(), 24, 16, 1, 8, cells[:8] + 100)
    rig.tell("local/costmap_updates", bags.message("map_msgs/OccupancyGridUpdate", *wall))
    rig.drive(0.3, (0.3, 0))
    bag = bags.write_bag(tmp_path / "bag", rig.recorded())
    rig.guarded(tmp_path, obstacles={"sources": [COSTMAP]})
    summary = replay(bag, tmp_path / "scenario.yaml", "--topic", "costmap=/local/costmap")
    assert (summary["commands"], summary["replaced"]) == (8, 3)


def zones(folder, pixels, text=MAP, name="zones.pgm", **settings):
    Image.fromarray(np.asarray(pixels)).save(folder / name)
    (folder / "zones.yaml").write_text(text.replace("zones.pgm", name))
    source = {"type": "grid", "file": "zones.yaml", "frame": "odom", "outside": "free"}
    world = World(folder, source | settings, footprint={"radius": 0})
    world.stand()
    return world


def occupied(world, count):
    assert world.fault(NOW) is None
    return [world.clearance(1.25 + 0.5 * column, -0.75) == 0 for column in range(count)]


def test_a_keep_out_zone_lies_where_the_map_server_puts_it_and_follows_the_map(tmp_path):
    world = zones(tmp_path, np.uint8([[0, 254], [254, 254]]), frame="map")
    assert "zones.yaml" in world.fault(NOW) and "'map' cannot be resolved" in world.fault(NOW)
    world.tf.on_static(transform(0, "map", "odom", x=-1.0))
    world.at(NOW - 50)
    world.stand(now=NOW - 50)
    assert world.fault(NOW - 50) is None
    assert world.clearance(2.25, -0.25) == 0 and world.clearance(2.25, -0.75) > 0.24


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (MAP, {}, [1, 1, 1, 1, 0]),
        (MAP, {"unknown": "free"}, [1, 1, 0, 0, 0]),
        (MAP.replace("negate: 0", "negate: true"), {"unknown": "free"}, [0, 0, 0, 1, 1]),
        (MAP + "mode: scale\nsaved_by: someone\n", {}, [1, 1, 1, 0, 0]),
        (MAP + "mode: raw\n", {"unknown": "free"}, [0, 1, 0, 0, 0]),
    ],
)
def test_shades_are_read_by_the_maps_mode(tmp_path, text, settings, expected):
    world = zones(tmp_path, np.uint8([[0, 60, 128, 205, 254]]), text, **settings)
    assert occupied(world, 5) == list(map(bool, expected))


@pytest.mark.parametrize(
    ("pixels", "name"),
    [
        (np.uint16([[0, 3000, 65535]]), "zones.png"),
        (np.uint16([[0, 3000, 65535]]), "zones.pgm"),
        (np.uint8([[[255, 0, 0, 255], [255, 255, 255, 0], [255, 255, 255, 255]]]), "zones.png"),
        (np.array([[False, False, True]]), "zones.bmp"),
    ],
)
def test_other_kinds_of_image_are_read(tmp_path, pixels, name):
    assert occupied(zones(tmp_path, pixels, name=name), 3) == [True, True, False]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("zones.pgm", "lost.pgm", r"zones.yaml:1: image: .*lost.pgm: no such file"),
        ("zones.pgm", "zones.yaml", "no known image"),
        ("0.5", "0", "zones.yaml:2: resolution"),
        ("[1, -1, 0]", "[1, -1]", "zones.yaml:3: origin"),
        ("negate: 0", "negate: 2", "0 or 1"),
        ("negate: 0", "", "negate: missing"),
        ("0.196", "0.9", "free_thresh <= occupied_thresh"),
        (MAP, "[1, 2]", "not a map's YAML"),
    ],
)
def test_a_bad_map_names_its_line_and_the_cure(tmp_path, old, new, words):
    zones(tmp_path, np.uint8([[0]]))
    (tmp_path / "zones.yaml").write_text(MAP.replace(old, new))
    with pytest.raises(InputError, match=words):
        scenario_with(tmp_path, {"type": "grid", "file": "zones.yaml"})


def test_a_file_has_no_topic(tmp_path):
    with pytest.raises(InputError, match="does not go with `file`"):
        scenario_with(tmp_path, {"type": "grid", "file": "zones.yaml", "timeout": 1})
