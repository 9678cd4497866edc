"""Cuts an ONNX file down to one output's graph, with all of its weights inside."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import helper, numpy_helper

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.readers.choices import Choices, choose
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, companion, reading
from nfl_safety_monitor.networks.readers.onnx.hidden_state import fed_back, next_states

_LOG = logging.getLogger(__name__)

STANDARD_DOMAINS = ("", "ai.onnx")
FLOAT_TYPES = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)

#: Before this, Reshape, Concat and others had other attributes and defaults.
_OLDEST_OPSET = 6
#: ML-Agents lists its version first, and a sampled action before this one.
_PREFERRED_OUTPUT = "deterministic_continuous_actions"
_RANDOM = ("Random", "Multinomial", "Bernoulli")
_NO_GRAPH = (
    "it holds no complete ONNX graph, so it is damaged, or is the .onnx.data file of weights under "
    "another name; copy or export the model again"
)


def chosen_model(path: Path, choices: Choices) -> onnx.ModelProto:
    """The part of the file's model that the chosen output needs. It refers to no other file, so it
    is safe to hand to any runtime.

    Its first input is the observation and its first output the action. Any further inputs are the
    hidden state, and the further outputs are their next values in the same order.
    """
    choices.refuse("activation", "ignore")
    model = _parsed(read_bytes(path, MAX_BYTES))
    _check_model(model)
    if model.functions:
        from onnx.inliner import inline_local_functions

        model = inline_local_functions(model)
    graph = model.graph
    states = next_states(graph)
    output = _output(path, graph, choices, {name for each in states.values() for name in each})
    nodes, needed, hidden = _with_hidden_state(graph, output.name, states)
    _refuse_sampling(nodes, graph)
    entry, fixed = _inputs(graph, needed - set(hidden), choices)
    if fixed_state := [name for name in hidden if name in choices.constants]:
        raise InputError(f"{fixed_state} is its hidden state; leave that out of `constants`")
    by_name = {each.name: each for each in (*graph.output, *graph.input)}
    inputs = [entry, *(by_name[name] for name in hidden)]
    outputs = [output, *(by_name[name] for name in hidden.values())]
    weights = [each for each in graph.initializer if each.name in needed]
    chosen = helper.make_model(
        helper.make_graph(nodes, "chosen", inputs, outputs, weights + fixed),
        opset_imports=model.opset_import,
        ir_version=min(max(model.ir_version, 4), 9),
    )
    read = functools.cache(functools.partial(_external_data, path))
    for tensor in _tensors(chosen):
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            with reading(f"tensor {tensor.name!r}"):
                _inline(tensor, read)
    return chosen


def _with_hidden_state(
    graph: onnx.GraphProto, action: str, states: dict[str, list[str]]
) -> tuple[list[onnx.NodeProto], set[str], dict[str, str]]:
    """The nodes and tensors that the action needs, now or at later steps, and the hidden inputs
    among them, each with the output that is fed back to it."""
    hidden: dict[str, str] = {}
    while True:
        nodes, needed = ancestors(graph, [action, *hidden.values()])
        found = {name: fed_back(name, each) for name, each in states.items() if name in needed}
        if found == hidden:
            return nodes, needed, hidden
        hidden = found


def ancestors(
    graph: onnx.GraphProto, names: Iterable[str]
) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes and tensors that `names` need. ONNX lists nodes in the order that they run."""
    nodes, needed = [], set(names)
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed.update(name for each in with_branches([node]) for name in each.input if name)
    return nodes[::-1], needed


def with_branches(nodes: Iterable[onnx.NodeProto]) -> Iterator[onnx.NodeProto]:
    """The nodes, and those of every graph that is nested in one of them."""
    for node in nodes:
        yield node
        for attribute in node.attribute:
            yield from with_branches(attribute.g.node)


def input_shape(value: onnx.ValueInfoProto) -> list[int]:
    """The shape of one sample: axes of free length before the last are batch and time."""
    tensor = value.type.tensor_type
    if tensor.elem_type not in FLOAT_TYPES:
        kind = onnx.TensorProto.DataType.Name(tensor.elem_type)
        raise InputError(f"its input {value.name!r} is {kind}; export it in float32 or float64")
    if not tensor.shape.dim or tensor.shape.dim[-1].dim_value <= 0:
        raise InputError(f"its input {value.name!r} has no fixed size; free only the batch axis")
    return _shape(value)


def _shape(value: onnx.ValueInfoProto) -> list[int]:
    return [max(axis.dim_value, 1) for axis in value.type.tensor_type.shape.dim]


