"""Traces the graph of an ONNX file."""

from __future__ import annotations

import inspect
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, companion, reading
from nfl_safety_monitor.networks.readers.onnx_operators import FLOAT_TYPES, OPERATORS
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, network_input

_LOG = logging.getLogger(__name__)

#: Before this, Reshape, Concat and others had other attributes and defaults.
_OLDEST_OPSET = 6
_STANDARD_DOMAINS = ("", "ai.onnx")


def read_onnx(path: Path, choices: Choices) -> Network:
    return lower(trace(path, read_bytes(path, MAX_BYTES)))


def trace(path: Path, content: bytes) -> Tensor:
    """The graph's first output. Nodes and inputs that it does not depend on play no part."""
    model = onnx.load_model_from_string(content)
    _check_model(model)
    graph = model.graph
    output = graph.output[0].name
    if len(graph.output) > 1:
        _LOG.warning("%s has several outputs; the first, %r, is the command", path, output)
    nodes, needed = _ancestors(graph, output)
    _check_operators(nodes)
    values: dict[str, Tensor] = {
        each.name: _array(path, each) for each in graph.initializer if each.name in needed
    }
    inputs = [each for each in graph.input if each.name in needed and each.name not in values]
    if len(inputs) != 1:
        raise InputError(
            f"its output depends on the inputs {[each.name for each in inputs]}; export it with "
            "one input, the observation"
        )
    values[inputs[0].name] = network_input(_input_shape(inputs[0]))
    for node in nodes:
        with reading(f"{node.op_type} node {node.name or node.output[0]!r}"):
            values.update(_run(path, node, values))
    return values[output]


def _check_model(model: onnx.ModelProto) -> None:
    opsets = [each.version for each in model.opset_import if each.domain in _STANDARD_DOMAINS]
    if not opsets or not model.graph.output:
        raise InputError("it holds no complete ONNX graph; copy or export the model again")
    if min(opsets) < _OLDEST_OPSET:
        raise InputError(f"opset {min(opsets)} is too old; export with {_OLDEST_OPSET} or later")
    names = [name for node in model.graph.node for name in node.output if name]
    names += [each.name for each in model.graph.initializer]
    if len(set(names)) != len(names):
        raise InputError("two of its tensors have one name; export the model again")
    if model.graph.sparse_initializer:
        raise InputError("sparse initializers are not supported; export dense weights")


def _ancestors(graph: onnx.GraphProto, output: str) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes and tensors that `output` needs. ONNX lists nodes in the order that they run."""
    nodes, needed = [], {output}
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed.update(name for name in node.input if name)
    return nodes[::-1], needed


def _check_operators(nodes: list[onnx.NodeProto]) -> None:
    names = {
        node.op_type if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"
        for node in nodes
    }
    if unknown := sorted(names - set(OPERATORS)):
        raise Unsupported(
            f"the operators {unknown} are not supported; export a network made of "
            f"{', '.join(sorted(OPERATORS))}"
        )


def _input_shape(value: onnx.ValueInfoProto) -> list[int]:
    """The shape of one sample: a first axis of free length is the batch."""
    tensor = value.type.tensor_type
    if tensor.elem_type not in FLOAT_TYPES:
        kind = onnx.TensorProto.DataType.Name(tensor.elem_type)
        raise InputError(f"its input {value.name!r} is {kind}; export it in float32 or float64")
    shape = [axis.dim_value for axis in tensor.shape.dim]
    if len(shape) > 1 and shape[0] <= 0:
        shape[0] = 1
    if not tensor.HasField("shape") or any(length <= 0 for length in shape):
        raise InputError(f"its input {value.name!r} has no fixed size; free only the batch axis")
    return shape


def _run(path: Path, node: onnx.NodeProto, values: dict[str, Tensor]) -> dict[str, Tensor]:
    operator = OPERATORS[node.op_type]
    parameters = inspect.signature(operator).parameters
    attributes: dict[str, Any] = {"_outputs": len(node.output)} if "_outputs" in parameters else {}
    for attribute in node.attribute:
        parameter = parameters.get(attribute.name)
        if parameter is None or parameter.kind == parameter.POSITIONAL_ONLY:
            raise InputError(
                f"the attribute {attribute.name!r} is not supported; export without it"
            )
        value = onnx.helper.get_attribute_value(attribute)
        is_tensor = isinstance(value, onnx.TensorProto)
        attributes[attribute.name] = _array(path, value) if is_tensor else value
    result = operator(*(values[name] if name else None for name in node.input), **attributes)
    results = result if isinstance(result, list) else [result]
    if len(results) != len(node.output) and any(node.output[1:]):
        raise InputError("its extra outputs are not supported; export in evaluation mode")
    return dict(zip(node.output, results, strict=False))


def _array(path: Path, tensor: onnx.TensorProto) -> Constant:
    """Floats are widened to float64, which is exact. Integers and booleans keep their type."""
    with reading(f"tensor {tensor.name!r}"):
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            _inline(path, tensor)
        array = numpy_helper.to_array(tensor)
        if tensor.data_type in FLOAT_TYPES:
            return array.astype(np.float64)
        if array.dtype.kind not in "biu":
            raise InputError(f"its type is {array.dtype}; export in float32 or float64")
        return array


def _inline(path: Path, tensor: onnx.TensorProto) -> None:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    content = read_bytes(companion(path, entries["location"]), MAX_BYTES)
    itemsize = onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
    start, length = int(entries.get("offset", 0)), math.prod(tensor.dims) * itemsize
    if not 0 <= start <= len(content) - length or int(entries.get("length", length)) != length:
        raise InputError(f"{entries['location']!r} does not hold it whole; copy that file again")
    tensor.raw_data = content[start : start + length]
    tensor.data_location = onnx.TensorProto.DEFAULT
