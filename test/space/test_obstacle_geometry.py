"""Clearances against brute force: obstacles as dense points, placed by their true poses."""

import numpy as np
import pytest
from matplotlib.path import Path
from obstacle_support import NOW, World, grid, moving_set, moving_sets, scan
from replay_support import transform

RADIUS = 0.2


def to_complex(points):
    return np.asarray(points) @ [1, 1j]


def distances(points, center, half):
    """From complex points to a box."""
    offset = points - to_complex(center)
    x, y = np.abs(offset.real) - half[0], np.abs(offset.imag) - half[1]
    return np.hypot(np.maximum(x, 0), np.maximum(y, 0))


def along(corners, count):
    """Points on the edges of complex polygons (..., vertices)."""
    share = np.linspace(0, 1, count)
    return (corners[..., None] * (1 - share) + np.roll(corners, 1, -1)[..., None] * share).ravel()


def cast(origins, angles, centers, radii):
    """Where each ray first meets a disc, or infinity."""
    local = (centers - origins[:, None]) * np.exp(-1j * angles)[:, None]
    inside = radii**2 - local.imag**2
    hits = local.real - np.sqrt(np.maximum(inside, 0))
    return np.where((inside >= 0) & (hits > 0), hits, np.inf).min(axis=1)


def extreme(rng, size=None):
    return rng.choice([-1.0, 1.0], size)


@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_no_disc_is_nearer_than_a_scan_says(tmp_path, seed, is_exact):
    """The robot drives and turns at its limits while the beams are cast one by one."""
    rng = np.random.default_rng(seed)
    width, mount = rng.uniform(0.1, 0.4), rng.uniform(-1, 1, 3) * [0.15, 0.15, 3]
    source = {"type": "scan", "no_return": "free", "min_width": width, "skip_invalid": seed % 3 > 0}
    world = World(tmp_path, source | {"clear_radius": 0.6, "range_error": 0.01}, mount=mount)
    proved = 0
    for now in NOW - np.arange(12.0):  # Each jump back starts a new world.
        count, sign = rng.choice([40, 90, 360]), extreme(rng)
        step = sign * rng.choice([2 * np.pi / count, 2 * np.pi / (count - 1), 4.7 / count])
        first, pose = rng.uniform(-3, 3), rng.uniform(-3, 3, 3)
        error = np.zeros(3) if is_exact else rng.choice([0, 1], 3) * [0.05, 0.05, 0.1]
        lag, sweep = (0, 0) if is_exact else rng.choice([0, 1], 2) * [0.05 * extreme(rng), 0.04]
        times = lag + sweep / count * np.arange(count)
        true = pose + error * extreme(rng, 3)
        position = to_complex(true[:2]) + np.exp(7j * rng.random()) * times
        yaw = true[2] + 2 * extreme(rng) * times
        radii = width / 2 * rng.choice([1, 1, 2], 14)
        centers = position[0] + (radii + rng.uniform(0.7, 3, 14)) * np.exp(7j * rng.random(14))
        origins = position + to_complex(mount[:2]) * np.exp(1j * yaw)
        ranges = cast(origins, yaw + mount[2] + first + step * np.arange(count), centers, radii)
        ranges[rng.random(count) < 0.03] = rng.choice([np.nan, 0.0])
        message = scan(ranges + 0.0099 * (ranges > 0), first, step, stamp=now + lag)
        message.time_increment = sweep / count
        world.stand(pose, error, now)
        world.send(message, now + 0.1)
        assert world.fault(now + 0.1) is None
        for _ in range(60):
            center, half = pose[:2] + rng.normal(0, 0.8, 2), rng.uniform(0, 0.1, 2)
            if clearance := world.clearance(*center, half, now):
                assert clearance <= (distances(centers, center, half) - radii).min() - RADIUS
                proved += 1
    assert proved > 20


@pytest.mark.parametrize("beams", [24, 100, 1080])
@pytest.mark.parametrize("distance", [0.5, 1.0, 4.0])
def test_the_thinnest_disc_between_two_beams_is_not_missed(tmp_path, beams, distance):
    world = World(tmp_path, {"type": "scan", "no_return": "free"}, footprint={"radius": 0})
    angles = 2 * np.pi / beams * (np.arange(beams) - 0.5)
    ranges = cast(np.zeros(beams), angles, np.array([distance + 0.025]), np.array([0.025]))
    world.send(scan(ranges, angles[0]))
    assert 0 < world.clearance(0, 0) <= distance
    assert world.clearance(distance, 0) == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_scan_of_a_room_is_sound_and_tight(tmp_path, seed):
    rng = np.random.default_rng(seed)
    world, pose = World(tmp_path, {"type": "scan"}), rng.uniform(-1, 1, 3)
    rays = np.exp(1j * (pose[2] - np.pi + 2 * np.pi / 1080 * np.arange(1080)))
    walls = [
        (2 - np.sign(ray) * pose[i]) / abs(ray) for i, ray in enumerate([rays.real, rays.imag])
    ]
    world.stand(pose)
    world.send(scan(np.minimum(*walls)))
    for center, half in zip(rng.uniform(-3, 3, (200, 2)), rng.random((200, 2)) / 3, strict=True):
        true = max(2 - (np.abs(center) + half).max() - RADIUS, 0)
        assert 0.88 * min(true, 1) - 0.04 <= world.clearance(*center, half) <= true


