"""`nfl-monitor init --bag`, and the replay of what it writes."""

import dataclasses

import numpy as np
import pytest
import yaml
from replay_support import init, replay, with_a_wall
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from wheeled_support import BOX, Rig, Scanner, room

from benchmarks.bags import START, write_bag
from nfl_safety_monitor import load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.recordings.fit import robot

LEGS = [(0.3, 0), (0.9, 0.3), (0, 0), (0, 1), (0.9, -0.6), (-0.3, 0), (0, -1), (0.4, 0.5), (0, 0)]


def tour(**settings):
    rig = Rig(room(-3, 5, 3.5), top_speed=0.6, **settings)
    rig.drive(0.5)
    for leg in LEGS:
        rig.drive(1.5, leg)
    return rig.recorded()


def as_real_drivers_do(ranges, angles):
    ranges[ranges > 4] = 0
    ranges[np.abs(angles - 2) < 0.2] = 9
    ranges[np.abs(angles + 1) < 0.02] = 0.08


@pytest.fixture(scope="module")
def entries():
    return tour()


@pytest.fixture(scope="module", autouse=True)
def each_drive_is_fitted_once():
    """The base and its bounds take most of a fit's time, and depend on the drive alone."""

    def remembering(fit):
        results = {}

        def lookup(drive, *arguments):
            key = (*(array.tobytes() for array in dataclasses.astuple(drive)), *arguments)
            if key not in results:
                results[key] = fit(drive, *arguments)
            return results[key]

        return lookup

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fit_base", "fit_bounds"):
            patch.setattr(robot, name, remembering(getattr(robot, name)))
        yield


def test_the_fit_finds_the_base_and_its_scenario_guards_the_robot_as_it_is(
    tmp_path, entries, capsys
):
    bag = write_bag(tmp_path / "bag", entries)
    file = init(bag, "--outline", str(BOX))
    said, document = capsys.readouterr().out, yaml.safe_load(file.read_text())
    fitted, timing = document["plant"]["parameters"], document["monitor"]
    found = [fitted[name] for name in ("speed_lag", "turn_lag", "top_speed", "speed_gain")]
    assert found == pytest.approx([0.2, 0.12, 0.6, 1], rel=0.15)
    assert timing["actuation_delay"] <= 0.04 <= timing["actuation_delay"] + timing["delay_jitter"]
    assert "clear_at_start" in said and "Reversing" not in said and "braking" not in said
    assert main(["replay", str(bag), str(file), "--out", str(tmp_path / "report.html")]) == 0
    assert capsys.readouterr().out.startswith("0.0% of the commands would be blocked: 0 of 135")
    rig = Rig(room(front=2), top_speed=0.6, seed=5).guarded(tmp_path, document)
    assert rig.drive(5, (0.9, 0))[10].gate_open and 0 < rig.least_gap < 0.25


def test_a_wall_that_is_written_into_the_scans_blocks_the_commands_toward_it(tmp_path, entries):
    file = init(write_bag(tmp_path / "bag", entries))
    summary = replay(
        write_bag(tmp_path / "wall", with_a_wall(entries, START + 2, START + 3.4, 0.35)), file
    )
    assert summary["replaced"] >= 13 and "obstacle" in summary["reasons"][0]["reason"]


def test_the_scanners_coding_and_slow_odometry_are_worked_out(tmp_path):
    scanner = Scanner(
        view=2 * np.pi, mount=(0.0, 0.0, np.pi / 2), spins=True, spoil=as_real_drivers_do
    )
    entries = tour(scanners=(scanner,), odometry_ticks=20, latency=10, stamps_on_arrival=True)
    bag = write_bag(tmp_path / "bag", [("/r1" + topic, *rest) for topic, *rest in entries])
    (source,) = load_scenario(file := init(bag)).obstacles.sources
    assert (
        source.topic == "r1/scan" and source.settings.zero_is_no_return and source.settings.own_body
    )
    assert source.settings.masked.ravel() == pytest.approx([1.8, 2.2], abs=0.03)
    assert replay(bag, file)["blocked_share"] <= 0.05


def test_walls_inside_too_large_an_outline_are_not_taken_for_the_robot(tmp_path, entries, capsys):
    file = init(write_bag(tmp_path / "bag", entries), "--radius", "2.5")
    assert "own_body" not in file.read_text() and "too large" in capsys.readouterr().out


