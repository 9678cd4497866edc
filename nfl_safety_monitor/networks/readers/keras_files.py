"""Finds the architecture and the weights in Keras's files, without Keras."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes, read_text
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.keras_graph import Weights, layers_of, trace_model
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, companion
from nfl_safety_monitor.networks.readers.tracer import Tensor


def read_keras(path: Path, choices: Choices) -> Network:
    return lower(trace(path, read_bytes(path, MAX_BYTES)))


def trace(path: Path, content: bytes) -> Tensor:
    """The output of a `.keras` archive, a whole `.h5` model, or `.h5` weights beside their JSON."""
    architecture: str | bytes | None = None
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            architecture = _member(archive, "config.json")
            content = _member(archive, "model.weights.h5")
    with h5py.File(io.BytesIO(content), "r") as file:
        architecture = architecture or file.attrs.get("model_config") or _json_beside(path)
        model = json.loads(architecture, object_hook=_untag_tuple)
        layers = layers_of(model)
        root = _child(file, "model_weights") if "model_weights" in list(file) else file
        named = "layer_names" in root.attrs
        weights = _weights_by_name(root) if named else _weights_by_class(root, layers)
    return trace_model(model, weights)


def _untag_tuple(entry: dict[str, Any]) -> Any:
    if entry.get("class_name") != "__tuple__":
        return entry
    return entry["items"] if "items" in entry else entry["config"]["value"]


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > MAX_BYTES:
        raise InputError(f"its {name} unpacks to over {MAX_BYTES:,} bytes; use a smaller model")
    return archive.read(name)


def _json_beside(path: Path) -> str:
    for name in (f"{path.stem.removesuffix('.weights')}.json", "model.json"):
        if (path.parent / name).exists():
            return read_text(companion(path, name), MAX_BYTES)
    raise InputError(
        "it holds weights but no architecture; write model.to_json() to model.json beside it, or "
        "save the whole model with model.save()"
    )


def _weights_by_name(root: Any) -> Weights:
    """The `.h5` layout: a group for each layer, whose attribute lists its arrays in order."""
    groups = {name: _child(root, name) for name in _names(root, "layer_names")}
    return {
        layer: [_array(_child(group, name)) for name in _names(group, "weight_names")]
        for layer, group in groups.items()
    }


def _weights_by_class(root: Any, layers: list[Any]) -> Weights:
    """Keras 3's layout: groups dense, dense_1 and so on in order, whatever the layers' names."""
    weights: Weights = {}
    seen: Counter[str] = Counter()
    for layer in layers:
        kind = re.sub(r"(?<=.)(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "_", layer["class_name"]).lower()
        name = f"{kind}_{seen[kind]}" if seen[kind] else kind
        seen[kind] += 1
        if f"layers\\{name}" in list(root):  # Some releases joined paths with Windows's separator.
            group = _child(root, f"layers\\{name}/vars")
        elif "layers" in list(root) and name in list(_child(root, "layers")):
            group = _child(root, f"layers/{name}/vars")
        else:
            continue
        weights[layer["config"]["name"]] = [
            _array(_child(group, str(i))) for i in range(len(group))
        ]
    return weights


def _names(group: Any, attribute: str) -> list[str]:
    return [n.decode() if isinstance(n, bytes) else str(n) for n in group.attrs[attribute]]


def _child(group: Any, path: str) -> Any:
    """Goes down one link at a time, because HDF5 would follow a link into any other file."""
    for name in path.split("/"):
        link = group.get(name, getlink=True)
        if link is not None and not isinstance(link, h5py.HardLink):
            raise InputError(f"{path!r} is a link to elsewhere; save the model in one file")
        group = group[name]
    return group


def _array(dataset: Any) -> Floats:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name!r} is stored in another file; save the model in one file")
    if dataset.dtype.kind not in "fiu" or dataset.size * 8 > MAX_BYTES:
        raise InputError(f"{dataset.name!r} is too large or not numeric; save the model again")
    return np.asarray(dataset[()], dtype=np.float64)
