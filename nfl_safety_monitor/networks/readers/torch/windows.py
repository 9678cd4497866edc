"""PyTorch's convolution, pooling and padding. Parameters have ATen's names, as files use them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers import windows
from nfl_safety_monitor.networks.readers.torch.operators import unsupported
from nfl_safety_monitor.networks.readers.torch.pickles import Unreadable
from nfl_safety_monitor.networks.readers.tracer import Tensor, constant
from nfl_safety_monitor.networks.readers.windows import Window

_PAD_MODES = {"constant": "constant", "reflect": "reflect", "replicate": "edge", "circular": "wrap"}


def _window(size: Any, stride: Any, padding: Any, dilation: Any = 1, ceil: bool = False) -> Window:
    """A window from torch's options, each of which is a number or a list of one. Pooling without a
    stride moves by its size.
    """
    options = size, stride if np.size(stride) else size, dilation, padding
    n, step, gap, pad = (int(np.ravel(each)[0]) for each in options)
    return Window(n, step, gap, pad, pad, ceil)


def _conv1d(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor:
    kernel = constant(weight, "the kernel")
    if kernel.ndim != 3:
        raise unsupported("convolution over two or more axes")
    if x.ndim != 3:
        raise _unbatched(kernel.shape[1] * groups)
    window = _window(kernel.shape[2], stride, 0 if isinstance(padding, str) else padding, dilation)
    if padding == "same":
        window = window.padded_to_fit(x.shape[2])
    return windows.convolve(x, kernel, bias, [window], groups)


def _unbatched(channels: int) -> Unreadable:
    """The error for a convolution whose input has no batch axis. torch would take the batch for the
    channels, and some wrong length might then fit.
    """
    return Unreadable(
        "a convolution in it is not given (batch, channels, length); give the observation's shape "
        f"as `input`, such as '[1, {channels}, 360]'"
    )


def _convolution(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    stride: Any,
    padding: Any,
    dilation: Any,
    transposed: bool,
    output_padding: Any,
    groups: int,
    *backend_settings: bool,
) -> Tensor:
    if transposed:
        raise unsupported("conv_transpose")
    return _conv1d(x, weight, bias, stride, padding, dilation, groups)


def _max_pool1d(
    x: Tensor,
    kernel_size: Any,
    stride: Any = (),
    padding: Any = 0,
    dilation: Any = 1,
    ceil_mode: bool = False,
) -> Tensor:
    return windows.max_pool(x, [_window(kernel_size, stride, padding, dilation, ceil_mode)])


def _avg_pool1d(
    x: Tensor,
    kernel_size: Any,
    stride: Any = (),
    padding: Any = 0,
    ceil_mode: bool = False,
    count_include_pad: bool = True,
) -> Tensor:
    window = _window(kernel_size, stride, padding, ceil=ceil_mode)
    return windows.average_pool(x, [window], count_padding=count_include_pad)


def _adaptive_max_pool1d(x: Tensor, output_size: Any) -> list[Tensor]:
    y = windows.adaptive_pool(x, int(np.ravel(output_size)[0]), is_max=True)
    return [y, windows.positions_of(y)]


def _pad(x: Tensor, pad: Sequence[int], mode: str = "constant", value: Any = None) -> Tensor:
    """Pads a tensor. torch lists the widths from the last axis back."""
    widths = list(zip(pad[::2], pad[1::2], strict=True))[::-1]
    widths = [(0, 0)] * (x.ndim - len(widths)) + widths
    return windows.pad(x, widths, _PAD_MODES[mode], float(value or 0))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "conv1d": _conv1d,
    "_convolution_mode": _conv1d,
    **dict.fromkeys(("convolution", "_convolution"), _convolution),
    "max_pool1d": _max_pool1d,
    "avg_pool1d": _avg_pool1d,
    "adaptive_max_pool1d": _adaptive_max_pool1d,
    "adaptive_avg_pool1d": lambda x, output_size: windows.adaptive_pool(
        x, int(np.ravel(output_size)[0]), is_max=False
    ),
    "pad": _pad,
    "constant_pad_nd": lambda x, pad, value=0: _pad(x, pad, "constant", value),
    "reflection_pad1d": lambda x, padding: _pad(x, padding, "reflect"),
    "replication_pad1d": lambda x, padding: _pad(x, padding, "replicate"),
}
