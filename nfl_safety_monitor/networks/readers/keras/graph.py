"""Traces a Sequential or functional model from its JSON, as Keras 1, 2 or 3 writes it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.choices import Choices, choose
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.keras.layers import (
    LAYERS,
    SHAPE_OPTIONS,
    apply_layer,
    class_of,
)
from nfl_safety_monitor.networks.readers.keras.operations import (
    KERAS_OPERATIONS,
    TENSORFLOW_OPERATIONS,
)
from nfl_safety_monitor.networks.readers.model_files import reading
from nfl_safety_monitor.networks.readers.tracer import Tensor, network_input

_LOG = logging.getLogger(__name__)

MODELS = ("Sequential", "Functional", "Model")

#: By the layer's name: its arrays in Keras's order, or the `Weights` of a nested model.
Weights = dict[str, Any]

#: A tensor that is traced only if the chosen output needs it.
_Lazy = Callable[[], Tensor]


class _Reference(NamedTuple):
    """A tensor of a functional model: one output of one call of a layer."""

    layer: str
    call: int
    output: int


def layers_of(model: Any) -> list[Any]:
    if class_of(model) not in MODELS:
        raise Unbounded(
            f"the model class {class_of(model)!r} is code, which is never run; save a Sequential "
            "or functional model, or export to ONNX"
        )
    config = model["config"]
    return list(config if isinstance(config, list) else config["layers"])


def trace_model(model: Any, weights: Weights, choices: Choices) -> Tensor:
    """The traced tensor of the chosen output, as a function of the chosen input."""
    layers = {layer["config"]["name"]: layer for layer in layers_of(model)}
    if strays := [name for name, arrays in weights.items() if arrays and name not in layers]:
        raise InputError(
            f"it has weights for {strays}, which the architecture lacks; save the weights and "
            "the JSON from the same model"
        )
    inputs, outputs = (_end_names(model, end) for end in ("input", "output"))
    for name in choices.constants:
        choose(inputs, str(name), "input")
    free = [name for name in inputs if name not in choices.constants] or inputs
    chosen = free[0] if choices.input is None else inputs[choose(inputs, choices.input, "input")]
    observation = network_input(_input_shape(layers[chosen], model["config"]))

    def value_of(name: str) -> Tensor:
        if name in choices.constants:
            return choices.constant(name, _input_shape(layers[name], model["config"]))
        if name != chosen:
            raise InputError(
                f"its output depends on {name!r}, of the inputs {inputs}; choose the observation "
                "as `input` and fix the others in `constants`"
            )
        return observation

    if choices.output is None and len(outputs) > 1:
        message = "of the outputs %s, %r is the command unless `output` names another"
        _LOG.warning(message, outputs, outputs[0])
    index = choose(outputs, 0 if choices.output is None else choices.output, "output")
    return _outputs(model, [_later(value_of, name) for name in inputs], weights)[index]()


def _later(function: Callable[[Any], Tensor], argument: Any) -> _Lazy:
    return lambda: function(argument)


def _ends(model: Any, end: str) -> list[_Reference]:
    return list(_references(_decode(model["config"][f"{end}_layers"])))


def _end_names(model: Any, end: str) -> list[str]:
    if model["class_name"] == "Sequential":
        return [layers_of(model)[0 if end == "input" else -1]["config"]["name"]]
    return [each.layer for each in _ends(model, end)]


def _input_shape(layer: Any, model: Any) -> list[int]:
    shapes = [layer["config"].get(option) for option in SHAPE_OPTIONS]
    shapes.append(model.get("build_input_shape") if isinstance(model, dict) else None)
    shape = next(filter(None, shapes), None)
    if shape is None or None in shape[1:]:
        raise InputError("its input has no fixed size; begin the model with Input(shape=(n,))")
    return [1, *shape[1:]]


def _outputs(model: Any, inputs: list[_Lazy], weights: Weights) -> list[_Lazy]:
    if model["class_name"] != "Sequential":
        return _functional_outputs(model, inputs, weights)
    (x,) = (each() for each in inputs)
    for layer in layers_of(model):
        (y,) = _call(layer, [x], {}, weights)
        x = y()
    return [lambda: x]


def _functional_outputs(model: Any, inputs: list[_Lazy], weights: Weights) -> list[_Lazy]:
    layers = {layer["config"]["name"]: layer for layer in layers_of(model)}
    given = {end.layer: x for end, x in zip(_ends(model, "input"), inputs, strict=True)}
    nodes = {name: [_node(n) for n in layer["inbound_nodes"]] for name, layer in layers.items()}
    ends = _ends(model, "output")
    skipped, skipped_at_ends = _call_offsets(layers, [*ends, *_references(nodes)])
    calls: dict[tuple[str, int], list[_Lazy]] = {}

    def resolve(value: Any) -> Any:
        if isinstance(value, list):
            return [resolve(each) for each in value]
        if isinstance(value, dict):
            return {key: resolve(each) for key, each in value.items()}
        if not isinstance(value, _Reference):
            return value
        name, call, output = value
        if (name, call) not in calls:
            layer = layers[name]
            if name in given:
                calls[name, call] = _call(layer, [given[name]()], {}, weights)
            else:
                arguments, keywords = resolve(nodes[name][call - skipped.get(name, 0)])
                calls[name, call] = _call(layer, arguments, keywords, weights)
        return calls[name, call][output]()

    ends = [end._replace(call=end.call - skipped_at_ends.get(end.layer, 0)) for end in ends]
    return [_later(resolve, end) for end in ends]


def _call_offsets(
    layers: dict[str, Any], references: list[_Reference]
) -> tuple[dict[str, int], dict[str, int]]:
    """By nested model, how far its calls are numbered too high: everywhere, and in the list of
    outputs alone.

    Constructing a nested model may count as a call. Keras 2 counts it everywhere, for some models.
    Keras 3 counts it only among the outputs.
    """
    everywhere, at_ends = {}, {}
    for name, layer in layers.items():
        if class_of(layer) not in MODELS:
            continue
        if any(isinstance(node, dict) for node in layer["inbound_nodes"]):
            at_ends[name] = int(class_of(layer) != "Sequential")
        else:
            everywhere[name] = min((r.call for r in references if r.layer == name), default=0)
    return everywhere, at_ends


def _call(layer: Any, arguments: list[Any], keywords: Any, weights: Weights) -> list[_Lazy]:
    kind, config = class_of(layer), layer["config"]
    with reading(f"{kind} layer {config['name']!r}"):
        if _is_operation(layer, arguments):
            result = _operation(kind, config, arguments, keywords)
        else:
            inputs = _inputs(arguments, keywords)
            if kind in MODELS:
                lazy = [_later(lambda x: x, each) for each in inputs]
                return _outputs(layer, lazy, weights.get(config["name"]) or {})
            result = apply_layer(kind, config, inputs, weights.get(config["name"], []))
    return [
        _later(lambda x: x, each) for each in (result if isinstance(result, list) else [result])
    ]


def _is_operation(layer: Any, arguments: list[Any]) -> bool:
    kind = class_of(layer)
    if kind in ("TFOpLambda", "SlicingOpLambda") or ".ops." in f"{layer.get('module')}.":
        return True
    # A whole `.h5` file names no modules, but there only layers say whether they are trainable.
    is_bare = "module" not in layer and "trainable" not in layer["config"]
    return (
        is_bare and kind.lower() in KERAS_OPERATIONS and (kind not in LAYERS or len(arguments) > 1)
    )


def _operation(kind: str, config: Any, arguments: list[Any], keywords: Any) -> Any:
    if "function" in config:
        name, table, options = config["function"].split(".")[-1], TENSORFLOW_OPERATIONS, keywords
    else:
        name, table, options = kind.lower(), KERAS_OPERATIONS, {**config, **keywords}
    if name not in table:
        raise Unsupported(f"the operation {name!r} is not supported; use only {', '.join(table)}")
    return table[name](
        *arguments, **{k: v for k, v in options.items() if k not in ("name", "dtype")}
    )


def _inputs(arguments: list[Any], keywords: Any) -> list[Tensor]:
    # Masks are None, and `training` is None or False, in a call that only infers.
    active = [key for key, value in keywords.items() if _is_set(value)]
    if active or len(arguments) != 1 or isinstance(arguments[0], dict):
        raise InputError(
            f"it is called with {active or 'extra or named arguments'}, which is not supported; "
            "call it with its input alone"
        )
    return arguments[0] if isinstance(arguments[0], list) else arguments


def _is_set(value: Any) -> bool:
    return any(map(_is_set, value)) if isinstance(value, list) else bool(value)


def _node(node: Any) -> list[Any]:
    """The arguments and keywords of one call. Keras 2 writes the keywords after each tensor."""
    if isinstance(node, dict):
        return [_decode(node["args"]), _decode(node.get("kwargs", {}))]
    tensors = [node] if isinstance(node[0], str) else node
    keywords = {key: v for each in tensors for more in each[3:] for key, v in more.items()}
    values = [each[2] if each[0] == "_CONSTANT_VALUE" else each[:3] for each in tensors]
    return [_decode([values] if len(values) > 1 else values), _decode(keywords)]


def _decode(value: Any) -> Any:
    """JSON, with references to tensors, arrays and slices restored."""
    if isinstance(value, list):
        is_reference = len(value) == 3 and isinstance(value[0], str) and isinstance(value[1], int)
        return _Reference(*value) if is_reference else [_decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    kind = value.get("class_name")
    if kind == "__keras_tensor__":
        return _Reference(*value["config"]["keras_history"])
    if kind in ("__tensor__", "__numpy__"):
        return np.array(value["config"]["value"], dtype=np.float64)
    if kind == "__ellipsis__":
        return ...
    if kind == "__slice__" or set(value) == {"start", "stop", "step"}:
        return slice(*(value.get("config", value)[part] for part in ("start", "stop", "step")))
    return {key: _decode(each) for key, each in value.items()}


def _references(value: Any) -> Iterator[_Reference]:
    if isinstance(value, _Reference):
        yield value
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _references(each)
