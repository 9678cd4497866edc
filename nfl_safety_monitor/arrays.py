"""Array types, and the check that every number passes on its way into the library."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nfl_safety_monitor.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_FLOAT64 = np.dtype(np.float64)
_SHAPE_NAMES = ("a number", "a list of numbers", "rows of numbers", "a list of matrices")


def checked(value: ArrayLike, name: str, *ndims: int, infinite: bool = False) -> Floats:
    """A read-only float64 copy of `value`, which must have one of `ndims` axes and no NaN."""
    try:
        if getattr(value, "dtype", None) is not _FLOAT64 and np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be {_shapes(ndims)}, real and in rows of one length"
        ) from None
    if array.ndim not in ndims:
        raise InputError(f"{name} must be {_shapes(ndims)}, but has shape {array.shape}")
    if np.count_nonzero(array == array if infinite else np.isfinite(array)) < array.size:
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    array.setflags(write=False)
    return array


def _shapes(ndims: tuple[int, ...]) -> str:
    return " or ".join(_SHAPE_NAMES[ndim] for ndim in ndims)


def at_step(schedule: Floats, step: int) -> Floats:
    """The entry of a list by step. The last entry holds from its step on."""
    entry: Floats = schedule[min(step, len(schedule) - 1)]
    return entry


def by_step(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """One array of `shape`, or a list of them by step, as an array of (steps, *shape)."""
    array = checked(value, name, len(shape), len(shape) + 1)
    schedule = array if array.ndim > len(shape) else array[None]
    if schedule.shape[1:] != shape or not len(schedule):
        raise InputError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return schedule


def flat_as_column(array: Floats) -> Floats:
    """A matrix as it is, and a flat list as a matrix of one column."""
    return array[:, None] if array.ndim == 1 else array
