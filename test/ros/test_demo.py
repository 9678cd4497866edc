"""`nfl-monitor demo` as a user runs it: real processes over DDS."""

import os
import signal

import numpy as np
import pytest
from demo_support import needs_ros, running, together, until, with_few_frames
from PIL import Image

from nfl_safety_monitor.cli.main import main


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    demos = {
        "gated": [*with_few_frames(tmp_path_factory.mktemp("gated"), "faulty"), "--compare"],
        "ungated": ["--no-gate"],
        "good": with_few_frames(tmp_path_factory.mktemp("good"), "good"),
    }
    return together(tmp_path_factory, demos)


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
def test_a_comparison_draws_both_runs_side_by_side(runs):
    with Image.open(runs["gated"].out / "demo.gif") as gif:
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
