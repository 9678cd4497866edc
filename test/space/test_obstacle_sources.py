"""What is unknown is occupied, and a source that cannot be trusted says why."""

import numpy as np
import pytest
from obstacle_support import NOW, World, changed, grid, moving_set, moving_sets, scan, scenario_with
from replay_support import transform

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.space.sources import grid as grids

SCAN, GRID, SETS = {"type": "scan"}, {"type": "grid"}, {"type": "moving_sets"}
ROOM = np.pad(np.zeros((38, 38)), 1, constant_values=100)


def ahead(value, beams=20):
    """A round room of 2 m, with `value` on the beams straight ahead."""
    ranges = np.full(720, 2.0)
    ranges[360 - beams // 2 : 361 + beams // 2] = value
    return scan(ranges)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0.0, -1.0, 0.01, 20.0, 21.0])
@pytest.mark.parametrize("beams", [0, 20])
def test_an_invalid_beam_is_occupied_all_along(tmp_path, value, beams):
    world = World(tmp_path, SCAN, footprint={"radius": 0})
    world.send(ahead(value, beams))
    assert [world.clearance(x, 0) for x in (0.02, 1, 5)] == [0, 0, 0]
    assert world.clearance(-1, 0) > 0.85


@pytest.mark.parametrize("value", [np.inf, 20.0, 21.0])
def test_no_return_may_be_free_but_only_within_range(tmp_path, value):
    world = World(tmp_path, SCAN | {"no_return": "free", "min_width": 0.2})
    world.send(ahead(value, 60))
    assert world.clearance(19, 0) > 0
    assert world.clearance(19.9, 0) == world.clearance(30, 0) == world.clearance(-3, 0) == 0


@pytest.mark.parametrize("value", [-np.inf, 0.01, 0.5])
def test_no_assumption_clears_what_was_seen(tmp_path, value):
    lenient = {"no_return": "free", "outside": "free", "clear_radius": 3, "skip_invalid": True}
    world = World(tmp_path, SCAN | lenient, footprint={"radius": 0})
    for neighbours in (2.0, np.nan):
        message = ahead(neighbours)
        message.ranges[360] = value
        world.send(message)
        assert world.clearance(0.6, 0) == 0 < world.clearance(-1, 0)


def test_a_lost_beam_may_be_skipped_but_not_a_wide_run(tmp_path):
    world = World(tmp_path, SCAN | {"skip_invalid": True})
    world.send(ahead(np.nan, 0))
    assert world.clearance(1, 0) > 0.65
    world = World(tmp_path, SCAN | {"skip_invalid": True})
    world.send(ahead(np.nan, 20))
    assert world.clearance(1, 0) == 0


@pytest.mark.parametrize(
    ("settings", "clear"),
    [
        ({}, [False, True, False, False]),
        ({"clear_radius": 0.35}, [True, True, False, False]),
        ({"outside": "free"}, [True, True, True, True]),
    ],
)
def test_a_blind_sector_needs_an_assumption(tmp_path, settings, clear):
    world = World(tmp_path, SCAN | settings, mount=(0.1, 0, 0))
    world.send(scan([3.0] * 1080, -2.356, 4.712 / 1079))
    assert [world.clearance(x, 0) > 0 for x in (0, 1, -0.16, -5)] == clear


def test_a_sweeping_scan_has_a_blind_seam(tmp_path):
    for settings, is_clear in (({}, False), ({"outside": "free"}, True)):
        world = World(tmp_path, SCAN | settings)
        world.send(scan([3.0] * 720, time_increment=0.1 / 720))
        assert (world.clearance(-1, 0) > 0) == is_clear
        assert world.clearance(1, 0) > 0


def test_a_wall_within_the_granted_disc_is_no_farther_for_the_error_of_its_scan(tmp_path):
    world = World(tmp_path, SCAN, clear_at_start=0.9)
    world.stand((0.07, 0, 0), (0.08, 0.08, 0))
    world.send(scan([0.5] * 720))
    world.stand((-0.07, 0, 0), (0.08, 0.08, 0), NOW + 0.2)
    world.situation.start_afresh()
    assert world.surroundings.clearance(world.path([[0.13, 0]], is_relative=True)).distance <= 0.1


