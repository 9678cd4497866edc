"""ONNX files load as onnxruntime runs them, and whatever is not understood is refused."""

import numpy as np
import onnx
import pytest
from model_builders import node, write_onnx
from network_checks import CONSTANTS, assert_matches_onnxruntime

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.load import load_network

DENSE = [node("MatMul", "x w", "z"), node("Relu", "z", "h")]

GRAPHS = {
    "gemm": [node("Gemm", "x w3 b3", "y", alpha=-0.5, beta=2.0, transB=1)],
    "weights first": [node("Gemm", "w3 x", "y", transB=1)],
    "transposed": [node("Transpose", "x", "t"), node("Gemm", "t w", "y", transA=1)],
    "vector product": [node("MatMul", "x b", "y")],
    "normaliser": [node("Sub", "b x", "s"), node("Div", "s positive", "d"), node("Tanh", "d", "y")],
    "scaled output": [node("Sigmoid", "x", "s"), node("Mul", "b s", "m"), node("Neg", "m", "y")],
    "negated activation": [*DENSE, node("Neg", "h", "y")],
    "long skip": [
        *DENSE,
        node("Tanh", "h", "t"),
        node("Sigmoid", "t", "s"),
        node("Sum", "x h s", "y"),
    ],
    "branches": [*DENSE, node("Tanh", "x", "t"), node("Concat", "t x h", "y", axis=-1)],
    "constant column": [node("Unsqueeze", "b zero", "c"), node("Concat", "c x", "y", axis=1)],
    "clip": [node("Clip", "x low high", "y")],
    "clip above": [node("Clip", "x  high", "y")],
    "clamp by entry": [node("Max", "b x", "m"), node("Min", "m positive high", "y")],
    "split": [*DENSE, node("Split", "h sizes", "p q", axis=1), node("Sub", "q p", "y")],
    "even split": [node("Split", "x", "p y", axis=-1)],
    "reversed": [*DENSE, node("Slice", "h back before one back", "y")],
    "reversed from before": [node("Slice", "x before before one back", "y")],
    "gather": [*DENSE, node("Gather", "h picks", "y", axis=1)],
    "conv": [
        node("Reshape", "x image", "i"),
        node("Conv", "i kernel b3", "c"),
        node("Flatten", "c", "y"),
    ],
    "batch norm": [node("BatchNormalization", "x b positive b positive", "y", epsilon=0.1)],
    "shape arithmetic": [
        node("Shape", "x", "s", end=1),
        node("Constant", "", "c", value_ints=[2, 2]),
        node("Concat", "s c", "target", axis=0),
        node("Reshape", "x target", "r"),
        node("Transpose", "r", "t", perm=[0, 2, 1]),
        node("Squeeze", "t zero", "y"),
    ],
    "mean removed": [node("ReduceMean", "x", "m", axes=[-1]), node("Sub", "x m", "y")],
    "repeated": [node("Tile", "x sizes", "t"), node("ReduceSum", "t one", "y", keepdims=0)],
    "computed deviation": [
        node("Shape", "x", "s"),
        node("ConstantOfShape", "s", "zeros"),
        node("Exp", "zeros", "ones"),
        node("Expand", "positive s", "variance"),
        node("Sqrt", "variance", "root"),
        node("Add", "root ones", "deviation"),
        node("Div", "x deviation", "y"),
    ],
    "pass through": [
        node("Cast", "x", "c", to=1),
        node("Dropout", "c", "d"),
        node("Identity", "d", "y"),
    ],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_operators_agree_with_onnxruntime(tmp_path, name):
    path = write_onnx(tmp_path / "m.onnx", GRAPHS[name], CONSTANTS)
    assert_matches_onnxruntime(path, load_network(path))


def test_attributes_of_old_opsets_agree_with_onnxruntime(tmp_path):
    nodes = [
        node("Clip", "x", "c", min=-0.5),
        node("Slice", "c", "s", starts=[1], ends=[9], axes=[1]),
        node("Unsqueeze", "s", "u", axes=[0]),
        node("Split", "u", "p y", split=[1, 2], axis=2),
    ]
    path = write_onnx(tmp_path / "m.onnx", nodes, {}, opset=9)
    assert_matches_onnxruntime(path, load_network(path))


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_with_skips_agree_with_onnxruntime(tmp_path, seed):
    rng, nodes, names = np.random.default_rng(seed), [], ["x"]
    for index in range(14):
        a, b = rng.choice(names[-4:]), rng.choice(names)
        choices = [
            ("Gemm", f"{a} w b"),
            ("Add", f"{a} {b}"),
            ("Sub", f"{a} {b}"),
            ("Mul", f"{a} b"),
        ]
        choices += [("Relu", a), ("Tanh", a), ("Sigmoid", a), ("Clip", f"{a} low high")]
        names.append("y" if index == 13 else f"t{index}")
        nodes.append(node(*choices[rng.integers(len(choices))], names[-1]))
    path = write_onnx(tmp_path / "m.onnx", nodes, CONSTANTS)
    assert_matches_onnxruntime(path, load_network(path))


def test_shared_controllers_agree_with_onnxruntime(shared, tmp_path):
    paths = sorted(shared.glob("benchmarks/*/*.onnx"))
    assert paths
    for path in paths:
        model = onnx.load(path)
        if model.opset_import[0].version < 7:
            runnable_in_opset_7(model)
        onnx.save(model, tmp_path / "reference.onnx")
        assert_matches_onnxruntime(tmp_path / "reference.onnx", load_network(path))


def runnable_in_opset_7(model):
    """onnxruntime has no opset 6, and its Gemm takes only matrices."""
    model.opset_import[0].version = 7
    for each in model.graph.node:
        kept = [attribute for attribute in each.attribute if attribute.name != "broadcast"]
        each.ClearField("attribute")
        each.attribute.extend(kept)
    index, first = next(p for p in enumerate(model.graph.node) if p[1].op_type == "Gemm")
    flatten = node("Flatten", first.input[0], "flat")
    first.input[0] = "flat"
    model.graph.node.insert(index, flatten)
    model.graph.output[0].type.tensor_type.ClearField("shape")


def test_a_plain_network_keeps_its_layers_and_weights(tmp_path):
    nodes = [node("Gemm", "x w3 b3", "z", transB=1), node("Relu", "z", "y")]
    (layer,) = load_network(write_onnx(tmp_path / "m.onnx", nodes, CONSTANTS)).layers
    assert (layer.weight == CONSTANTS["w3"].astype(np.float32)).all()
    assert layer.folding.roundings == 5


def test_folding_remembers_magnitudes_that_cancel(tmp_path):
    nodes = [node("Sub", "x big", "s"), node("Add", "s big", "a"), node("Mul", "a k", "y")]
    path = write_onnx(tmp_path / "m.onnx", nodes, {"big": [1024.0], "k": [-2.0]}, (1, 1))
    (layer,) = load_network(path).layers
    assert (layer.weight.item(), layer.bias.item()) == (-2, 0)
    folding = layer.folding
    assert (folding.weight.item(), folding.bias.item(), folding.roundings) == (2, 4096, 3)


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ([node("ArgMin", "x", "y")], "ArgMin"),
        ([node("Relu", "x", "y", domain="custom")], "custom.Relu"),
        ([node("Relu", "x", "y", slope=0.1)], "'slope'"),
        ([node("Add", "x b", "y", axis=0)], "'axis'"),
        ([node("MatMul", "x x", "y")], "MatMul.*must be a constant"),
        ([node("RandomNormalLike", "x", "y")], "sampled.*deterministic"),
        ([node("Div", "x zero", "y")], "divides by zero"),
        ([node("Cast", "x", "y", to=7)], "INT64"),
        ([node("Mul", "x nan", "y")], "NaN"),
        ([node("Clip", "x nan", "y")], "limits"),
        ([node("MatMul", "x w3", "y")], "do not fit"),
        ([node("Dropout", "x low one", "y")], "training_mode"),
        (
            [node("Reshape", "x image", "i"), node("ConvTranspose", "i kernel", "y")],
            "ConvTranspose",
        ),
        ([node("Relu", "x", "y"), node("Tanh", "x", "y")], "one name"),
        ([node("Identity", "b", "y")], "one input"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, nodes, words):
    with pytest.raises(InputError, match=rf"m\.onnx: .*{words}"):
        load_network(write_onnx(tmp_path / "m.onnx", nodes, {**CONSTANTS, "nan": np.nan}))


def test_the_first_of_several_outputs_is_used_with_a_warning(tmp_path, caplog):
    nodes = [node("Softmax", "x", "value"), node("Neg", "x", "y")]
    network = load_network(write_onnx(tmp_path / "m.onnx", nodes, {}, outputs=("y", "value")))
    assert network([1, 2, 3, 4]).tolist() == [-1, -2, -3, -4]
    assert "'y'" in caplog.text


def with_inputs(path, *names):
    model = onnx.load(path)
    model.graph.input.extend(onnx.helper.make_tensor_value_info(n, 1, ["n", 4]) for n in names)
    onnx.save(model, path)
    return path


def test_inputs_and_outputs_are_chosen_and_the_rest_fixed(tmp_path):
    nodes = [node("Softmax", "x", "value"), node("Sub", "x goal", "y")]
    path = write_onnx(tmp_path / "m.onnx", nodes, {}, outputs=("value", "y"))
    with_inputs(path, "goal", "unused")
    network = load_network(path, output="y", constants={"goal": [1, 2, 3, 4]})
    assert network(np.zeros(4)).tolist() == [-1, -2, -3, -4]
    network = load_network(path, input=1, output=1, constants={"x": 5})
    assert network([1, 2, 3, 4]).tolist() == [4, 3, 2, 1]
    for choices, words in [
        ({}, "fix the others in `constants`"),
        ({"input": "unused", "constants": {"goal": 0}}, "choose that as `input`"),
        ({"constants": {"gaol": 0}}, "no input 'gaol'"),
        ({"constants": {"goal": [1, 2]}}, "give 1 or 4"),
        ({"constants": {"goal": np.nan}}, "NaN"),
        ({"output": 2}, "no output 2"),
        ({"activation": "relu"}, "leave it out"),
    ]:
        with pytest.raises(InputError, match=words):
            load_network(path, **{"output": "y", **choices})


def test_the_deterministic_action_of_ml_agents_is_the_default(tmp_path):
    outputs = ("version_number", "continuous_actions", "deterministic_continuous_actions")
    nodes = [
        node("Identity", "high", outputs[0]),
        node("RandomNormalLike", "x", outputs[1]),
        node("Neg", "x", outputs[2]),
    ]
    network = load_network(write_onnx(tmp_path / "m.onnx", nodes, CONSTANTS, outputs=outputs))
    assert network(np.ones(4)).tolist() == [-1] * 4


def test_scikit_learn_scalers_agree_with_onnxruntime(tmp_path):
    nodes = [node("Scaler", "x", "y", domain="ai.onnx.ml", offset=[1.0, 2, 3, 4], scale=[2.0] * 4)]
    model = onnx.load(write_onnx(tmp_path / "m.onnx", nodes, {}))
    model.opset_import.append(onnx.helper.make_opsetid("ai.onnx.ml", 1))
    onnx.save(model, tmp_path / "m.onnx")
    assert_matches_onnxruntime(tmp_path / "m.onnx", load_network(tmp_path / "m.onnx"))


def test_a_branch_that_is_not_taken_cannot_name_an_outside_file(tmp_path):
    def branch(operator, weights=()):
        result = onnx.helper.make_tensor_value_info(operator, 1, None)
        return onnx.helper.make_graph([node(operator, "x", operator)], "g", [], [result], weights)

    def write(weights):
        branches = {"then_branch": branch("Neg"), "else_branch": branch("Relu", weights)}
        nodes = [node("Equal", "one one", "same"), node("If", "same", "y", **branches)]
        return write_onnx(tmp_path / "m.onnx", nodes, CONSTANTS)

    assert load_network(write([]))(np.ones(4)).tolist() == [-1] * 4
    hidden = onnx.TensorProto(name="hidden", data_type=1, dims=[1], data_location=1)
    hidden.external_data.add(key="location", value="../other.data")
    with pytest.raises(InputError, match="outside its folder"):
        load_network(write([hidden]))


def test_truncated_files_are_refused(tmp_path):
    path = write_onnx(tmp_path / "m.onnx", GRAPHS["gemm"], CONSTANTS)
    content = path.read_bytes()
    for length in [*range(0, len(content), 37), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"m\.onnx"):
            load_network(path)


@pytest.fixture
def external(tmp_path):
    (tmp_path / "model").mkdir()
    options = {"save_as_external_data": True, "location": "m.data", "size_threshold": 0}
    return write_onnx(tmp_path / "model/m.onnx", GRAPHS["gemm"], CONSTANTS, **options)


def test_weights_in_a_second_file_are_read(external):
    assert_matches_onnxruntime(external, load_network(external))


@pytest.mark.parametrize("route", ["relative", "absolute", "link"])
def test_weights_outside_the_folder_are_refused(external, tmp_path, route):
    outside = external.with_name("m.data").rename(tmp_path / "m.data")
    external.with_name("m.data").symlink_to(outside)
    location = {"relative": "../m.data", "absolute": str(outside), "link": "m.data"}[route]
    model = onnx.load(external, load_external_data=False)
    for tensor in model.graph.initializer:
        tensor.external_data[0].value = location
    external.write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match="outside its folder"):
        load_network(external)


def test_other_formats_are_refused_unread(tmp_path):
    (tmp_path / "m.pkl").write_bytes(b"anything")
    with pytest.raises(InputError, match=r"export to \.onnx"):
        load_network(tmp_path / "m.pkl")
