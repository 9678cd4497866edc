"""`nfl-monitor replay` on bags written here."""

import shutil
import sqlite3

import numpy as np
import pytest
import yaml
from replay_support import example, replay, rover_at_a_wall, transform

from benchmarks.bags import START, drive, message, stamp, write_bag
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.transforms import Transforms
from nfl_safety_monitor.recordings import history

GOOD, FAULTY = "planar_robot", "planar_robot_faulty"


def run(steps=30, name=GOOD, **options):
    return list(drive(example(name), steps, **options))


def refusal(capsys, bag, *flags, scenario=GOOD):
    assert main(["replay", str(bag), scenario, "--out", str(bag.parent / "r.html"), *flags]) == 2
    assert not (bag.parent / "r.html").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize(("storage", "file"), [("MCAP", "bag.mcap"), ("SQLITE3", "bag.db3")])
def test_a_good_run_is_left_alone_from_a_folder_or_a_file(tmp_path, storage, file):
    bag = write_bag(tmp_path / "bag", run(), storage).rename(tmp_path / "run #1?")
    for source in (bag, bag / file):
        summary = replay(source, GOOD)
        assert (summary["commands"], summary["interventions"], summary["replaced"]) == (30, 0, 0)
        assert summary["least_margin"] > 0


def test_a_bag_without_definitions_is_read_with_ours(tmp_path):
    bag = write_bag(tmp_path / "bag", run(), "SQLITE3")
    with sqlite3.connect(bag / "bag.db3") as database:
        database.execute("DELETE FROM message_definitions")
    assert replay(bag, GOOD)["commands"] == 30


def test_a_faulty_run_is_corrected_or_stopped_for_its_obstacle_and_not_for_disobeying(tmp_path):
    bag = write_bag(tmp_path / "bag", run(140, FAULTY))
    summary, stopping = replay(bag, FAULTY), replay(bag, FAULTY, "--no-correct")
    assert stopping["corrected"] == 0 < summary["corrected"] < summary["replaced"]
    assert any(each["reason"].startswith("corrected [") for each in summary["reasons"])
    reasons = " ".join(each["reason"] for each in summary["reasons"])
    assert "pillar" in reasons or "crate" in reasons
    assert summary["least_margin"] == 0 and not any(summary["noise"]["refuted"])


def test_the_watch_and_the_noise_follow_the_commands_that_the_robot_got(tmp_path):
    entries = run(braking_from=10)
    whole = replay(write_bag(tmp_path / "whole", entries), GOOD)
    assert whole["interventions"] == 0 and not any(whole["noise"]["refuted"])
    blind = [entry for entry in entries if entry[0] != "/command_out"]
    misled = replay(write_bag(tmp_path / "blind", blind), GOOD)
    assert misled["interventions"] > 0 and any(misled["noise"]["refuted"])


def test_suggested_noise_covers_the_true_noise_and_can_be_pasted(tmp_path):
    bag = write_bag(tmp_path / "bag", run(100, noise=4))
    summary, true = replay(bag, GOOD), 4 * example(GOOD).plant.process_noise[0].T
    pasted = yaml.safe_load(summary["noise"]["yaml"])["plant"]
    ratios = np.array(pasted["process_noise"]) / true
    assert ((ratios >= 1) & (ratios < 1.5)).all() and summary["interventions"] > 0
    file = shutil.copytree(example(GOOD).path.parent, tmp_path / "copy") / "scenario.yaml"
    document = yaml.safe_load(file.read_text("utf-8"))
    document["plant"] |= pasted
    file.write_text(yaml.safe_dump(document))
    assert not any(replay(bag, file)["noise"]["refuted"])


def test_silence_closes_the_gate_at_its_deadline_however_long_it_lasts(tmp_path):
    entries = [(t, time + 1e7 * (i >= 40), m) for i, (t, time, m) in enumerate(run(21))]
    summary = replay(write_bag(tmp_path / "bag", entries), GOOD, "--hold-tolerance", 0.007)
    assert summary["intervention_list"][0]["start"] == pytest.approx(0.95 + 0.057, abs=1e-3)
    assert summary["cycles"] < 100


