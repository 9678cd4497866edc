"""Two ways to run a policy's operators: on traced tensors to read it, and in torch to check it."""

from __future__ import annotations

import importlib.util
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.torch import operators, recurrent, windows
from nfl_safety_monitor.networks.readers.torch.operators import (
    VIEWS,
    checked_shape,
    unsupported,
)
from nfl_safety_monitor.networks.readers.torch.pickles import Unreadable
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced

#: torch's numbers for the types int64, float32 and float64.
LONG, FLOAT, DOUBLE = 4, 6, 7
_HALVES = {5: "float16", 15: "bfloat16"}

FUNCTIONS = {**operators.FUNCTIONS, **windows.FUNCTIONS, **recurrent.FUNCTIONS}
_CASTS = ("to", "_to_copy", "type_as", "cpu")
_FILLS = {"zeros": 0.0, "ones": 1.0, "zeros_like": 0.0, "ones_like": 1.0, "full_like": None}
_OTHERS = ("broadcast_tensors", "tensor", "size", "sym_size", "dim")
OPERATORS = frozenset((*FUNCTIONS, *VIEWS, *_CASTS, *_FILLS, *_OTHERS))


def has_torch() -> bool:
    return importlib.util.find_spec("torch") is not None


def require_torch() -> None:
    if not has_torch():
        raise InputError(
            "this format needs PyTorch; run `pip install torch` (its CPU build is enough), or "
            "export the policy to ONNX"
        )


