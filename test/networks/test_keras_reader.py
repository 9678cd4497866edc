"""Keras files load as their formulas say, and whatever is not understood is refused."""

import json
import zipfile

import h5py
import numpy as np
import pytest
from keras_builders import layer, write_h5

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.load import load_network

RNG = np.random.default_rng(0)
W1, B1, W2, X = (RNG.normal(size=shape) for shape in [(3, 3), 3, (3, 3), (10, 3)])
# The names are out of alphabetical order, as are those of a model with over ten layers.
WEIGHTS = {"second": [W1, B1], "first": [W2]}
EXPECTED = np.maximum(X @ W1 + B1, 0) @ W2


def sequential(*extra, **options):
    layers = [
        layer("InputLayer", "in", batch_shape=[None, 3]),
        layer("Dense", "second", **{"units": 3, "activation": "relu", **options}),
        layer("Dropout", "drop", rate=0.5),
        layer("Dense", "first", units=3, use_bias=False),
    ]
    return {"class_name": "Sequential", "config": {"layers": [*layers, *extra]}}


@pytest.mark.parametrize("whole", [True, False])
def test_h5_models_load_whole_or_beside_their_json(tmp_path, whole):
    network = load_network(write_h5(tmp_path, sequential(), WEIGHTS, whole=whole))
    np.testing.assert_allclose(network(X), EXPECTED)


def test_keras_archives_find_weights_by_order_not_name(tmp_path):
    with h5py.File(tmp_path / "w.h5", "w") as file:
        for key, array in {"dense/vars/0": W1, "dense/vars/1": B1, "dense_1/vars/0": W2}.items():
            file[f"layers/{key}"] = array
    with zipfile.ZipFile(tmp_path / "m.keras", "w") as archive:
        archive.writestr("config.json", json.dumps(sequential()))
        archive.write(tmp_path / "w.h5", "model.weights.h5")
    np.testing.assert_allclose(load_network(tmp_path / "m.keras")(X), EXPECTED)


def test_normalisers_and_limits_are_applied(tmp_path):
    gamma, beta, mean, variance = RNG.uniform(0.5, 2, size=(4, 3))
    model = sequential(
        layer("BatchNormalization", "batch", epsilon=0.1),
        layer("Normalization", "norm", mean=[1, 2, 3], variance=[4, 4, 4]),
        layer("Rescaling", "scale", scale=-2, offset=1),
        layer("ReLU", "cap", max_value=2),
    )
    path = write_h5(tmp_path, model, {**WEIGHTS, "batch": [gamma, beta, mean, variance]})
    y = gamma * (EXPECTED - mean) / np.sqrt(variance + 0.1) + beta
    np.testing.assert_allclose(load_network(path)(X), np.clip(1 - (y - [1, 2, 3]), 0, 2))


@pytest.mark.parametrize(
    ("extra", "formula"),
    [
        (layer("LeakyReLU", "a", alpha=0.1), lambda z: np.maximum(z, 0.1 * z)),
        (layer("LeakyReLU", "a", negative_slope=0.0), lambda z: np.maximum(z, 0)),
        (
            layer("ReLU", "a", negative_slope=0.5, max_value=1),
            lambda z: np.clip(z, z / 2, None).clip(None, 1),
        ),
        (layer("ELU", "a", alpha=2), lambda z: np.where(z > 0, z, 2 * np.expm1(z))),
        (layer("Activation", "a", activation="swish"), lambda z: z / (1 + np.exp(-z))),
        (layer("Activation", "a", activation="softplus"), lambda z: np.log1p(np.exp(z))),
    ],
)
def test_activations_follow_their_formulas(tmp_path, extra, formula):
    network = load_network(write_h5(tmp_path, sequential(extra), WEIGHTS))
    np.testing.assert_allclose(network(X), formula(EXPECTED))


@pytest.mark.parametrize(("version", "slope"), [("2.15.0", 0.2), ("3.4.1", 1 / 6)])
def test_the_hard_sigmoid_is_that_of_the_release(tmp_path, version, slope):
    model = sequential(layer("Activation", "a", activation="hard_sigmoid"))
    network = load_network(write_h5(tmp_path, {**model, "keras_version": version}, WEIGHTS))
    np.testing.assert_allclose(network(X), np.clip(slope * EXPECTED + 0.5, 0, 1))


def test_nested_models_tensorflow_operations_and_choices(tmp_path):
    inner = {**sequential(), "inbound_nodes": [[["in", 0, 0, {}]]]}
    inner["config"]["name"] = "inner"
    layers = [
        layer("InputLayer", "goal", batch_input_shape=[None, 3]),
        layer("InputLayer", "in", batch_input_shape=[None, 3]),
        inner,
        layer("TFOpLambda", "twice", [["inner", 1, 0, {"y": 2.0}]], function="math.multiply"),
        layer("TFOpLambda", "out", [["twice", 0, 0, {"y": ["goal", 0, 0]}]], function="math.add"),
        layer("Softmax", "value", [[["in", 0, 0, {}]]]),
    ]
    ends = {
        "input_layers": [["goal", 0, 0], ["in", 0, 0]],
        "output_layers": [["value", 0, 0], ["out", 0, 0]],
    }
    path = write_h5(tmp_path, {"class_name": "Model", "config": {"layers": layers, **ends}}, {})
    with h5py.File(path, "a") as file:
        file["model_weights"].attrs["layer_names"] = ["inner"]
        arrays = {"second/kernel:0": W1, "second/bias:0": B1, "first/kernel:0": W2}
        group = file.create_group("model_weights/inner")
        group.update(arrays)
        group.attrs["weight_names"] = list(arrays)
    network = load_network(path, output="out", constants={"goal": [1, 2, 3]})
    np.testing.assert_allclose(network(X), 2 * EXPECTED + [1, 2, 3])
    with pytest.raises(InputError, match="fix the others"):
        load_network(path, input="in", output=1)


