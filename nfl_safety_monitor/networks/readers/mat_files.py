"""MATLAB files with the cell arrays `W` and `b`, and each layer's activation in `act_fcns`."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.activations import NAMES, Activation
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES
from nfl_safety_monitor.networks.readers.tracer import Tensor

_ACTIVATIONS = {
    **{name: Activation(name) for name in NAMES if name != "clip"},
    "linear": Activation("identity"),
    "purelin": Activation("identity"),
    "poslin": Activation("relu"),
    "tansig": Activation("tanh"),
    "logsig": Activation("sigmoid"),
    "satlin": Activation("clip", 0.0, 1.0),
    "satlins": Activation("clip", -1.0, 1.0),
}
_LISTS = ("act_fcns", "activation_fcns")
#: Any other variable could be a normaliser, without which the network would be another one.
_KNOWN = re.compile(rf"__.*|W|b|name|layer_sizes|number_of_.*|{'|'.join(_LISTS)}")


def read_mat(path: Path, choices: Choices) -> Network:
    choices.refuse("input", "output", "constants", "ignore")
    variables = _variables(read_bytes(path, MAX_BYTES))
    weights, biases = _cells(variables["W"]), _cells(variables["b"])
    activations = _activations(variables, choices, len(weights))
    if not len(weights) == len(biases) == len(activations):
        raise InputError(
            f"it has {len(weights)} weights, {len(biases)} biases and {len(activations)} "
            "activations; save one of each for every layer"
        )
    x: Tensor = tracer.network_input(weights[0].shape[1:])
    for weight, bias, activation in zip(weights, biases, activations, strict=True):
        if bias.size != len(weight):
            raise InputError(
                f"weights of shape {weight.shape} have {bias.size} biases; save each W with one "
                "row for each neuron"
            )
        x = tracer.add(tracer.matmul(x, weight.T), bias.ravel())
        x = x if activation.name == "identity" else tracer.activate(x, activation)
    return lower(x)


def _variables(content: bytes) -> dict[str, Any]:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("version 7.3 is not read; save it with save(..., '-v7')")
    variables: dict[str, Any] = scipy.io.loadmat(io.BytesIO(content))
    if "W" not in variables or "b" not in variables:
        raise InputError(
            "it lacks the cell arrays W and b; save those, or use exportONNXNetwork in MATLAB"
        )
    if unknown := [name for name in variables if not _KNOWN.fullmatch(name)]:
        raise InputError(f"the variables {unknown} are not understood; save only W, b and act_fcns")
    return variables


def _cells(value: Any) -> list[Any]:
    """The matrices of a cell array. SciPy stores a list of equal shapes as one array with an extra
    first axis.
    """
    cells = list(value.flat) if value.dtype == object else value if value.ndim > 2 else [value]
    if any(cell.dtype.kind not in "fiu" for cell in cells):
        raise InputError("W and b must hold real matrices; save them as such")
    return [np.asarray(cell, dtype=np.float64) for cell in cells]


def _activations(variables: dict[str, Any], choices: Choices, layers: int) -> list[Activation]:
    listed = next((variables[key] for key in _LISTS if key in variables), None)
    if listed is not None:
        choices.refuse("activation")
        names = [str(np.ravel(each)[0]).strip().lower() for each in listed.flat]
    elif choices.activation is None:
        raise InputError("it has no act_fcns; save those, or name the hidden layers' `activation`")
    else:
        names = [name.strip().lower() for name in choices.activation.split(",")]
        if len(names) == 1:
            if names[0] not in ("identity", "linear", "purelin"):
                choices.warn_of_linear_end(layers)
            names = names * (layers - 1) + ["linear"]
    if unknown := sorted(set(names) - set(_ACTIVATIONS)):
        raise InputError(f"the activations {unknown} are unknown; use {', '.join(_ACTIVATIONS)}")
    return [_ACTIVATIONS[name] for name in names]
