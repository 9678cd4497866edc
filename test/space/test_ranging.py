"""Bounds on the ranges that a scanner will measure later."""

from types import SimpleNamespace

import numpy as np
import pytest
from laser_support import DT, ODOMETRY_ERROR, Room, Scanner, laser_scenario, moved, odometry_of

from benchmarks.messages import twist
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.gate.lookahead.forecast import FeedForecast
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.controller import Controller
from nfl_safety_monitor.monitor.feeds import read_feed
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.space.geometry.poses import PoseError
from nfl_safety_monitor.space.geometry.sweep import SweptPath
from nfl_safety_monitor.space.scans.ranging import Bundles

ALL_ROUND = np.radians(np.arange(360.0))
SCANNERS = [
    Scanner(ALL_ROUND),
    Scanner(np.radians(np.arange(-135.0, 136.0)), x=0.1),
    Scanner(ALL_ROUND[::-1] - np.pi, x=-0.1, yaw=2.0, is_upside_down=True),
]


@pytest.fixture
def foreseen(monkeypatch):
    """The bounds on the observation that each step of each tube was given."""
    found, forecast = [], FeedForecast.__call__

    def recorded(self, progress):
        found.append(forecast(self, progress))
        return found[-1]

    monkeypatch.setattr(FeedForecast, "__call__", recorded)
    return found


def _ranging(folder, room, rng, min_gap, **source):
    scenario = laser_scenario(folder, SCANNERS[0], rng, {"count": 4}, **source)
    monitor, state = Monitor(scenario, lambda: 5.0), np.zeros(5)
    monitor.on_message("odom", odometry_of(state, 5.0, 0))
    monitor.on_message("scan", SCANNERS[0].message(room, state, 5.0, rng))
    situation, none = monitor._situation, np.zeros(0)
    path = SweptPath(none, none, situation.tracker.latest.fix, 5.0, PoseError(), PoseError())
    return situation.surroundings.ranging("scan", path, min_gap, 0.0)


@pytest.mark.parametrize("seed", range(3))
def test_every_beam_of_a_bundle_is_within_its_bounds_and_most_bounds_are_close(tmp_path, seed):
    rng = np.random.default_rng(seed)
    room = Room.random(rng)
    ranging, excess = _ranging(tmp_path, room, rng, 0.3), []
    for _ in range(40):
        radius, spread, count = (
            rng.choice([0, 0.01, 0.1]),
            rng.choice([0, 0.01, 0.2]),
            rng.choice([1, 9]),
        )
        (x, y), firsts = rng.uniform(-0.2, 0.2, 2), rng.uniform(-7, 7, 20)
        bundles = Bundles(
            x, y, radius, spread, firsts, np.full(20, count), rng.choice([-0.02, 0.02])
        )
        lower, upper = ranging.bounds(bundles, 5.0, 6.0)
        origins = complex(x, y) + radius * np.exp(2j * np.pi * rng.random((60, 1, 1)))
        turns = spread * np.clip(rng.normal(size=(60, 1, 1)), -1, 1)
        directions = firsts[:, None] + bundles.step * np.arange(count) + turns
        true = room.cast(np.broadcast_to(origins, directions.shape), directions).min(axis=2)
        assert (lower <= true).all() and (true <= upper).all()
        excess += list(upper - lower - np.ptp(true, axis=0)) if spread < 0.1 else []
    assert np.median(excess) < 0.2


@pytest.mark.parametrize(("min_gap", "source"), [(0.0, {}), (0.3, {"obstacle_speed": 0.5})])
def test_no_range_has_an_upper_bound_unless_surfaces_are_closed_and_still(
    tmp_path, min_gap, source
):
    rng = np.random.default_rng(0)
    ranging = _ranging(tmp_path, Room(np.array([2j]), np.array([0.2])), rng, min_gap, **source)
    ahead = Bundles(0, 0, 0, 0, np.zeros(1), np.ones(1), 0.0)
    lower, upper = ranging.bounds(ahead, 6.0, 6.0)[:, 0]
    assert upper == np.inf
    assert 2.3 < lower + source.get("obstacle_speed", 0) <= 2.5