def test_keras_3_numbers_the_calls_of_a_nested_model_in_two_ways(tmp_path):
    def call(name):
        tensor = {"class_name": "__keras_tensor__", "config": {"keras_history": [name, 0, 0]}}
        return {"args": [tensor], "kwargs": {}}

    def model(name, body, output, calls=()):
        layers = [layer("InputLayer", "in", batch_shape=[None, 3]), body]
        ends = {"input_layers": ["in", 0, 0], "output_layers": output}
        return layer("Functional", name, calls, layers=layers, **ends)

    double = layer("Rescaling", "double", [call("in")], scale=2)
    inner = model("inner", double, ["double", 0, 0], [call("in"), call("inner")])
    path = write_h5(tmp_path, model("outer", inner, [["inner", 1, 0], ["inner", 2, 0]]), {})
    assert [load_network(path, output=i)(np.ones(3))[0] for i in (0, 1)] == [2, 4]


def test_truncated_files_and_diverged_weights_are_refused(tmp_path):
    path = write_h5(tmp_path, sequential(), {**WEIGHTS, "first": [W2 * np.inf]})
    with pytest.raises(InputError, match="NaN or infinity"):
        load_network(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="copy or export the model again"):
        load_network(path)


def functional(version, **keywords):
    def call(*names):
        if version == 2:
            return [[[name, 0, 0, keywords] for name in names]]
        tensors = [
            {"class_name": "__keras_tensor__", "config": {"keras_history": [name, 0, 0]}}
            for name in names
        ]
        return [{"args": [tensors if len(names) > 1 else tensors[0]], "kwargs": keywords}]

    layers = [
        layer("InputLayer", "in", batch_input_shape=[None, 3]),
        layer("Dense", "second", call("in"), units=3, activation="relu"),
        layer("Dense", "first", call("second"), units=3, use_bias=False),
        layer("Subtract", "out", call("in", "first")),
    ]
    ends = {"input_layers": [["in", 0, 0]], "output_layers": [["out", 0, 0]]}
    return {"class_name": "Functional", "config": {"layers": layers, **ends}}


@pytest.mark.parametrize("version", [2, 3])
def test_functional_models_keep_their_skips(tmp_path, version):
    network = load_network(write_h5(tmp_path, functional(version, training=False), WEIGHTS))
    np.testing.assert_allclose(network(X), X - EXPECTED)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (sequential(layer("Lambda", "code", function="AAAA")), "Lambda"),
        (sequential({**layer("Dense", "mine"), "module": "my_layers"}), "my_layers.Dense"),
        (sequential(layer("ReLU", "jump", threshold=0.1)), "threshold"),
        (sequential(layer("Dense", "third", units=3)), "0 arrays"),
        (sequential(activation="softmax"), "softmax"),
        (sequential(lora_rank=2), "lora_rank"),
        (sequential(dtype="mixed_float16"), "mixed_float16"),
        (sequential(units=4), "4 units"),
        (functional(2, training=True), "training"),
        (functional(3, training=True), "training"),
        ({"class_name": "Actor", "config": {}}, "Actor"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, model, words):
    with pytest.raises(InputError, match=rf"m\.h5: .*{words}"):
        load_network(write_h5(tmp_path, model, WEIGHTS))


def test_weights_of_another_model_are_refused(tmp_path):
    with pytest.raises(InputError, match="stray"):
        load_network(write_h5(tmp_path, sequential(), {**WEIGHTS, "stray": [W1]}))


def test_weights_alone_ask_for_the_architecture(tmp_path):
    path = write_h5(tmp_path, sequential(), WEIGHTS, whole=False)
    (tmp_path / "model.json").unlink()
    with pytest.raises(InputError, match="to_json"):
        load_network(path)


@pytest.mark.parametrize("route", ["link", "storage"])
def test_weights_in_other_files_are_refused(tmp_path, route):
    path, key = write_h5(tmp_path, sequential(), WEIGHTS), "model_weights/first/first/w9:0"
    with h5py.File(path, "a") as file:
        del file[key]
        if route == "link":
            file[key] = h5py.ExternalLink(tmp_path / "other.h5", "w")
        else:
            file.create_dataset(key, (3, 3), "f8", external=[(tmp_path / "other.bin", 0, 72)])
    with pytest.raises(InputError, match="in one file"):
        load_network(path)


def test_shared_controllers_match_their_stored_weights(shared):
    paths = sorted(shared.glob("benchmarks/*/model.h5"))
    assert paths
    for path in paths:
        network = load_network(path)
        y = x = RNG.normal(size=(10, network.inputs))
        with h5py.File(path) as file:
            for index, name in enumerate(file.attrs["layer_names"]):
                kernel, bias = (file[name][key][()] for key in file[name].attrs["weight_names"])
                y = (np.maximum(y, 0) if index else y) @ kernel + bias
        np.testing.assert_allclose(network(x), y, atol=1e-12)
