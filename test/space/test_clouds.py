"""PointCloud2 and Range: which points are obstacles, and for how long."""

from importlib.util import find_spec
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from obstacle_support import NOW, World, changed, scan, scenario_with
from replay_support import transform
from scipy.spatial.transform import Rotation

from benchmarks import depth_camera
from benchmarks.messages import cloud, header
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.localisation import Localisation
from nfl_safety_monitor.space.clouds import columns
from nfl_safety_monitor.space.clouds.points import MAX_POINTS

CLOUD, RANGE = {"type": "cloud", "heights": [0.05, 1.0]}, {"type": "range"}


def echo(distance, view=0.5, frame="laser", stamp=NOW, **fields):
    usual = {"field_of_view": view, "min_range": 0.1, "max_range": 4.0, "range": distance}
    return Fields(header=header(frame, stamp), **usual | fields)


def seen_from(x, boxes, pitch=0.0, y=0.0):
    """What a camera 0.3 m above (x, y) sees ahead, of the floor, a wall at 6 m and `boxes`, each of
    which is (lower corner, upper corner). The points are in the camera's frame, with x forward."""
    left, up = np.meshgrid(np.linspace(-0.9, 0.9, 96), np.linspace(-0.5, 0.5, 64))
    rays = np.stack([np.ones_like(left), left, up], axis=-1).reshape(-1, 3)
    turned, origin = Rotation.from_euler("y", pitch).apply(rays), np.array([x, y, 0.3])
    depths = np.full(len(rays), np.inf)
    for corners in [*boxes, ((-9, -9, -1), (9, 9, 0)), ((6, -9, 0), (7, 9, 9))]:
        ends = np.sort((np.array(corners)[:, None] - origin) / turned, axis=0)
        first, last = ends[0].max(axis=1), ends[1].min(axis=1)
        depths = np.minimum(depths, np.where((first <= last) & (first > 0), first, np.inf))
    return np.where(((depths > 0.25) & (depths < 9))[:, None], rays * depths[:, None], np.nan)


def camera_world(folder, pitch=0.0, **settings):
    return World(folder, CLOUD | settings, mount=(0, 0, 0.3, 0, pitch, 0), max_speed=2)


def drive(world, places, boxes, pitch=0.0, start=0, noise=0.0):
    """Returns the count of steps so far, which is the next `start`."""
    for step, x in enumerate(places, start):
        now = NOW + step / 10
        world.stand((x + noise * (-1) ** step, 0, 0), (noise, 0, 0), now)
        world.send(cloud(seen_from(x, boxes, pitch), "laser", now), now)
        assert world.fault(now) is None
    return step + 1


@pytest.mark.parametrize("seed", range(8))
def test_no_point_within_the_heights_is_nearer_than_the_clearance(tmp_path, seed):
    rng = np.random.default_rng(seed)
    mount, pose = rng.uniform(-1, 1, 6) * [0.2, 0.2, 0.5, 3, 1.5, 3], rng.uniform(-3, 3, 3)
    frame, world = rng.choice(["laser", "odom"]), World(tmp_path, CLOUD, mount=mount)
    clumps = rng.normal(size=(40, 1, 3)) * 1.5 + rng.normal(0, 0.04, (40, 100, 3))
    points = clumps.reshape(-1, 3).astype(np.float32)
    placed = points.astype(float)
    if frame == "laser":
        placed = Rotation.from_euler("xyz", mount[3:]).apply(placed) + mount[:3]
        placed = Rotation.from_euler("z", pose[2]).apply(placed) + np.append(pose[:2], 0)
    world.stand(pose)
    world.send(cloud(points, frame, NOW))
    within = placed[(placed[:, 2] >= 0.05) & (placed[:, 2] <= 1), :2]
    for place in within[rng.integers(len(within), size=40)] + rng.normal(0, 0.4, (40, 2)):
        true = max(np.hypot(*(within - place).T).min() - 0.2, 0)
        slack = 0.03 + 0.03 * np.hypot(*(place - pose[:2]))
        assert true - slack <= world.clearance(*place) <= true


