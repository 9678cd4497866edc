"""ONNX's operators on traced tensors.

A function's signature is the list of what is understood: inputs come before the `/`, and
attributes, under ONNX's names, after it. A parameter between `/` and `*` is an attribute in old
opsets and an input in new ones. `_outputs` receives the node's number of outputs.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from onnx import TensorProto

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced, constant

FLOAT_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE)

_CONSTANT_CASTS: dict[int, type] = {
    TensorProto.FLOAT: np.float32,
    TensorProto.DOUBLE: np.float64,
    TensorProto.INT32: np.int32,
    TensorProto.INT64: np.int64,
}

Operator = Callable[..., Tensor | list[Tensor]]


def _integers(value: Any, what: str) -> list[int]:
    return [int(each) for each in np.ravel(constant(value, what))]


def _binary(function: Callable[[Tensor, Tensor], Tensor]) -> Operator:
    """Opset 6's `broadcast` without `axis` aligns trailing axes, as NumPy does."""
    return lambda a, b, /, *, broadcast=0: function(a, b)


def _activation(name: str) -> Operator:
    return lambda x, /: tracer.activate(x, Activation(name))


def _gemm(
    a: Tensor,
    b: Tensor,
    c: Tensor | None = None,
    /,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
    broadcast: int = 0,
) -> Tensor:
    if a.ndim > 2 and a.size == a.shape[-1]:  # MATLAB passes a row with extra axes of length 1.
        a = tracer.reshape(a, (1, -1))
    a = tracer.rearrange(a, np.transpose) if transA else a
    b = tracer.rearrange(b, np.transpose) if transB else b
    product = _scaled(tracer.matmul(a, b), alpha)
    return product if c is None else tracer.add(product, _scaled(c, beta))


def _scaled(x: Tensor, factor: float) -> Tensor:
    return x if factor == 1 else tracer.rounded(tracer.multiply(x, np.array(factor)))


def _conv(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    /,
    *,
    auto_pad: bytes = b"NOTSET",
    dilations: Any = (),
    group: int = 1,
    kernel_shape: Any = (),
    pads: Any = (),
    strides: Any = (),
) -> Tensor:
    """A kernel that covers its whole input has one position, so strides do not matter."""
    kernel = constant(weight, "the kernel")
    differences = {
        "auto_pad": auto_pad not in (b"NOTSET", b"VALID"),
        "dilations": any(each != 1 for each in dilations),
        "group": group != 1,
        "kernel_shape": kernel.shape[1:] != x.shape[1:],
        "pads": any(pads),
    }
    for name in (name for name, differs in differences.items() if differs):
        raise InputError(
            f"with this {name} it is not a dense layer; only a kernel that covers its whole "
            "input, unpadded, is supported"
        )
    y = tracer.matmul(tracer.reshape(x, (x.shape[0], -1)), kernel.reshape(len(kernel), -1).T)
    y = y if bias is None else tracer.add(y, bias)
    return tracer.reshape(y, y.shape + (1,) * (x.ndim - 2))


def _batch_normalization(
    x: Tensor,
    /,
    *statistics: Tensor,
    epsilon: float = 1e-5,
    momentum: float = 0.9,
    training_mode: int = 0,
) -> Tensor:
    if training_mode:
        raise InputError("training_mode is set; export in evaluation mode")
    scale, bias, mean, variance = (
        constant(each, "each statistic").reshape(-1, *[1] * (x.ndim - 2)) for each in statistics
    )
    standard = tracer.divide(tracer.subtract(x, mean), np.sqrt(variance + epsilon))
    return tracer.rounded(tracer.add(tracer.multiply(standard, scale), bias), 3)


def _clip(x: Tensor, /, min: Any = None, max: Any = None) -> Tensor:
    lower = np.asarray(-np.inf if min is None else constant(min, "the lower limit"))
    upper = np.asarray(np.inf if max is None else constant(max, "the upper limit"))
    return tracer.limit(x, lower, upper)


def _extreme(side: str) -> Operator:
    """Max or Min against constants, which is a clip on one `side`."""

    def pair(a: Tensor, b: Tensor) -> Tensor:
        x, bound = (b, a) if isinstance(b, Traced) else (a, b)
        if isinstance(x, Traced):
            return _clip(x, **{side: bound})
        return np.asarray((np.maximum if side == "min" else np.minimum)(x, constant(bound, "it")))

    return lambda *operands: functools.reduce(pair, operands)


