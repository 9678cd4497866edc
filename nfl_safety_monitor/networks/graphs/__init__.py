"""Controllers with operations that the kernels do not take, which only the method `lirpa` bounds.

A `Graph` is a network of linear maps, functions of one number, and products. When a reader refuses
an operation as `Unsupported`, `second_try.py` reads the model again with the further
`operations.py`, through `from_onnx.py` or `from_torch.py`. `lowering.py` turns that trace into a
`Graph`, and `self_check.py` compares it with the model's own runtime.

Read `graph.py` first.
"""
