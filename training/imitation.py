"""Fit a small ReLU network to pairs of state and input, and write it as ONNX."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.network import Layer, Network

_UPDATES = 8000
_BATCH = 256
# Small weights give small Lipschitz constants, and so tight tubes.
_WEIGHT_DECAY = 0.02


def fit(states: Floats, inputs: Floats, hidden: Sequence[int], seed: int) -> Network:
    """Train a network by least squares on standardised data, and fold the scaling into its outer
    layers.
    """
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    x_mean, x_scale, u_mean, u_scale = states.mean(0), states.std(0), inputs.mean(0), inputs.std(0)
    sizes = [states.shape[1], *hidden, inputs.shape[1]]
    dense = [torch.nn.Linear(a, b) for a, b in pairwise(sizes)]
    if len(hidden) > 2:
        _start_near_identity(dense[1:-1])
    model = torch.nn.Sequential(
        *[part for layer in dense for part in (layer, torch.nn.ReLU())][:-1]
    )
    _train(model, (states - x_mean) / x_scale, (inputs - u_mean) / u_scale)
    weights = [layer.weight.detach().double().numpy() for layer in dense]
    biases = [layer.bias.detach().double().numpy() for layer in dense]
    weights[0] = weights[0] / x_scale
    biases[0] = biases[0] - weights[0] @ x_mean
    weights[-1], biases[-1] = u_scale[:, None] * weights[-1], u_scale * biases[-1] + u_mean
    activations = ["relu"] * len(hidden) + ["identity"]
    return Network([Layer(*each) for each in zip(weights, biases, activations, strict=True)])


def _start_near_identity(layers: Sequence[torch.nn.Linear]) -> None:
    """Initialise the layers near the identity. From a random start, some layer of a narrow, deep
    network dies, and it learns a constant.
    """
    with torch.no_grad():
        for layer in layers:
            layer.weight.mul_(0.1).add_(torch.eye(layer.out_features, layer.in_features))
            layer.bias.fill_(0.05)


def _train(model: torch.nn.Module, states: Floats, inputs: Floats) -> None:
    x, u = torch.from_numpy(states).float(), torch.from_numpy(inputs).float()
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=_UPDATES)
    for batch in torch.randint(len(x), (_UPDATES, _BATCH)):
        optimiser.zero_grad()
        torch.autograd.backward(torch.nn.functional.mse_loss(model(x[batch]), u[batch]))
        optimiser.step()
        schedule.step()


def write_onnx(network: Network, path: Path) -> None:
    """Write a network from `fit` as float32 Gemm and Relu nodes."""
    nodes, tensors, value = [], [], "observation"
    for index, layer in enumerate(network.layers):
        names = [f"weight{index}", f"bias{index}"]
        for name, array in zip(names, (layer.weight, layer.bias), strict=True):
            tensors.append(numpy_helper.from_array(array.astype(np.float32), name))
        last = layer is network.layers[-1]
        result = "command" if last else f"dense{index}"
        nodes.append(helper.make_node("Gemm", [value, *names], [result], transB=1))
        if not last:
            value = f"relu{index}"
            nodes.append(helper.make_node("Relu", [result], [value]))
    graph = helper.make_graph(
        nodes,
        "controller",
        [helper.make_tensor_value_info("observation", TensorProto.FLOAT, ["n", network.inputs])],
        [helper.make_tensor_value_info("command", TensorProto.FLOAT, ["n", network.outputs])],
        tensors,
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    onnx.checker.check_model(model, full_check=True)
    onnx.save(model, path)
