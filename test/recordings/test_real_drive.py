"""A real robot's recording is fitted, and replayed under its own scenario."""

from itertools import takewhile

from replay_support import init, replay, with_a_wall

from benchmarks.bags import write_bag
from nfl_safety_monitor.recordings.bag import open_bag


def test_a_real_robot_is_left_alone_until_a_wall_is_written_into_its_scans(tmp_path, shared):
    (bag := tmp_path / "drive.mcap").symlink_to(shared / "recordings/freiburg.mcap")
    assert replay(bag, file := init(bag, "--radius", "0.24"))["blocked_share"] <= 0.05
    with open_bag(bag) as source:
        began = next(source.records(source.topics)).time
        first = list(takewhile(lambda each: each.time < began + 15, source.records(source.topics)))
    walled = write_bag(tmp_path / "wall", with_a_wall(first, began + 10, began + 15, 0.4))
    assert replay(walled, file)["replaced"] >= 46
