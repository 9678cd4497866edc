"""Typed text becomes numbers, by one rule for scenarios and CSV files."""

from __future__ import annotations

import math
import re
import reprlib
from itertools import accumulate

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.expressions import Parser

#: The keys and list positions that lead to a value.
Location = tuple[str | int, ...]

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?")
_MAX_AXES = 3
MAX_BRACKETS = 200
#: Text that would parse as arithmetic but is more likely a mistake, with the advice for it.
_LIKELY_MISTAKES = (
    (
        re.compile(r"[\w.)]\s+[-+][^\s]"),
        "put a comma between two numbers, or spaces on both sides of a sign to add or subtract",
    ),
    (
        re.compile(r"^-?[0-9.]+(-[0-9.]+)+$|^[0-9]+/[0-9]+/[0-9]+$"),
        "it looks like a range or a date, so give one number, or put spaces round each operator",
    ),
    (re.compile(r"\+-"), "write a tolerance as [lower, upper]"),
    (re.compile(r"^\([0-9.]+\)$"), "write it without brackets, and with - if it is negative"),
)


class NestedError(InputError):
    """An error at `location`, below the value that is being checked."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


def to_number(value: object) -> float:
    """A decimal number, an infinity, or an expression of constants such as -pi/2.

    NaN, and YAML 1.1's octal and base 60, are not read.
    """
    if not isinstance(value, str):
        raise InputError("give one number here, not a list or keys")
    text = _plain(value)
    if not _DECIMAL.fullmatch(text):
        is_infinite = _INFINITY.fullmatch(text)
        return float(text.replace(".", "")) if is_infinite else _evaluate(text, reprlib.repr(value))
    if math.isinf(number := float(text)):
        raise InputError(f"{reprlib.repr(value)} is too large; write inf for no bound")
    return number


def is_number(text: str) -> bool:
    try:
        to_number(text)
    except InputError:
        return False
    return True


def is_decimal(text: str) -> bool:
    return bool(_DECIMAL.fullmatch(_plain(text)))


def to_integer(value: object) -> int:
    """A whole number. An expression may miss it by its rounding, as 0.3/0.1 does."""
    number = to_number(value)
    rounding = 0.0 if is_decimal(str(value)) else 4 * math.ulp(number)
    if math.isinf(number) or abs(number - round(number)) > rounding:
        raise InputError(f"{reprlib.repr(value)} is not a whole number; give one")
    return round(number)


def check_brackets(text: str) -> None:
    """Refuse brackets that are nested too deeply. Python's parser would report them as a malformed
    expression.
    """
    steps = ((mark == "(") - (mark == ")") for mark in text)
    if text.count("(") > MAX_BRACKETS and max(accumulate(steps)) > MAX_BRACKETS:
        raise InputError(f"its brackets are nested over {MAX_BRACKETS} deep; remove some")


def _plain(text: str) -> str:
    return text.strip().lower().replace("\N{MINUS SIGN}", "-")


def _evaluate(text: str, shown: str) -> float:
    """The value of an expression of constants. `shown` is how errors quote it."""
    for pattern, cure in _LIKELY_MISTAKES:
        if pattern.search(text):
            raise InputError(f"{shown} is not a number; {cure}")
    check_brackets(text)
    parser = Parser(())
    try:
        parser.add(text.replace("\N{GREEK SMALL LETTER PI}", "pi"))
    except InputError:
        cure = (
            "close its brackets, and in a list put quotes round an expression that holds a comma"
            if text.count("(") != text.count(")")
            else "write it like 2, -0.5, 1e-3 or -pi/2, with a decimal point and no unit, and put "
            "commas between numbers"
        )
        raise InputError(f"{shown} is not a number; {cure}") from None
    number = float(parser.graph()(())[0])
    if not math.isfinite(number):
        raise InputError(f"{shown} has no finite value; correct it, or write inf for no bound")
    return number


def to_array(value: object) -> Floats:
    """A number, or nested lists of them, where all lists of one depth have one length."""
    return np.array(_nested_numbers(value, ())[0], dtype=np.float64)


def _nested_numbers(value: object, location: Location) -> tuple[object, tuple[int, ...]]:
    """The same lists with numbers for text, and their shape."""
    if isinstance(value, float):
        return value, ()
    if not isinstance(value, list):
        try:
            return to_number(value), ()
        except InputError as error:
            raise NestedError(location, str(error)) from None
    if not value:
        raise NestedError(location, "the list is empty; give its numbers")
    if len(location) == _MAX_AXES:
        raise NestedError(location, "the lists are nested too deeply; remove a pair of brackets")
    entries = [_nested_numbers(entry, (*location, index)) for index, entry in enumerate(value)]
    first = entries[0][1]
    for index, (_, shape) in enumerate(entries):
        if shape != first:
            raise NestedError(
                (*location, index),
                f"this is {describe(shape)}, but the first entry is {describe(first)}; give all "
                "entries one size",
            )
    return [numbers for numbers, _ in entries], (len(entries), *first)


def describe(shape: tuple[int, ...]) -> str:
    """An array's size in words."""
    if not shape:
        return "one number"
    return f"a list of {shape[0]}" if len(shape) == 1 else " by ".join(map(str, shape))
