"""Runs an ONNX model in a runtime that shares no code with the reader, for the self-check."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from onnx import helper

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.readers.onnx.model import STANDARD_DOMAINS, input_shape
from nfl_safety_monitor.networks.readers.policies import parts_of


def reference(model: onnx.ModelProto) -> tuple[Callable[[Floats], Any], str]:
    """The function of a model from `chosen_model`, and the name of the runtime that computes it.
    It takes all of the model's inputs as one flat vector, and gives its outputs as another.

    onnxruntime lacks many operators in float64, and the newest opsets. ONNX's own evaluator is
    slower to start, and has them all.
    """
    model = _runnable(model)
    inputs, shapes = model.graph.input, list(map(input_shape, model.graph.input))
    try:
        session, name = _session(model), "onnxruntime"
    except Exception:  # Its errors have no common base.
        from onnx.reference import ReferenceEvaluator

        session, name = ReferenceEvaluator(model), "ONNX's reference evaluator"

    def run(x: Floats) -> Floats:
        fed = {
            each.name: np.asarray(
                part, helper.tensor_dtype_to_np_dtype(each.type.tensor_type.elem_type)
            )
            for each, part in zip(inputs, parts_of(x, shapes), strict=True)
        }
        return np.concatenate([np.ravel(result) for result in session.run(None, fed)])

    return run, name


def _session(model: onnx.ModelProto) -> Any:
    # Otherwise the import starts an uploader, and stores an identifier in the home folder.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


def _runnable(original: onnx.ModelProto) -> onnx.ModelProto:
    """A copy that runtimes accept. They have no opset 6, and their Gemm takes only matrices, while
    MATLAB's takes more axes.
    """
    model = onnx.ModelProto()
    model.CopyFrom(original)
    for opset in model.opset_import:
        if opset.domain in STANDARD_DOMAINS:
            opset.version = max(opset.version, 7)
    for output in model.graph.output:
        output.type.tensor_type.ClearField("shape")
    nodes = []
    for index, node in enumerate(model.graph.node):
        for attribute in [a for a in node.attribute if a.name in ("broadcast", "is_test")]:
            node.attribute.remove(attribute)
        if node.op_type == "Gemm":
            flat = f"{node.input[0]}/as matrix {index}"
            nodes.append(helper.make_node("Flatten", node.input[:1], [flat]))
            node.input[0] = flat
        nodes.append(node)
    graph = model.graph
    graph.CopyFrom(helper.make_graph(nodes, "run", graph.input, graph.output, graph.initializer))
    return model