class Machine(ABC):
    """Runs the operators of the allow-list `OPERATORS`, and their in-place forms, by name."""

    @abstractmethod
    def tensor(self, value: Any, stored: bool = False) -> Any:
        """`value` as this machine holds it. A `stored` tensor outlives the call."""

    @abstractmethod
    def value(self, tensor: Any) -> Tensor: ...

    @abstractmethod
    def holds(self, value: Any) -> bool: ...

    @abstractmethod
    def _apply(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any: ...

    def call(self, name: str, /, *arguments: Any, **options: Any) -> Any:
        """The result of the operator `name`. Any name that is not on the allow-list is refused."""
        if name.removesuffix("_") not in OPERATORS or "out" in options:
            raise unsupported(name)
        first = arguments[0]
        if name == "dim":
            return len(first.shape)
        if name in ("size", "sym_size"):
            axis = [*arguments[1:], *options.values()]
            return first.shape[axis[0]] if axis else list(first.shape)
        if name in _CASTS:
            return self._cast(name, arguments, options)
        if name in _FILLS:
            _require_float(options.get("dtype"))
            shape = checked_shape(first.shape if name.endswith("_like") else first)
            fill = _FILLS[name]
            if fill is None:
                _require_float(options.get("dtype") or self.dtype(first))
                fill = float(arguments[1] if arguments[1:] else options["fill_value"])
            return self.tensor(np.full(shape, fill))
        if name == "tensor":
            integers = np.asarray(first).dtype.kind == "i" and options.get("dtype") in (None, LONG)
            _require_float(None if integers else options.get("dtype"))
            return self.tensor(np.array(first, np.int64 if integers else np.float64))
        return self._apply(name, arguments, options)

    def _cast(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Checks that a cast is among floats. Both machines compute in float64 on the CPU, so it
        then changes nothing.
        """
        x, *rest = arguments
        settings = [*rest, *(options.get(key) for key in ("dtype", "other", "copy"))]
        for setting in settings:
            if self.holds(setting):
                _require_float(self.dtype(setting))
            elif type(setting) is int and setting not in (0, self.dtype(x)):  # 0 is a layout.
                _require_float(setting)
        if options.get("dtype") == 0 or (rest and type(rest[0]) is int and rest[0] == 0):
            _require_float(0)
        flags = [each for each in rest if isinstance(each, bool)]  # non_blocking, then copy.
        copies = name == "_to_copy" or options.get("copy") or flags[1:] == [True]
        return self.call("clone", x) if copies else x

    def dtype(self, tensor: Any) -> int:
        value = self.value(tensor)
        return FLOAT if isinstance(value, Traced) or value.dtype.kind == "f" else LONG


def _require_float(dtype: int | None) -> None:
    if dtype in _HALVES:
        raise Unreadable(
            f"it computes in {_HALVES[dtype]}; call `.float()` on the model, and export it without "
            "autocast or casts to that type"
        )
    if dtype not in (None, FLOAT, DOUBLE):
        raise unsupported("to, with a type other than float32 or float64,")


@dataclass
class _Memory:
    content: Tensor
    stored: bool


@dataclass(frozen=True)
class _View:
    """The entries of `memory` at the flat `positions`; with None, all of it."""

    memory: _Memory
    positions: Constant | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.memory.content.shape if self.positions is None else self.positions.shape

    def index(self) -> Constant:
        whole = self.memory.content
        return (
            np.arange(whole.size).reshape(whole.shape) if self.positions is None else self.positions
        )

    def read(self) -> Tensor:
        if self.positions is None:
            return self.memory.content
        return tracer.rearrange(self.memory.content, lambda x: x.ravel()[self.positions])

    def write(self, value: Tensor) -> None:
        if self.memory.stored:
            raise stateful()
        if value.shape != self.shape:
            raise InputError(f"values of shape {value.shape} are written into {self.shape}")
        old = self.memory.content
        if self.positions is not None:
            order = np.arange(old.size)
            order[self.positions.ravel()] = old.size + np.arange(value.size)
            both = tracer.concatenate([tracer.reshape(x, [-1]) for x in (old, value)], 0)
            value = tracer.rearrange(both, lambda x: x[order].reshape(old.shape))
        self.memory.content = value


def stateful() -> InputError:
    """The error for a policy that changes its own state when it is called."""
    return Unbounded(
        "it changes its own state when called, other than as the hidden state of an LSTM, GRU or "
        "RNN; call `.eval()` before exporting, and pass any history in as part of the observation"
    )


class Tracing(Machine):
    """Runs operators on traced tensors. It keeps track of views, so that `x[:, :3] *= 2` changes
    `x` as it does in torch.
    """

    def tensor(self, value: Any, stored: bool = False) -> _View:
        return _View(_Memory(value, stored))

    def value(self, tensor: _View) -> Tensor:
        return tensor.read()

    def holds(self, value: Any) -> bool:
        return isinstance(value, _View)

    def _apply(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        pure, first = name.removesuffix("_"), arguments[0]
        if name == "broadcast_tensors":
            shape = np.broadcast_shapes(*(each.shape for each in first))
            return [self.call("expand", each, shape) for each in first]
        if pure in VIEWS:
            if name != pure and pure not in ("detach", "dropout"):
                raise unsupported(name)
            index = first.index()
            moved = VIEWS[pure](index, *arguments[1:], **options)
            if isinstance(moved, list):
                return [_View(first.memory, part) for part in moved]
            view = _View(first.memory, moved)
            return view if np.may_share_memory(moved, index) else self.tensor(view.read())
        named = {key: self._plain(value) for key, value in options.items()}
        result = FUNCTIONS[pure](*self._plain(arguments), **named)
        if name != pure:
            first.write(result)
            return first
        return list(map(self.tensor, result)) if isinstance(result, list) else self.tensor(result)

    def _plain(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self._plain(each) for each in value]
        return value.read() if isinstance(value, _View) else value


class Replay(Machine):
    """Runs torch's own implementation of each operator."""

    def __init__(self) -> None:
        import torch

        self._torch = torch

    def tensor(self, value: Any, stored: bool = False) -> Any:
        return self._torch.from_numpy(np.array(value))

    def value(self, tensor: Any) -> Tensor:
        return np.asarray(tensor.numpy())

    def holds(self, value: Any) -> bool:
        return isinstance(value, self._torch.Tensor)

    def _apply(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        return getattr(self._torch.ops.aten, name)(*arguments, **options)


#: A policy: from a machine and the observation, as that machine holds it, to the action.
Program = Callable[[Machine, Any], Any]
#: One step of a recurrent policy. It also takes the parts of the hidden state, and gives the
#: action and then their next values.
RecurrentProgram = Callable[[Machine, Any, list[Any]], list[Any]]
