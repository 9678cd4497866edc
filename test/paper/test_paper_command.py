"""`nfl-monitor paper`: its report, its checks, and what it does when an analysis goes wrong."""

import json
import multiprocessing
import shutil
from dataclasses import replace

import pytest

from nfl_safety_monitor import Analyzer
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.paper import lab as lab_module
from nfl_safety_monitor.paper import rendering
from nfl_safety_monitor.paper.cases import load_case
from nfl_safety_monitor.paper.catalog import EXPERIMENTS
from nfl_safety_monitor.paper.document import Section, Table, compared
from nfl_safety_monitor.paper.lab import Lab, Outcome
from nfl_safety_monitor.paper.sources import Sources, hidden_layers
from nfl_safety_monitor.paper.worker import Worker


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """These tests are about the report, and not about how exact its figures are."""
    for name, value in {
        "cases._RUNS": 1000,
        "timing._REPEAT_SECONDS": 0,
        "experiments.backprojection._POINTS": 5000,
    }.items():
        monkeypatch.setattr(f"nfl_safety_monitor.paper.{name}", value)


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(example_path("quadrotor").parent, tmp_path / "own" / "quadrotor")
    return tmp_path / "own"


def paper(tmp_path, *words):
    code = main(["paper", *map(str, words), "--out", str(tmp_path / "out")])
    return code, (tmp_path / "out" / "report.md").read_text(encoding="utf-8")


def test_the_report_is_self_contained_and_names_its_stand_ins(tmp_path, folder, capsys):
    code, report = paper(tmp_path, folder, "--only", "quadrotor,space-station,backprojection")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    printed = capsys.readouterr()
    assert code == 0
    assert page.count("src=") == page.count('src="data:image/png;base64,') == 3
    assert "| quadrotor | the folder's quadrotor |" in report
    assert "missing from the folder: bundled space_station (a stand-in)" in report
    assert "Checks passed: 13." in report
    assert "110 ms" in printed.out
    assert "[2/3] space-station: affine" in printed.err


def test_every_experiment_is_reported_when_no_solver_gives_a_result(tmp_path, monkeypatch):
    monkeypatch.setattr(Worker, "measure", lambda *_: "the solver's process died")
    names = [name for name in EXPERIMENTS if name not in ("quadrotor", "backprojection")]
    code, report = paper(tmp_path, "--only", ",".join(names))
    assert code == 1
    assert "gave no result: the solver's process died" in report
    assert not any(word in report for word in ("did not finish", "WRONG", " nan"))
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == set(names)


def test_a_result_that_misses_an_expected_state_fails_the_command(tmp_path, folder):
    case = load_case(folder / "quadrotor")
    case.upper[3, 0] += 10
    steps = [
        {"lower": low.tolist(), "upper": high.tolist()}
        for low, high in zip(case.lower, case.upper, strict=True)
    ]
    (folder / "quadrotor" / "expected.json").write_text(json.dumps({"steps": steps}))
    code, report = paper(tmp_path, folder, "--only", "quadrotor")
    assert code == 1
    assert "reach-lp on quadrotor contradicts the simulated runs" in report


def test_a_slow_solver_is_stopped_and_the_next_analysis_runs():
    lab = Lab(Sources(None), 1e-4, lambda text: None)
    case, before = lab.sources.case("double_integrator"), multiprocessing.active_children()
    try:
        assert lab.run(case, "reach-sdp", cells=[30, 30]).outcome is Outcome.TIME_LIMIT
        lab.time_limit = 600
        assert lab.run(case, "reach-lp-solver", facets=8).outcome is Outcome.PASSED
        (child,) = set(multiprocessing.active_children()) - set(before)
        child.kill()
        assert lab.run(case, "reach-lp-solver").outcome is Outcome.FAILED
    finally:
        lab.close()
    assert set(multiprocessing.active_children()) <= set(before)


def test_infinite_bounds_do_not_pass_for_a_sound_result(monkeypatch):
    lab = Lab(Sources(None), 1, lambda text: None)
    case = lab.sources.case("double_integrator")
    result = Analyzer(case.problem).run()
    blown = replace(result, upper=result.upper + float("inf"))
    monkeypatch.setattr(lab_module, "measure", lambda *_: blown)
    assert lab.run(case, "affine").outcome is Outcome.FAILED


def test_the_bundled_series_has_the_papers_depths():
    assert list(map(hidden_layers, Sources(None).depths())) == [[5] * n for n in range(1, 11)]


@pytest.mark.parametrize(
    ("value", "other", "words"),
    [
        (1, 4, "4 times smaller than"),
        (6, 2, "3 times larger than"),
        (102, 100, "within 5% of"),
        (0, 2, "smaller than"),
        (1, float("inf"), "smaller than"),
    ],
)
def test_comparisons_follow_the_numbers(value, other, words):
    assert compared(value, other) == words


def test_names_stay_text():
    sections = {"a": Section("<b>", Table(["<b>"], [["x|<b>"]]), ["<b> [x](y)"])}
    assert "<b>" not in rendering.as_html(sections, {})
    assert r"| x\|\<b> |" in rendering.as_markdown(sections, {})
    assert "[x](y)" not in rendering.as_markdown(sections, {})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--only", "table9"], "no experiment is named 'table9'; use methods"),
        (["--time-limit", "nan"], "give seconds above 0"),
        (["absent"], "no such folder"),
        (["own/quadrotor"], "holds none of the paper's systems"),
        (["own", "--only", "quadrotor"], "expected.json: expected"),
        (["--only", "facets", "--out", "own/quadrotor/scenario.yaml"], "give --out a folder"),
    ],
)
def test_bad_input_names_its_cure(words, message, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder.parent)
    (folder / "quadrotor" / "expected.json").write_text('{"steps": [{"lower": [0]}]}')
    assert main(["paper", *words]) == 2
    assert message in capsys.readouterr().err
    assert not (folder.parent / "out").exists()
