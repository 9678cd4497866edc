"""Activations, whole or as exporters write them out, become the kernels' own."""

import math

import numpy as np
import pytest
from model_builders import node, write_onnx
from network_checks import CONSTANTS, assert_matches_onnxruntime, bounds_by_method

from nfl_safety_monitor import load_network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.onnx.graph import read_onnx

NUMBERS = {str(n): float(n) for n in (0, 0.5, 1, 2, 3, 20, 0.044715, 0.05)}
NUMBERS |= {"root2": math.sqrt(2), "k": math.sqrt(2 / math.pi)}
GELU_TAIL = "Mul i k s; Tanh s t; Add t 1 g; Mul z 0.5 h; Mul h g y"

# Each step is an operator, its inputs and its output. `z` is a dense layer of the input.
RECOGNISED = [
    ("elu", "Elu z y"),
    ("elu", "Selu z y"),
    ("elu", "Celu z y"),
    ("elu", "Elu z e; Greater z 0 c; Mul e 2 m; Where c e m y"),
    ("elu", "Greater z 0 c; Where c 0 z s; Exp s e; Sub e 1 d; Mul d 2 m; Where c z m y"),
    ("elu", "Less z 0 c; Exp z e; Sub e 1 d; Where c d z y"),
    ("leaky_relu", "LeakyRelu z y"),
    ("leaky_relu", "PRelu z b y"),
    ("leaky_relu", "Abs z y"),
    ("leaky_relu", "Less z 0 n; Not n c; Mul z 0.05 m; Where c z m y"),
    ("relu", "Greater z 2 c; Where c z 2 y"),
    ("relu", "Max z x m; Min m z y"),
    ("clip", "HardSigmoid z y"),
    ("silu", "Sigmoid z s; Mul s z y"),
    ("silu", "Mul z 2 m; Sigmoid m s; Mul z s y"),
    ("silu", "Neg z n; Exp n e; Add e 1 d; Div z d y"),
    ("sigmoid", "Exp z e; Add e 1 d; Reciprocal d y"),
    ("softplus", "Exp z e; Add e 1 d; Log d y"),
    ("softplus", "Mul z 2 m; Softplus m s; Div s 2 d; Greater m 20 c; Where c z d y"),
    ("gelu", "Div z root2 d; Erf d e; Add e 1 g; Mul z g m; Mul m 0.5 y"),
    ("gelu", "Neg z n; Div n root2 d; Erf d e; Sub 1 e g; Mul z 0.5 h; Mul h g y"),
    ("gelu_tanh", f"Pow z 3 p; Mul p 0.044715 q; Add z q i; {GELU_TAIL}"),
    ("gelu_tanh", f"Mul z z p; Mul p 0.044715 q; Add q 1 r; Mul z r i; {GELU_TAIL}"),
]
LOOKALIKES = [
    "Sigmoid z s; Mul s x y",
    "Add z 1 m; Sigmoid m s; Mul z s y",
    "Softplus z s; Tanh s t; Mul z t y",
    "Greater z 2 c; Where c z 0 y",
    "Greater x 0 c; Where c z 0 y",
    "Greater z 0 c; Exp z e; Where c z e y",
    "Softplus z s; Greater z 3 c; Where c z s y",
    "Exp z y",
    f"Pow z 3 p; Mul p 0.05 q; Add z q i; {GELU_TAIL}",
]


def write(folder, steps):
    words = [step.split() for step in f"Gemm x w b z; {steps}".split(";")]
    nodes = [node(operator, " ".join(inputs), output) for operator, *inputs, output in words]
    return write_onnx(folder / "m.onnx", nodes, CONSTANTS | NUMBERS)


@pytest.mark.parametrize(("name", "steps"), RECOGNISED)
def test_a_formula_becomes_its_activation_and_is_bounded(tmp_path, name, steps):
    path = write(tmp_path, steps)
    network = load_network(path)
    assert {each.name for each in network.layers[0].activations} - {"identity"} == {name}
    assert_matches_onnxruntime(path, network)
    lower, upper = bounds_by_method(network, np.array([[-0.5] * 4, [0.5] * 4]), "affine")
    outputs = network(np.random.default_rng(0).uniform(-0.5, 0.5, (500, 4)))
    assert (lower <= outputs).all() and (outputs <= upper).all()


@pytest.mark.parametrize("steps", LOOKALIKES)
def test_a_formula_that_only_resembles_one_is_unsupported(tmp_path, steps):
    with pytest.raises(Unsupported, match="export"):
        read_onnx(write(tmp_path, steps), Choices())
