"""Files from real exporters load, match their references and are bounded."""

import json

import h5py
import numpy as np
import pytest
from network_checks import assert_matches_onnxruntime, bounds_by_method

from nfl_safety_monitor import load_network
from nfl_safety_monitor.errors import InputError

RECORDED = [
    "gym2real_cartpole.onnx",
    "isaaclab_unitree_g1.onnx",
    "matlab_attitude.onnx",
    "mjlab_g1/policy.onnx",
    "sb3_godot_flyby.onnx",
    "tf2onnx_docking.onnx",
    "tf2onnx_playground_go1.onnx",
]
PENDULUM = [f"controller_single_pendulum.{suffix}" for suffix in ("h5", "mat", "nnet")]
OTHERS = [
    "keras_imrl_actor.keras",
    "keras_nnet_test.h5",
    "keras_omlt_big.keras",
    "nnet_test.nnet",
    "skl2onnx_addmo_mlp.onnx",
]


@pytest.mark.parametrize("name", RECORDED)
def test_outputs_match_the_recorded_ones(shared, name):
    expected = json.loads((shared / "policies/expected.json").read_text())[name]
    network = load_network(shared / "policies" / name)
    np.testing.assert_allclose(network(expected["input"]), expected["output"], rtol=0, atol=1e-4)


def test_a_float64_pipeline_matches_onnxruntime(shared):
    path = shared / "policies/skl2onnx_addmo_mlp.onnx"
    assert_matches_onnxruntime(path, load_network(path))


@pytest.mark.parametrize("name", PENDULUM)
def test_the_formats_of_one_controller_agree(shared, name):
    exported = load_network(shared / "benchmarks/arch_single_pendulum/controller.onnx")
    x = np.random.default_rng(0).uniform(-1.2, 1.2, (200, 2))
    np.testing.assert_allclose(load_network(shared / "policies" / name)(x), exported(x), atol=1e-4)


@pytest.mark.parametrize("name", RECORDED + PENDULUM + OTHERS)
def test_bounds_contain_sampled_outputs(shared, name):
    network, rng = load_network(shared / "policies" / name), np.random.default_rng(0)
    box = rng.normal(size=network.inputs) * 0.3 + np.array([[-0.01], [0.01]])
    lower, upper = bounds_by_method(network, box, "affine")
    outputs = network(np.where(rng.random((200, network.inputs)) < 0.5, *box))
    assert np.isfinite([lower, upper]).all()
    assert (lower <= outputs).all() and (outputs <= upper).all()


@pytest.mark.parametrize("name", [RECORDED[0], *PENDULUM, OTHERS[0]])
def test_truncated_copies_are_refused(shared, tmp_path, name):
    content = (shared / "policies" / name).read_bytes()
    for share in (0.01, 0.5, 0.9, 0.99):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=name):
            load_network(tmp_path / name)


def test_an_old_keras_file_matches_its_stored_weights(shared):
    path = shared / "policies/keras_nnet_test.h5"
    y = x = np.random.default_rng(0).normal(size=(20, 5))
    with h5py.File(path) as file:
        groups = [file["model_weights"][n] for n in file["model_weights"].attrs["layer_names"]]
        layers = [[group[n][()] for n in group.attrs["weight_names"]] for group in groups]
    for index, (kernel, bias) in enumerate(filter(None, layers)):
        y = (np.maximum(y, 0) if index else y) @ kernel + bias
    np.testing.assert_allclose(load_network(path)(x), y, atol=1e-9)
