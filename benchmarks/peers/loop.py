"""A closed loop as plain arrays, which is all that a peer is told about a case."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: One whole analysis, finished when it returns: the lower and upper corners of the last box.
Analysis = Callable[[], tuple[Any, Any]]


class Loop(NamedTuple):
    """x ← A·x + B·net(x) + c. A ReLU follows each layer but the last; the clip is among them."""

    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    layers: list[tuple[np.ndarray, np.ndarray]]
    lower: np.ndarray
    upper: np.ndarray
    horizon: int

    def to_json(self) -> list[Any]:
        return [_nested(field) for field in self]

    @classmethod
    def from_json(cls, fields: list[Any]) -> Loop:
        """In float32, the default of both JAX and torch, and their faster precision."""
        A, B, c, layers, lower, upper, horizon = fields
        dense = [(_single(weight), _single(bias)) for weight, bias in layers]
        plant = _single(A), _single(B), _single(c)
        return cls(*plant, dense, _single(lower), _single(upper), horizon)


def _nested(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_nested(each) for each in value]
    return np.asarray(value).tolist()


def _single(values: list[Any]) -> np.ndarray:
    return np.array(values, dtype=np.float32)
