"""The entry to model files."""

from __future__ import annotations

import importlib
import os
from pathlib import Path

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, reading

#: Each module has `trace(path, content) -> Tensor`, and is imported when a file needs it.
_READERS = {
    ".onnx": "onnx_graph",
    ".h5": "keras_files",
    ".hdf5": "keras_files",
    ".keras": "keras_files",
}


def load_network(path: str | os.PathLike[str]) -> Network:
    """The network in an ONNX or Keras file, with its input and output flattened.

    No code in the file is run, and nothing outside its folder is read. Whatever is not understood
    raises an `InputError` that names it.
    """
    path = Path(path)
    content = read_bytes(path, MAX_BYTES)
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path}: not a format that is read; export to {', '.join(_READERS)}")
    if content.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: a Git LFS pointer, not the model; run `git lfs pull`")
    with reading(str(path)), np.errstate(all="ignore"):
        reader = importlib.import_module(f"{__package__}.{_READERS[path.suffix.lower()]}")
        return lower(reader.trace(path, content))
