"""Ground that is called free is free: random worlds, footprints, sensors and drift."""

import numpy as np
import pytest
from wheeled_support import Rig, Scanner, room

from nfl_safety_monitor.reach.forward.segments import COLUMNS, X
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.poses import PoseError
from nfl_safety_monitor.space.geometry.sweep import SweptPath, sweep

POINT = Footprint(0.0, None)


def random_rig(seed):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0.85, 2.5, 25) * np.exp(7j * rng.random(25))
    posts = np.column_stack([centres, rng.choice([0.075, 0.075, 0.2], 25)])
    angles = np.sort(rng.uniform(0, 1.2, 6) + np.arange(6)) * np.pi / 3
    corners = rng.uniform(0.15, 0.33, 6) * np.exp(1j * angles)
    scanners = [
        Scanner(
            topic=f"scan_{index}",
            mount=(
                *rng.uniform(-0.08, 0.08, 2),
                rng.uniform(-0.5, 0.5) + np.pi * (index + (seed > 7)),
            ),
            view=(view := 2 * np.pi if seed > 7 else rng.choice([2.2, np.pi, 4.7, 2 * np.pi])),
            beams=rng.choice([120, 360]),
            ticks=rng.choice([5, 10, 20]),
            is_upside_down=bool(rng.integers(2)),
            spins=seed > 7 or (view > 4 and bool(rng.integers(2))),
        )
        for index in range(rng.integers(1, 3))
    ]
    drift = float(rng.choice([0.0, 0.05, 0.1]))
    return Rig(
        posts=np.vstack([posts, room(-2.7, 2.7, 2.7)]),
        scanners=scanners,
        outline=0.22 if seed % 3 == 0 else np.column_stack([corners.real, corners.imag]).tolist(),
        drift=0.9 * drift * rng.choice([-1, 1], 2),
        odometry_ticks=rng.choice([2, 5, 10]),
        latency=int(rng.choice([0, 3, 8])),
        stamps_on_arrival=seed % 4 == 1,
        seed=seed,
    ), drift


def free_room(rig, true_points):
    """How far round each point the monitor calls the ground free. It knows them from the robot."""
    (place, heading), (reported, reported_heading) = rig.poses
    points = reported + (true_points - place) * np.exp(1j * (reported_heading - heading))
    situation, found = rig.monitor._situation, []
    _, start, fix, *_ = situation.tracker.latest
    for point in points:
        piece = np.zeros((1, COLUMNS))
        piece[0, X : X + 2] = point.real, point.imag
        path = SweptPath(
            sweep(POINT, piece), POINT.directions, fix, start.time, PoseError(), PoseError()
        )
        found.append(situation.surroundings.clearance(path, 0.15).distance)
    return np.array(found)


@pytest.mark.parametrize("seed", range(12))
def test_ground_called_free_is_free_and_a_reckless_driver_touches_nothing(tmp_path, seed):
    (rig, drift), rng = random_rig(seed), np.random.default_rng([seed, 1])
    rig.guarded(tmp_path, obstacles={"odometry_drift": drift})
    centres, radii = rig.posts[:, 0], rig.posts[:, 1].real
    called_free = way = 0
    for _ in range(14):
        before = rig.place
        rig.drive(0.7, (rng.choice([-0.5, 0.0, 0.4, 1.0, 1.0]), rng.choice([-1.5, -0.4, 0.0, 1.5])))
        way += abs(rig.place - before)
        near = rng.choice(np.argsort(np.abs(centres - rig.place))[:20], 60)
        points = centres[near] + (radii[near] + rng.uniform(0, 0.15, 60)) * np.exp(
            7j * rng.random(60)
        )
        claimed = free_room(rig, points)
        assert (claimed <= (np.abs(points[:, None] - centres) - radii).min(axis=1).clip(0)).all()
        called_free += np.count_nonzero(claimed)
    assert rig.least_gap > 0
    assert called_free > 15 and way > 0.1
    assert not any("noise bounds are wrong" in each.reason for each in rig.cycles)