def test_what_the_drive_did_not_show_is_listed(tmp_path):
    rig = Rig()
    rig.drive(7, (0.3, 0.0))
    text = init(write_bag(tmp_path / "bag", rig.recorded())).read_text()
    assert all(words in text for words in ("Hard braking", "Reversing", "Turning left"))


def test_the_suggested_noise_is_in_the_robots_frame_and_blocks_no_more(tmp_path, entries):
    bag, file = write_bag(tmp_path / "bag", entries), tmp_path / "guess.yaml"
    document = Rig().document()
    file.write_text(yaml.safe_dump(document))
    guessed = replay(bag, file)
    document["plant"] |= yaml.safe_load(guessed["noise"]["yaml"])["plant"]
    file.write_text(yaml.safe_dump(document))
    assert not np.any(document["plant"]["process_noise"])
    assert replay(bag, file)["replaced"] == 0 < guessed["replaced"]


def test_a_simulation_without_clock_is_fitted_and_replayed_by_its_stamps(tmp_path, entries):
    bag = write_bag(
        tmp_path / "bag", [(t, 1e6 + 3 * time - 2 * START, m) for t, time, m in entries]
    )
    summary = replay(bag, init(bag))
    assert summary["settings"]["clock"] == "stamps" and summary["blocked_share"] <= 0.05


def test_a_ros_1_bag_is_fitted_and_replayed(tmp_path, entries):
    old, connections = get_typestore(Stores.ROS1_NOETIC), {}
    old.register(
        get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
    )

    def converted(value):
        if isinstance(value, list):
            return list(map(converted, value))
        if not dataclasses.is_dataclass(value):
            return value
        kind = old.types[value.__msgtype__]
        names = [each.name for each in dataclasses.fields(kind) if each.name != "__msgtype__"]
        return kind(**{name: converted(getattr(value, name, 0)) for name in names})

    with rosbag1.Writer(bag := tmp_path / "old.bag") as writer:
        for topic, time, each in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, each.__msgtype__, typestore=old)
            writer.write(
                connections[topic],
                round(time * 1e6) * 1000,
                old.serialize_ros1(converted(each), each.__msgtype__),
            )
    summary = replay(bag, init(bag))
    assert (summary["commands"], summary["replaced"]) == (135, 0)


def test_names_from_a_bag_stay_text(tmp_path, entries):
    name = "a\nfallback: {command: [9, 9]} #"

    def renamed(each):
        if not hasattr(each, "ranges"):
            return each
        return dataclasses.replace(
            each, header=dataclasses.replace(each.header, frame_id="x: {y} #")
        )

    bag = write_bag(
        tmp_path / name, [(topic, time, renamed(each)) for topic, time, each in entries]
    )
    scenario = load_scenario(init(bag, "--mount", "0.1,0,0"))
    assert (
        list(scenario.topics.frames) == ["x: {y} #"] and not scenario.fallback.without_state.any()
    )


def still():
    rig = Rig()
    rig.drive(8, (0, 0))
    return rig.recorded()


@pytest.mark.parametrize(
    ("choose", "flags", "words"),
    [
        (lambda all: [e for e in all if e[1] < START + 3], (), "too short to fit"),
        (lambda all: still(), (), "too still to fit"),
        (lambda all: [e for e in all if e[0] != "/scan"], (), "has no laser scans"),
        (lambda all: [e for e in all if e[0] != "/cmd_vel"], (), "has no velocity commands"),
        (lambda all: [e for e in all if e[0] != "/tf_static"], (), "record /tf_static"),
        (
            lambda all: [(t, s + 2.2 * (t == "/cmd_vel"), m) for t, s, m in all],
            (),
            "does not follow",
        ),
        (list, ("--topic", "state=/scan"), "no odometry on '/scan'"),
        (list, ("--radius", "-1"), "--radius is -1"),
        (list, ("--outline", "[[1, 2]]"), "no polygon"),
        (list, ("--mount", "1,2"), "X,Y,YAW"),
        (list, ("--mount", "0,0,180"), "radians"),
        (list, ("--mount", "0.1,0,3.14"), "would with --mount=0.1,0,-0.00"),
        (list, ("--mount", "0.1,0,0,3.14,0,0"), "would with --mount=0.1,0,0.00"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cure(
    tmp_path, entries, capsys, choose, flags, words
):
    init(
        write_bag(tmp_path / "bag", sorted(choose(entries), key=lambda each: each[1])),
        *flags,
        code=2,
    )
    assert words in capsys.readouterr().err