@pytest.mark.parametrize("seed", range(6))
def test_a_remembered_point_is_no_farther_than_drifting_odometry_allows(tmp_path, seed):
    rng, world = np.random.default_rng(seed), World(tmp_path, CLOUD, odometry_drift=0.05)
    point, true, told = np.array([1.0, 1.0, 0.5]), np.zeros(3), np.zeros(3)
    shares = 1 + 0.047 * rng.choice([-1, 1], 2)
    for step in range(25):
        now = NOW + step / 10
        world.stand(told, now=now)
        world.send(cloud([point] if step == 0 else [], "laser", now), now)
        gap = np.hypot(*(point[:2] - true[:2])) - 0.2
        assert gap - 0.6 < world.clearance(*told[:2], start=now) <= gap
        for pose, (way, turn) in ((true, (0.08, -0.05)), (told, shares * (0.08, -0.05))):
            pose += way * np.cos(pose[2]), way * np.sin(pose[2]), turn


@pytest.mark.parametrize("step", [0.001, 0.01, 0.08])
@pytest.mark.parametrize(
    ("box", "pitch", "leaves_view_at"),
    [
        (((2, -0.5, 0.6), (2.5, 0.5, 0.63)), 0.0, 1.38),
        (((2, -0.5, 0.0), (2.1, 0.5, 0.08)), 0.0, 1.6),
        (((2, 0.6, 0.0), (2.04, 0.64, 0.5)), 0.4, 1.3),
        (((2, -0.02, 0.25), (2.04, 0.02, 0.35)), 0.0, 1.75),
    ],
    ids=["above", "below", "beside", "too near"],
)
def test_what_leaves_the_view_stays(tmp_path, box, pitch, leaves_view_at, step):
    world, (x, y, _) = camera_world(tmp_path, pitch), box[0]
    slowly = (leaves_view_at + step * np.arange(-12, 12)).clip(max=1.78)
    places = [*np.arange(0.2, slowly[0], 0.08), *slowly, *[slowly[-1]] * 3]
    drive(world, [*places, *np.arange(slowly[-1], 1.79, 0.05), 1.79], [box], pitch, noise=0.004)
    assert world.clearance(x - 0.19, max(y, 0)) == 0


def test_an_edge_does_not_recede_with_the_view(tmp_path):
    """At each step the rim of the view cuts the shelf a little farther back."""
    world = World(tmp_path, CLOUD, max_speed=2)
    for step, x in enumerate(np.arange(0, 0.3, 0.003)):
        world.stand((x, 0, 0), now=(now := NOW + step / 30))
        world.send(cloud([[0.6 + 0.002 * np.sin(step), 0, 0.5]], "laser", now), now)
    assert world.clearance(0.4, 0) == 0


@pytest.mark.parametrize("seed", range(6))
def test_nothing_outside_the_view_is_in_plain_view(seed):
    rng, halves = np.random.default_rng(seed), np.array([0.95, 0.55])
    turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [1.6, 0.7, 3])
    image = np.stack(np.meshgrid(*np.linspace(-halves, halves, 150).T), axis=-1).reshape(-1, 2)
    survey, sides = columns.new_survey(-99, -98, 0.5), rng.uniform(-1.3, 1.3, (20_000, 2)) * halves
    mount = np.column_stack([turn.as_matrix(), np.zeros(3)])
    columns.survey_points(survey, 5 * np.insert(image, 0, 1, axis=1), mount)
    earlier, is_superseded = np.full((len(sides), columns.COLUMNS), -1.0), np.zeros(len(sides))
    earlier[:, :3] = turn.apply(np.insert(sides, 0, 1, axis=1))
    earlier[:, columns.OBJECT_HEIGHT] = earlier[:, columns.Z]
    columns.mark_superseded(survey, earlier[:, :2].copy(), earlier, 0.0, is_superseded)
    share = np.abs(sides / halves).max(axis=1)
    assert share[is_superseded > 0].max() < 0.98 and is_superseded[share < 0.4].all()


