"""Traces a Sequential or functional model from its JSON, as Keras 1, 2 or 3 writes it."""

from __future__ import annotations

from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.keras_layers import LAYERS, SHAPE_OPTIONS, apply_layer
from nfl_safety_monitor.networks.readers.model_files import reading
from nfl_safety_monitor.networks.readers.tracer import Tensor, network_input

#: Each layer's arrays in Keras's order, by the layer's name.
Weights = dict[str, list[Floats]]

#: The output of each call of a layer, by the layer's name and the call's number.
_Values = dict[tuple[str, int], Tensor]


def layers_of(model: Any) -> list[Any]:
    """The model's layers, once all are known to be supported."""
    if _class_of(model) not in ("Sequential", "Functional", "Model"):
        raise InputError(
            f"the model class {_class_of(model)!r} is code, which is never run; save a Sequential "
            "or functional model, or export to ONNX"
        )
    config = model["config"]
    layers = list(config if isinstance(config, list) else config["layers"])
    if unknown := sorted({_class_of(layer) for layer in layers} - set(LAYERS)):
        raise InputError(
            f"the layers {unknown} are not supported; export to ONNX, or use only "
            f"{', '.join(sorted(LAYERS))}"
        )
    return layers


def trace_model(model: Any, weights: Weights) -> Tensor:
    layers = layers_of(model)
    names = {layer["config"]["name"] for layer in layers}
    if strays := [name for name, arrays in weights.items() if arrays and name not in names]:
        raise InputError(
            f"it has weights for {strays}, which the architecture lacks; save the weights and "
            "the JSON from the same model"
        )
    if model["class_name"] != "Sequential":
        return _trace_functional(model["config"], layers, weights)
    x: Tensor = network_input(_input_shape(layers[0], model["config"]))
    for layer in layers:
        x = _call(layer, [x], weights)
    return x


def _class_of(entry: Any) -> str:
    """A user's class may have a built-in one's name, but not its module."""
    module = entry.get("module", "keras") or "custom"
    built_in = module.split(".")[0] in ("keras", "tf_keras")
    return str(entry["class_name"] if built_in else f"{module}.{entry['class_name']}")


def _input_shape(layer: Any, model: Any) -> list[int]:
    shapes = [layer["config"].get(option) for option in SHAPE_OPTIONS]
    shapes.append(model.get("build_input_shape") if isinstance(model, dict) else None)
    shape = next(filter(None, shapes), None)
    if shape is None or None in shape[1:]:
        raise InputError("its input has no fixed size; begin the model with Input(shape=(n,))")
    return [1, *shape[1:]]


def _call(layer: Any, inputs: list[Tensor], weights: Weights) -> Tensor:
    name = layer["config"]["name"]
    with reading(f"{layer['class_name']} layer {name!r}"):
        return apply_layer(layer["class_name"], layer["config"], inputs, weights.get(name, []))


def _trace_functional(config: Any, layers: list[Any], weights: Weights) -> Tensor:
    first, last = _only(config["input_layers"], "input"), _only(config["output_layers"], "output")
    (entry,) = (layer for layer in layers if layer["config"]["name"] == first[0])
    values: _Values = {first: _call(entry, [network_input(_input_shape(entry, config))], weights)}
    calls = {
        (layer["config"]["name"], number): (layer, _arguments(layer, node))
        for layer in layers
        for number, node in enumerate(layer["inbound_nodes"])
    }

    def output_of(key: tuple[str, int]) -> Tensor:
        if key not in values:
            layer, arguments = calls[key]
            inputs = [output_of(each) if isinstance(each, tuple) else each for each in arguments]
            values[key] = _call(layer, inputs, weights)
        return values[key]

    return output_of(last)


def _only(references: Any, what: str) -> tuple[str, int]:
    listed = list(references.values()) if isinstance(references, dict) else references
    listed = [listed] if isinstance(listed[0], str) else listed
    if len(listed) != 1:
        raise InputError(f"it has {len(listed)} {what}s; save a model with one {what}")
    return listed[0][0], listed[0][1]


def _arguments(layer: Any, node: Any) -> list[Any]:
    """The inputs of one call: constants, and the (layer, call) that gives each other one."""
    if isinstance(node, dict):
        (given, *extra), keywords = node["args"], [node.get("kwargs", {})]
        operands = given if isinstance(given, list) else [given]
        if layer.get("module", "").startswith("keras.src.ops"):  # Such as `x * 2`, not a layer.
            operands, extra = node["args"] if extra else operands, []
        arguments = [_argument(each) for each in operands]
    else:
        extra, keywords = [], [options for each in node for options in each[3:]]
        arguments = [(each[0], each[1]) for each in node]
    # Masks are None, and `training` is None or False, in a call that only infers.
    active = [key for options in keywords for key, value in options.items() if _is_set(value)]
    if active or extra:
        raise InputError(
            f"layer {layer['config']['name']!r} is called with {active or 'extra arguments'}, "
            "which is not supported; call it with its input alone"
        )
    return arguments


def _is_set(value: Any) -> bool:
    return any(map(_is_set, value)) if isinstance(value, list) else bool(value)


def _argument(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return np.array(entry, dtype=np.float64)
    if entry["class_name"] == "__keras_tensor__":
        return tuple(entry["config"]["keras_history"][:2])
    if entry["class_name"] in ("__tensor__", "__numpy__"):
        return np.array(entry["config"]["value"], dtype=np.float64)
    raise InputError(f"an argument of class {entry['class_name']!r} is not read; export to ONNX")