def _parsed(content: bytes) -> onnx.ModelProto:
    try:
        return onnx.load_model_from_string(content)
    except DecodeError:
        raise InputError(_NO_GRAPH) from None


def _check_model(model: onnx.ModelProto) -> None:
    opsets = [each.version for each in model.opset_import if each.domain in STANDARD_DOMAINS]
    if not opsets or not model.graph.output:
        raise InputError(_NO_GRAPH)
    if min(opsets) < _OLDEST_OPSET:
        raise InputError(f"opset {min(opsets)} is too old; export with {_OLDEST_OPSET} or later")
    names = [name for node in model.graph.node for name in node.output if name]
    names += [each.name for each in model.graph.initializer]
    if len(set(names)) != len(names):
        raise InputError("two of its tensors have one name; export the model again")
    if model.graph.sparse_initializer:
        raise InputError("sparse initializers are not supported; export dense weights")


def _output(
    path: Path, graph: onnx.GraphProto, choices: Choices, states: Collection[str]
) -> onnx.ValueInfoProto:
    names = [each.name for each in graph.output]
    if choices.output is not None:
        return graph.output[choose(names, choices.output, "output")]
    options = [name for name in names if name not in states] or names
    index = names.index(_PREFERRED_OUTPUT if _PREFERRED_OUTPUT in options else options[0])
    if len(options) > 1:
        message = "%s has the outputs %s; %r is the command unless `output` names another"
        _LOG.warning(message, path, names, names[index])
    return graph.output[index]


def _refuse_sampling(nodes: list[onnx.NodeProto], graph: onnx.GraphProto) -> None:
    for node in with_branches(nodes):
        if node.op_type.startswith(_RANDOM):
            raise Unbounded(
                f"its output is sampled by {node.op_type}; export the deterministic action, or "
                f"set `output` to one of {[each.name for each in graph.output]} that is"
            )


def _inputs(
    graph: onnx.GraphProto, needed: set[str], choices: Choices
) -> tuple[onnx.ValueInfoProto, list[onnx.TensorProto]]:
    """The observation, and the values of the other inputs that the output depends on."""
    weights = {each.name for each in graph.initializer}
    inputs = {each.name: each for each in graph.input if each.name not in weights}
    names = list(inputs)
    for name in choices.constants:
        choose(names, str(name), "input")
    free = [name for name in names if name in needed and name not in choices.constants]
    wanted = free[:1] if choices.input is None else [names[choose(names, choices.input, "input")]]
    if not free or free != wanted:
        raise InputError(
            f"its output depends on the inputs {free}, not on one input that is the observation; "
            "choose that as `input` and fix the others in `constants`, or choose another `output`"
        )
    fixed = [_fixed(inputs[name], choices) for name in choices.constants if name in needed]
    return inputs[free[0]], fixed


def _fixed(value: onnx.ValueInfoProto, choices: Choices) -> onnx.TensorProto:
    given = choices.constant(value.name, _shape(value))
    stored = given.astype(helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type))
    if stored.dtype.kind != "f" and not np.array_equal(stored, given):
        raise InputError(f"the input {value.name!r} is {stored.dtype}; give such a constant")
    return numpy_helper.from_array(stored, value.name)


def _tensors(message: Any) -> Iterator[onnx.TensorProto]:
    """Every tensor, wherever it is nested: a runtime would open the file that any one names."""
    if isinstance(message, onnx.TensorProto):
        yield message
        return
    for field, value in message.ListFields():
        if field.message_type is not None:
            for each in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors(each)


def _external_data(model: Path, name: str) -> bytes:
    path = companion(model, name)
    if not path.exists():
        nearby = sorted(each.name for each in model.parent.glob("*.data"))[:5]
        found = f" (found: {', '.join(nearby)})" if nearby else ""
        raise InputError(
            f"its weights are in a second file, {name!r}, which is not beside it{found}. The model "
            "records that name, so copy the file there, or if it was renamed, rename it back"
        )
    return read_bytes(path, MAX_BYTES)


def _inline(tensor: onnx.TensorProto, read: Callable[[str], bytes]) -> None:
    """Moves a tensor's data from its external file into the tensor."""
    entries = {entry.key: entry.value for entry in tensor.external_data}
    content = read(entries["location"])
    itemsize = helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
    start, length = int(entries.get("offset", 0)), math.prod(tensor.dims) * itemsize
    if not 0 <= start <= len(content) - length or int(entries.get("length", length)) != length:
        raise InputError(f"{entries['location']!r} does not hold it whole; copy that file again")
    tensor.raw_data = content[start : start + length]
    tensor.data_location = onnx.TensorProto.DEFAULT
    tensor.ClearField("external_data")
