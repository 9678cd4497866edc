"""`nfl-monitor backproject` on a loop that can be solved by hand: x⁺ = 0.9·x near the origin."""

import json

import numpy as np
import pytest
from PIL import Image
from ros_support import write_scenario

from nfl_safety_monitor.cli.main import main


@pytest.fixture
def run(tmp_path, capsys):
    def run(*flags, target="goal", side="under"):
        words = [str(write_scenario(tmp_path)), "--target", target, "--side", side, "--steps", "2"]
        return main(["backproject", *words, *map(str, flags)]), *capsys.readouterr()

    return run


def holds(step, point):
    return any((np.array(p["A"]) @ point <= p["b"]).all() for p in step["polytopes"])


@pytest.mark.parametrize("side", ["under", "over"])
@pytest.mark.parametrize("target", ["goal", "[[-.5, 5e-1], [-0.5, +0.5]]"])
def test_the_json_holds_each_steps_polytopes(run, target, side):
    code, out, _ = run("--json", "--cells", "2,2", target=target, side=side)
    report = json.loads(out)
    assert (code, len(report["steps"])) == (0, 2)
    assert report["compute_ms"] > 0
    for k, step in enumerate(report["steps"], 1):
        edge = 0.5 / 0.9**k
        assert holds(step, [edge - 1e-4, 1e-4 - edge])
        assert not holds(step, [edge + 1e-4, 0])


def test_an_avoid_set_is_a_target_and_within_limits_the_starts(run):
    step = json.loads(run("--json", "--within", "[[0,1.5],[0,1]]", target="wall")[1])["steps"][0]
    assert [holds(step, [x, 0.5]) for x in (1.1, 1.2, 1.6)] == [False, True, False]


def test_the_table_says_what_was_not_searched(run):
    code, out, _ = run("--over", "x", target="[[1, inf]]", side="over")
    assert code == 0
    assert out.split()[:5] == ["steps", "back", "polytopes", "x", "y"]
    assert "included unexamined" in out


@pytest.mark.parametrize("flags", [(), ("--plot-states", "y")])
def test_it_draws_a_picture(run, tmp_path, flags):
    assert run("--plot", tmp_path / "back.png", *flags)[0] == 0
    colours = Image.open(tmp_path / "back.png").convert("RGB").getcolors(10**6)
    assert {colour: count for count, colour in colours}[(68, 1, 84)] > 50_000


def test_the_rovers_goal_needs_no_within_and_the_report_says_what_was_searched(tmp_path, capsys):
    words = ["backproject", "rover", "--target", "goal", "--side", "over", "--steps", "1"]
    words += ["--cells", "2,2,4,1,1"]
    assert main([*words, "--plot", str(tmp_path / "back.png"), "--plot-states", "x,heading"]) == 0
    table = capsys.readouterr().out
    assert "every turn of heading" in table and "starts with speed in [-0.2" in table
    assert main([*words, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    step = report["steps"][0]
    assert (report["complete"], report["angles"]) == (False, ["heading"])
    assert step["window"]["upper"][:3] == [None] * 3
    assert step["searched"]["upper"] == pytest.approx([6.7, 0.2, np.pi, 0.83, 1.69], abs=0.02)
    assert holds(step, [6.3, 0, 7, 0, 0]) and holds(step, [5, 0, 0, 15, 0])
    assert not holds(step, [5, 0, 0, 0.8, 0]) and not holds(step, [5, 0, 7, 0.8, 0])


@pytest.mark.parametrize(
    ("target", "flags", "words"),
    [
        ("door", (), "name one of wall, goal"),
        ("[[0,1]]", (), "one for each of x, y"),
        ("[[0,1],[0", (), "--target is"),
        ("[[0,1,2],[0,1,2]]", (), "--target is"),
        ("[[0,nan],[0,1]]", (), "--target is"),
        ("[[1,0],[0,1]]", (), "reversed"),
        ("[[0,1]]", ("--over", "z"), "states of x, y"),
        ("goal", ("--within", "[[0,1]]"), "all 2 states"),
        ("goal", ("--cells", "4"), "each of 2 states"),
        ("goal", ("--budget-ms", "-1"), "0 or more"),
        ("goal", ("--steps", "1000"), "from 1 to 200"),
        ("goal", ("--plot", "back.txt"), "not a picture"),
    ],
)
def test_bad_input_is_refused_with_the_cure(run, target, flags, words):
    code, out, errors = run(*flags, target=target)
    assert (code, out) == (2, "")
    assert words in errors
