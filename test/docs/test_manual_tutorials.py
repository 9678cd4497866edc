"""Each tutorial is followed as it is written, and prints what it says.

A `text` block quotes the output of the block before it, with `...` for what is left out. Lines that
need the `ros2` command are not run.
"""

import contextlib
import io
import re
import runpy
import subprocess
import sys
import time
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path

import pytest
from manual_support import DOCS, Block, blocks
from ros_support import PATIENCE, Peer, require_ros, started

from nfl_safety_monitor.cli.main import main

needs_ros = pytest.mark.skipif(find_spec("rclpy") is None, reason="ROS 2 is not installed")


def steps(page):
    """Each block to act on, with the lines that the page quotes of its output."""
    found = [each for each in blocks(DOCS / "tutorials" / page) if "──" not in each.text]
    for block, after in pairwise([*found, Block("", "")]):
        if block.language != "text":
            yield block, after.lines if after.language == "text" else []


def uses_ros(block):
    return any(sign in block.text for sign in ("ros2 ", "--ros-args", "nfl_safety_monitor.msg"))


def missing(quoted, output):
    patterns = {line: ".*".join(map(re.escape, line.split("..."))) for line in quoted}
    return [line for line, pattern in patterns.items() if not re.search(pattern, output)]


def run_line(line, words, patch):
    """In this process where it can be, which spares each command its imports."""
    if words[0] == "nfl-monitor":
        assert main(words[1:]) in ((0, 1) if words[1] == "verify" else (0,))
    elif words[0] == "python":
        patch.setattr(sys, "argv", words[1:])
        runpy.run_path(words[1], run_name="__main__")
    else:
        subprocess.run(line, shell=True, check=True)


def follow(page, folder, scenario_file=None):
    """The steps that need no ROS. Returns the quoted lines that were not printed."""
    (folder / "docs").symlink_to(DOCS)
    names, not_printed = {}, []
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for block, quoted in steps(page):
            if uses_ros(block):
                continue
            with contextlib.redirect_stdout(io.StringIO()) as output:
                if block.language == "yaml":
                    Path(scenario_file).write_text(block.text, "utf-8")
                elif block.language == "python":
                    exec(block.text, names)
                else:
                    for line, words in zip(block.lines, block.commands, strict=True):
                        run_line(line, words, patch)
            not_printed += missing(quoted, output.getvalue())
    return not_printed


@contextlib.contextmanager
def running(block, folder):
    """The block's programs side by side. Gives a function that waits for lines in their log."""
    require_ros()
    programs = {
        "nfl-monitor": [sys.executable, "-m", "nfl_safety_monitor"],
        "python": [sys.executable],
    }
    log = folder / "ros.log"
    with log.open("w") as out, contextlib.ExitStack() as stack:
        processes = [
            stack.enter_context(started([*programs[name], *rest], folder, stdout=out, stderr=out))
            for name, *rest in block.commands
            if name != "ros2"
        ]

        def wait_for(quoted):
            give_up = time.monotonic() + PATIENCE
            while missing(quoted, log.read_text()):
                is_running = all(each.poll() is None for each in processes)
                assert is_running and time.monotonic() < give_up, log.read_text()
                time.sleep(0.05)

        yield wait_for


def ros_step(page, words):
    (step,) = (each for each in steps(page) if words in each[0].text)
    return step


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    return folder, follow("from_a_drive.md", folder)


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cart")
    return folder, follow("first_steps.md", folder, "scenario.yaml")


def test_a_scenario_fitted_to_the_sample_drive_stops_the_sample_robot(drive):
    folder, not_printed = drive
    assert not_printed == []
    assert (folder / "report.html").exists()


@needs_ros
def test_the_node_runs_the_fitted_scenario(drive):
    block, quoted = ros_step("from_a_drive.md", "nfl-monitor run")
    assert quoted
    with running(block, drive[0]) as wait_for:
        wait_for(quoted)


def test_the_carts_policy_is_verified_for_a_second_and_then_violated(cart):
    folder, not_printed = cart
    assert not_printed == []
    assert (folder / "tube.png").exists()


@needs_ros
def test_the_simulated_cart_meets_the_gate(cart):
    block, quoted = ros_step("first_steps.md", "publish_clock")
    assert any("wall" in line for line in quoted)
    with running(block, cart[0]) as wait_for:
        wait_for(quoted)


@needs_ros
def test_the_carts_base_gets_commands_once_its_state_is_published(cart):
    require_ros()
    from std_msgs.msg import Float64MultiArray

    names = {}
    exec(ros_step("first_steps.md", "def publish_state")[0].text, names)
    block, _ = ros_step("first_steps.md", "cart/command")
    with running(block, cart[0]), Peer("") as peer:
        heard = peer.listen(Float64MultiArray, "cart/command")
        peer.until(
            lambda: any(each.data[0] > 0.5 for each in heard),
            also=lambda: names["publish_state"](peer.node, peer.state, 0.0, 0.0),
        )
    assert max(each.data[0] for each in heard) == pytest.approx(0.924, abs=1e-3)  # 2·tanh(0.5)


def test_the_shield_and_a_plain_loop_keep_their_systems_safe(tmp_path):
    pytest.importorskip("gymnasium")
    pytest.importorskip("mujoco")
    assert follow("simulation.md", tmp_path, "cart.yaml") == []
