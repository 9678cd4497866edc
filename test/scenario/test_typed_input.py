"""Numbers, paths and layout as people type them, and the true cause of each refusal."""

import math
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from model_builders import node, write_onnx, write_scenario

from nfl_safety_monitor import load_network, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.json_schema import json_schema
from nfl_safety_monitor.scenario.numbers import to_number

MATRICES = "A: [[1, 0.1], [0, 1]]\n  B: [[0], [0.1]]"


def test_an_expression_of_constants_stands_wherever_a_number_does(tmp_path):
    path = write_scenario(
        tmp_path,
        ("dt: 0.1", "dt: 1/50"),
        ("horizon: 3", "horizon: 0.3/0.1"),
        ("[[1, 0.1],", "[[cos(0), 2^-3],"),
        ("[-0.25, 0.25]", "[-pi/2, 'atan2(1, 0)']"),
        extra="monitor: {state_timeout: 1 - 1/4}\n",
    )
    scenario = load_scenario(path)
    assert (scenario.plant.dt, scenario.horizon) == (0.02, 3)
    assert scenario.plant.A[0, 0].tolist() == [1, 0.125]
    assert (scenario.initial_set.lower[1], scenario.initial_set.upper[1]) == (
        -math.pi / 2,
        math.pi / 2,
    )
    assert scenario.monitor == {"state_timeout": 0.75}
    jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())


def test_a_parameter_named_pi_hides_the_constant(tmp_path):
    path = write_scenario(tmp_path, ("A: [[1,", "parameters: {pi: 3}\n  A: [[pi/3,"))
    assert load_scenario(path).plant.A[0, 0, 0] == 1


@pytest.mark.parametrize(
    "text",
    ["1 -2", "0.5-1.5", "2024-01-05", "3+-0.1", "1/0", "sqrt(-1)", "2pi", "x", "9^9^9", "()"],
)
def test_a_slip_is_not_read_as_arithmetic(text):
    with pytest.raises(InputError):
        to_number(text)


def test_options_take_expressions(tmp_path, capsys):
    write_scenario(tmp_path)
    assert main(["inspect", str(tmp_path / "controller.onnx"), "--at", "[-pi/4, sqrt(1/16)]"]) == 0
    assert f"{math.tanh(math.pi / 4 - 0.5):.5f}" in capsys.readouterr().out


@pytest.fixture
def share(tmp_path, monkeypatch):
    """The folder of the installed ROS package `robot`, which holds a scenario."""
    index, folder = tmp_path / "share/ament_index/resource_index/packages", tmp_path / "share/robot"
    for each in (index, folder):
        each.mkdir(parents=True)
    (index / "robot").touch()
    write_scenario(folder)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MODELS", str(folder))
    return folder


@pytest.mark.parametrize(
    "folder",
    [
        *("~/share/robot", "$MODELS", "${MODELS}", "$(env MODELS)", "file://$MODELS"),
        *("package://robot", "$(find-pkg-share robot)"),
    ],
)
def test_paths_are_filled_in(tmp_path, share, folder):
    path = write_scenario(tmp_path, ("controller.onnx", f"{folder}/controller.onnx"))
    (tmp_path / "controller.onnx").unlink()
    assert load_scenario(path).network.inputs == 2
    assert load_network(f"{folder}/controller.onnx").inputs == 2
    assert load_scenario(Path(folder, "scenario.yaml")).path == share / "scenario.yaml"


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("$NOT_SET_HERE", "NOT_SET_HERE is not set"),
        ("package://rover", "no ROS package named 'rover'"),
        ("$(pwd)", r"\$\(pwd\) is not read"),
    ],
)
def test_a_path_that_cannot_be_filled_in_names_the_cause(tmp_path, share, folder, cause):
    with pytest.raises(InputError, match=rf"yaml:11: controller\.file: .*{cause}"):
        load_scenario(write_scenario(tmp_path, ("controller.onnx", f"{folder}/controller.onnx")))


