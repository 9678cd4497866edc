"""A robot whose states are in a map, while a localiser publishes map→odom on /tf."""

from collections import deque
from types import SimpleNamespace as Fields

import numpy as np
import pytest
import yaml
from obstacle_support import NOW, World, grid, moving_set, moving_sets, scan
from replay_support import replay, transform
from scipy.spatial.transform import Rotation, Slerp
from wheeled_support import TICK, Rig, blocked, room

from benchmarks import messages
from benchmarks.bags import START, write_bag
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.monitor.transforms import Transforms


class LocalisedRig(Rig):
    """`odom_in_map` is a function of the seconds since the start. Its transform is sent every
    50 ms, after the odometry, and is stamped `offset` seconds from then."""

    offset_of_tf, publishes = 0.0, True

    def odom_in_map(self, seconds):
        return 3.0, -2.0, 0.7

    def in_map(self, folder, monitor=(), **sections):
        document = self.document(**sections)
        document["topics"]["frame"] = "map"
        document["monitor"] |= {"state_timeout": 0.15, **dict(monitor)}
        return self.guarded(folder, document)

    def _sense(self):
        super()._sense()
        if self.publishes and self.tick % 5 == 0:
            pose = self.odom_in_map(self.tick * TICK + self.offset_of_tf)
            self.tell("/tf", transform(self.now + self.offset_of_tf, "map", "odom", *pose))


def weaving(time):
    return 0.4, 0.5 * np.cos(time)


def link(sec, nanosec, parent="map", child="odom", shift=(0, 0, 0), quaternion=(0, 0, 0, 1)):
    pose = Fields(
        translation=Fields(**dict(zip("xyz", shift, strict=True))),
        rotation=Fields(**dict(zip("xyzw", quaternion, strict=True))),
    )
    header = Fields(frame_id=parent, stamp=Fields(sec=sec, nanosec=nanosec))
    return Fields(transforms=[Fields(header=header, child_frame_id=child, transform=pose)])


@pytest.mark.parametrize("offset", [1.0, 0.0, -0.015, -0.08])
def test_good_commands_pass_whether_tf_leads_or_lags(tmp_path, offset):
    rig = LocalisedRig()
    rig.offset_of_tf = offset
    rig.in_map(tmp_path).drive(0.3)
    assert blocked(rig.drive(2, weaving)) == 0
    assert {cycle.state.value for cycle in rig.cycles[-80:]} == {"passing"}


def test_stamps_that_one_float_cannot_tell_apart_are_told_apart():
    tree = Transforms(lambda: START)
    for nanosec in range(123_456_700, 123_456_790):
        tree.on_moving(link(int(START), nanosec, shift=(nanosec, 0, 0)))
        assert tree.lookup("map", "odom", int(START) * 10**9 + nanosec).pose.x == nanosec