def _cast(x: Tensor, /, *, to: int, saturate: int = 1) -> Tensor:
    if to not in (FLOAT_TYPES if isinstance(x, Traced) else _CONSTANT_CASTS):
        name = TensorProto.DataType.Name(to)
        raise InputError(f"a cast to {name} is not supported; export in float32 or float64")
    if isinstance(x, Traced):
        return tracer.rounded(x)
    cast: Constant = x.astype(_CONSTANT_CASTS[to])
    return cast.astype(np.float64) if to in FLOAT_TYPES else cast


def _constant(
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Constant:
    forms = (value, value_float, value_floats, value_int, value_ints)
    (given,) = (form for form in forms if form is not None)
    return np.asarray(given)


def _dropout(
    x: Tensor, /, ratio: Any = None, training_mode: Any = None, *, seed: int = 0
) -> Tensor:
    if training_mode is not None and constant(training_mode, "training_mode"):
        raise InputError("training_mode is set; export in evaluation mode")
    return x


def _flatten(x: Tensor, /, *, axis: int = 1) -> Tensor:
    return tracer.reshape(x, (math.prod(x.shape[:axis]), -1))


def _reshape(x: Tensor, shape: Tensor, /, *, allowzero: int = 0) -> Tensor:
    lengths = _integers(shape, "the shape")
    return tracer.reshape(x, [n if n or allowzero else x.shape[i] for i, n in enumerate(lengths)])


def _squeeze(x: Tensor, /, axes: Any = None) -> Tensor:
    chosen = None if axes is None else tuple(_integers(axes, "the axes"))
    return tracer.rearrange(x, lambda entries: np.squeeze(entries, chosen))


def _unsqueeze(x: Tensor, /, axes: Any) -> Tensor:
    return tracer.rearrange(x, lambda entries: np.expand_dims(entries, _integers(axes, "the axes")))


def _transpose(x: Tensor, /, *, perm: Any = None) -> Tensor:
    return tracer.rearrange(x, lambda entries: np.transpose(entries, perm))


def _gather(x: Tensor, indices: Tensor, /, *, axis: int = 0) -> Tensor:
    return tracer.rearrange(x, lambda entries: entries.take(constant(indices, "the index"), axis))


def _slice(x: Tensor, /, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Tensor:
    first, last = _integers(starts, "the start"), _integers(ends, "the end")
    along = range(len(first)) if axes is None else _integers(axes, "the axes")
    strides = [1] * len(first) if steps is None else _integers(steps, "the step")
    index = [slice(None)] * x.ndim
    for axis, start, end, step in zip(along, first, last, strides, strict=True):
        # Going backward from before the first entry, ONNX keeps that entry and Python does not.
        index[axis] = slice(max(start, -x.shape[axis]), end, step)
    return tracer.rearrange(x, lambda entries: entries[tuple(index)])


def _split(
    x: Tensor, /, split: Any = None, *, axis: int = 0, num_outputs: int = 0, _outputs: int
) -> list[Tensor]:
    even = [math.ceil(x.shape[axis] / _outputs)] * _outputs
    edges = np.cumsum([0, *(even if split is None else _integers(split, "the split"))])
    return [_slice(x, edges[i], edges[i + 1], [axis]) for i in range(_outputs)]


OPERATORS: dict[str, Operator] = {
    "Add": _binary(tracer.add),
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "Clip": _clip,
    "Concat": lambda *parts, axis: tracer.concatenate(parts, axis),
    "Constant": _constant,
    "Conv": _conv,
    "Div": _binary(tracer.divide),
    "Dropout": _dropout,
    "Flatten": _flatten,
    "Gather": _gather,
    "Gemm": _gemm,
    "Identity": lambda x, /: x,
    "MatMul": lambda a, b, /: tracer.matmul(a, b),
    "Max": _extreme("min"),
    "Min": _extreme("max"),
    "Mul": _binary(tracer.multiply),
    "Neg": lambda x, /: tracer.negate(x),
    "Relu": _activation("relu"),
    "Reshape": _reshape,
    "Shape": lambda x, /, *, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Sigmoid": _activation("sigmoid"),
    "Slice": _slice,
    "Split": _split,
    "Squeeze": _squeeze,
    "Sub": _binary(tracer.subtract),
    "Sum": lambda *parts: functools.reduce(tracer.add, parts),
    "Tanh": _activation("tanh"),
    "Transpose": _transpose,
    "Unsqueeze": _unsqueeze,
}
