"""ONNX's convolution, pooling and padding. Signatures follow the rule in `operators.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers import windows
from nfl_safety_monitor.networks.readers.onnx.operators import Operator, integers
from nfl_safety_monitor.networks.readers.tracer import Tensor, constant
from nfl_safety_monitor.networks.readers.windows import Window


def _windows(
    x: Tensor, sizes: Any, strides: Any, dilations: Any, pads: Any, auto_pad: bytes, ceil: int = 0
) -> list[Window]:
    space = len(sizes)
    ones, pads = [1] * space, pads or [0] * 2 * space
    options = zip(
        sizes, strides or ones, dilations or ones, pads[:space], pads[space:], strict=True
    )
    found = [Window(n, step, gap, a, b, bool(ceil)) for n, step, gap, a, b in options]
    if auto_pad in (b"NOTSET", b"VALID"):
        return found
    more_before = {b"SAME_UPPER": False, b"SAME_LOWER": True}[auto_pad]
    return [
        window.padded_to_fit(length, more_before=more_before)
        for window, length in zip(found, x.shape[2:], strict=True)
    ]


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
    kernel = constant(weight, "the kernel")
    sliding = _windows(x, kernel.shape[2:], strides, dilations, pads, auto_pad)
    return windows.convolve(x, kernel, bias, sliding, group)


def _max_pool(
    x: Tensor,
    /,
    *,
    kernel_shape: Any,
    auto_pad: bytes = b"NOTSET",
    ceil_mode: int = 0,
    dilations: Any = (),
    pads: Any = (),
    storage_order: int = 0,
    strides: Any = (),
    _outputs: int,
) -> list[Tensor]:
    y = windows.max_pool(
        x, _windows(x, kernel_shape, strides, dilations, pads, auto_pad, ceil_mode)
    )
    return [y, windows.positions_of(y)][:_outputs]


def _average_pool(
    x: Tensor,
    /,
    *,
    kernel_shape: Any,
    auto_pad: bytes = b"NOTSET",
    ceil_mode: int = 0,
    count_include_pad: int = 0,
    dilations: Any = (),
    pads: Any = (),
    strides: Any = (),
) -> Tensor:
    sliding = _windows(x, kernel_shape, strides, dilations, pads, auto_pad, ceil_mode)
    return windows.average_pool(x, sliding, count_padding=bool(count_include_pad))


def _pad(
    x: Tensor, /, pads: Any, value: Any = None, axes: Any = None, *, mode: bytes = b"constant"
) -> Tensor:
    along = range(x.ndim) if axes is None else integers(axes, "the axes")
    given, widths = integers(pads, "the padding"), [(0, 0)] * x.ndim
    for axis, before, after in zip(along, given[: len(along)], given[len(along) :], strict=True):
        widths[axis] = before, after
    fill = 0.0 if value is None else float(np.ravel(constant(value, "the padding's value"))[0])
    modes = {name.encode(): name for name in ("constant", "reflect", "edge", "wrap")}
    return windows.pad(x, widths, modes[mode], fill)


OPERATORS: dict[str, Operator] = {
    "AveragePool": _average_pool,
    "Conv": _conv,
    "GlobalAveragePool": lambda x, /: windows.mean(x, range(2, x.ndim), True),
    "GlobalMaxPool": lambda x, /: windows.greatest(x, range(2, x.ndim), True),
    "MaxPool": _max_pool,
    "Pad": _pad,
}