@pytest.mark.parametrize("value", [0.1, -np.inf])
def test_a_return_inside_the_footprint_blocks_every_path_unless_it_is_the_robot(tmp_path, value):
    world = World(tmp_path, SCAN)
    world.send(ahead(value))
    assert world.clearance(-1, 0) == 0 and "inside the footprint" in world.why(-1, 0)
    world = World(tmp_path, SCAN | {"own_body": True})
    world.send(ahead(value))
    assert world.clearance(-1, 0) > 0.5 and world.clearance(1, 0) == 0


def test_ground_is_remembered_only_for_as_far_as_the_returns_are_kept(tmp_path):
    """The robot shuttles blindly to and fro, with odometry that does not drift."""
    world = World(tmp_path, SCAN, odometry_drift=0, clear_at_start=2)
    world.stand()
    for step in range(1, 140):
        world.stand((0.09 * (step % 2), 0, 0), now=(now := NOW + step / 10))
        world.send(scan([np.nan] * 90, stamp=now), now)
        if step in (50, 139):
            assert (world.clearance(0, 1, start=now) > 0) == (step == 50)


def test_a_far_return_does_not_push_out_a_near_one(tmp_path):
    world, ranges = (
        World(tmp_path, SCAN | {"min_width": 0.3}, clear_at_start=1),
        np.full(3600, np.inf),
    )
    angles = 2 * np.pi / 3600 * np.arange(3600) - np.pi
    ranges[np.abs(angles) < 0.05] = 0.4
    far = np.abs(angles - np.pi / 2) < 0.1
    ranges[far] = 20.49 / np.sin(angles[far])
    far = np.abs(angles + np.pi / 2) < 0.1
    ranges[far] = -20.49 / np.sin(angles[far])
    world.send(scan(ranges, range_max=30.0))
    assert 0.1 < world.clearance(0, 0) <= 0.2


def test_an_overtaken_message_is_passed_over_unless_the_clock_went_back(tmp_path):
    world, pit = World(tmp_path, SETS | {"latched": True}), moving_set([1, 0])
    world.send(moving_sets())
    assert not world.send(moving_sets(pit, stamp=NOW - 4))
    world.stand(now=NOW - 5)
    assert world.send(moving_sets(pit, stamp=NOW - 4), NOW - 4)


def test_reversed_beams_show_the_same_room(tmp_path):
    world, ranges, found = World(tmp_path, SCAN), np.linspace(1, 3, 400), []
    for message in (scan(ranges, -1, 0.01), scan(ranges[::-1], 2.99, -0.01)):
        world.send(message)
        found.append([world.clearance(0.5, y) for y in (-1, 0, 1)])
    assert found[0] == pytest.approx(found[1]) and found[0][0] == 0 < found[0][2]


def test_a_scan_stays_where_the_robot_was_at_its_stamp(tmp_path):
    world = World(tmp_path, SCAN, odometry_drift=0)
    for step in range(4):
        world.stand((5 + step / 10, 0, step / 5), now=NOW + step / 10)
    world.send(scan([2.0] * 720), NOW + 0.3)
    assert 0.7 < world.clearance(6, 0) <= 0.8
    assert 0.7 < world.clearance(4, 0) <= 0.8


def test_a_zone_stays_in_its_frame_and_follows_localisation(tmp_path):
    world = World(tmp_path, SETS | {"latched": True})
    zone = moving_sets(moving_set([[2, -1], [3, -1], [3, 1], [2, 1]], "pit"), frame="map", stamp=1)
    world.stand((7, 7, 1))
    world.send(zone)
    assert "'map' cannot be resolved" in world.fault(NOW)
    for shift in (0.0, 0.5):
        world.tf.on_static(transform(0, "odom", "map", x=shift))
        assert world.fault(NOW + 1) is None
        distance, _, name, *_ = world.check([[0, 0]])
        assert (distance, name) == (pytest.approx(1.8 + shift, abs=1e-5), "moving_sets (pit)")


def test_a_scan_needs_its_frame_and_a_state(tmp_path):
    world = World(tmp_path, SCAN)
    world.send(scan([2.0] * 720, frame="other_laser"))
    assert "'other_laser' cannot be resolved" in world.fault(NOW)
    world = World(tmp_path, SCAN)
    world.surroundings.on_message("scan", scan([2.0] * 720), NOW)
    assert "no state" in world.fault(NOW)
    world.stand()
    assert world.fault(NOW) is None