@pytest.mark.parametrize("seed", range(4))
def test_a_point_that_the_robot_circles_grows_enough_and_not_much_more(tmp_path, seed):
    world = World(tmp_path, CLOUD, odometry_drift=0.02, footprint={"radius": 0})
    true, told, shares = (
        np.zeros(3),
        np.zeros(3),
        1 + 0.019 * np.array([(-1) ** seed, (-1) ** (seed // 2)]),
    )
    for step in range(120):
        world.stand(told, now=(now := NOW + step / 10))
        world.send(cloud([[0, 1, 0.5]] if step == 0 else [], "laser", now), now)
        from_robot = (1j - complex(*true[:2])) * np.exp(1j * (told[2] - true[2]))
        place = complex(*told[:2]) + from_robot
        assert world.clearance(place.real, place.imag, start=now) == 0
        for pose, (way, turn) in ((true, (0.05, 0.05)), (told, shares * 0.05)):
            pose += way * np.cos(pose[2]), way * np.sin(pose[2]), turn
    assert world.clearance(*told[:2], start=now) > 0.6


@pytest.mark.parametrize("pitch", [0.0, 0.35, -0.2])
def test_what_has_gone_from_plain_view_is_forgotten(tmp_path, pitch):
    world, person = camera_world(tmp_path, pitch), ((2, -0.2, 0), (2.3, 0.2, 1.8))
    steps = drive(world, np.arange(0, 0.8, 0.05), [person], pitch)
    assert world.clearance(2, 0) == 0
    drive(world, [0.8], [], pitch, start=steps)
    assert world.clearance(2, 0) > 3


@pytest.mark.parametrize("depth", [0.04, 0.055, 0.07])
def test_a_ledge_stays_while_the_cupboard_under_it_does(tmp_path, depth):
    world, cupboard = camera_world(tmp_path), ((2 + depth, -1, 0), (2.5, 1, 0.8))
    drive(world, np.arange(0.3, 1.7, 0.02), [cupboard, ((2, -1, 0.8), (2.5, 1, 0.85))])
    assert world.clearance(1.8, 0) == 0


def test_what_is_only_hidden_is_kept(tmp_path):
    world, post = camera_world(tmp_path), ((3, -0.1, 0), (3.1, 0.1, 1))
    steps = drive(world, [0, 0.05], [post])
    drive(world, [0.1, 0.15], [post, ((1, -1, 0), (1.1, 1, 2))], start=steps)
    assert world.clearance(3, 0) == 0


def test_what_came_and_went_while_the_robot_stood_is_forgotten_however_sparse(tmp_path):
    world = World(tmp_path, CLOUD)
    world.send(cloud([[0.4, 0, 0.2]], "laser", NOW))
    assert world.clearance(0.3, 0) == 0
    world.send(cloud([], "laser", NOW + 0.1), NOW + 0.1)
    assert world.fault(NOW + 0.1) is None and world.clearance(0.3, 0) == np.inf


@pytest.mark.parametrize("how", ["reset", "remember: false", "jump"])
def test_a_remembered_edge_says_so_and_can_be_dropped(tmp_path, how):
    world = camera_world(tmp_path, remember=how != "remember: false")
    table = [((2, -0.5, 0.6), (2.5, 0.5, 0.63))]
    steps = drive(world, np.arange(1, 1.75, 0.05), table)
    assert how == "remember: false" or "seen there earlier" in world.why(1.9, 0)
    if how == "reset":
        world.situation.start_afresh()
    drive(world, [0.0 if how == "jump" else 1.7], table * (how != "jump"), start=steps)
    assert world.clearance(1.9, 0) > 0.05


def test_a_cloud_clears_only_if_told_to_and_only_where_it_has_points(tmp_path):
    box = ((2, -0.3, 0), (2.2, 0.3, 0.5))
    drive(adding := camera_world(tmp_path), [0], [box])
    assert adding.clearance(-3, 0) > 1 and "counts as empty" in adding.surroundings.warning
    assert not camera_world(tmp_path, clears=False).surroundings.warning
    drive(world := camera_world(tmp_path, clears=True, min_width=0.15), [0], [box])
    assert world.clearance(1.2, 0) > 0.4 and world.clearance(4, 2) > 0.4
    for unseen in ((-1, 0), (0.5, 1), (4, 0), (6.5, 2)):
        assert world.clearance(*unseen) == 0
    assert "unseen ground" in world.why(-1, 0) and "points: an obstacle" in world.why(1.9, 0)


def test_a_cloud_in_the_map_is_not_remembered_and_its_heights_count_from_the_robot(tmp_path):
    world = World(tmp_path, CLOUD)
    world.tf.on_static(transform(0, "map", "odom", x=1.0))
    for step, (points, gap) in enumerate([([[3, 0, 2.5], [2, 0, 0.5]], 1.8), ([], np.inf)]):
        world.at(now := NOW + step / 10)
        world.situation.on_state([0, 0.1 * step, 0, 0], [], None, Localisation(position=(0, 0, 2)))
        world.send(cloud(points, "map", now), now)
        assert world.clearance(0, 0) == pytest.approx(gap, abs=1e-4)
    world.situation.on_state([0, 0.1, 0, 0], [], None, Localisation(position=(0, 0, np.nan)))
    world.send(cloud([[3, 0, 2.5]], "map", now), now)
    assert "not finite" in world.fault(now)


def test_a_cloud_adds_to_what_a_scan_shows_free(tmp_path):
    world = World(tmp_path, {"type": "scan"}, CLOUD)
    world.send(scan([3.0] * 720))
    world.send(cloud([[1, 0, 0.7], [-1, 0, 0.0], [0, 1, 1.5]], "laser", NOW), source=1)
    assert [world.clearance(*x) > 0 for x in ((1, 0), (-1, 0), (0, 1), (4, 0))] == [0, 1, 1, 0]


def test_the_robots_own_body_is_named_or_left_out(tmp_path):
    points = [[0.1, 0, 0.5], [0.5, 0, 0.5]]
    (world := World(tmp_path, CLOUD)).send(cloud(points, "laser", NOW))
    assert "set own_body" in world.why(0, 0)
    (world := World(tmp_path, CLOUD | {"own_body": True})).send(cloud(points, "laser", NOW))
    assert world.clearance(0, 0) == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
@pytest.mark.parametrize("carrier", [bytes, list, lambda data: np.frombuffer(data, np.uint8)])
def test_any_layout_of_the_fields_is_read(tmp_path, kind, carrier):
    point = np.dtype([("ring", "u1"), ("z", kind), ("y", kind), ("x", kind), ("rest", "V3")])
    rows = np.zeros(2, dtype=[("points", point, 3), ("padding", "V5")])
    rows["points"]["x"], rows["points"][1, 2] = np.nan, (7, 0.5, 0.0, 1.0, b"")
    message = cloud(np.zeros((2, 3, 3)), "laser", NOW)
    for field in message.fields:
        field.offset, field.datatype = point.fields[field.name][1], 7 + (kind == "<f8")
    message.point_step, message.row_step = point.itemsize, rows.itemsize
    message.is_bigendian, message.data = kind == ">f4", carrier(rows.tobytes())
    (world := World(tmp_path, CLOUD)).send(message)
    assert world.clearance(0, 0) == pytest.approx(0.8, abs=1e-4)


def test_points_of_a_long_sweep_may_be_wherever_the_robot_went(tmp_path):
    world = World(tmp_path, CLOUD | {"sweep_time": 0.1}, max_turn_rate=0)
    world.stand()
    world.send(cloud([[1, 0, 0.5]], "laser", NOW), NOW + 0.2)
    assert world.clearance(0, 0) == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_an_echo_may_be_anywhere_across_its_cone(tmp_path, seed):
    rng = np.random.default_rng(seed)
    mount, view, distance = rng.uniform(-0.3, 0.3, 6), rng.uniform(0, 1.5), rng.uniform(0.6, 3.9)
    (world := World(tmp_path, RANGE, mount=mount, footprint={"radius": 0})).send(
        echo(distance, view)
    )
    off_axis, around = view / 2 * rng.uniform(0, 1.2, 60).clip(max=1), rng.uniform(0, 7, 60)
    ahead, out = np.cos(off_axis), np.sin(off_axis)
    rays = np.column_stack([ahead, out * np.cos(around), out * np.sin(around)])
    places = Rotation.from_euler("xyz", mount[3:]).apply(distance * rays) + mount[:3]
    assert all(world.clearance(x, y) == 0 for x, y, _ in places)
    assert world.clearance(*mount[:2]) > 0.25 * distance


@pytest.mark.parametrize("distance", [np.inf, 4.0, 5.0])
def test_no_echo_adds_nothing_and_ends_the_last(tmp_path, distance):
    (world := World(tmp_path, RANGE)).send(echo(1.0))
    assert 0.7 < world.clearance(0, 0) < 0.8
    world.stand((0.05, 0, 0), now=NOW + 0.1)
    world.send(echo(distance, stamp=NOW + 0.1), NOW + 0.1)
    assert world.clearance(0, 0) == np.inf


def test_too_close_is_an_obstacle_even_without_a_min_range(tmp_path):
    (world := World(tmp_path, RANGE, mount=(0.2, 0, 0))).send(echo(-np.inf, min_range=0.0))
    assert world.clearance(0.03, 0) == 0


@pytest.mark.parametrize("fields", [{}, {"range": 0.05}, {"min_range": 0.1, "max_range": 0.1}])
def test_what_is_too_close_fills_the_cone_but_lets_the_robot_back_away(tmp_path, fields):
    (world := World(tmp_path, RANGE, mount=(0.2, 0, 0))).send(echo(-np.inf, **fields))
    assert world.clearance(0.05, 0) == 0 and world.clearance(0, 0) >= 0.015


GOOD = {"cloud": lambda: cloud([[2, 0, 0.5]] * 4, "laser", NOW), "range": lambda: echo(2.0)}


@pytest.mark.parametrize(
    ("kind", "path", "value", "words"),
    [
        ("cloud", "width", 5, "do not fit"),
        ("cloud", "width", MAX_POINTS + 1, "at most 1,000,000"),
        ("cloud", "height", -1, "at most"),
        ("cloud", "point_step", 0, "do not fit"),
        ("cloud", "fields", [], "one field 'x'"),
        ("cloud", "fields", [Fields(name="x", offset=0, datatype=4)], "FLOAT32"),
        ("cloud", "fields", [Fields(name="x", offset=14, datatype=7)], "outside a point"),
        ("cloud", "data", None, "is no cloud"),
        ("cloud", "data", np.full(16, np.nan, np.float32).tobytes(), "covered sensor"),
        ("cloud", "data", bytes(64), "covered sensor"),
        ("cloud", "header.frame_id", "nowhere", "cannot be resolved"),
        ("range", "range", np.nan, "says nothing"),
        ("range", "range", 0.0, "zero_is_no_return"),
        ("range", "range", -1.0, "says nothing"),
        ("range", "field_of_view", 30.0, "in radians"),
        ("range", "max_range", 0.0, "max_range"),
        ("range", "min_range", np.nan, "min_range"),
    ],
)
def test_a_malformed_message_is_a_fault_until_a_good_one(tmp_path, kind, path, value, words):
    world = World(tmp_path, CLOUD if kind == "cloud" else RANGE)
    world.send(GOOD[kind]())
    assert world.send(changed(GOOD[kind](), path, value))
    assert words in world.fault(NOW)
    world.send(GOOD[kind]())
    assert world.fault(NOW) is None and 1.6 < world.clearance(0, 0) <= 1.8
    assert "no message for" in world.fault(NOW + 0.5)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"type": "cloud"}, r"heights: give \[lowest, highest\]"),
        (CLOUD | {"heights": [1, 0.1]}, "heights: give"),
        (CLOUD | {"timeout": "inf"}, "only a map or a zone"),
        (CLOUD | {"min_range": -1}, "0 or more"),
        (CLOUD | {"clears": True, "remember": False}, "remove one"),
        (RANGE | {"heights": [0, 1]}, "does not go with `range`"),
    ],
)
def test_a_bad_source_names_its_line_and_the_cure(tmp_path, source, words):
    with pytest.raises(InputError, match=rf"scenario.yaml:\d+: obstacles.*{words}"):
        scenario_with(tmp_path, source)


@pytest.mark.skipif(find_spec("mujoco") is None, reason="needs the rover extra")
@pytest.mark.parametrize("sensor", depth_camera.SENSORS)
def test_only_a_camera_that_remembers_stops_the_mujoco_rover_at_a_tables_edge(sensor):
    settings = depth_camera.SENSORS[sensor]
    episode = depth_camera.drive(settings, depth_camera.at_the_table, 0, 70, pixels=(80, 60))
    if settings["type"] == "scan" or settings.get("remember") is False:
        assert episode.touched == ["table"]
    else:
        assert not episode.touched and 0 < episode.gap < 0.3 and all(episode.passed[:30])
