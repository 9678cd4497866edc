"""Turns model files into networks, without running any code that a file holds.

`load.py` picks the reader for a format: `onnx/`, `torch/`, `keras/`, `nnet_files.py` or
`mat_files.py`. Each reader runs its file's operations on the `Traced` tensors of `tracer.py`, with
the help of `formulas.py`, `piecewise.py`, `windows.py`, `cells.py` and `discrete.py`. `lowering.py`
turns the traced output into layers. For ONNX and PyTorch, `self_check.py` then compares the result
with the format's own runtime.

A proof is about the network that was read, so whatever is not understood is refused.

Read `load.py` first, then `tracer.py`.
"""