@pytest.mark.parametrize(
    ("stamp", "now", "words"),
    [
        (NOW, NOW + 0.5, "no message for 0.500 s"),
        (NOW + 0.4, NOW + 0.5, "no message for"),
        (NOW - 0.3, NOW + 0.3, "stamp is 0.600 s old"),
        (NOW + 9, NOW, "use_sim_time"),
        (NOW, NOW - 1, "clock went back"),
    ],
)
def test_a_silent_or_mistimed_source_is_a_fault(tmp_path, stamp, now, words):
    world = World(tmp_path, SCAN | {"name": "lidar"})
    assert world.fault(NOW) == "obstacles from lidar: nothing has arrived on the topic scan"
    world.send(scan([2.0] * 720, stamp=stamp))
    assert words in world.fault(now)
    world.stand(now=now)
    world.send(scan([2.0] * 720, stamp=0), now)
    assert world.fault(now) is None
    assert world.surroundings.deadline == now + 0.5


GOOD = {
    "scan": lambda: scan([2.0] * 720),
    "grid": lambda: grid(ROOM, origin=(-2, -2, 0)),
    "moving_sets": lambda: moving_sets(moving_set([3, 3])),
}


@pytest.mark.parametrize(
    ("kind", "path", "value", "words"),
    [
        ("scan", "ranges", [], "0 ranges"),
        ("scan", "ranges", [2.0] * 700, "do not fit"),
        ("scan", "angle_increment", 0.0, "radians"),
        ("scan", "angle_increment", 0.5, "radians"),
        ("scan", "angle_min", np.nan, "angle_min"),
        ("scan", "range_max", np.nan, "range_max"),
        ("scan", "range_min", -1.0, "range_min"),
        ("scan", "time_increment", np.inf, "time_increment"),
        ("scan", "header.frame_id", "", "frame_id"),
        ("scan", "header", None, "is no scan"),
        ("grid", "data", [0] * 7, "7 cells"),
        ("grid", "data", [256] * 1600, "int8"),
        ("grid", "info.width", 0, "at least one"),
        ("grid", "info.resolution", 0.0, "resolution"),
        ("grid", "info.origin.position.x", np.nan, "its x"),
        ("grid", "info.origin.orientation.w", 0.0, "quaternion"),
        ("grid", "info.origin.orientation.x", 0.1, "tilted"),
        ("moving_sets", "sets", [moving_set([])], "0 x"),
        ("moving_sets", "sets", [moving_set([np.nan, 0])], "NaN"),
        ("moving_sets", "sets", [moving_set([1e300, 0])], "too far"),
        ("moving_sets", "sets", [moving_set([3, 0], "cart", radius=-1)], "cart: its radius"),
        ("moving_sets", "sets", [moving_set([3, 0], velocity=(np.inf, 0))], "velocity_x"),
    ],
)
def test_a_malformed_message_is_a_fault_until_a_good_one(tmp_path, kind, path, value, words):
    world = World(tmp_path, {"type": kind})
    world.send(GOOD[kind]())
    assert world.send(changed(GOOD[kind](), path, value))
    assert words in world.fault(NOW)
    assert world.send(GOOD[kind]())
    assert world.fault(NOW) is None and world.clearance(0, 0) > 0.9


@pytest.mark.parametrize("kind", GOOD)
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_an_unbounded_tube_is_not_clear(tmp_path, kind, value):
    world = World(tmp_path, {"type": kind})
    world.send(GOOD[kind]())
    assert world.check([[0, 0], [value, 0], [0, 0]]).distance == 0


def test_the_nearest_obstacle_is_named(tmp_path):
    world = World(tmp_path, SETS)
    world.send(moving_sets(*(moving_set([x, 0], f"at {x}") for x in (3, 2, 4))))
    assert world.check([[0, 0], [1, 0]]).shape == "moving_sets (at 2)"
    assert "touch moving_sets (at 3): an obstacle 2.80 m ahead (0°)" in world.why(3, 0)
    world.send(moving_sets())
    assert world.check([[2, 0]])[:4] == (np.inf, None, None, False)


def test_a_fast_set_cannot_cross_between_two_samples(tmp_path):
    world = World(tmp_path, SETS)
    world.send(moving_sets(moving_set([-15, 0], velocity=(100, 0))))
    assert world.check([[0, 0]] * 2).distance == 0 < world.check([[0, 0]]).distance


