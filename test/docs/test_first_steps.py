"""`init`, `schema`, and the keys that say how to read a controller file."""

import json
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import jsonschema
import numpy as np
import onnx
import pytest
import yaml
from model_builders import SCENARIO, node, write_onnx, write_scenario
from onnx import TensorProto, helper

from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.scenario.json_schema import SCHEMA_FILE, json_schema
from nfl_safety_monitor.scenario.load import load_scenario


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def policy(name="policy.onnx", inputs=3, outputs=2):
    weight = np.random.default_rng(0).normal(size=(inputs, outputs))
    nodes = [node("MatMul", "x w", "z"), node("Tanh", "z", "y")]
    return str(write_onnx(Path(name), nodes, {"w": weight}, (1, inputs)))


def with_choices():
    """Inputs x and shift. Outputs y = x·w, and "0" = y + shift."""
    nodes = [node("MatMul", "x w", "y"), node("Add", "y shift", "0")]
    path = write_onnx(Path("two.onnx"), nodes, {"w": [[1.0], [2.0]]}, (1, 2), outputs=("y", "0"))
    model = onnx.load(path)
    model.graph.input.append(helper.make_tensor_value_info("shift", TensorProto.FLOAT, (1, 1)))
    onnx.save(model, path)


def complaints(text):
    validator = jsonschema.Draft202012Validator(json_schema())
    return [error.message for error in validator.iter_errors(yaml.safe_load(text))]


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (3, 2), (1, 4), (48, 12), (1500, 2)])
def test_init_writes_a_scenario_that_verifies_with_a_warning(inputs, outputs, capsys, caplog):
    assert main(["init", policy(inputs=inputs, outputs=outputs)]) == 0
    scenario = load_scenario("scenario.yaml")
    assert (scenario.sensor.C.shape[-2], len(scenario.plant.inputs)) == (inputs, outputs)
    assert not complaints(Path("scenario.yaml").read_text())
    capsys.readouterr(), caplog.clear()
    assert main(["verify", "scenario.yaml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "verified"
    assert "the plant is made up" in caplog.text


def test_every_suggestion_loads_once_the_placeholder_is_gone():
    main(["init", policy()])
    path = Path("scenario.yaml")
    text = re.sub(r"(?m)^( *)# (?= *(?!yaml)[a-z_]+:|- )", r"\1", path.read_text())
    path.write_text(re.sub(r"  placeholder:.*\n", "", text))
    scenario = load_scenario(path)
    assert scenario.avoid and scenario.stay_in and scenario.goal and scenario.fallback
    assert scenario.plant.input_limits.upper.tolist() == [1, 1]
    assert scenario.sensor.noise.max() == 0.01
    assert not complaints(path.read_text())


@pytest.mark.parametrize(
    "extra",
    [
        "fallback: {command: [0, 0]}",
        "goal: {over: [x1], box: [-1, 1]}",
        "avoid: [{over: [x1], box: [1, 2]}]",
        "stay_in: [{over: [x1], box: [-1, 1]}]",
    ],
)
def test_a_placeholder_proves_nothing_and_gates_nothing(extra):
    main(["init", policy()])
    path = Path("scenario.yaml")
    path.write_text(path.read_text() + extra)
    with pytest.raises(InputError, match=r"plant\.placeholder: .* made-up plant"):
        load_scenario(path)


def test_init_overwrites_nothing(capsys):
    Path("scenario.yaml").write_text("mine")
    Path("link.yaml").symlink_to("absent.yaml")
    for out in ("scenario.yaml", ".", "link.yaml", policy()):
        assert main(["init", "policy.onnx", "--out", out]) == 2
        assert "exists and was left alone" in capsys.readouterr().err
    assert Path("scenario.yaml").read_text() == "mine"
    assert not Path("absent.yaml").exists()


@pytest.mark.parametrize("name", ["a: b #c", "{x}'\"", " é ~", "*a &b", "[1]", "%s\\n"])
def test_file_names_stay_text(name):
    assert main(["init", policy(f"{name}.onnx")]) == 0
    assert load_scenario("scenario.yaml").controller.inputs == 3


def test_the_path_is_relative_to_the_scenario_even_through_a_link():
    Path("deep/er").mkdir(parents=True)
    Path("link").symlink_to("deep/er")
    assert main(["init", policy(), "--out", "link"]) == 0
    assert "file: ../../policy.onnx" in Path("link/scenario.yaml").read_text()
    assert load_scenario("link/scenario.yaml").controller.inputs == 3


def test_a_failed_init_leaves_no_file(capsys):
    Path("cut.onnx").write_bytes(Path(policy()).read_bytes()[:60])
    for name in ("cut.onnx", "absent.onnx", policy("two\nlines.onnx")):
        assert main(["init", name]) == 2
    assert main(["init", "policy.onnx", "--out", "absent/s.yaml"]) == 2
    assert capsys.readouterr().err.count("nfl-monitor: error") == 4
    assert not Path("scenario.yaml").exists()


def test_init_records_the_choices():
    with_choices()
    assert main(["init", "two.onnx", "--input", "x", "--output", "1", "--constant", "shift=5"]) == 0
    assert load_scenario("scenario.yaml").controller([1, 1]).tolist() == [8]


@pytest.mark.parametrize(("output", "value"), [("y", 3), ("0", 3), ("1", 8), ("'0'", 8)])
def test_the_scenario_chooses_the_input_and_output(tmp_path, output, value):
    with_choices()
    keys = f"{{file: two.onnx, input: x, output: {output}, constants: {{shift: 5}}}}"
    edits = ("\n  file: controller.onnx", f" {keys}"), ("[[-1, 1]]", "[[-9, 9]]")
    scenario = load_scenario(write_scenario(tmp_path, *edits, extra=f"fallback: {keys}"))
    assert scenario.controller([1, 1]).tolist() == [value]
    assert scenario.fallback.command(np.ones(2)).tolist() == [value]


def test_the_scenario_names_the_activation_of_a_state_dict(tmp_path):
    torch = pytest.importorskip("torch")
    model = torch.nn.Sequential(torch.nn.Linear(2, 4), torch.nn.Tanh(), torch.nn.Linear(4, 1))
    torch.save(model.state_dict(), "weights.pt")
    path = write_scenario(tmp_path, ("controller.onnx", "weights.pt\n  activation: tanh"))
    expected = model(torch.tensor([1.0, -2.0])).item()
    assert load_scenario(path).controller([1, -2])[0] == pytest.approx(expected, abs=1e-5)


def test_the_shipped_schema_is_the_printed_one_and_init_links_it(capsys):
    assert main(["schema"]) == 0
    printed = json.loads(capsys.readouterr().out)
    jsonschema.Draft202012Validator.check_schema(printed)
    assert json.loads(SCHEMA_FILE.read_text()) == printed, f"nfl-monitor schema > {SCHEMA_FILE}"
    main(["init", policy()])
    link = Path("scenario.yaml").read_text().splitlines()[0].partition("$schema=")[2]
    assert SCHEMA_FILE.samefile(unquote(urlsplit(link).path))


@pytest.mark.parametrize("name", example_names())
def test_the_schema_accepts_every_example(name):
    assert not complaints(example_path(name).read_text())


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [
        ("dt: 0.1", "dt: 1e-3", True),
        ("[x, v]", "[y, on]", True),
        ("[5, 6]", "[-inf, .inf]", True),
        ("[[1, 0.1], [0, 1]]", "{file: A.mat, key: A}", True),
        ("avoid:", "aviod:", False),
        ("horizon: 3", "horizon: 3\ngoal:", False),
        ("horizon: 3", "", False),
        ("dt: 0.1", "dt: 0.1 s", False),
        ("discrete", "sampled", False),
        ("[5, 6]", "[5, six]", False),
    ],
)
def test_the_schema_marks_mistakes_only(old, new, is_valid):
    assert (not complaints(SCENARIO.replace(old, new))) == is_valid
