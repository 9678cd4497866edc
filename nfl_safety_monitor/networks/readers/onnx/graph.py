"""Traces the graph of an ONNX file."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.model_files import reading
from nfl_safety_monitor.networks.readers.onnx import functions as onnx_functions
from nfl_safety_monitor.networks.readers.onnx import operators as onnx_operators
from nfl_safety_monitor.networks.readers.onnx import recurrent as onnx_recurrent
from nfl_safety_monitor.networks.readers.onnx import windows as onnx_windows
from nfl_safety_monitor.networks.readers.onnx.model import (
    FLOAT_TYPES,
    STANDARD_DOMAINS,
    chosen_model,
    input_shape,
    with_branches,
)
from nfl_safety_monitor.networks.readers.onnx.runtime import reference
from nfl_safety_monitor.networks.readers.policies import policy_of, traced_inputs
from nfl_safety_monitor.networks.readers.self_check import self_check
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, constant

Operators = Mapping[str, onnx_operators.Operator]

OPERATORS: Operators = {
    **onnx_operators.OPERATORS,
    **onnx_functions.OPERATORS,
    **onnx_windows.OPERATORS,
    **onnx_recurrent.OPERATORS,
}


def read_onnx(path: Path, choices: Choices) -> Network:
    """The checked network of an ONNX file. Nodes and inputs that the chosen output does not depend
    on play no part.
    """
    model = chosen_model(path, choices)
    check_operators(model.graph)
    names = [each.name for each in model.graph.input]
    shapes = [input_shape(each) for each in model.graph.input]
    inputs = traced_inputs(shapes)
    operators = {**OPERATORS, **(onnx_recurrent.WITH_HIDDEN_STATE if names[1:] else {})}
    action, *following = trace_graph(model.graph, dict(zip(names, inputs, strict=True)), operators)
    network = policy_of(action, inputs[1:], following)
    self_check(network, *reference(model))
    return network


def _kind(node: onnx.NodeProto) -> str:
    return node.op_type if node.domain in STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"


def check_operators(graph: onnx.GraphProto) -> None:
    """Raises `Unsupported` with the names of all operators of the graph that cannot be traced."""
    names = {_kind(node) for node in with_branches(graph.node)}
    if unknown := sorted(names - {"If", *OPERATORS}):
        raise Unsupported(
            f"the operators {unknown} are not supported; export a network of the linear layers "
            "and activations that docs/reference/controllers.md lists"
        )


def trace_graph(
    graph: onnx.GraphProto, outer: dict[str, Tensor], operators: Operators = OPERATORS
) -> list[Tensor]:
    """The graph's outputs, from the values in `outer` of its inputs and of any enclosing graph."""
    values = {**outer, **{each.name: array_of(each) for each in graph.initializer}}
    for node in graph.node:
        with reading(f"{node.op_type} node {node.name or node.output[0]!r}"):
            results = (_branch if _kind(node) == "If" else _run)(node, values, operators)
            if len(results) != len(node.output) and any(node.output[1:]):
                raise InputError("its extra outputs are not supported; export in evaluation mode")
            values.update(zip(node.output, results, strict=False))
    return [values[each.name] for each in graph.output]


def _branch(node: onnx.NodeProto, values: dict[str, Tensor], operators: Operators) -> list[Tensor]:
    """Traces the side of an If that its constant condition takes. PyTorch writes `squeeze` as a
    test of the shape, which is known here.
    """
    taken = "then_branch" if constant(values[node.input[0]], "the condition") else "else_branch"
    return trace_graph(
        next(each.g for each in node.attribute if each.name == taken), values, operators
    )


def _run(node: onnx.NodeProto, values: dict[str, Tensor], operators: Operators) -> list[Tensor]:
    operator = operators[_kind(node)]
    parameters = inspect.signature(operator).parameters
    attributes: dict[str, Any] = {"_outputs": len(node.output)} if "_outputs" in parameters else {}
    for attribute in node.attribute:
        parameter = parameters.get(attribute.name)
        if parameter is None or parameter.kind == parameter.POSITIONAL_ONLY:
            raise Unsupported(
                f"the attribute {attribute.name!r} is not supported; export without it"
            )
        value = onnx.helper.get_attribute_value(attribute)
        attributes[attribute.name] = (
            array_of(value) if isinstance(value, onnx.TensorProto) else value
        )
    result = operator(*(values[name] if name else None for name in node.input), **attributes)
    return result if isinstance(result, list) else [result]


def array_of(tensor: onnx.TensorProto) -> Constant:
    """A stored tensor as an array. Floats are widened to float64, which is exact. Integers and
    booleans keep their type.
    """
    with reading(f"tensor {tensor.name!r}"):
        array = numpy_helper.to_array(tensor)
        if tensor.data_type in FLOAT_TYPES:
            return array.astype(np.float64)
        if array.dtype.kind not in "biu":
            raise InputError(f"its type is {array.dtype}; export in float32 or float64")
        return array
