"""Typed text becomes numbers, by one rule for scenarios and CSV files."""

from __future__ import annotations

import math
import re
import reprlib

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError

#: The keys and list positions that lead to a value.
Location = tuple[str | int, ...]

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?")
_MAX_AXES = 3


class NestedError(InputError):
    """An error at `location`, below the value that is being checked."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


def to_number(value: object) -> float:
    """A decimal number or an infinity. NaN, and YAML 1.1's octal and base 60, are not read."""
    if not isinstance(value, str):
        raise InputError("give one number here, not a list or keys")
    text = value.strip().lower().replace("\N{MINUS SIGN}", "-")
    if _INFINITY.fullmatch(text):
        return float(text.replace(".", ""))
    if not _DECIMAL.fullmatch(text):
        raise InputError(
            f"{reprlib.repr(value)} is not a number; write it like 2, -0.5 or 1e-3, with a "
            "decimal point and no unit, and put commas between numbers"
        )
    if math.isinf(float(text)):
        raise InputError(f"{reprlib.repr(value)} is too large; write inf for no bound")
    return float(text)


def to_integer(value: object) -> int:
    number = to_number(value)
    if not number.is_integer():
        raise InputError(f"{reprlib.repr(value)} is not a whole number; give one")
    return int(number)


def to_array(value: object, location: Location = ()) -> Floats:
    """A number, or nested lists of them, where all lists of one depth have one length."""
    if isinstance(value, float):
        return np.array(value)
    if not isinstance(value, list):
        try:
            return np.array(to_number(value))
        except InputError as error:
            raise NestedError(location, str(error)) from None
    if not value:
        raise NestedError(location, "the list is empty; give its numbers")
    if len(location) == _MAX_AXES:
        raise NestedError(location, "the lists are nested too deeply; remove a pair of brackets")
    entries = [to_array(entry, (*location, index)) for index, entry in enumerate(value)]
    for index, entry in enumerate(entries):
        if entry.shape != entries[0].shape:
            raise NestedError(
                (*location, index),
                f"this is {describe(entry.shape)}, but the first entry is "
                f"{describe(entries[0].shape)}; give all entries one size",
            )
    return np.array(entries)


def describe(shape: tuple[int, ...]) -> str:
    """An array's size in words."""
    if not shape:
        return "one number"
    return f"a list of {shape[0]}" if len(shape) == 1 else " by ".join(map(str, shape))
