"""`load_network`: picks the reader for a model, and names the model in any error."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.graphs.second_try import as_graph
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, reading
from nfl_safety_monitor.paths import expanded

_TORCH = "torch.files.read_torch"

#: Each is `read(path, choices) -> Network`, and is imported when a file needs it.
_READERS = {
    ".onnx": "onnx.graph.read_onnx",
    **dict.fromkeys((".pt", ".pth", ".pt2", ".ckpt"), _TORCH),
    **dict.fromkeys((".h5", ".hdf5", ".keras"), "keras.files.read_keras"),
    ".zip": "torch.stable_baselines.read_stable_baselines",
    ".nnet": "nnet_files.read_nnet",
    ".mat": "mat_files.read_mat",
}


def load_network(
    source: str | os.PathLike[str] | Any,
    *,
    input: str | int | None = None,
    output: str | int | None = None,
    activation: str | None = None,
    constants: Mapping[str, ArrayLike] | None = None,
    ignore: str | None = None,
) -> Network:
    """The network in a model file or a `torch.nn.Module`, with its input and output flattened.

    `input` and `output` choose among several, by name or index. `constants` fixes the other
    inputs, by name. `activation` names that of a state dict, which holds only weights, and
    `ignore` those of its tensors that do not touch the action, with commas.

    No code in a file is run, and nothing outside its folder is read. Whatever is not understood
    raises an `InputError` that names it.
    """
    if constants is not None and not isinstance(constants, Mapping):
        raise InputError("`constants` must map the names of inputs to their values")
    if ignore is not None and not isinstance(ignore, str):
        raise InputError("`ignore` must be text; part several names with commas")
    choices = Choices(input, output, activation, dict(constants or {}), ignore)
    if isinstance(source, str | os.PathLike):
        return read_file(expanded(source), choices)
    if not any(kind.__module__ == "torch.nn.modules.module" for kind in type(source).__mro__):
        raise InputError(
            f"a {type(source).__name__} is not a model; give a file's path or a torch.nn.Module"
        )
    return _read(_TORCH, source, type(source).__name__, choices)


def read_file(path: Path, choices: Choices) -> Network:
    """As `load_network`, for a file and choices that have been checked."""
    return _read(_reader_of(path), path, str(path), choices)


def _reader_of(path: Path) -> str:
    """The entry of `_READERS` for a file, after checking that it can be a model at all."""
    content = read_bytes(path, MAX_BYTES)
    if path.name.lower().endswith((".onnx.data", ".onnx_data")):
        raise InputError(
            f"{path}: only the weights of an ONNX model; give the .onnx file beside it"
        )
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path}: not a format that is read; export to {', '.join(_READERS)}")
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: a Git LFS pointer, not the model; run `git lfs pull`")
    return _READERS[path.suffix.lower()]


def _read(reader: str, source: Any, label: str, choices: Choices) -> Network:
    module, function = reader.rsplit(".", 1)
    choices = replace(choices, label=label)
    with _offering_the_gate(), reading(label), np.errstate(all="ignore"):
        read = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        try:
            network: Network = read(source, choices)
        except Unsupported as refusal:
            network = as_graph(source, choices, refusal)
        return network


@contextmanager
def _offering_the_gate() -> Iterator[None]:
    """Adds to the refusal of a policy that cannot be bounded how to gate it all the same."""
    try:
        yield
    except Unbounded as refusal:
        raise type(refusal)(
            f"{refusal}. To gate its commands without analysing it, leave `controller` out of the "
            "scenario and give a `fallback`"
        ) from refusal.__cause__