def test_what_a_scan_shows_may_come_nearer(tmp_path):
    world = World(tmp_path, SCAN | {"obstacle_speed": 1})
    world.send(scan([2.0] * 720))
    before, after = (world.check([[0, 0]] * count, start=NOW + 0.25).distance for count in (15, 16))
    assert after == 0 < before
    late = World(
        tmp_path, SCAN | {"obstacle_speed": 1, "stamp_error": 0.3}, max_speed=0, max_turn_rate=0
    )
    late.send(scan([2.0] * 720))
    assert late.check([[0, 0]] * 13, start=NOW + 0.25).distance == 0


def test_an_unchanged_map_is_not_worked_on_again(tmp_path, monkeypatch):
    built, build = [], grids.Pyramid
    monkeypatch.setattr(grids, "Pyramid", lambda cells: built.append(cells) or build(cells))
    world = World(tmp_path, GRID)
    assert world.send(GOOD["grid"]())
    assert not world.send(changed(GOOD["grid"](), "header.stamp.sec", 101), 101)
    message = changed(GOOD["grid"](), "info.origin.position.x", -1.0)
    message.header.stamp.sec = 101
    assert world.send(message, 101)
    assert len(built) == 1 and world.clearance(0, 0) == pytest.approx(0.7, abs=1e-5)
    message.data[20 * 40 + 10] = 100
    assert world.send(message, 101)
    assert len(built) == 2 and world.clearance(0, 0) == 0


def test_outlines_trace_the_cells_and_stay_few(tmp_path):
    world = World(tmp_path, GRID | {"outside": "free"})
    world.send(grid([[0, 100, 100], [0, 0, 0]], 1.0, (5, 0, np.pi / 2)))
    (outline,) = world.surroundings.outlines(NOW, None)
    ends = {tuple(line.ravel()) for line in outline.segments.round(9)}
    assert ends == {(5, 1, 5, 3), (4, 1, 4, 3), (5, 1, 4, 1), (5, 3, 4, 3)}
    world.send(grid(100 * (np.random.default_rng(0).random((500, 500)) < 0.02)))
    assert 0 < len(world.surroundings.outlines(NOW, None)[0].segments) <= grids.MAX_SEGMENTS


def test_the_sides_of_a_scanners_view_are_not_drawn_as_obstacles(tmp_path):
    world = World(tmp_path, SCAN)
    world.send(scan([3.0] * 1080, -2.356, 4.712 / 1079))
    (outline,) = world.surroundings.outlines(NOW, None)
    assert len(outline.segments) > 1000 and np.hypot(*outline.segments.T).min() > 2.9


def test_a_polygon_footprint_is_bounded_by_its_circle(tmp_path):
    footprint = {"polygon": [[0.3, 0.4], [-0.1, 0.2], [0, -0.2]]}
    assert 0.5 <= scenario_with(tmp_path, GRID, footprint=footprint).obstacles.radius < 0.5001


@pytest.mark.parametrize(
    ("sources", "keys", "words"),
    [
        ([SCAN], {"position": ["x", "x"]}, "position: give the two states"),
        ([SCAN], {"heading": "theta"}, "heading: give the state"),
        ([SCAN], {"heading": 0}, "is fixed"),
        ([SCAN], {"heading": None, "max_speed": None}, "add heading and max_speed"),
        ([SCAN], {"max_speed": -1}, "max_speed: give a finite"),
        ([SCAN], {"footprint": {"radius": -1}}, "footprint: give a finite"),
        ([SCAN], {"footprint": {"polygon": [1, 2]}}, "three or more"),
        ([], {}, "checks nothing"),
        ([GRID, dict(GRID)], {}, "repeats a topic"),
        ([SCAN | {"timeout": "inf"}], {}, "only a map or a zone"),
        ([SCAN | {"min_width": 0}], {}, "give a width"),
        ([SCAN | {"clear_raduis": 1}], {}, "did you mean `clear_radius`"),
        ([GRID | {"clear_radius": 1}], {}, "does not go with `grid`"),
        ([GRID | {"threshold": 101}], {}, "from 1 to 100"),
    ],
)
def test_a_bad_section_names_its_line_and_the_cure(tmp_path, sources, keys, words):
    with pytest.raises(InputError, match=rf"scenario.yaml:\d+: obstacles.*{words}"):
        scenario_with(tmp_path, *sources, **keys)