@pytest.mark.parametrize("name", ["$price.onnx", "my\xa0policy.onnx"])
def test_a_file_with_an_odd_name_is_taken_as_written(tmp_path, name):
    path = write_scenario(tmp_path, ("controller.onnx", name))
    (tmp_path / "controller.onnx").rename(tmp_path / name)
    assert load_scenario(path).network.inputs == 2


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000"])
def test_no_break_spaces_lay_a_scenario_out_as_plain_ones_do(tmp_path, space):
    scenario = load_scenario(write_scenario(tmp_path, ("3\n", "3 # steps\n"), (" ", space)))
    assert (scenario.plant.states, scenario.horizon) == (("x", "v"), 3)
    assert scenario.avoid[0].shape.upper.tolist() == [6, 9]


@pytest.mark.parametrize("head", ["/**:\n", "robot:\n monitor:\n"])
def test_a_ros_parameter_file_is_named(tmp_path, head):
    (tmp_path / "p.yaml").write_text(f"{head}  ros__parameters:\n    scenario: ~\n")
    with pytest.raises(InputError, match=r"ROS parameter file.*--params-file"):
        load_scenario(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    "edit",
    [
        ("dt: 0.1", "dt: {}"),
        ("dt: 0.1", "dt: " + "[" * 5000),
        ("A: [[1,", "parameters: {{k: 1}}\n  A: [[k*{},"),
        (MATRICES, "equations: [v, a*{}]"),
        ("horizon", "observation: {{expressions: [x, v*{}]}}\nhorizon"),
        ("[[5, 6], [-9, 9]]", "[[[5, 6], [-9, 9]]]"),
        ("[[-1, 1]]", "[[[[-1, 1]]]]"),
    ],
)
def test_brackets_nested_too_deep_are_named(tmp_path, edit):
    with pytest.raises(InputError, match=r"nested (over|too deep)"):
        load_scenario(
            write_scenario(tmp_path, (edit[0], edit[1].format("(" * 300 + "1" + ")" * 300)))
        )


def test_a_renamed_or_misplaced_file_of_onnx_weights_is_named(tmp_path):
    external = {"save_as_external_data": True, "location": "old.onnx.data", "size_threshold": 0}
    nodes, weights = [node("MatMul", "x w", "y")], {"w": np.full((4, 2), 0.3)}
    path = write_onnx(tmp_path / "new.onnx", nodes, weights, **external)
    data = (tmp_path / "old.onnx.data").rename(tmp_path / "new.onnx.data")
    with pytest.raises(InputError, match=r"'old.onnx.data'.*found: new.onnx.data.*rename it back"):
        load_network(path)
    with pytest.raises(InputError, match=r"only the weights.*give the \.onnx file"):
        load_network(data)
    with pytest.raises(InputError, match=r"\.onnx\.data file of weights under another name"):
        load_network(data.rename(tmp_path / "weights.onnx"))


def test_outputs_that_no_equation_uses_are_named(tmp_path, caplog):
    load_scenario(
        write_scenario(tmp_path, ("  inputs: [a]\n", ""), (MATRICES, "equations: [v, x]"))
    )
    assert "no equation uses u1" in caplog.text


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("scaled_actor", "action_scale"),
        ("pandas_header", "header"),
        ("ros_params", "ROS parameter file"),
    ],
)
def test_shared_inputs_are_refused_for_their_true_cause(shared, name, cause):
    with pytest.raises(InputError) as refusal:
        load_scenario(shared / "inputs" / f"{name}.yaml")
    assert cause in str(refusal.value).split(".yaml", 1)[1]


def test_shared_inputs_load(shared):
    folder = shared / "inputs"
    assert load_scenario(folder / "pi.yaml").initial_set.lower[1] == -math.pi / 2
    assert load_scenario(folder / "nbsp.yaml").plant.states == ("height", "climb")
    assert load_network(folder / "words_in_flag_line.nnet")([0.7, -0.2]) == pytest.approx([1.45])


@pytest.mark.filterwarnings("ignore")
def test_the_shared_trace_of_a_normal_distribution_matches_torch(shared):
    torch = pytest.importorskip("torch", reason="TorchScript needs torch")
    network = load_network(path := shared / "inputs/normal_mean.pt")
    x = torch.linspace(-2, 2, 5 * network.inputs).reshape(5, -1)
    np.testing.assert_allclose(network(x), torch.jit.load(path)(x).detach(), atol=1e-6)
