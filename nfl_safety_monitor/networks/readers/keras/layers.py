"""Keras's layers on traced tensors, as they behave in inference.

Each function takes the layer's inputs and its arrays. Its keyword parameters are the options that
are understood; any other option is refused unless it is known not to affect inference.
"""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers import formulas, piecewise, tracer, windows
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.keras.activations import ACTIVATIONS, relu
from nfl_safety_monitor.networks.readers.tracer import Tensor
from nfl_safety_monitor.networks.readers.windows import Window

SHAPE_OPTIONS = ("batch_input_shape", "batch_shape")

_TRAINING_ONLY = re.compile(
    r"name|trainable|init|input_dim|momentum|seed|rate|p|noise_shape|stddev|synchronized|autocast|l1|l2"
    r"|renorm_.*|.*_(initializer|regularizer|constraint)"
)
_OFF_BY_DEFAULT = ("sparse", "ragged", "optional", "lora_rank", "quantization_config", "renorm")
_KERAS_1_NAMES = {"output_dim": "units", "bias": "use_bias", "input_dtype": "dtype"}
#: `keras.backend.epsilon()`, the least deviation that Normalization divides by.
_EPSILON = 1e-7

Inputs = Sequence[Tensor]
Arrays = Sequence[Floats]


def class_of(entry: Any) -> str:
    """The class of a layer or a model. A user's class is qualified by its module, since it may have
    a built-in one's name.
    """
    module = entry.get("module", "keras") or "custom"
    built_in = module.split(".")[0] in ("keras", "tf_keras")
    return str(entry["class_name"] if built_in else f"{module}.{entry['class_name']}")


def apply_layer(kind: str, config: dict[str, Any], inputs: Inputs, arrays: Arrays) -> Tensor:
    """The output of a layer of this class, after checking each option of its `config`."""
    if kind not in LAYERS:
        raise Unsupported(
            f"this layer is not supported; export to ONNX, or use only {', '.join(sorted(LAYERS))}"
        )
    function = LAYERS[kind]
    parameters = inspect.signature(function).parameters
    options = {}
    for written, value in config.items():
        key = _KERAS_1_NAMES.get(written, written)
        if key in parameters:
            options[key] = value
        elif key == "dtype":
            _check_dtype(value)
        elif not _is_inert(key, value):
            raise InputError(f"the option {key!r} is not supported; save the model without it")
    return function(inputs, arrays, **options)


def _is_inert(key: str, value: Any) -> bool:
    is_off = key in _OFF_BY_DEFAULT and not value
    return is_off or key in SHAPE_OPTIONS or bool(_TRAINING_ONLY.fullmatch(key))


def _check_dtype(policy: Any) -> None:
    name = (
        policy["config"].get("name", policy["class_name"]) if isinstance(policy, dict) else policy
    )
    if name not in (None, "float32", "float64"):
        raise InputError(f"the dtype {name!r} is not supported; save it in float32 or float64")


def _expect(arrays: Arrays, count: int) -> Arrays:
    if len(arrays) != count:
        raise InputError(
            f"the file has {len(arrays)} arrays for it, not {count}; save the weights and the "
            "architecture from the same model"
        )
    return arrays


def _other_weights(expected: str) -> InputError:
    return InputError(
        f"its weights are not those of {expected}; save the weights and the architecture from the "
        "same model"
    )


def _single(inputs: Inputs) -> Tensor:
    (x,) = inputs
    return x


def _unchanged(inputs: Inputs, arrays: Arrays, /) -> Tensor:
    return _single(inputs)


def _activation(inputs: Inputs, arrays: Arrays, /, *, activation: Any) -> Tensor:
    if isinstance(activation, dict) and class_of(activation) in LAYERS:
        return apply_layer(class_of(activation), activation["config"], inputs, ())
    name = "linear" if activation is None else activation
    if not isinstance(name, str) or name not in ACTIVATIONS:
        raise Unsupported(
            f"the activation {str(name)[:200]!r} is not supported; use one of "
            f"{', '.join(ACTIVATIONS)}"
        )
    return ACTIVATIONS[name](_single(inputs))


def _dense(
    inputs: Inputs, arrays: Arrays, /, *, units: int, activation: Any = None, use_bias: bool = True
) -> Tensor:
    kernel, *bias = _expect(arrays, 1 + use_bias)
    if kernel.shape[1:] != (units,) or any(each.shape != (units,) for each in bias):
        raise _other_weights(f"{units} units")
    y = functools.reduce(tracer.add, bias, tracer.matmul(_single(inputs), kernel))
    return _activation([y], (), activation=activation)