@pytest.mark.parametrize("seed", range(16))
def test_a_turned_grid_gives_the_distance_to_its_cells(tmp_path, seed):
    rng = np.random.default_rng(seed)
    unknown, outside = ("free" if seed & bit else "occupied" for bit in (1, 2))
    frame, origin = rng.uniform(-4, 4, (2, 3))
    source = {"type": "grid", "unknown": unknown, "outside": outside}
    world = World(tmp_path, source)
    world.tf.on_static(transform(0, "odom", "map", *frame))
    shape, size = rng.integers(15, 60, 2), rng.uniform(0.1, 0.3)
    cells = rng.choice([0, 24, 25, 100, -1, -7], shape, p=[0.9, 0.092, *[0.002] * 4])
    world.send(grid(cells, size, origin, frame="map"))

    def placed(local):
        in_map = to_complex(origin[:2]) + size * local * np.exp(1j * origin[2])
        return to_complex(frame[:2]) + in_map * np.exp(1j * frame[2])

    taken = np.isin(cells, [25, 100, -7] if unknown == "free" else [25, 100, -7, -1])
    square = np.array([0, 1, 1 + 1j, 1j])
    points = along(placed(to_complex(np.argwhere(taken)[:, ::-1])[:, None] + square), 60)
    if outside == "occupied":
        edge = placed(square.real * shape[1] + 1j * square.imag * shape[0])
        points = np.append(points, along(edge, 4000))
    centers, halves, truths = [], rng.random((60, 2)) / 2, []
    for local, half in zip(rng.uniform(-0.1, 1.1, (60, 2)) * shape[::-1], halves, strict=True):
        center = placed(to_complex(local))
        centers.append([center.real, center.imag])
        is_out = outside == "occupied" and not ((local > 0) & (local < shape[::-1])).all()
        gap = distances(points, centers[-1], half).min(initial=np.inf) - RADIUS
        truths.append(0 if is_out else max(gap, 0))
        assert 0.99 * truths[-1] - 0.004 <= world.clearance(*centers[-1], half) <= truths[-1]
    truths, centers = np.array(truths), np.array(centers)
    clear = truths > 0.01
    least = world.check(centers[clear], halves[clear])[0]
    assert 0.99 * truths[clear].min() - 0.004 <= least <= truths[clear].min()


@pytest.mark.parametrize("seed", range(10))
def test_a_moving_set_is_never_nearer_than_proved_at_any_moment(tmp_path, seed):
    rng = np.random.default_rng(seed)
    world, proved = World(tmp_path, {"type": "moving_sets"}), 0
    for _ in range(40):
        count, pose = rng.choice([1, 2, 3, 7, 40]), rng.uniform(-1, 1, 3) * [1, 1, 3]
        corners = rng.uniform(0.3, 1.5, count) * np.exp(1j * np.sort(rng.uniform(0, 6.28, count)))
        velocity, (radius, slip, push) = rng.normal(0, 1, 2), rng.random(3) * rng.choice(2, 3) / 2
        each = moving_set(np.column_stack([corners.real, corners.imag]), velocity=velocity)
        each.radius, each.speed_error, each.max_acceleration = radius, slip, push
        error = rng.choice(2, 3) * [0.05, 0.05, 0.1]
        world.stand(pose, error)
        world.send(moving_sets(each, frame="base_link"))
        true = pose + error * extreme(rng, 3)
        center, half, start = rng.normal(0, 2, 2), rng.random(2) / 3, rng.uniform(-0.5, 1)
        clearance, gaps = world.check([center], half, NOW + start, 0.3)[0], []
        for time in np.linspace(start, start + 0.3, 7):
            moved = corners + time * to_complex(velocity)
            moved = to_complex(true[:2]) + moved * np.exp(1j * true[2])
            is_in = Path(np.column_stack([moved.real, moved.imag])).contains_point(center)
            gap = 0 if is_in else distances(along(moved, 200), center, half).min()
            gaps.append(max(gap - RADIUS - radius - slip * abs(time) - push * time**2 / 2, 0))
        assert clearance <= min(gaps)
        if not error.any():
            assert (
                clearance
                >= 0.99 * min(gaps) - 0.3 * (np.abs(velocity).sum() + slip + 2 * push) - 0.01
            )
        proved += clearance > 0
    assert proved > 10
