"""An ONNX file that the kernels' reader refused, read again with more operators."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from nfl_safety_monitor.networks.graphs import operations
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.networks.graphs.lowering import lower_graph
from nfl_safety_monitor.networks.graphs.self_check import self_check
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.model_files import reading
from nfl_safety_monitor.networks.readers.onnx import graph as onnx_graph
from nfl_safety_monitor.networks.readers.onnx.model import (
    STANDARD_DOMAINS,
    chosen_model,
    input_shape,
)
from nfl_safety_monitor.networks.readers.onnx.runtime import reference
from nfl_safety_monitor.networks.readers.tracer import Tensor, network_input


def _layer_normalization(
    x: Tensor,
    scale: Tensor,
    bias: Tensor | None = None,
    *,
    axis: int = -1,
    epsilon: float = 1e-5,
    stash_type: int = 1,
) -> Tensor:
    return operations.layer_norm(x, x.ndim - axis % x.ndim, epsilon, scale, bias)


def _softmax(x: Tensor, *, axis: int | None = None) -> Tensor:
    """Takes only a softmax over the last axis, since opsets differ on every other case."""
    if (x.ndim > 2) if axis is None else (axis % x.ndim != x.ndim - 1):
        raise Unsupported("it is not plainly over the last axis; export it with axis=-1")
    return operations.softmax(x, -1)


_OPERATORS: dict[str, Callable[..., Tensor]] = {
    **{name: operations.function(name.lower()) for name in ("Atan", "Cos", "Sin")},
    "Div": lambda a, b, *, broadcast=0: operations.divide(a, b),
    "LayerNormalization": _layer_normalization,
    "Mul": lambda a, b, *, broadcast=0: operations.multiply(a, b),
    "Pow": lambda a, b, *, broadcast=0: operations.power(a, b),
    "Reciprocal": lambda x: operations.divide(np.array(1.0), x),
    "Softmax": _softmax,
}


def read_graph(path: Path, choices: Choices, refusal: Unsupported) -> Graph:
    """The checked graph of an ONNX file. A policy with a hidden state cannot be one, so it gets the
    `refusal` of the kernels' reader again.
    """
    model = chosen_model(path, choices)
    graph = model.graph
    if len(graph.input) > 1:
        raise refusal
    others = [node for node in graph.node if not _is_ours(node)]
    onnx_graph.check_operators(onnx.GraphProto(node=others))
    (entry,) = graph.input
    values: dict[str, Tensor] = {each.name: onnx_graph.array_of(each) for each in graph.initializer}
    values[entry.name] = network_input(input_shape(entry))
    for node in graph.node:
        outputs = [onnx.ValueInfoProto(name=name) for name in node.output if name]
        if _is_ours(node):
            results = [_run(node, values)]
        else:
            results = onnx_graph.trace_graph(onnx.GraphProto(node=[node], output=outputs), values)
        values.update(zip((each.name for each in outputs), results, strict=False))
    network = lower_graph(values[graph.output[0].name])
    self_check(network, *reference(model))
    return network


def _is_ours(node: onnx.NodeProto) -> bool:
    """Whether the node needs one of this module's operators, and not the usual reader's."""
    return node.domain in STANDARD_DOMAINS and node.op_type in _OPERATORS


def _run(node: onnx.NodeProto, values: dict[str, Tensor]) -> Tensor:
    with reading(f"{node.op_type} node {node.name or node.output[0]!r}"):
        attributes: dict[str, Any] = {
            each.name: onnx.helper.get_attribute_value(each) for each in node.attribute
        }
        operands = (values[name] if name else None for name in node.input)
        return _OPERATORS[node.op_type](*operands, **attributes)
