"""`nfl-monitor demo` as a user runs it: real processes over DDS."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nfl_safety_monitor.cli.main import main

needs_ros = pytest.mark.skipif(find_spec("rclpy") is None, reason="ROS 2 is not installed")

# Only a failing test waits this long. A first start compiles the kernels.
PATIENCE = 600
RUNS = {"gated": [], "ungated": ["--no-gate"], "good": ["good"]}
ROVERS = {
    "gated": ["rover"],
    "ungated": ["rover", "--no-gate"],
    "good": ["rover-good"],
    "laser": ["laser"],
}


class Run:
    """A demo whose processes, wherever they end up, carry a mark in their environment."""

    def __init__(self, out, *arguments):
        self.out, self.mark = out, uuid.uuid4().hex
        self.process = subprocess.Popen(
            [sys.executable, "-m", "nfl_safety_monitor", "demo", "--out", out, *arguments],
            cwd=Path(__file__).parents[2],
            env={**os.environ, "DEMO_TEST_MARK": self.mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def processes(self):
        """The command line of each of them that still runs, by id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self.mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_bytes().decode()
        return found

    def child(self, name):
        """Its id, once it runs. It is looked up only once: the ROS wheels execute Python again as
        they load, and for that moment /proc shows no environment.
        """
        return until(
            lambda: [pid for pid, line in self.processes().items() if f"ros.{name}" in line]
        )[0]

    def finish(self):
        self.stdout, self.stderr = self.process.communicate(timeout=PATIENCE)
        return self.process.returncode


@contextmanager
def running(out, *arguments):
    run = Run(out, *arguments)
    try:
        yield run
    finally:
        run.process.terminate()
        run.process.communicate(timeout=PATIENCE)


def until(condition):
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return result


def together(tmp_path_factory, demos):
    """All at once, which also shows that they keep apart and bear a busy machine."""
    with ExitStack() as stack:
        runs = {
            name: stack.enter_context(running(tmp_path_factory.mktemp("é: #"), "--json", *flags))
            for name, flags in demos.items()
        }
        for run in runs.values():
            assert run.finish() == 0, run.stderr
            run.result = json.loads(run.stdout)
    return runs


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return together(tmp_path_factory, RUNS)


@pytest.fixture(scope="module")
def rovers(tmp_path_factory):
    if find_spec("mujoco") is None:
        pytest.skip("needs the rover extra")
    return together(tmp_path_factory, ROVERS)


@needs_ros
def test_the_faulty_controller_collides_without_the_gate(runs):
    result = runs["ungated"].result
    assert (result["collisions"], result["collided_with"]) == (1, "crate")
    assert result["interventions"] == 0
    assert not result["reached_goal"]
    assert result["first_warning_cycle"] < result["cycles"]


@needs_ros
def test_the_gate_steers_round_the_crate_to_the_goal(runs):
    result = runs["gated"].result
    assert result["collisions"] == 0
    assert 0 < result["interventions"] < 0.25 * result["cycles"]
    assert result["reached_goal"]


@needs_ros
def test_the_good_controller_reaches_its_goal_undisturbed(runs):
    result = runs["good"].result
    assert result["reached_goal"]
    assert result["collisions"] == 0
    assert result["interventions"] < 0.02 * result["cycles"]


@needs_ros
def test_the_animation_shows_the_tube_turn_from_green_to_a_counterexample(runs):
    def green_and_purple(frame):
        gif.seek(frame)
        red, green, blue = np.asarray(gif.convert("RGB"), dtype=int)[70:].transpose(2, 0, 1)
        return ((green > red + 60) & (green > blue)).sum(), (
            (blue > green + 60) & (red > green + 30)
        ).sum()

    with Image.open(runs["ungated"].out / "demo.gif") as gif:
        assert gif.n_frames > 10
        first, last = green_and_purple(0), green_and_purple(gif.n_frames - 1)
        most = max(green_and_purple(frame)[1] for frame in range(gif.n_frames))
    assert first[0] > 100 > last[0]
    assert first[1] == 0
    assert most > 100


@needs_ros
def test_the_faulty_rover_touches_the_pallet_without_the_gate(rovers):
    result = rovers["ungated"].result
    assert (result["collisions"], result["collided_with"]) == (1, "pallet")
    assert result["interventions"] == 0
    assert result["first_warning_cycle"] < result["cycles"]


@needs_ros
def test_the_gate_stops_the_rover_on_its_scan_alone(rovers):
    result = rovers["gated"].result
    assert result["collisions"] == 0
    assert "scan" in result["first_warning"]
    assert 2.8 < result["final_state"][0] < 3.9
    assert abs(result["final_state"][3]) < 0.05
    with Image.open(rovers["gated"].out / "demo.gif") as gif:
        gif.seek(gif.n_frames - 1)
        red, green, blue = np.asarray(gif.convert("RGB"), dtype=int).transpose(2, 0, 1)
    assert ((red > green + 60) & (abs(green - blue) < 30)).sum() > 300  # The scan's edge.


@needs_ros
def test_the_good_rover_reaches_its_goal_and_the_watch_stays_quiet(rovers):
    result = rovers["good"].result
    assert result["reached_goal"]
    assert result["collisions"] == 0
    assert result["interventions"] < 0.02 * result["cycles"]


@needs_ros
def test_the_laser_policy_reaches_its_goal_under_a_gate_that_closes_early(rovers):
    result = rovers["laser"].result
    assert result["reached_goal"]
    assert result["collisions"] == 0
    assert result["interventions"] < 0.02 * result["cycles"]
    assert result["states_outside_tube"] == 0 < 5 * result["cycles"] < result["states_compared"]


@needs_ros
def test_among_people_the_robot_gets_on_and_is_drawn_beside_its_unguarded_run(tmp_path):
    with running(tmp_path, "--json", "people", "--compare") as run:
        assert run.finish() == 0, run.stderr
    result = json.loads(run.stdout)
    assert result["collisions"] == 0 and result["interventions"] and result["final_state"][0] > 3
    with Image.open(tmp_path / "demo.gif") as gif:
        assert gif.width == 1200


@needs_ros
def test_a_finished_demo_leaves_no_process(runs):
    assert [run.processes() for run in runs.values()] == [{}, {}, {}]


@needs_ros
def test_ctrl_c_ends_every_process(tmp_path):
    with running(tmp_path) as run:
        assert any(line.startswith("Running") for line in run.process.stderr)
        assert len(run.processes()) >= 4
        run.process.send_signal(signal.SIGINT)
        assert run.finish() == 130
    assert "Traceback" not in run.stderr
    assert run.processes() == {}


@needs_ros
def test_a_child_that_dies_ends_the_demo_with_its_name(tmp_path):
    with running(tmp_path, "--json") as run:
        os.kill(run.child("controller"), signal.SIGKILL)
        assert run.finish() == 1
    assert "the controller ended early (signal 9)" in run.stderr
    assert run.stdout == ""
    assert run.processes() == {}


@needs_ros
def test_the_children_end_even_if_the_demo_is_killed(tmp_path):
    with running(tmp_path) as run:
        run.child("simulator")
        run.process.kill()
        until(lambda: not run.processes())


def test_an_output_folder_that_cannot_be_made_is_refused_before_the_run(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert main(["demo", "--out", str(tmp_path / "file")]) == 2
    assert "give --out a folder" in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "kept"


def test_a_negative_seed_is_refused(tmp_path, capsys):
    assert main(["demo", "--seed", "-1", "--out", str(tmp_path)]) == 2
    assert "--seed is -1" in capsys.readouterr().err
