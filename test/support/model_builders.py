"""Small model files and scenarios for the tests of the readers, the loader and the command."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

SCENARIO = """\
version: 1
plant:
  states: [x, v]
  inputs: [a]
  dt: 0.1
  time: discrete
  A: [[1, 0.1], [0, 1]]
  B: [[0], [0.1]]
  input_limits: [[-1, 1]]
controller:
  file: controller.onnx
initial_set:
  box: [[1, 2], [-0.25, 0.25]]
horizon: 3
avoid:
- name: wall
  box: [[5, 6], [-9, 9]]
"""


def node(operator, inputs, outputs, **attributes):
    return helper.make_node(
        operator, inputs.split(" ") if inputs else [], outputs.split(), **attributes
    )


def write_onnx(path, nodes, constants, shape=("batch", 4), opset=17, outputs=("y",), **options):
    """A graph from `x` to `outputs`. Constants are stored as float32 or int64."""
    arrays = {name: np.asarray(value) for name, value in constants.items()}
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [
            numpy_helper.from_array(a.astype(np.float32) if a.dtype.kind == "f" else a, name)
            for name, a in arrays.items()
        ],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)
    onnx.save(model, path, **options)
    return path


def write_scenario(folder, *edits, extra="", encoding="utf-8"):
    """SCENARIO with each (old, new) replaced, beside the controller a = tanh(-x - 2v)."""
    nodes = [node("MatMul", "x w", "z"), node("Tanh", "z", "y")]
    write_onnx(folder / "controller.onnx", nodes, {"w": [[-1.0], [-2.0]]}, (1, 2))
    text = SCENARIO + extra
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    path = folder / "scenario.yaml"
    path.write_bytes(text.encode(encoding))
    return path