def _relu(
    inputs: Inputs,
    arrays: Arrays,
    /,
    *,
    max_value: float | None = None,
    negative_slope: float = 0.0,
    threshold: float = 0.0,
) -> Tensor:
    if threshold:
        raise Unsupported("a threshold makes it discontinuous; use a ReLU without one")
    return relu(_single(inputs), max_value, negative_slope)


def _leaky_relu(
    inputs: Inputs, arrays: Arrays, /, *, alpha: float = 0.3, negative_slope: float | None = None
) -> Tensor:
    return relu(_single(inputs), None, alpha if negative_slope is None else negative_slope)


def _elu(inputs: Inputs, arrays: Arrays, /, *, alpha: float = 1.0) -> Tensor:
    return piecewise.parametric(_single(inputs), "elu", alpha)


def _prelu(inputs: Inputs, arrays: Arrays, /, *, shared_axes: Any = None) -> Tensor:
    return piecewise.parametric(_single(inputs), "leaky_relu", *_expect(arrays, 1))


def _average(inputs: Inputs, arrays: Arrays, /) -> Tensor:
    return tracer.divide(functools.reduce(tracer.add, inputs), np.array(float(len(inputs))))


def _permute(inputs: Inputs, arrays: Arrays, /, *, dims: Sequence[int]) -> Tensor:
    return tracer.rearrange(_single(inputs), lambda entries: entries.transpose(0, *dims))


def _flatten(inputs: Inputs, arrays: Arrays, /, *, data_format: str | None = None) -> Tensor:
    x = _single(inputs)
    if data_format == "channels_first":
        x = tracer.rearrange(x, lambda entries: np.moveaxis(entries, 1, -1))
    return tracer.reshape(x, (1, -1))


def _reshape(inputs: Inputs, arrays: Arrays, /, *, target_shape: Sequence[int]) -> Tensor:
    return tracer.reshape(_single(inputs), (1, *target_shape))


def _rescaling(inputs: Inputs, arrays: Arrays, /, *, scale: Any, offset: Any = 0.0) -> Tensor:
    scaled = tracer.multiply(_single(inputs), np.array(scale, dtype=np.float64))
    return tracer.rounded(tracer.add(scaled, np.array(offset, dtype=np.float64)))


def _last_axis(x: Tensor, axis: Any) -> None:
    if np.ravel(axis).tolist() not in ([-1], [x.ndim - 1]):
        raise InputError(f"the axis {axis} is not supported; normalise the last axis")


def _batch_normalization(
    inputs: Inputs,
    arrays: Arrays,
    /,
    *,
    axis: Any = -1,
    epsilon: float = 1e-3,
    center: bool = True,
    scale: bool = True,
) -> Tensor:
    x = _single(inputs)
    _last_axis(x, axis)
    *learnt, mean, variance = _expect(arrays, 2 + center + scale)
    y = tracer.divide(tracer.subtract(x, mean), np.sqrt(variance + epsilon))
    y = tracer.multiply(y, learnt[0]) if scale else y
    return tracer.rounded(tracer.add(y, learnt[-1]) if center else y, 3)


def _normalization(
    inputs: Inputs,
    arrays: Arrays,
    /,
    *,
    axis: Any = -1,
    mean: Any = None,
    variance: Any = None,
    invert: bool = False,
) -> Tensor:
    x = _single(inputs)
    if axis not in (None, []):
        _last_axis(x, axis)
    if mean is None:
        mean, variance, _ = _expect(arrays, 3)
    middle = np.array(mean, dtype=np.float64)
    deviation = np.asarray(np.maximum(np.sqrt(np.array(variance, dtype=np.float64)), _EPSILON))
    if invert:
        return tracer.rounded(tracer.add(tracer.multiply(x, deviation), middle), 2)
    return tracer.rounded(tracer.divide(tracer.subtract(x, middle), deviation), 2)


def _channels_first(
    x: Tensor, data_format: str | None, operate: Callable[[Tensor], Tensor]
) -> Tensor:
    """Applies `operate` to (batch, channels, length), whichever order the layer has."""
    if data_format == "channels_first":
        return operate(x)
    y = operate(tracer.rearrange(x, lambda entries: entries.transpose(0, 2, 1)))
    return tracer.rearrange(y, lambda entries: np.moveaxis(entries, 1, -1))