def test_simulated_time_is_followed_through_a_jump_back(tmp_path):
    entries = []
    for topic, time, each in run(20) * 2:
        heard = START + 1000 + 0.01 * len(entries)
        entries += [("/clock", heard, message("rosgraph_msgs/Clock", stamp(time)))]
        entries += [(topic, heard + 0.005, each)]
    bag = write_bag(tmp_path / "bag", entries)
    summary = replay(bag, GOOD)
    assert summary["duration"] == pytest.approx(1.9, abs=0.01)
    assert summary["replaced"] == 0
    assert replay(bag, GOOD, "--clock", "bag")["replaced"] == 40


def test_topics_are_found_by_namespace_or_by_name(tmp_path, capsys):
    one = [("/a" + topic, *rest) for topic, *rest in run()]
    assert replay(write_bag(tmp_path / "one", one), GOOD)["topics"]["state"] == "/a/state"
    bag = write_bag(tmp_path / "two", [*one, ("/b/state", *one[-2][1:])])
    assert "--namespace" in refusal(capsys, bag)
    assert replay(bag, GOOD, "--namespace", "a")["commands"] == 30
    assert replay(bag, GOOD, "--topic", "state=/a/state")["commands"] == 30
    assert "not replayed" in replay(bag, GOOD, "--namespace", "b")["warnings"][0]["warning"]
    assert "'/a/command_in' (" in refusal(capsys, bag, "--namespace", "c")
    assert "has the type" in refusal(capsys, bag, "--topic", "state=/a/command_in")
    assert "'stat'" in refusal(capsys, bag, "--namespace", "a", "--topic", "stat=/a/state")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_truncated_and_empty_bags_are_refused(tmp_path, capsys, storage):
    assert "no messages" in refusal(capsys, write_bag(tmp_path / "empty", [], storage))
    bag = write_bag(tmp_path / "bag", run(200), storage)
    file = next(bag.glob("bag.*"))
    for share in (0.7, 0.1, 0):
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        assert "truncated" in refusal(capsys, bag)
    assert "is empty" in refusal(capsys, file)
    assert "no such file" in refusal(capsys, tmp_path / "absent")


def test_a_scan_is_placed_by_the_bags_transforms_and_never_assumed(tmp_path):
    placed = replay(write_bag(tmp_path / "placed", rover_at_a_wall()), "rover")
    assert 2 < placed["intervention_list"][0]["start"] < 5.5
    assert "scan" in placed["reasons"][0]["reason"] and placed["least_clearance"] == 0
    lost = replay(write_bag(tmp_path / "lost", rover_at_a_wall(with_tf=False)), "rover")
    assert lost["replaced"] == lost["commands"] and "lidar" in lost["reasons"][0]["reason"]


def test_transforms_are_chained_and_interpolated_but_not_extrapolated():
    tree = Transforms(lambda: 20.0)
    tree.on_static(transform(0, "base", "laser", x=1.0))
    tree.on_moving(transform(10, "odom", "base"))
    tree.on_moving(transform(12, "odom", "base", x=4.0, yaw=np.pi / 2))
    half = np.sqrt(0.5)
    assert tree.lookup("odom", "laser", 11 * 10**9).pose.level() == pytest.approx(
        (2 + half, half, np.pi / 4)
    )
    assert tree.lookup("laser", "odom", 12 * 10**9).pose.level() == pytest.approx(
        (-1, 4, -np.pi / 2)
    )
    for frame, time in (("laser", 13 * 10**9), ("laser", None), ("camera", 11 * 10**9)):
        with pytest.raises(InputError):
            tree.lookup("odom", frame, time)


def test_a_long_history_is_bounded_and_hides_no_intervention_or_low_margin():
    rng, kept = np.random.default_rng(0), history.History(0.01)
    closed, margins = rng.random(20_000) < 0.1, rng.uniform(0.1, 1, 20_000)
    closed[5000:15_000], closed[9001] = False, True
    for i, (is_closed, margin) in enumerate(zip(closed.tolist(), margins.tolist(), strict=True)):
        kept.add(history.Sample(i / 64, "verified", is_closed, f"at {i}", margin, np.inf), dict)
    assert len(kept.bins) <= history.MAX_BINS
    assert len(kept.interventions) <= history.MAX_INTERVENTIONS
    onsets = (np.diff(closed.astype(int), prepend=0) == 1).sum()
    assert sum(row.count for row in kept.interventions) == onsets > history.MAX_INTERVENTIONS
    assert kept.closest.number == margins.argmin()
    places = (np.arange(20_000) / 64 / kept.width).astype(int)
    for index, each in kept.bins.items():
        assert each.intervenes == each.frame.sample.intervenes == closed[places == index].any()
        assert each.margin == margins[places == index].min()
