"""The self-check refuses a network that was misread, and passes one that only rounds."""

import itertools

import numpy as np
import pytest
from model_builders import node, write_onnx

from nfl_safety_monitor import Layer, Network, load_network
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.onnx import graph as onnx_graph
from nfl_safety_monitor.networks.readers.onnx import runtime as onnx_runtime
from nfl_safety_monitor.networks.readers.self_check import self_check

RNG = np.random.default_rng(0)
NETWORK = Network(
    [
        Layer(RNG.normal(size=(16, 4)), RNG.normal(size=16), "elu"),
        Layer(RNG.normal(size=(2, 16)), RNG.normal(size=2)),
    ]
)


@pytest.mark.parametrize(
    "reference",
    [
        lambda x: NETWORK(x) + 1e-3,
        lambda x: NETWORK(x) * 1.001,
        lambda x: NETWORK(np.clip(x, -500, 500)),
        lambda x: NETWORK(x)[:1],
        lambda x: NETWORK(x) * np.nan,
    ],
)
def test_a_small_or_distant_difference_is_refused(reference):
    with pytest.raises(InputError, match="self-check failed"):
        self_check(NETWORK, reference, "the runtime")


def test_a_difference_that_a_normaliser_hides_from_the_origin_is_refused():
    ours, theirs = (Network([Layer([[w]], [-w * 1e5], "tanh")]) for w in (0.01, 0.02))
    with pytest.raises(InputError, match="self-check failed"):
        self_check(ours, theirs, "the runtime")


@pytest.mark.parametrize("has_onnxruntime", [True, False])
def test_loading_refuses_a_misread_operator(tmp_path, monkeypatch, has_onnxruntime):
    path = write_onnx(tmp_path / "m.onnx", [node("Elu", "x", "y")], {})
    if not has_onnxruntime:
        monkeypatch.setattr(onnx_runtime, "_session", None)
    assert load_network(path).outputs == 4
    monkeypatch.setitem(onnx_graph.OPERATORS, "Elu", onnx_graph.OPERATORS["Relu"])
    with pytest.raises(InputError, match="self-check failed"):
        load_network(path)


def ill_conditioned(folder, seed):
    """Deep, wide or badly scaled, behind a normaliser whose mean dwarfs its deviation."""
    rng = np.random.default_rng(seed)
    sizes = [4, *rng.choice([1, 8, 64, 300], rng.integers(1, 8)), 3]
    constants = {"mean": rng.normal(size=4) * 10.0 ** rng.integers(5)}
    constants["deviation"] = 10 ** rng.uniform(-4, 2, 4)
    nodes = [node("Sub", "x mean", "s"), node("Div", "s deviation", "h0")]
    kind = rng.choice(["Relu", "Tanh", "Sigmoid", "Elu", "Softplus", "Selu", "Gelu"])
    gain, shift = rng.choice([0.1, 1, 5]), rng.choice([0, 0, 2])
    for i, shape in enumerate(itertools.pairwise(sizes)):
        constants[f"w{i}"] = gain * (rng.normal(size=shape) + shift) / np.sqrt(shape[0])
        constants[f"b{i}"] = rng.normal(size=shape[1]) * rng.choice([0, 1, 100])
        nodes += [node("Gemm", f"h{i} w{i} b{i}", f"z{i}"), node(kind, f"z{i}", f"h{i + 1}")]
    output = f"{rng.choice(['z', 'z', 'h'])}{len(sizes) - 2}"
    return write_onnx(folder / "m.onnx", nodes, constants, opset=20, outputs=[output])


@pytest.mark.parametrize("seed", [*range(25), 88])
def test_float32_rounding_alone_is_never_refused(tmp_path, seed):
    assert load_network(ill_conditioned(tmp_path, seed)).inputs == 4
