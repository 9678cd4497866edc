"""`nfl-monitor verify`: its table, its JSON and its exit codes."""

import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from model_builders import write_scenario

from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.plots.tube import plot_tube
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.scenario.load import load_scenario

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


def test_the_counterexample_replays_from_the_json(capsys):
    path = example_path("planar_robot")
    code, out, _ = verify(capsys, path, "--json")
    report, scenario = json.loads(out), load_scenario(path)
    run = report["counterexample"]
    assert (code, report["verdict"], run["role"]) == (1, "violated", "goal")
    state = np.array(run["states"][0])
    assert scenario.initial_set.contains(state)
    for after, w, v in zip(
        run["states"][1:], run["process_noise"], run["sensor_noise"], strict=True
    ):
        state = scenario.plant.step(state, scenario.policy(scenario.sensor(state, 0) + v)) + w
        assert state == pytest.approx(after)
    assert not scenario.goal.contains(state)


def test_the_table_and_the_plot_show_the_counterexample(tmp_path, capsys):
    path = write_scenario(tmp_path, ("[5, 6]", "[1.5, 6]"))
    _, out, _ = verify(capsys, path)
    for words in ("a run that breaks 'wall'", "margin to 'wall': none proved", "VIOLATED"):
        assert words in out
    scenario = load_scenario(path)
    legend = plot_tube(scenario, Analyzer(scenario).run(), (0, 1)).legends[0]
    assert "counterexample" in [text.get_text() for text in legend.get_texts()]


def test_margins_are_named_and_printed_no_larger_than_proved(tmp_path, capsys):
    path = write_scenario(tmp_path)
    report = json.loads(verify(capsys, path, "--json")[1])
    gap = 5 - max(step["upper"][0] for step in report["steps"])
    assert report["margins"] == [{"name": "wall", "margin": pytest.approx(gap)}]
    printed = float(re.search(r"at least (\S+)", verify(capsys, path)[1])[1])
    assert 0 <= report["margins"][0]["margin"] - printed < 1e-3


def test_tighten_refines_what_is_already_decided(capsys):
    options = "planar_robot", "--json", "--budget-ms=200", "--threads=2"
    plain, tight = (json.loads(verify(capsys, *options, *more)[1]) for more in ([], ["--tighten"]))
    widths = [
        np.subtract(*map(r["steps"][-1].get, ("upper", "lower"))).sum() for r in (plain, tight)
    ]
    assert widths[1] < widths[0]


def test_float32_widens_the_tube_and_reaches_a_fallback_file(tmp_path):
    path = write_scenario(tmp_path)
    exact = Analyzer(load_scenario(path)).run()
    text = yaml.safe_load(path.read_text())
    text["controller"]["precision"] = "float32"
    text["fallback"] = text["controller"]
    path.write_text(yaml.safe_dump(text))
    scenario = load_scenario(path)
    assert 1e-10 < (Analyzer(scenario).run().upper - exact.upper).max() < 1e-4
    assert scenario.fallback.policy.layers[0].float32
    path.write_text(path.read_text().replace("float32", "half"))
    with pytest.raises(InputError, match=r"controller\.precision.*float32"):
        load_scenario(path)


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
    assert (code, report["steps"][-1]["upper"][0]) == (1, 1.7976931348623157e308)
    assert (tmp_path / "tube.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cells", "2"], "give 2, one for each state"),
        (["--tighten"], "add --budget-ms"),
        (["--threads", "999"], "from 1 to"),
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
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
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
