import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from model_builders import write_scenario

from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.cli.plots.figures import save_figure
from nfl_safety_monitor.cli.plots.sets import region_outline
from nfl_safety_monitor.cli.plots.tube import plot_tube
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope

EXPLODING = [("[[1, 0.1], [0, 1]]", "[[1e200, 0], [0, -1e200]]")]


def verify(capsys, *words):
    code = main(["verify", *map(str, words)])
    return code, *capsys.readouterr()


def test_json_holds_the_analysis(tmp_path, capsys):
    path = write_scenario(tmp_path)
    code, out, _ = verify(capsys, path, "--json", "--cells=2,3", "--method=affine", "--repeat=3")
    report = json.loads(out)
    result = Analyzer(load_scenario(path), method="affine", cells=(2, 3)).run()
    assert (code, report["verdict"], report["cells"]) == (0, "verified", 6)
    assert [step["lower"] for step in report["steps"]] == result.lower.tolist()
    assert [step["upper"] for step in report["steps"]] == result.upper.tolist()


def test_an_unproved_property_exits_1_and_names_the_set(tmp_path, capsys):
    code, out, _ = verify(capsys, write_scenario(tmp_path, ("[5, 6]", "[1.5, 6]")))
    assert code == 1
    assert "wall" in out.splitlines()[-1]


@pytest.mark.parametrize(
    ("edit", "exit_code", "words"),
    [
        (("avoid:\n- name: wall\n  box: [[5, 6], [-9, 9]]", ""), 0, "only finite bounds"),
        (("avoid:", "goal: {box: [8, 9], over: [x]}\navoid:"), 1, "is proved; the goal is not"),
    ],
)
def test_the_table_says_what_was_proved(tmp_path, capsys, edit, exit_code, words):
    code, out, _ = verify(capsys, write_scenario(tmp_path, edit))
    assert code == exit_code
    assert words in out


def test_printed_bounds_are_rounded_outward(tmp_path, capsys):
    path = write_scenario(tmp_path)
    _, out, _ = verify(capsys, path)
    printed = np.array(re.findall(r"\[ *(\S+), +(\S+)\]", out), dtype=float).reshape(4, 2, 2)
    result = Analyzer(load_scenario(path)).run()
    for slack in (result.lower - printed[..., 0], printed[..., 1] - result.upper):
        assert ((slack >= 0) & (slack < 1e-3)).all()


def test_bounds_that_blow_up_give_strict_json_and_a_plot(tmp_path, capsys):
    path = write_scenario(tmp_path, *EXPLODING)
    code, out, _ = verify(capsys, path, "--json", "--plot", tmp_path / "tube.png")
    report = json.loads(out, parse_constant=pytest.fail)
    assert (code, report["steps"][-1]["upper"][0]) == (1, None)
    assert (tmp_path / "tube.png").read_bytes().startswith(b"\x89PNG")


def test_a_bundled_example_is_found_by_name(capsys):
    _, out, _ = verify(capsys, "double_integrator", "--json")
    assert len(json.loads(out)["steps"][0]["lower"]) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cells", "2"], "give 2, one for each state"),
        (["--plot", "tube.txt"], "not a picture format"),
        (["--plot", "absent/tube.png"], "no folder"),
        (["--plot", "tube.png", "--plot-states", "x,z"], "of x, v"),
        (["--plot-states", "x"], "add --plot"),
    ],
)
def test_bad_options_exit_2_before_any_output(tmp_path, capsys, words, message):
    code, out, err = verify(capsys, write_scenario(tmp_path), *words)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("option", ["--cells=0,1", "--repeat=0", "--method=guess", "--ros-args"])
def test_malformed_options_exit_2(option):
    with pytest.raises(SystemExit, match="2"):
        main(["verify", "double_integrator", option])


def test_the_process_reports_bad_input_without_a_traceback(tmp_path):
    path = write_scenario(tmp_path, ("avoid", "aviod"))
    command = [sys.executable, "-m", "nfl_safety_monitor", "verify", path, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"nfl-monitor: error: {path}:15: aviod")


def test_run_receives_ros_arguments_untouched(monkeypatch):
    seen = []
    command = SimpleNamespace(
        configure=lambda parser: parser.add_argument("scenario"),
        execute=lambda args: seen.append(args) or 0,
    )
    monkeypatch.setitem(sys.modules, "nfl_safety_monitor.cli.run", command)
    ros_args = ["--ros-args", "-p", "rate:=5", "--", "-h"]
    assert main(["run", "s.yaml", *ros_args]) == 0
    assert (seen[0].scenario, seen[0].ros_args) == ("s.yaml", ros_args)


@pytest.mark.parametrize("states", [(0, 1), (1,)])
def test_names_stay_text_in_plots(tmp_path, states):
    name = r"_$\nosuch{$"
    edits = ("wall", f"'{name}'"), ("[x, v]", f"[x, '{name}']"), ("[5, 6]", "[1, 6]")
    scenario = load_scenario(write_scenario(tmp_path, *edits))
    figure = plot_tube(scenario, Analyzer(scenario).run(), states)
    save_figure(figure, tmp_path / "tube.svg")
    assert any("nosuch" in text.get_text() for text in figure.legends[0].get_texts())


@pytest.mark.parametrize(
    ("region", "area", "middle"),
    [
        (Region(Box([1], [np.inf]), over=[2]), 3 * 8, [2.5, 0]),
        (Region(Ball([0, 5, 1], [1, 9, 2], 1)), 4, [1, 0]),
        (Region(Polygon([[0, 0], [1, 0], [0, 3]]), over=[0, 2]), 1.5, [1.5, 0.5]),
        (Region(Polytope([[1, 1]], [0]), over=[0, 2]), 32, [0, 0]),
        (Region(Polytope(np.vstack([-np.eye(3), [1, 1, 2]]), [0, 0, 0, 2])), 1, [0.5, 1]),
    ],
)
def test_sets_are_projected_onto_the_chosen_states(region, area, middle):
    outline = region_outline(region, (2, 0), Box([-4, -4], [4, 4]))
    x, y = outline.T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(area)
    assert (outline.min(axis=0) + outline.max(axis=0)) / 2 == pytest.approx(middle)
