"""ONNX's activations, other functions of single entries, and reductions.

Signatures follow the rule in `operators.py`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import discrete, formulas, piecewise, tracer, windows
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.onnx.operators import Operator, binary, integers
from nfl_safety_monitor.networks.readers.tracer import Tensor, Traced, constant


def _activation(name: str) -> Operator:
    return lambda x, /: tracer.activate(x, Activation(name))


def _function(name: str, evaluate: Callable[[Any], Any]) -> Operator:
    """An operator that is computed on constants. On the input it is provisional, and must turn out
    to be part of a known formula.
    """
    return lambda x, /: (
        tracer.provisional(x, name) if isinstance(x, Traced) else np.asarray(evaluate(x))
    )


def _of_constants(evaluate: Callable[..., Any]) -> Operator:
    return lambda *operands: np.asarray(evaluate(*(constant(x, "its operand") for x in operands)))


def _comparison(evaluate: np.ufunc, *, is_less: bool) -> Operator:
    def compare(a: Tensor, b: Tensor, /) -> Tensor:
        if not isinstance(a, Traced) and not isinstance(b, Traced):
            return np.asarray(evaluate(a, b))
        return piecewise.exceeds(b, a) if is_less else piecewise.exceeds(a, b)

    return compare


def _clip(x: Tensor, /, min: Any = None, max: Any = None) -> Tensor:
    lower = np.asarray(-np.inf if min is None else constant(min, "the lower limit"))
    upper = np.asarray(np.inf if max is None else constant(max, "the upper limit"))
    return tracer.limit(x, lower, upper)


def _gelu(x: Tensor, /, *, approximate: bytes = b"none") -> Tensor:
    return tracer.activate(x, Activation({b"none": "gelu", b"tanh": "gelu_tanh"}[approximate]))


def _selu(
    x: Tensor, /, *, alpha: float = piecewise.SELU_ALPHA, gamma: float = piecewise.SELU_GAIN
) -> Tensor:
    return piecewise.selu(x, alpha, gamma)


def _swish(x: Tensor, /, *, alpha: float = 1.0) -> Tensor:
    silu = tracer.activate(formulas.combine((alpha, x)), Activation("silu"))
    return formulas.combine((1 / alpha, silu))


_REDUCTIONS: dict[str, Callable[[Tensor, Sequence[int], bool], Tensor]] = {
    "logsumexp": discrete.log_sum_exp,
    "max": windows.greatest,
    "mean": windows.mean,
    "min": windows.least,
    "sum": tracer.total,
}


def _reduction(kind: str) -> Operator:
    def reduce(
        x: Tensor, /, axes: Any = None, *, keepdims: int = 1, noop_with_empty_axes: int = 0
    ) -> Tensor:
        chosen = [] if axes is None else [axis % x.ndim for axis in integers(axes, "the axes")]
        if not chosen and noop_with_empty_axes:
            return x
        along = tuple(chosen or range(x.ndim))
        if not isinstance(x, Traced) and kind != "logsumexp":
            return np.asarray(getattr(np, kind)(x, along, keepdims=bool(keepdims)), x.dtype)
        if kind not in _REDUCTIONS:
            raise Unsupported(f"a {kind} over the input is not supported; export without it")
        return _REDUCTIONS[kind](x, along, bool(keepdims))

    return reduce


def _argmax(
    x: Tensor, /, *, axis: int = 0, keepdims: int = 1, select_last_index: int = 0
) -> Tensor:
    """The bounds allow any of the greatest scores to be chosen, so the rule for ties does not
    matter.
    """
    return discrete.argmax(x, axis, bool(keepdims))


def _scaler(x: Tensor, /, *, offset: Any = (0.0,), scale: Any = (1.0,)) -> Tensor:
    return tracer.rounded(tracer.multiply(tracer.subtract(x, np.array(offset)), np.array(scale)))


def _linear_regressor(
    x: Tensor, /, *, coefficients: Any, intercepts: Any = (0.0,), targets: int = 1
) -> Tensor:
    return tracer.add(
        tracer.matmul(x, np.reshape(coefficients, (targets, -1)).T), np.array(intercepts)
    )


def _features(x: Tensor, indices: Tensor, /) -> Tensor:
    return tracer.rearrange(x, lambda entries: entries[..., integers(indices, "the index")])


OPERATORS: dict[str, Operator] = {
    "Abs": lambda x, /: piecewise.absolute(x),
    "And": _of_constants(np.logical_and),
    "ArgMax": _argmax,
    "Celu": lambda x, /, *, alpha=1.0: piecewise.celu(x, alpha),
    "Clip": _clip,
    "Div": binary(formulas.divide),
    "Elu": lambda x, /, *, alpha=1.0: piecewise.parametric(x, "elu", alpha),
    "Equal": _of_constants(np.equal),
    "Erf": _function("Erf", np.vectorize(math.erf)),
    "Exp": _function("Exp", np.exp),
    "Floor": _of_constants(np.floor),
    "Gelu": _gelu,
    "Greater": _comparison(np.greater, is_less=False),
    "GreaterOrEqual": _comparison(np.greater_equal, is_less=False),
    "HardSigmoid": lambda x, /, *, alpha=0.2, beta=0.5: piecewise.hard_sigmoid(x, alpha, beta),
    "LeakyRelu": lambda x, /, *, alpha=0.01: piecewise.parametric(x, "leaky_relu", alpha),
    "Less": _comparison(np.less, is_less=True),
    "LessOrEqual": _comparison(np.less_equal, is_less=True),
    "Log": lambda x, /: formulas.logarithm(x),
    "LogSoftmax": lambda x, /, *, axis=-1: discrete.softmax(x, axis, logarithm=True),
    "Max": lambda *operands: functools.reduce(piecewise.maximum, operands),
    "Min": lambda *operands: functools.reduce(piecewise.minimum, operands),
    "Mod": _of_constants(np.mod),
    "Mul": binary(formulas.multiply),
    "Not": lambda x, /: piecewise.negation(x),
    "Or": _of_constants(np.logical_or),
    "PRelu": lambda x, a, /: piecewise.parametric(x, "leaky_relu", constant(a, "the slope")),
    "Pow": binary(formulas.power),
    "Reciprocal": lambda x, /: formulas.divide(np.array(1.0), x),
    **{f"Reduce{kind}": _reduction(kind.lower()) for kind in ("Max", "Mean", "Min", "Prod", "Sum")},
    "ReduceLogSumExp": _reduction("logsumexp"),
    "Relu": _activation("relu"),
    "Selu": _selu,
    "Sigmoid": _activation("sigmoid"),
    "Softmax": lambda x, /, *, axis=-1: discrete.softmax(x, axis),
    "Softplus": _activation("softplus"),
    "Sqrt": _function("Sqrt", np.sqrt),
    "Swish": _swish,
    "Tanh": _activation("tanh"),
    "Where": lambda condition, a, b, /: piecewise.where(condition, a, b),
    "ai.onnx.ml.ArrayFeatureExtractor": _features,
    "ai.onnx.ml.LinearRegressor": _linear_regressor,
    "ai.onnx.ml.Scaler": _scaler,
}
