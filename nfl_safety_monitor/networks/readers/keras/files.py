"""Finds the architecture and the weights in Keras's files, without Keras."""

from __future__ import annotations

import io
import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes, read_text
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.keras.activations import OLD_HARD_SIGMOID
from nfl_safety_monitor.networks.readers.keras.graph import MODELS, Weights, layers_of, trace_model
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, companion

#: The classes that have arrays, as their groups in a file are named.
_GROUPS = {
    "BatchNormalization": "batch_normalization",
    "Conv1D": "conv1d",
    "Dense": "dense",
    "Functional": "functional",
    "Normalization": "normalization",
    "PReLU": "p_re_lu",
    "Sequential": "sequential",
}
_CONTAINERS = ("layers", "_layer_checkpoint_dependencies")


def read_keras(path: Path, choices: Choices) -> Network:
    """The network of a `.keras` archive, of a whole `.h5` model, or of `.h5` weights beside their
    JSON.
    """
    choices.refuse("activation", "ignore")
    content = read_bytes(path, MAX_BYTES)
    architecture: str | bytes | None = None
    version = None
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            architecture = _member(archive, "config.json")
            content = _member(archive, "model.weights.h5")
            if "metadata.json" in archive.namelist():
                version = json.loads(_member(archive, "metadata.json")).get("keras_version")
    with h5py.File(io.BytesIO(content), "r") as file:
        architecture = architecture or file.attrs.get("model_config") or _json_beside(path)
        model = _parse(architecture, version or file.attrs.get("keras_version"))
        root = _child(file, "model_weights") if "model_weights" in list(file) else file
        named = "layer_names" in root.attrs
        weights = _weights_by_name(root, model) if named else _weights_by_class(root, model)
    return lower(trace_model(model, weights, choices))


def _parse(architecture: str | bytes, version: Any) -> Any:
    """The architecture's JSON, with tuples restored and an old `hard_sigmoid` renamed. JSON without
    a version is from Keras 3.
    """
    version = _text(version or json.loads(architecture).get("keras_version", "3"))

    def restore(entry: dict[str, Any]) -> Any:
        if entry.get("class_name") == "__tuple__":
            return entry["items"] if "items" in entry else entry["config"]["value"]
        if entry.get("activation") == "hard_sigmoid" and int(version.split(".")[0]) < 3:
            return {**entry, "activation": OLD_HARD_SIGMOID}
        return entry

    return json.loads(architecture, object_hook=restore)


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


def _weights_by_name(root: Any, model: Any) -> Weights:
    """Reads the `.h5` layout, which has a group for each layer, with an attribute that lists its
    arrays in order.
    """
    nested = {e["config"]["name"]: e for e in layers_of(model) if e["class_name"] in MODELS}
    weights: Weights = {}
    for layer in _names(root, "layer_names"):
        group = _child(root, layer)
        arrays = [(name, _array(_child(group, name))) for name in _names(group, "weight_names")]
        weights[layer] = (
            _share(nested[layer], arrays) if layer in nested else [a for _, a in arrays]
        )
    return weights


def _share(model: Any, arrays: list[tuple[str, Floats]]) -> Weights:
    """Divides a nested model's arrays among its layers. They come in one list, each named after its
    layer, as in `dense/kernel`.
    """
    weights: Weights = {}
    for layer in layers_of(model):
        name = layer["config"]["name"]
        own = [array for path, array in arrays if path.split("/")[-2:-1] == [name]]
        weights[name] = _share(layer, arrays) if layer["class_name"] in MODELS else own
    return weights


def _weights_by_class(root: Any, model: Any, prefix: str = "") -> Weights:
    """Reads Keras 3's layout, whose groups are dense, dense_1 and so on in order, whatever the
    layers' names.
    """
    paths = list(_layer_groups(root, prefix))
    weights: Weights = {}
    for kind, stem in _GROUPS.items():
        layers = [layer for layer in layers_of(model) if layer["class_name"] == kind]
        matches = (re.search(rf"[/\\]{stem}(?:_(\d+))?$", path) for path in paths)
        groups = sorted((int(match[1] or 0), match.string) for match in matches if match)
        if len(groups) != len(layers):
            raise InputError(
                f"it has weights for {len(groups)} {kind} layers, not {len(layers)}; save the "
                "weights and the architecture from the same model"
            )
        for layer, (_, path) in zip(layers, groups, strict=True):
            if kind in MODELS:
                weights[layer["config"]["name"]] = _weights_by_class(root, layer, f"{path}/")
            else:
                group = _child(root, f"{path}/vars")
                arrays = [_array(_child(group, str(i))) for i in range(len(group))]
                weights[layer["config"]["name"]] = arrays
    return weights


def _layer_groups(root: Any, prefix: str) -> Iterator[str]:
    parent = _child(root, prefix.rstrip("/")) if prefix else root
    for name in parent:
        if name in _CONTAINERS:
            yield from (f"{prefix}{name}/{each}" for each in _child(parent, name))
        elif name.count("\\") == 1:  # Some releases joined paths with Windows's separator.
            yield f"{prefix}{name}"


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _names(group: Any, attribute: str) -> list[str]:
    return [_text(name) for name in group.attrs[attribute]]


def _child(group: Any, path: str) -> Any:
    """The member of a group at this path. It goes down one link at a time, because HDF5 would
    follow a link into any other file.
    """
    for name in path.split("/"):
        link = group.get(name, getlink=True)
        if link is not None and not isinstance(link, h5py.HardLink):
            raise InputError(f"{path!r} is a link to elsewhere; save the model in one file")
        group = group[name]
    return group


def _array(dataset: Any) -> Floats:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name!r} is stored in another file; save the model in one file")
    if dataset.dtype.kind == "V" and dataset.dtype.itemsize == 2:  # HDF5 has no name for it.
        raise InputError(f"{dataset.name!r} is bfloat16; save the model in float32 or float64")
    if dataset.dtype.kind not in "fiu" or dataset.size * 8 > MAX_BYTES:
        raise InputError(f"{dataset.name!r} is too large or not numeric; save the model again")
    return np.asarray(dataset[()], dtype=np.float64)