def _window(x: Tensor, size: Any, strides: Any, dilation: Any, padding: str) -> Window:
    (n,), (step,), (gap,) = (np.ravel(each).tolist() for each in (size, strides or size, dilation))
    window = Window(n, step, gap)
    return {
        "valid": window,
        "same": window.padded_to_fit(x.shape[2]),
        "causal": Window(n, step, gap, before=window.span - 1),
    }[padding]


def _conv1d(
    inputs: Inputs,
    arrays: Arrays,
    /,
    *,
    filters: int,
    kernel_size: Any,
    strides: Any = 1,
    padding: str = "valid",
    data_format: str | None = None,
    dilation_rate: Any = 1,
    groups: int = 1,
    activation: Any = None,
    use_bias: bool = True,
) -> Tensor:
    kernel, *bias = _expect(arrays, 1 + use_bias)
    if kernel.shape[::2] != (*np.ravel(kernel_size), filters):
        raise _other_weights(f"{filters} filters of size {kernel_size}")

    def convolve(x: Tensor) -> Tensor:
        window = _window(x, kernel_size, strides, dilation_rate, padding)
        return windows.convolve(x, kernel.T, bias[0] if bias else None, [window], groups)

    y = _channels_first(_single(inputs), data_format, convolve)
    return _activation([y], (), activation=activation)


def _pooling(pool: Callable[[Tensor, list[Window]], Tensor]) -> Callable[..., Tensor]:
    def layer(
        inputs: Inputs,
        arrays: Arrays,
        /,
        *,
        pool_size: Any,
        strides: Any = None,
        padding: str = "valid",
        data_format: str | None = None,
    ) -> Tensor:
        return _channels_first(
            _single(inputs),
            data_format,
            lambda x: pool(x, [_window(x, pool_size, strides, 1, padding)]),
        )

    return layer


def _global_pooling(reduce: Callable[[Tensor, list[int], bool], Tensor]) -> Callable[..., Tensor]:
    def layer(
        inputs: Inputs, arrays: Arrays, /, *, data_format: str | None = None, keepdims: bool = False
    ) -> Tensor:
        return _channels_first(_single(inputs), data_format, lambda x: reduce(x, [2], keepdims))

    return layer


def _zero_padding(
    inputs: Inputs, arrays: Arrays, /, *, padding: Any, data_format: str | None = None
) -> Tensor:
    widths = [(0, 0), (0, 0), tuple(np.broadcast_to(padding, 2))]
    return _channels_first(
        _single(inputs), data_format, lambda x: windows.pad(x, widths, "constant")
    )


def _merge(function: Callable[[Tensor, Tensor], Tensor]) -> Callable[..., Tensor]:
    def merge(inputs: Inputs, arrays: Arrays, /) -> Tensor:
        # Keras aligns unequal ranks after the batch axis, which for one sample is NumPy's rule.
        return functools.reduce(function, inputs)

    return merge


LAYERS: dict[str, Callable[..., Tensor]] = {
    "Activation": _activation,
    "ActivityRegularization": _unchanged,
    "Add": _merge(tracer.add),
    "AlphaDropout": _unchanged,
    "Average": _average,
    "AveragePooling1D": _pooling(functools.partial(windows.average_pool, count_padding=False)),
    "BatchNormalization": _batch_normalization,
    "Concatenate": lambda inputs, arrays, /, *, axis=-1: tracer.concatenate(inputs, axis),
    "Conv1D": _conv1d,
    "Dense": _dense,
    "Dropout": _unchanged,
    "ELU": _elu,
    "Flatten": _flatten,
    "GaussianDropout": _unchanged,
    "GaussianNoise": _unchanged,
    "GlobalAveragePooling1D": _global_pooling(windows.mean),
    "GlobalMaxPooling1D": _global_pooling(windows.greatest),
    "Identity": _unchanged,
    "InputLayer": _unchanged,
    "LeakyReLU": _leaky_relu,
    "Multiply": _merge(formulas.multiply),
    "MaxPooling1D": _pooling(windows.max_pool),
    "Maximum": _merge(piecewise.maximum),
    "Minimum": _merge(piecewise.minimum),
    "Normalization": _normalization,
    "PReLU": _prelu,
    "Permute": _permute,
    "ReLU": _relu,
    "Rescaling": _rescaling,
    "Reshape": _reshape,
    "SpatialDropout1D": _unchanged,
    "Subtract": _merge(tracer.subtract),
    "ZeroPadding1D": _zero_padding,
}
