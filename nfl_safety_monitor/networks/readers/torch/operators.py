"""PyTorch's operators on traced tensors. Parameters have ATen's names, as files use them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import discrete, tracer, windows
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.terms import MAX_ENTRIES
from nfl_safety_monitor.networks.readers.torch.pickles import Unreadable
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced

#: Softplus is z where β·z passes a threshold. From this one on, that is below float32's rounding.
_SOFTPLUS_THRESHOLD = 20
_OF_CONSTANTS = ("sqrt", "square", "exp", "expm1", "log", "log1p", "abs")
_RANDOM = re.compile(r"_?(normal|rand|uniform|bernoulli|multinomial|exponential|sample_)\w*")


def unsupported(name: str) -> InputError:
    if is_random(name):
        return Unbounded(
            f"it draws a random sample ({name}); export the deterministic action, as "
            "`deterministic=True` gives it in Stable-Baselines3"
        )
    return Unsupported(
        f"the operator {name} is not supported; export the deterministic action of a network of "
        "linear layers and activations"
    )


def is_random(name: str) -> bool:
    return bool(_RANDOM.fullmatch(name))


def _tensor(x: Any) -> Tensor:
    return x if isinstance(x, Traced) else np.asarray(x)


def _fixed(x: Any, operator: str) -> Constant:
    if isinstance(x, Traced):
        raise unsupported(f"{operator} of values that depend on the input")
    return np.asarray(x)


def _scaled(x: Any, factor: float) -> Tensor:
    return _tensor(x) if factor == 1 else tracer.multiply(_tensor(x), np.asarray(factor))


def _add(x: Any, other: Any, alpha: float = 1) -> Tensor:
    return tracer.add(_tensor(x), _scaled(other, alpha))


def _sub(x: Any, other: Any, alpha: float = 1) -> Tensor:
    return tracer.subtract(_tensor(x), _scaled(other, alpha))


def _mul(x: Any, other: Any) -> Tensor:
    if not isinstance(x, Traced) or not isinstance(other, Traced):
        return tracer.multiply(_tensor(x), _tensor(other))
    for z, gate in ((x, other), (other, x)):
        if _is_sigmoid_of(gate, z):
            return tracer.activate(z, Activation("silu"))
    return _of_both(x, other, "a product (mul) of two functions")


def _of_both(x: Any, other: Any, name: str) -> Traced:
    """A provisional function of two tensors, in the shape that they broadcast to."""
    both = tracer.add(_tensor(x), _tensor(other))
    assert isinstance(both, Traced)
    return tracer.provisional(both, name)


def _is_sigmoid_of(gate: Traced, z: Traced) -> bool:
    source, term = next(iter(gate.terms.items()))
    return (
        len(gate.terms) == 1
        and source.argument is not None
        and source.argument.terms is z.terms
        and gate.shape == z.shape
        and set(source.activations) == {Activation("sigmoid")}
        and term.is_identity()
    )


def _div(x: Any, other: Any, rounding_mode: str | None = None) -> Tensor:
    if rounding_mode is not None:
        raise unsupported("div with rounding")
    if isinstance(other, Traced):
        return _of_both(x, other, "a division (div) by a function")
    dividend = x if isinstance(x, Traced) else np.asarray(x, np.float64)
    return tracer.divide(dividend, np.asarray(other))


def _matmul(x: Tensor, other: Tensor) -> Tensor:
    return tracer.matmul(x, _fixed(other, "matmul") if isinstance(x, Traced) else other)


def _linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    product = tracer.matmul(x, _fixed(weight, "linear").T)
    return product if bias is None else tracer.add(product, bias)


def _addmm(x: Tensor, mat1: Tensor, mat2: Tensor, beta: float = 1, alpha: float = 1) -> Tensor:
    return _add(_scaled(x, beta), _matmul(mat1, mat2), alpha)


def _batch_norm(
    x: Tensor,
    weight: Constant | None,
    bias: Constant | None,
    running_mean: Constant | None,
    running_var: Constant,
    training: bool,
    momentum: float,
    eps: float,
    cudnn_enabled: bool = False,
) -> Tensor:
    if training or running_mean is None:
        raise in_training("batch_norm")
    shape = (-1, *[1] * (x.ndim - 2))
    centred = tracer.subtract(x, running_mean.reshape(shape))
    y = tracer.rounded(tracer.divide(centred, np.sqrt(running_var + eps).reshape(shape)), 3)
    y = y if weight is None else tracer.multiply(y, weight.reshape(shape))
    return y if bias is None else tracer.add(y, bias.reshape(shape))


def _stored_batch_norm(
    x: Tensor, weight: Any, bias: Any, running_mean: Any, running_var: Any, **options: float
) -> list[Tensor | None]:
    momentum, eps = options["momentum"], options["eps"]
    y = _batch_norm(x, weight, bias, running_mean, running_var, False, momentum, eps)
    return [y, None, None]


def in_training(name: str) -> InputError:
    return Unreadable(f"its {name} is in training mode; call `.eval()` before exporting the model")


def _clamp(x: Tensor, min: Any = None, max: Any = None) -> Tensor:
    lower = _fixed(-math.inf if min is None else min, "clamp")
    return tracer.limit(x, lower, _fixed(math.inf if max is None else max, "clamp"))


def _extreme(side: str) -> Callable[..., Any]:
    """The operator `max`, which clamps from the side "min", or `min`, which clamps from the side
    "max". Each can also reduce along an axis.
    """
    reduce = windows.greatest if side == "min" else windows.least

    def operator(x: Tensor, other: Any = None, keepdim: bool = False, dim: Any = None) -> Any:
        if isinstance(other, Traced | np.ndarray):
            value, bound = (other, x) if isinstance(other, Traced) else (x, other)
            return _clamp(value, **{side: bound})
        if (axis := other if dim is None else dim) is None:
            return reduce(x, range(x.ndim))
        ranked = x if side == "min" else tracer.negate(x)
        return [reduce(x, [axis], keepdim), discrete.argmax(ranked, axis, keepdim)]

    return operator


def _elu(x: Tensor, alpha: float = 1, scale: float = 1, input_scale: float = 1) -> Tensor:
    if not input_scale > 0:
        raise unsupported("elu with a negative input scale")
    inner = tracer.activate(_scaled(x, input_scale), Activation("elu", alpha * input_scale))
    return _scaled(inner, scale / input_scale)


def _gelu(x: Tensor, approximate: str = "none") -> Tensor:
    return tracer.activate(x, Activation({"none": "gelu", "tanh": "gelu_tanh"}[approximate]))


def _softplus(x: Tensor, beta: float = 1, threshold: float = 20) -> Tensor:
    if threshold < _SOFTPLUS_THRESHOLD:
        raise unsupported(f"softplus with a threshold under {_SOFTPLUS_THRESHOLD}")
    return tracer.activate(x, Activation("softplus", beta))


def _prelu(x: Tensor, weight: Constant) -> Tensor:
    slopes = np.broadcast_to(weight.reshape(-1, *[1] * (x.ndim - 2)), x.shape)
    return tracer.activate(x, [Activation("leaky_relu", slope) for slope in slopes.flat])


def _activation(name: str) -> Callable[[Tensor], Tensor]:
    return lambda x: tracer.activate(x, Activation(name))


def _on_constants(name: str, function: Callable[[Constant], Any]) -> Callable[[Tensor], Tensor]:
    """An operator that is computed on constants, and is provisional on the input. Exports need
    these for a policy's spread and log-probability, which they keep beside its action.
    """
    return lambda x: (
        tracer.provisional(x, name) if isinstance(x, Traced) else np.asarray(function(x))
    )


def _pow(x: Any, exponent: Any) -> Tensor:
    if isinstance(x, Traced) or isinstance(exponent, Traced):
        return _of_both(x, exponent, "a power (pow)")
    return np.asarray(np.asarray(x) ** np.asarray(exponent))


def _reduction(reduce: Callable[[Tensor, Sequence[int], bool], Tensor]) -> Callable[..., Tensor]:
    def operator(x: Tensor, dim: Any = None, keepdim: bool = False, dtype: Any = None) -> Tensor:
        if dtype is not None:
            raise unsupported("sum or mean with a type of its own")
        axes = np.atleast_1d(dim).tolist() if dim not in (None, [], ()) else list(range(x.ndim))
        return reduce(x, axes, keepdim)

    return operator


def _softmax(*, logarithm: bool) -> Callable[..., Tensor]:
    def operator(x: Tensor, dim: int, dtype: Any = None, half_to_float: bool = False) -> Tensor:
        if dtype not in (None, False):
            raise unsupported("softmax with a type of its own")
        return discrete.softmax(x, dim, logarithm=logarithm)

    return operator


def _stack(tensors: Sequence[Tensor], dim: int = 0) -> Tensor:
    parts = [tracer.rearrange(part, lambda x: np.expand_dims(x, dim)) for part in tensors]
    return tracer.concatenate(parts, dim)


def _index(x: Tensor, indices: Sequence[Tensor | None]) -> Tensor:
    key = tuple(slice(None) if each is None else _fixed(each, "index") for each in indices)
    return tracer.rearrange(x, lambda entries: entries[key])


def _index_select(x: Tensor, dim: int, index: Tensor) -> Tensor:
    return tracer.rearrange(x, lambda each: each.take(_fixed(index, "index_select"), dim))


def _gather(x: Tensor, dim: int, index: Tensor, sparse_grad: bool = False) -> Tensor:
    """Gathers by constant indices. Indices from the input are provisional: exports use them for the
    chosen action's log-probability, which the action does not need.
    """
    if isinstance(index, Traced):
        return tracer.provisional(index, "a look-up (gather) by a function")
    at: list[Any] = list(np.indices(index.shape))
    at[dim] = index
    return tracer.picked(x, tuple(at))


def _cat(tensors: Sequence[Tensor], dim: int = 0) -> Tensor:
    return tracer.concatenate(tensors, dim)


#: Operators whose result is a new tensor.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "sub": _sub,
    "rsub": lambda x, other, alpha=1: _sub(other, x, alpha),
    "neg": tracer.negate,
    "mul": _mul,
    "div": _div,
    "matmul": _matmul,
    "mm": lambda x, mat2: _matmul(x, mat2),
    "linear": _linear,
    "addmm": _addmm,
    "batch_norm": _batch_norm,
    "_native_batch_norm_legit_no_training": _stored_batch_norm,
    **{name: _activation(name) for name in ("relu", "tanh", "sigmoid", "silu")},
    "leaky_relu": lambda x, negative_slope=0.01: tracer.activate(
        x, Activation("leaky_relu", negative_slope)
    ),
    "prelu": _prelu,
    "elu": _elu,
    "celu": lambda x, alpha=1: _elu(x, alpha, 1, 1 / alpha),
    "selu": lambda x: _elu(x, 1.6732632423543772, 1.0507009873554805),
    "gelu": _gelu,
    "softplus": _softplus,
    **dict.fromkeys(("clamp", "clip", "clamp_min"), _clamp),
    "clamp_max": lambda x, max: _clamp(x, None, max),
    "hardtanh": lambda x, min_val=-1, max_val=1: _clamp(x, min_val, max_val),
    "relu6": lambda x: _clamp(x, 0, 6),
    **dict.fromkeys(("maximum", "max"), _extreme("min")),
    **dict.fromkeys(("minimum", "min"), _extreme("max")),
    **dict.fromkeys(("cat", "concat", "concatenate"), _cat),
    "stack": _stack,
    "gather": _gather,
    "index": _index,
    "index_select": _index_select,
    **dict.fromkeys(("clone", "lift_fresh_copy"), lambda x, memory_format=None: x),
    "copy": lambda x, src, non_blocking=False: tracer.rearrange(
        src, lambda entries: np.broadcast_to(entries, x.shape)
    ),
    **{name: _on_constants(name, getattr(np, name)) for name in _OF_CONSTANTS},
    "rsqrt": _on_constants("rsqrt", lambda x: 1 / np.sqrt(x)),
    "reciprocal": _on_constants("reciprocal", lambda x: 1 / x),
    "pow": _pow,
    "sum": _reduction(tracer.total),
    "mean": _reduction(windows.mean),
    "amax": _reduction(windows.greatest),
    "amin": _reduction(windows.least),
    "logsumexp": _reduction(discrete.log_sum_exp),
    **dict.fromkeys(("softmax", "_softmax"), _softmax(logarithm=False)),
    **dict.fromkeys(("log_softmax", "_log_softmax"), _softmax(logarithm=True)),
    "argmax": lambda x, dim=None, keepdim=False: discrete.argmax(x, dim, keepdim),
}


def _slice(x: Constant, dim: int = 0, start: Any = None, end: Any = None, step: int = 1) -> Any:
    return x[(*[slice(None)] * range(x.ndim)[dim], slice(start, end, step))]


def _select(x: Constant, dim: int, index: int) -> Constant:
    return np.moveaxis(x, dim, 0)[index, ...]


def _flatten(x: Constant, start_dim: int = 0, end_dim: int = -1) -> Constant:
    return x.reshape(*x.shape[:start_dim], -1, *x.shape[end_dim:][1:])


def _unflatten(x: Constant, dim: int, sizes: Sequence[int]) -> Constant:
    axis = range(x.ndim)[dim]
    return x.reshape(*x.shape[:axis], *sizes, *x.shape[axis + 1 :])


def _squeeze(x: Constant, dim: Any = None) -> Constant:
    axes = range(x.ndim) if dim is None else np.atleast_1d(dim)
    return x.squeeze(tuple(axis for axis in axes if x.shape[axis] == 1))


def _split(x: Constant, split_size: Any, dim: int = 0) -> list[Constant]:
    if isinstance(split_size, int):
        return np.split(x, range(split_size, x.shape[dim], split_size), dim)
    if sum(split_size) != x.shape[dim]:
        raise InputError(f"{x.shape[dim]} values do not split into {split_size}; export it again")
    return np.split(x, np.cumsum(split_size)[:-1], dim)


def _expand(x: Constant, size: Sequence[int], implicit: bool = False) -> Constant:
    shape = [x.shape[axis - len(size)] if n == -1 else n for axis, n in enumerate(size)]
    return np.broadcast_to(x, checked_shape(shape))


def _dropout(x: Constant, p: float, train: bool) -> Constant:
    if train and p:
        raise in_training("dropout")
    return x


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(f"a tensor of shape {tuple(shape)} is too large; is it the policy?")
    return tuple(shape)


#: Operators whose result shares memory with their argument. They act on arrays of positions.
VIEWS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("detach", "alias", "lift_fresh"), lambda x: x),
    "contiguous": lambda x, memory_format=None: np.ascontiguousarray(x).reshape(x.shape),
    "dropout": _dropout,
    "reshape": lambda x, shape: x.reshape(shape),
    **dict.fromkeys(("view", "_unsafe_view"), lambda x, size: x.reshape(list(size))),
    "flatten": _flatten,
    "unflatten": _unflatten,
    "squeeze": _squeeze,
    "unsqueeze": lambda x, dim: np.expand_dims(x, dim),
    **dict.fromkeys(("t", "numpy_T"), np.transpose),
    "transpose": lambda x, dim0, dim1: x.swapaxes(dim0, dim1),
    "permute": lambda x, dims: x.transpose(dims),
    "expand": _expand,
    "slice": _slice,
    "narrow": lambda x, dim, start, length: _slice(_slice(x, dim, start), dim, 0, length),
    "select": _select,
    "split": _split,
    "split_with_sizes": lambda x, split_sizes, dim=0: _split(x, split_sizes, dim),
    "chunk": lambda x, chunks, dim=0: _split(x, -(-x.shape[dim] // chunks), dim),
    "unbind": lambda x, dim=0: [_select(x, dim, index) for index in range(x.shape[dim])],
}
