"""Convolution, pooling and padding load as their framework computes them, and are bounded."""

import numpy as np
import onnxruntime
import pytest
from keras_builders import layer, write_h5
from model_builders import node, write_onnx
from random_loops import draw

torch = pytest.importorskip("torch", reason="torch is the reference")
from laser_policies import LaserPolicy
from torch import nn
from torch.nn import functional
from torch_exports import exported

from nfl_safety_monitor import Box, InputError, load_network
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.output_bounds import output_bounds

pytestmark = pytest.mark.filterwarnings("ignore")
torch.manual_seed(0)

STACKS = {
    "circular": [
        nn.Conv1d(2, 4, 5, 2, 2, padding_mode="circular"),
        nn.ReLU(),
        nn.MaxPool1d(3, 2, 1, ceil_mode=True),
        nn.Conv1d(4, 6, 2, padding=1, dilation=3, groups=2),
        nn.SiLU(),
        nn.AdaptiveAvgPool1d(1),
    ],
    "reflected": [
        nn.Conv1d(2, 3, 3, 1, 1, padding_mode="reflect"),
        nn.AvgPool1d(3, 2, 1, ceil_mode=True, count_include_pad=False),
        nn.Conv1d(3, 3, 3, 1, 1, padding_mode="replicate", bias=False),
        nn.Tanh(),
        nn.AvgPool1d(2, 2, 1),
        nn.AdaptiveMaxPool1d(1),
    ],
    "uneven": [
        nn.ConstantPad1d((2, -1), 0.5),
        nn.Conv1d(2, 2, 4, padding="same"),
        nn.MaxPool1d(2, 1, dilation=2),
        nn.AdaptiveMaxPool1d(8),
        nn.AdaptiveAvgPool1d(3),
    ],
}


def assert_matched_and_bounded(network, reference):
    """`reference` evaluates flat points in float32."""
    assert not isinstance(network, Graph)
    rng = np.random.default_rng(0)
    for radius in (0.0, 0.03, 0.5):
        centre = rng.normal(size=network.inputs).astype(np.float32)
        box = np.float64([centre - radius, centre + radius])
        points = draw(rng, box, 100).astype(np.float32)
        expected = reference(points).reshape(len(points), -1)
        np.testing.assert_allclose(network(points), expected, atol=1e-5)
        lower, upper = output_bounds(network.in_float32(), Box(*box))
        assert np.isfinite(upper).all() and ((lower <= expected) & (expected <= upper)).all()


def in_torch(module, *shape):
    return lambda x: module(torch.tensor(x).reshape(-1, *shape)).detach().numpy()


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *((name, "script") for name in STACKS),
        *((name, "onnx") for name in ("circular", "reflected")),
        ("uneven", "trace"),
        ("reflected", "export"),
    ],
)
def test_torchs_convolutions_and_pooling_are_matched_and_bounded(name, form, tmp_path):
    module = nn.Sequential(*STACKS[name], nn.Flatten()).eval()
    source = exported(module, form, tmp_path, torch.zeros(1, 2, 22))
    network = load_network(source, input=None if form == "onnx" else "[1, 2, 22]")
    assert_matched_and_bounded(network, in_torch(module, 2, 22))


def test_a_laser_policy_stays_sparse(tmp_path):
    module, rng = LaserPolicy(1, 360, 32, dense=8), np.random.default_rng(0)
    network = load_network(exported(module, "onnx", tmp_path, torch.zeros(1, 362)))
    assert [each.outputs for each in network.layers] == [32 * 178 + 2, 32 * 88 + 2, 8 + 2, 4, 2]
    assert network.layers[1].matrix.size == 32 * 88 * 32 * 3 + 2
    box = rng.random(362) + np.array([[-0.002], [0.002]])
    lower, upper = output_bounds(network, Box(*box))
    expected = in_torch(module.double(), 362)(draw(rng, box, 50))
    assert ((lower <= expected) & (expected <= upper)).all() and (upper - lower < 0.01).all()


