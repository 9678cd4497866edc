"""A wheeled robot with no network drives under the public `Monitor`."""

import dataclasses
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from replay_support import transform
from wheeled_support import Rig, Scanner, blocked, room, wall

from nfl_safety_monitor import Analyzer, GateState, InputError, Monitor, Verdict
from nfl_safety_monitor.space.geometry.track import WAY, relative_error

FULL_TURN = {"view": 2 * np.pi, "mount": (0.0, 0.0, 0.0)}


@pytest.mark.parametrize("every", [1, 10, 33])
def test_commands_pass_at_any_rate_and_the_fallback_never_cuts_in(tmp_path, every):
    rig = Rig().guarded(tmp_path)
    rig.drive(0.2)
    rig.drive(0.4, (0.4, 0.1), every)
    first = len(rig.cycles)
    rig.drive(1.5, lambda time: (0.4, 0.2 * np.sin(time)), every)
    assert all(each.gate_open and not each.warning for each in rig.cycles[first:])


def test_a_burst_is_judged_command_by_command(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.drive(0.3)
    for speed in np.linspace(0.1, 0.5, 60):
        rig.command((speed, 0))
    assert [each.output[0] for each in rig.answers] == pytest.approx(np.linspace(0.1, 0.5, 60))


def test_an_idle_controller_is_no_fault_and_sets_no_latch(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.obey(rig.monitor.configure(latch=True))
    for _ in range(2):
        rig.drive(1.2)
        idle = rig.cycles[-1]
        assert (idle.state, idle.verdict, idle.intervenes) == (
            GateState.IDLE,
            Verdict.VERIFIED,
            False,
        )
        assert idle.output.tolist() == [0, 0]
        assert blocked(rig.drive(0.3, (0.3, 0))) == 0


@pytest.mark.parametrize("speed", [1.0, 0.03])
def test_a_robot_that_was_stopped_at_a_wall_can_leave(tmp_path, speed):
    rig = Rig(room(front=1.3)).guarded(tmp_path)
    rig.drive(2.5, (1.0, 0))
    reason = [each.reason for each in rig.drive(4, (speed, 0)) if each.state is GateState.REFUSING][
        -1
    ]
    assert 0 < rig.least_gap < 0.2
    assert "touch scan: an obstacle 0." in reason and "ahead" in reason
    assert blocked(rig.drive(1, (-0.3, 0))[3:]) == 0


def test_clear_at_start_does_not_follow_the_robot_but_a_reset_grants_it_again(tmp_path):
    rig = Rig().guarded(tmp_path)
    reason = rig.drive(4, (-0.2, 0))[-1].reason
    assert -0.35 < rig.place.real < -0.15
    assert "unseen ground" in reason and "behind" in reason and "clear_at_start" in reason
    rig.obey(rig.monitor.reset())
    rig.drive(4, (-0.2, 0))
    assert -0.7 < rig.place.real < -0.4


def test_clear_radius_still_follows_the_robot_and_warns(tmp_path, caplog):
    rig = Rig().guarded(tmp_path, source={"clear_radius": 0.6}, obstacles={"clear_at_start": 0})
    answers = rig.drive(4, (-0.2, 0))
    assert blocked(answers) == 0 and rig.place.real < -0.7
    assert "clear_at_start" in answers[-1].warning and "clear_at_start" in caplog.text


def test_pictures_show_the_remembered_ground_and_the_swept_footprint(tmp_path):
    rig = Rig().guarded(tmp_path)
    cycle = rig.drive(3, (0.5, 0))[-1]
    drawn = {
        each.kind: each.segments[..., 0] - rig.place.real for each in rig.monitor.outlines(cycle)
    }
    assert set(drawn) == {"obstacle", "free", "swept"}
    assert (
        drawn["free"].min() < -1.5
        and -0.35 < drawn["swept"].min() < -0.25 < 0.35 < drawn["swept"].max()
    )


def leap(rig):
    rig.offset += 60


def go_back(rig):
    rig.offset -= 60


def slip(rig):
    rig.odometry_place += 0.5j


@pytest.mark.parametrize(
    ("event", "remembers"),
    [(lambda rig: rig.drive(12), True), (leap, False), (go_back, False), (slip, False)],
    ids=["halt", "leap", "back", "odometry"],
)
def test_memory_survives_a_halt_but_no_jump(tmp_path, event, remembers):
    rig = Rig().guarded(tmp_path)
    rig.drive(3, (0.5, 0))
    rig.drive(2)
    event(rig)
    rig.drive(0.5)
    stood = rig.place.real
    rig.drive(2, (-0.4, 0))
    assert stood - rig.place.real > 0.65 if remembers else stood - rig.place.real < 0.02
    rig.obey(rig.monitor.reset())
    assert blocked(rig.drive(1.5, (0.3, 0))[3:]) == 0


def test_a_robot_at_rest_is_let_go_soon_after_the_clock_goes_back(tmp_path):
    rig = Rig(scanners=(Scanner(**FULL_TURN),)).guarded(tmp_path)
    rig.drive(1)
    go_back(rig)
    assert rig.drive(0.5, (0.3, 0))[-1].gate_open


@pytest.mark.parametrize("wild", [9e7, 1.7e308])
def test_one_wild_pose_leaves_no_trace_after_a_reset(tmp_path, wild):
    rig = Rig().guarded(tmp_path)
    rig.drive(0.5)
    rig.odometry_place = wild
    rig.drive(0.05)
    rig.odometry_place = 0j
    rig.drive(0.5)
    rig.obey(rig.monitor.reset())
    assert blocked(rig.drive(2, (0.5, 0))) == 0
    assert rig.monitor._situation.tracker.latest.fix[WAY] == pytest.approx(rig.place.real, abs=0.1)


def test_shuffling_on_the_spot_counts_toward_the_drift(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.drive(1)
    before = rig.monitor._situation.tracker.latest.fix
    rig.drive(10, lambda time: (0.05 * np.cos(2 * np.pi * time), 0))
    after = rig.monitor._situation.tracker.latest.fix
    assert relative_error(before, after, 0.5)[0] > 0.5 * 0.15


def test_a_reset_in_motion_grants_the_ground_round_where_the_robot_is_by_then(tmp_path):
    rig = Rig(latency=30).guarded(tmp_path)
    rig.drive(2.5, (0.9, 0))
    rig.obey(rig.monitor.reset())
    granted_at = rig.place.real
    rig.drive(8, (-0.3, 0))
    assert rig.place.real - 0.25 > granted_at - 0.6


def test_a_return_beats_memory_and_cleared_ground_is_usable_at_once(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.drive(1, (0.4, 0))
    rig.posts = np.vstack([room(), [1.3, 0.15]])
    rig.drive(3, (0.4, 0))
    assert rig.least_gap > 0 and rig.answers[-1].intervenes
    rig.posts = room()
    assert blocked(rig.drive(1, (0.4, 0))[2:]) == 0  # After reopen_after.


def test_a_crate_that_appears_closes_the_gate_before_the_next_command(tmp_path):
    rig = Rig().guarded(tmp_path)
    rig.drive(1.09, (0.6, 0))
    rig.posts = np.vstack([room(), [rig.place + 0.5, 0.1]])
    rig.drive(0.02)
    assert rig.cycles[-1].state is GateState.REFUSING and rig.cycles[-1].output.tolist() == [0, 0]


def test_the_corners_count_only_when_they_swing_out(tmp_path):
    rig = Rig(np.vstack([room(), wall(0.9 + 0.36j, 3.5 + 0.36j)])).guarded(tmp_path)
    assert blocked(rig.drive(3.5, (0.5, 0))) == 0
    rig.drive(2, (0, 1.5))
    assert rig.least_gap > 0 and rig.answers[-1].intervenes


def filtered(ranges, angles):
    ranges[np.abs(angles) < 0.7] = 9.0


@pytest.mark.parametrize("masked", [None, [-0.72, 0.72]])
def test_a_filtered_sector_is_free_unless_it_is_masked(tmp_path, masked):
    rig = Rig(np.array([[1.3, 0.15]]), (Scanner(spoil=filtered),))
    rig.guarded(tmp_path, source={"masked": masked} if masked else {})
    rig.drive(3, (0.5, 0))
    assert (rig.least_gap > 0) == bool(masked) == ("masked" in rig.answers[-1].reason)


def as_zeros(ranges, angles):
    ranges[np.isinf(ranges)] = 0


@pytest.mark.parametrize("is_said", [False, True])
def test_zero_is_no_return_only_where_that_is_said(tmp_path, is_said):
    rig = Rig(np.array([[2 + 2j, 0.2]]), (Scanner(spoil=as_zeros),))
    last = rig.guarded(tmp_path, source={"zero_is_no_return": is_said}).drive(2, (0.5, 0))[-1]
    assert last.gate_open == is_said != ("zero_is_no_return" in last.reason)


def test_beams_that_stay_lost_do_not_wear_a_wall_away(tmp_path):
    rig = Rig(room(front=1.2), (scanner := Scanner(**FULL_TURN),)).guarded(tmp_path)
    rig.drive(0.5)
    scanner.spoil = lambda ranges, angles: np.putmask(ranges, np.abs(angles) < 0.4, np.inf)
    rig.drive(5)
    rig.drive(5, (0.4, 0))
    assert rig.least_gap > 0


@pytest.mark.parametrize("is_upside_down", [False, True])
def test_a_seam_straight_ahead_is_closed_by_the_sweep_before(tmp_path, is_upside_down):
    scanner = Scanner(
        view=2 * np.pi, mount=(0.1, 0, np.pi), spins=True, ticks=20, is_upside_down=is_upside_down
    )
    rig = Rig(np.vstack([room(), [2.5, 0.02]]), (scanner,))
    document = rig.document(source={"min_width": 0.04})
    document["plant"]["parameters"]["veer"] = 0.8  # So the poses do not tell how wide the seam is.
    rig.guarded(tmp_path, document).drive(1, (0.5, 0))
    rig.obey(rig.monitor.reset())  # The scans that it took at rest had no seam.
    assert blocked(rig.drive(2.5, (0.5, 0))) == 0
    rig.drive(4, (0.5, 0))
    assert 0 < rig.least_gap < 0.2


def test_late_odometry_that_is_stamped_on_arrival_lets_the_robot_drive(tmp_path):
    rig = Rig(odometry_ticks=20, latency=10, stamps_on_arrival=True).guarded(tmp_path)
    rig.drive(0.5)
    assert blocked(rig.drive(4, lambda time: (0.4, 0.5 * np.cos(time)))) == 0


def test_a_mount_may_come_on_tf_static_which_a_closed_gate_does_not_answer(tmp_path):
    rig = Rig()
    document = rig.document()
    del document["topics"]["frames"]
    assert "cannot be resolved" in rig.guarded(tmp_path, document).drive(0.3, (0.3, 0))[-1].reason
    assert rig.tell("/tf_static", transform(0, "base_link", "camera", x=0.1)).output is None
    assert rig.tell("/tf_static", transform(0, "base_link", "scan", x=0.1)).gate_open


@pytest.mark.parametrize("topic", ["odom", "scan", "cmd_vel_in", "noise_bounds", "/tf"])
@pytest.mark.parametrize(
    "junk", [None, "text", SimpleNamespace(header=3, transforms=[1], linear=[])]
)
def test_bad_content_never_raises(tmp_path, topic, junk):
    rig = Rig().guarded(tmp_path)
    rig.drive(0.3, (0.3, 0))
    cycle = rig.tell(topic, junk)
    assert cycle.state is (GateState.PASSING if topic == "/tf" else GateState.FAULT)


def test_a_parameter_that_is_given_wins_over_the_scenarios(tmp_path):
    scenario = Rig().guarded(tmp_path).monitor.scenario
    chosen = Monitor(scenario, state_timeout=2).parameters
    assert (chosen.state_timeout, chosen.delay_jitter) == (2, 0.02)
    for mistake, words in (
        (lambda: Monitor(scenario, state_timout=2), "did you mean state_timeout"),
        (lambda: Monitor(scenario).configure(method="affine"), "read-only"),
        (lambda: Monitor(scenario).on_message("odometry", None), "use one of noise_bounds, odom"),
        (lambda: Analyzer(dataclasses.replace(scenario, horizon=2)), "add `controller`"),
    ):
        with pytest.raises(InputError, match=words):
            mistake()


def test_the_monitor_needs_neither_ros_nor_torch():
    code = (
        "import sys; from nfl_safety_monitor import Monitor; print({'rclpy', 'torch', 'cvxpy'} "
        "& set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("script", ["field.py", "clocks.py"])
def test_the_shared_course_holds(shared, script):
    run = subprocess.run(
        [sys.executable, "-B", shared / "course" / script], capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