@pytest.mark.parametrize("seed", range(5))
def test_chains_agree_with_scipy_in_three_dimensions_and_in_any_order(seed):
    rng, tree = np.random.default_rng(seed), Transforms(lambda: 10.0)
    turns, shifts = Rotation.random(5, random_state=seed), rng.normal(size=(5, 3))
    for index in (0, 3, 1, 2):
        quaternion = rng.choice([-1, 1]) * turns[index].as_quat()
        tree.on_moving(link(1 + index, 0, "base", "arm", shifts[index], quaternion))
    tree.on_static(link(0, 0, "arm", "camera", shifts[4], turns[4].as_quat()))
    time, point = rng.uniform(1, 4), rng.normal(size=3)
    expected = Slerp([1, 2, 3, 4], turns[:4])(time).apply(turns[4].apply(point) + shifts[4])
    expected += [np.interp(time, [1, 2, 3, 4], axis) for axis in shifts[:4].T]
    rows = np.array(tree.lookup("base", "camera", round(time * 1e9)).pose.rows())
    assert rows @ [*point, 1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_holds_the_true_pose_while_a_drifting_transform_lags(tmp_path, seed):
    rig, rng = LocalisedRig(seed=seed), np.random.default_rng(seed)
    velocity, turn_rate = 0.05 * np.exp(1j * rng.uniform(0, 7)), rng.choice([-0.05, 0.05])
    rig.offset_of_tf, rig.odom_in_map = (
        -0.2,
        lambda t: ((3 + velocity * t).real, (velocity * t).imag, turn_rate * t),
    )
    rig.in_map(tmp_path).drive(0.1)
    for _ in range(10):
        rig.drive(0.05)
        estimate = rig.monitor.estimate
        truth = rig.odom_in_map(estimate.stamp - START)
        assert (np.abs(estimate.center[:3] - truth) <= estimate.radius[:3]).all()
        assert (estimate.radius[:3] < 0.02).all()


def test_the_gate_closes_when_the_localiser_falls_silent(tmp_path):
    rig = LocalisedRig().in_map(tmp_path)
    assert rig.drive(0.5, weaving)[-1].gate_open
    rig.publishes = False
    cycle = rig.drive(0.6, weaving)[-1]
    assert not cycle.gate_open and "'odom' lags by" in cycle.reason
    assert "transform_tolerance" in cycle.reason
    rig.publishes = True
    assert rig.drive(0.3, weaving)[-1].gate_open


def test_without_a_tolerance_a_state_waits_for_its_transform(tmp_path):
    rig = LocalisedRig()
    rig.offset_of_tf, rig.odom_in_map = -0.08, lambda seconds: (seconds, 0.0, 0.0)
    rig.in_map(tmp_path, {"transform_tolerance": 0, "state_timeout": 0.3}).drive(0.3)
    assert blocked(rig.drive(1, (0.0, 0.3))) == 0
    estimate = rig.monitor.estimate
    assert estimate.center[0] == pytest.approx(estimate.stamp - START, abs=0.0031)
    assert estimate.radius[0] == pytest.approx(0.003) and rig.now - estimate.arrived > 0.08


@pytest.mark.parametrize("correct", [False, True])
def test_corrections_leave_the_memory_alone_and_are_no_model_error(tmp_path, correct):
    """The scanner is blind behind, so only memory lets the robot back up to the wall there."""
    rig, jumps = LocalisedRig(room(back=-1.0)), np.random.default_rng(0).normal(0, 0.5, (99, 3))
    rig.offset_of_tf, rig.odom_in_map = -0.015, lambda seconds: jumps[int(seconds / 0.35)]
    rig.in_map(tmp_path, {"latch": not correct, "correct": correct})
    rig.drive(0.2)
    assert blocked(rig.drive(3, (0.5, 0))) == blocked(rig.drive(2.5, (-0.5, 0))) == 0
    rig.drive(3, (-0.5, 0))
    assert rig.least_gap > 0 and rig.place.real < 0
    assert not any("model" in cycle.reason for cycle in rig.cycles)


def test_a_wrong_model_is_still_noticed_among_corrections(tmp_path):
    rig = LocalisedRig(top_speed=0.2)
    rig.odom_in_map = lambda seconds: (np.sin(40 * seconds), 0.0, np.cos(30 * seconds))
    answers = rig.in_map(tmp_path).drive(1.5, (0.8, 0))
    assert any("the model or its noise bounds are wrong" in each.reason for each in answers)


@pytest.mark.parametrize("kind", ["avoid", "grid", "costmap"])
def test_a_correction_moves_the_maps_sets_under_a_held_command(tmp_path, kind):
    rig, wall = LocalisedRig(), {"name": "stairs", "over": ["x", "y"], "box": [[2, 3], [-9, 9]]}
    rig.odom_in_map = lambda seconds: (0.0 if seconds < 0.58 else 1.7, 0.0, 0.0)
    if kind == "avoid":
        rig.in_map(tmp_path, avoid=[wall])
    else:
        source = {"type": "grid", "name": "stairs", "outside": "free"}
        source |= {"timeout": 5} if kind == "costmap" else {}
        rig.in_map(
            tmp_path, obstacles={"sources": [*rig.document()["obstacles"]["sources"], source]}
        )
        rig.tell("map", grid(np.full((180, 10), 100), 0.1, (2.25, -9, 0), "map", rig.now))
    assert rig.drive(0.55, (0.5, 0))[-1].gate_open
    rig.drive(0.11)
    assert not rig.cycles[-1].gate_open and "stairs" in rig.cycles[-1].reason
    outlines = [x for x in rig.monitor.outlines(rig.cycles[-1]) if x.name == "stairs"]
    assert kind == "avoid" or outlines[0].segments[..., 0].min() == pytest.approx(2.25)


def test_a_map_is_no_nearer_than_its_lagging_transform_may_have_moved_it(tmp_path):
    world = World(tmp_path, {"type": "moving_sets", "latched": True})
    world.tf.on_moving(transform(NOW - 1, "map", "odom"))
    world.send(moving_sets(moving_set([2, 0]), frame="map"))
    assert world.clearance(0, 0) == pytest.approx(1.8 - 0.05 - 0.05 * 0.2, abs=1e-3)


def test_a_scan_on_a_joint_waits_for_its_transform_while_the_last_one_holds(tmp_path):
    world = World(tmp_path, {"type": "scan", "timeout": 2})
    world.tf.on_moving(transform(NOW, "base_link", "head"))
    world.send(scan([2.0] * 720, frame="head"))
    world.stand(now=NOW + 0.1)
    assert not world.send(scan([1.0] * 720, frame="head", stamp=NOW + 0.1), NOW + 0.1)
    assert world.fault(NOW + 0.15) is None and world.clearance(0, 0) > 0.9
    assert world.surroundings.deadline == pytest.approx(NOW + 0.6)
    world.tf.on_moving(transform(NOW + 0.2, "base_link", "head", x=0.4))
    assert world.fault(NOW + 0.2) is None and 0.5 < world.clearance(0, 0) <= 0.6
    world.send(scan([1.0] * 720, frame="head", stamp=NOW + 0.3), NOW + 0.3)
    assert world.fault(NOW + 0.79) is None
    assert "'head' lags by 0.100 s" in world.fault(NOW + 0.81)


def test_a_frame_that_tf_hangs_on_the_robot_rides_with_it(tmp_path):
    world = World(tmp_path, {"type": "moving_sets"})
    world.tf.on_static(transform(0, "base_footprint", "base_link"))
    world.tf.on_static(transform(0, "base_footprint", "camera", x=0.5))
    world.stand((5, 0, np.pi))
    world.send(moving_sets(moving_set([1, 0]), frame="camera"))
    assert world.fault(NOW) is None and world.clearance(3.5, 0) == 0 < world.clearance(6.5, 0)


def test_a_loop_of_transforms_is_a_fault_and_one_from_a_frame_to_itself_is_not(tmp_path):
    rig = LocalisedRig().in_map(tmp_path)
    rig.tell("/tf_static", transform(0, "odom", "odom"))
    assert rig.drive(0.3, weaving)[-1].gate_open
    rig.tell("/tf_static", transform(0, "odom", "map"))
    assert "form a loop" in rig.drive(0.1, weaving)[-1].reason


def flying(folder, clock, **sections):
    plant = {"model": "point_mass_3d", "parameters": {"mass": 1, "gravity": 0}}
    plant |= {"dt": 0.1, "time": "continuous", "input_limits": [[-3, 3]] * 3}
    radius = dict.fromkeys(["x", "y", "z", "vx", "vy", "vz"], 0.002)
    state = {"type": "Odometry", "covariance": False, "radius": radius}
    document = {"plant": plant, "horizon": 5, "topics": {"frame": "map", "state": state}}
    (folder / "s.yaml").write_text(yaml.safe_dump(document | sections))
    return Monitor(folder / "s.yaml", clock, budget_ms=0)


@pytest.mark.parametrize("sets", [{}, {"avoid": [{"over": ["z"], "box": [[9, "inf"]]}]}])
def test_heights_are_carried_and_a_hold_does_not_chase_a_correction(tmp_path, sets):
    now, sent = 1.0, deque(maxlen=55)
    monitor = flying(tmp_path, lambda: now, fallback={"hold": ["x", "y", "z"]}, **sets)
    for step in range(60):
        now, shift = 1.0 + 0.03 * step, (0.4 * (step // 7), 0, 2 + 0.3 * (step // 11))
        turn = Rotation.from_euler("z", 0.1 * (step // 10)).as_quat()
        monitor.on_message(
            "/tf", link(*divmod(round(now * 1e9), 10**9), shift=shift, quaternion=turn)
        )
        cycle = monitor.on_message("odom", messages.odometry([4, 1, 0, 0, 0], np.zeros(5), now))
        assert monitor.estimate.center[2] == pytest.approx(shift[2])
        sent.append(cycle.output)
    assert cycle.verdict.value == "verified" and np.abs(sent).max() < 1e-6


def test_replay_resolves_a_lagging_localiser_by_the_same_rules(tmp_path):
    rig = LocalisedRig()
    rig.offset_of_tf, rig.odom_in_map = -0.08, lambda seconds: (int(seconds), 0.0, 0.3)
    rig.drive(0.3)
    rig.drive(3, weaving)
    bag = write_bag(tmp_path / "bag", rig.recorded())
    rig.in_map(tmp_path)
    summary = replay(bag, tmp_path / "scenario.yaml")
    assert summary["commands"] == 30 and summary["replaced"] == 0