@pytest.mark.parametrize(
    "nodes",
    [
        [node("Conv", "x k", "y", auto_pad="SAME_LOWER", strides=[1, 2])],
        [node("Conv", "x k", "y", pads=[1, 0, 0, 2], dilations=[2, 1])],
        [node("MaxPool", "x", "y", kernel_shape=[2, 3], auto_pad="SAME_UPPER", strides=[2, 2])],
        [node("AveragePool", "x", "y", kernel_shape=[2, 3], pads=[1, 0, 0, 2])],
        [node("Pad", "x pads", "p", mode="wrap"), node("GlobalAveragePool", "p", "y")],
        [node("Neg", "x", "n"), node("GlobalMaxPool", "n", "y")],
        [node("ReduceMin", "x last", "y")],
    ],
    ids=lambda nodes: nodes[-1].op_type,
)
def test_onnx_operators_over_two_axes_are_matched_and_bounded(nodes, tmp_path):
    """Exports from TensorFlow write one axis as two."""
    kernel = np.random.default_rng(0).normal(size=(2, 2, 2, 4))
    constants = {"k": kernel, "pads": [0, 0, 1, 2, 0, 0, 0, 1], "last": [-1]}
    path = write_onnx(tmp_path / "m.onnx", nodes, constants, ("batch", 2, 3, 7), opset=19)
    session = onnxruntime.InferenceSession(path)
    assert_matched_and_bounded(
        load_network(path), lambda x: session.run(None, {"x": x.reshape(-1, 2, 3, 7)})[0]
    )


def test_keras_convolutions_and_pooling_follow_their_formulas(tmp_path):
    first, second = torch.randn(4, 2, 4) / 2, torch.randn(6, 2, 3) / 2
    layers = [
        layer("InputLayer", "in", batch_shape=[None, 21, 2]),
        layer("Conv1D", "a", filters=4, kernel_size=[4], strides=[2], padding="same"),
        layer("MaxPooling1D", "max", pool_size=[2], strides=None, padding="same"),
        layer("ZeroPadding1D", "pad", padding=[1, 2]),
        layer("Conv1D", "b", filters=6, kernel_size=3, padding="causal", groups=2, use_bias=False),
        layer("AveragePooling1D", "mean", pool_size=[3], strides=[2], padding="same"),
        layer("GlobalMaxPooling1D", "all", data_format="channels_first"),
    ]
    weights = {"a": [first.numpy().T, np.ones(4)], "b": [second.numpy().T]}

    def reference(x):
        y = functional.conv1d(functional.pad(x.mT, (1, 2)), first, torch.ones(4), 2)
        y = functional.pad(functional.max_pool1d(y, 2, ceil_mode=True), (3, 2))
        y = functional.conv1d(y, second, groups=2)
        return functional.avg_pool1d(y, 3, 2, 1, count_include_pad=False).amax(1)

    path = write_h5(tmp_path, {"class_name": "Sequential", "config": {"layers": layers}}, weights)
    assert_matched_and_bounded(load_network(path), in_torch(reference, 21, 2))


def test_max_pooling_is_exact_on_a_box_and_where_one_entry_dominates(tmp_path):
    pool = node("MaxPool", "x", "y", kernel_shape=[5], strides=[5])
    network = load_network(write_onnx(tmp_path / "m.onnx", [pool], {}, (1, 1, 20)))
    box = np.sort(np.random.default_rng(0).normal(size=(2, 20)), axis=0)
    expected = box.reshape(2, 4, 5).max(axis=2)
    np.testing.assert_allclose(output_bounds(network, Box(*box)), expected, atol=1e-12)
    # The entries' ranges overlap, but they move together, so the greatest is always x + 0.2.
    nodes = [node("Add", "x steps", "z"), node("GlobalMaxPool", "z", "m"), node("Sub", "m x", "y")]
    path = write_onnx(tmp_path / "m.onnx", nodes, {"steps": [0.1, 0.2, 0]}, (1, 1, 1))
    np.testing.assert_allclose(output_bounds(load_network(path), Box([-5], [5])), 0.2, atol=1e-7)


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    for module, shape, cause in [
        (nn.Conv1d(3, 2, 3), None, r"'\[1, 3, 360\]'"),
        (nn.Conv2d(1, 2, 3), "[1, 1, 5, 5]", "conv2d.*`fallback`"),
        (nn.Conv1d(1, 64, 1), "[1, 1, 1024]", "65,536 values"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_network(
                exported(nn.Sequential(module, nn.ReLU()), "script", tmp_path), input=shape
            )
