"""ONNX's linear and shape operators on traced tensors.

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
from nfl_safety_monitor.networks.readers import discrete, tracer
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.onnx.model import FLOAT_TYPES
from nfl_safety_monitor.networks.readers.terms import MAX_ENTRIES
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced, constant

_CONSTANT_CASTS: dict[int, type] = {
    TensorProto.FLOAT: np.float32,
    TensorProto.DOUBLE: np.float64,
    TensorProto.BOOL: np.bool_,
    TensorProto.INT32: np.int32,
    TensorProto.INT64: np.int64,
}

Operator = Callable[..., Tensor | list[Tensor]]


def integers(value: Any, what: str) -> list[int]:
    return [int(each) for each in np.ravel(constant(value, what))]


def binary(function: Callable[[Tensor, Tensor], Tensor]) -> Operator:
    """The operator for a function of two tensors. It accepts opset 6's `broadcast`, which without
    `axis` aligns trailing axes as NumPy does.
    """
    return lambda a, b, /, *, broadcast=0: function(a, b)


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


def _batch_normalization(
    x: Tensor,
    /,
    *statistics: Tensor,
    epsilon: float = 1e-5,
    momentum: float = 0.9,
    training_mode: int = 0,
    spatial: int = 1,
    is_test: int = 1,
) -> Tensor:
    if not spatial:
        raise Unsupported("spatial=0 is not supported; export with opset 9 or later")
    if training_mode or not is_test:
        raise InputError("training_mode is set; export in evaluation mode")
    scale, bias, mean, variance = (
        constant(each, "each statistic").reshape(-1, *[1] * (x.ndim - 2)) for each in statistics
    )
    standard = tracer.divide(tracer.subtract(x, mean), np.sqrt(variance + epsilon))
    return tracer.rounded(tracer.add(tracer.multiply(standard, scale), bias), 3)


def _cast(x: Tensor, /, *, to: int, saturate: int = 1) -> Tensor:
    if to in (TensorProto.INT32, TensorProto.INT64) and discrete.scores_of(x) is not None:
        return x
    if to not in (FLOAT_TYPES if isinstance(x, Traced) else _CONSTANT_CASTS):
        name = TensorProto.DataType.Name(to)
        raise Unsupported(f"a cast to {name} is not supported; export in float32 or float64")
    if isinstance(x, Traced):
        return tracer.rounded(x)
    cast: Constant = x.astype(_CONSTANT_CASTS[to])
    return cast.astype(np.float64) if to in FLOAT_TYPES else cast


def _cast_like(x: Tensor, like: Tensor, /, *, saturate: int = 1) -> Tensor:
    if isinstance(like, Traced) or like.dtype.kind == "f":
        return tracer.rounded(x) if isinstance(x, Traced) else x.astype(np.float64)
    return constant(x, "what is cast to an integer").astype(like.dtype)


def _sized(shape: Any) -> tuple[int, ...]:
    """A shape as integers, after checking its size. A few bytes of a file could otherwise ask for
    any amount of memory.
    """
    lengths = tuple(int(n) for n in shape)
    if math.prod(lengths) > MAX_ENTRIES:
        raise InputError(f"a tensor of shape {lengths} is too large; use a smaller model")
    return lengths


def _constant_of_shape(shape: Tensor, /, *, value: Any = 0.0) -> Constant:
    return np.full(_sized(integers(shape, "the shape")), np.ravel(value)[0])


def _expand(x: Tensor, shape: Tensor, /) -> Tensor:
    target = _sized(np.broadcast_shapes(x.shape, tuple(integers(shape, "the shape"))))
    return tracer.rearrange(x, lambda entries: np.broadcast_to(entries, target))


def _tile(x: Tensor, repeats: Tensor, /) -> Tensor:
    counts = integers(repeats, "the repeats")
    _sized([x.size, *counts])
    return tracer.rearrange(x, lambda entries: np.tile(entries, counts))


def _range(*limits: Tensor) -> Constant:
    start, stop, step = (constant(each, "each limit").item() for each in limits)
    _sized([(stop - start) / step])
    return np.asarray(np.arange(start, stop, step))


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
    lengths = integers(shape, "the shape")
    return tracer.reshape(x, [n if n or allowzero else x.shape[i] for i, n in enumerate(lengths)])


def _squeeze(x: Tensor, /, axes: Any = None) -> Tensor:
    chosen = None if axes is None else tuple(integers(axes, "the axes"))
    return tracer.rearrange(x, lambda entries: np.squeeze(entries, chosen))


def _unsqueeze(x: Tensor, /, axes: Any) -> Tensor:
    return tracer.rearrange(
        x, lambda entries: np.expand_dims(entries, tuple(integers(axes, "the axes")))
    )


def _transpose(x: Tensor, /, *, perm: Any = None) -> Tensor:
    return tracer.rearrange(x, lambda entries: np.transpose(entries, perm))


def _gather(x: Tensor, indices: Tensor, /, *, axis: int = 0) -> Tensor:
    return tracer.rearrange(x, lambda entries: entries.take(constant(indices, "the index"), axis))


def _slice(x: Tensor, /, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Tensor:
    first, last = integers(starts, "the start"), integers(ends, "the end")
    along = range(len(first)) if axes is None else integers(axes, "the axes")
    strides = [1] * len(first) if steps is None else integers(steps, "the step")
    index = [slice(None)] * x.ndim
    for axis, start, end, step in zip(along, first, last, strides, strict=True):
        # Going backward from before the first entry, ONNX keeps that entry and Python does not.
        index[axis] = slice(max(start, -x.shape[axis]), end, step)
    return tracer.rearrange(x, lambda entries: entries[tuple(index)])


def _split(
    x: Tensor, /, split: Any = None, *, axis: int = 0, num_outputs: int = 0, _outputs: int
) -> list[Tensor]:
    even = [math.ceil(x.shape[axis] / _outputs)] * _outputs
    edges = np.cumsum([0, *(even if split is None else integers(split, "the split"))])
    return [_slice(x, edges[i], edges[i + 1], [axis]) for i in range(_outputs)]


OPERATORS: dict[str, Operator] = {
    "Add": binary(tracer.add),
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "CastLike": _cast_like,
    "Concat": lambda *parts, axis: tracer.concatenate(parts, axis),
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Dropout": _dropout,
    "Expand": _expand,
    "Flatten": _flatten,
    "Gather": _gather,
    "Gemm": _gemm,
    "Identity": lambda x, /: x,
    "MatMul": lambda a, b, /: tracer.matmul(a, b),
    "Neg": lambda x, /: tracer.negate(x),
    "Range": _range,
    "Reshape": _reshape,
    "Shape": lambda x, /, *, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Size": lambda x, /: np.array(x.size, dtype=np.int64),
    "Slice": _slice,
    "Split": _split,
    "Squeeze": _squeeze,
    "Sub": binary(tracer.subtract),
    "Sum": lambda *parts: functools.reduce(tracer.add, parts),
    "Tile": _tile,
    "Transpose": _transpose,
    "Unsqueeze": _unsqueeze,
}