@pytest.mark.parametrize("seed", range(6))
def test_later_scans_and_states_are_as_the_tube_foresaw(tmp_path, seed, foreseen):
    rng, scanner, age = np.random.default_rng(seed), SCANNERS[seed % 3], [0, 0.15][seed // 3]
    group = {"count": 12, "least": bool(seed % 2), "min_gap": 0.3, "max_age": age, "history": 2}
    scenario, room = laser_scenario(tmp_path, scanner, rng, group), Room.random(rng)
    clock, (feed,) = SimpleNamespace(now=5.0), scenario.feeds
    monitor = Monitor(scenario, lambda: clock.now)
    controller = Controller(
        scenario, Frames(scenario.topics), Schedule(scenario), lambda: clock.now
    )
    states, seen, tubes, scans = [np.zeros(5)], [], [], []
    for step in range(11):
        scans.append(scanner.message(room, states[-1], clock.now, rng))
        state = odometry_of(states[-1], clock.now, 0.99 * rng.choice([-1, 1], 5) * ODOMETRY_ERROR)
        monitor.on_message("odom", state)
        scan = scans[max(step - (age > 0), 0)]
        monitor.on_message("scan", scan)
        controller.on_feed("scan", scan)
        command = controller.on_state(state)
        cycle = monitor.on_message("command_in", twist(*command))
        seen.append(feed.scaling(read_feed(feed, scan, clock.now).values))
        tubes.append((cycle.result, np.array(foreseen[-4:])[:, :, feed.columns]))
        states.append(moved(states[-1], command))
        clock.now += DT
    assert not cycle.warning
    for step, (result, bounds) in enumerate(tubes[:-4]):
        assert (result.lower <= states[step : step + 5]).all()
        assert (states[step : step + 5] <= result.upper).all()
        assert (bounds[:, 0] <= seen[step : step + 4]).all()
        assert (seen[step : step + 4] <= bounds[:, 1]).all()
    lower, upper = np.array([bounds[1] for _, bounds in tubes]).transpose(1, 0, 2)
    assert np.median(lower) > 0.3 and (age or np.median(upper - lower) < 0.35)


def test_an_invalid_beam_may_be_anything_and_dust_counts_while_its_scan_may_be_used(
    tmp_path, foreseen
):
    rng, room = np.random.default_rng(0), Room(np.array([2j]), np.array([0.2]))
    group = {"count": 4, "min_gap": 0.3, "max_age": 0.1}
    scenario = laser_scenario(tmp_path, SCANNERS[0], rng, group, specks=1, skip_invalid=True)
    monitor, scan = Monitor(scenario, lambda: 5.0), SCANNERS[0].message(room, np.zeros(5), 5.0, rng)
    scan.ranges[180], scan.ranges[270] = np.nan, 1.0
    monitor.on_message("odom", odometry_of(np.zeros(5), 5.0, 0))
    monitor.on_message("scan", scan)
    lower = np.array(foreseen[-4:])[:, 0, :4]
    np.testing.assert_allclose(lower[0, 2:], [4, 1], atol=1e-4)
    np.testing.assert_allclose(lower[1, 2:], [0, 1], atol=1e-4)
    assert lower[2, 3] > 2


def test_a_sector_may_read_as_a_lost_beam_does_where_that_is_a_zero(tmp_path, foreseen):
    rng, room = np.random.default_rng(0), Room(np.array([2j]), np.array([0.2]))
    group = {"count": 4, "least": True, "min_gap": 0.3, "max_age": 0, "invalid": 0.25}
    scenario = laser_scenario(tmp_path, SCANNERS[0], rng, group, zero_is_no_return=True)
    monitor = Monitor(scenario, lambda: 5.0)
    monitor.on_message("odom", odometry_of(np.zeros(5), 5.0, 0))
    monitor.on_message("scan", SCANNERS[0].message(room, np.zeros(5), 5.0, rng))
    np.testing.assert_allclose(foreseen[-1][0, :4], 0.25, atol=1e-4)
