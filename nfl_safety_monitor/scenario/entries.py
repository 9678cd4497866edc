"""Entries of A, B and c that are not plain numbers: intervals, and expressions of parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.equations import parameter_range
from nfl_safety_monitor.plants.expressions import Parser
from nfl_safety_monitor.scenario.numbers import (
    Location,
    NestedError,
    check_brackets,
    is_decimal,
    is_number,
    to_array,
    to_number,
)


@dataclass(frozen=True)
class Entries:
    """A matrix as it was written, and the error that reading it as plain numbers gave."""

    written: object
    fault: NestedError


class Unknowns:
    """Reads matrices over the named parameters, and adds a parameter for each interval.

    An entry that is not known reads as NaN, so that sizes are checked as for any matrix.
    """

    def __init__(self, parameters: Mapping[str, Floats], taken: Sequence[str]) -> None:
        self.parameters = dict(parameters)
        self._ranges = {name: parameter_range(name, parameters[name], ()) for name in parameters}
        self._taken = taken
        #: By matrix, the expressions of its entries that are not known, row by row.
        self.texts: dict[str, list[str]] = {}

    def read(self, key: str, entries: Entries) -> Floats:
        """The matrix, with NaN for each unknown entry. A pair is an interval if it stands beside a
        plain entry. Where all entries are pairs, they are rows.
        """
        self.texts[key] = []
        depth = _depth(entries.written)
        if depth > 3:
            raise entries.fault
        return to_array(self._numbers(key, entries.written, (), depth, entries.fault))

    def _numbers(
        self, key: str, value: object, at: Location, depth: int, fault: Exception
    ) -> object:
        if len(at) < depth and isinstance(value, list):
            return [self._numbers(key, v, (*at, i), depth, fault) for i, v in enumerate(value)]
        is_pair = isinstance(value, list) and len(value) == 2 and _depth(value) == 1
        if not (is_pair or (isinstance(value, str) and (self._ranges or is_number(value)))):
            raise fault
        try:
            return (
                self._expression(key, value) if isinstance(value, str) else self._pair(key, value)
            )
        except InputError as error:
            raise NestedError(at, str(error)) from None

    def _pair(self, key: str, value: object) -> float:
        """Add a parameter for an interval, and return NaN."""
        pair = checked(to_array(value), "the interval", 1)
        if pair[0] > pair[1]:
            raise InputError("an interval is [lower, upper]; write it in that order")
        name = f"{key}_{len(self.texts[key]) + 1}"
        while name in self.parameters or name in self._taken:
            name += "_"
        self.parameters[name] = pair
        self.texts[key].append(name)
        return np.nan

    def _expression(self, key: str, text: str) -> float:
        """The expression's value if it uses only fixed parameters. Otherwise keep its text, and
        return NaN.
        """
        if is_number(text) and (is_decimal(text) or "pi" not in self._ranges):
            return float(checked(to_number(text), "it", 0))
        check_brackets(text)
        parser = Parser(list(self._ranges))
        parser.add(text)
        graph, ranges = parser.graph(), list(self._ranges.values())
        used = [ranges[node.variable] for node in graph.nodes if node.op == "variable"]
        if all(lower == upper for lower, upper in used):
            return float(checked(graph([each[0] for each in ranges])[0], "its value", 0))
        self.texts[key].append(f"({text})")
        return np.nan

    def equations(self, matrices: Mapping[str, Floats], variables: Sequence[str]) -> list[str]:
        """The rows of A·x + B·u + c, from the matrices in that order and the names of x and u."""
        factors = [f"*{name}" for name in variables] + [""]
        blocks = []
        for key, matrix in matrices.items():
            texts = iter(self.texts.get(key, ()))
            words = [next(texts) if np.isnan(x) else repr(x) for x in matrix.ravel().tolist()]
            blocks.append(np.array(words, dtype=object).reshape(len(matrix), -1))
        return [
            " + ".join(a + b for a, b in zip(row, factors, strict=True) if a != "0.0") or "0"
            for row in np.hstack(blocks)
        ]


def _depth(value: object, most: int = 4) -> int:
    """How many brackets stand round the least nested entry."""
    if not isinstance(value, list) or not most:
        return 0
    return 1 + min((_depth(each, most - 1) for each in value), default=0)
