"""Records of arrays that reach a kernel as one pointer.

Passing arrays one by one costs more than a small analysis takes, and numba's own records count
references on every access. A `Record` lays its fields out once in a table of 64-bit words: a
number is one word, an array is its address and its shape, and another record is its address.
The Python object owns the memory. Kernels may assign to numbers and to the elements of arrays.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats, Ints


class ArrayKind(NamedTuple):
    """The machine type of a contiguous array."""

    dtype: str
    ndim: int


class ListKind(NamedTuple):
    """The machine type of a list of records: a table of its length and then their addresses."""

    item: type[Record]


Vector = Annotated[Floats, ArrayKind("float64", 1)]
Matrix = Annotated[Floats, ArrayKind("float64", 2)]
Stack = Annotated[Floats, ArrayKind("float64", 3)]
Indices = Annotated[Ints, ArrayKind("int64", 1)]
IndexMatrix = Annotated[Ints, ArrayKind("int64", 2)]
Flags = Annotated[Bools, ArrayKind("bool", 1)]
FlagMatrix = Annotated[Bools, ArrayKind("bool", 2)]


def kind_of(hint: Any) -> Any:
    """The machine type of an annotation: an `ArrayKind`, a `ListKind`, or else the annotation
    itself.
    """
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    return ListKind(*get_args(hint)) if get_origin(hint) is list else hint


class Record:
    """The base of every record. A subclass annotates its fields, each as int, float, an array type,
    a record or a list of records.

    Numbers default to zero. Every other field is given to the constructor, and is never replaced.
    """

    #: By name: a field's first word in the table, and its kind.
    layout: ClassVar[dict[str, tuple[int, Any]]]
    _words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.layout, cls._words = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if get_origin(hint) is ClassVar:
                continue
            kind = kind_of(hint)
            cls.layout[name] = (cls._words, kind)
            if kind in (int, float):
                setattr(cls, name, cls._number(cls._words, kind))
            cls._words += 1 + (kind.ndim if isinstance(kind, ArrayKind) else 0)

    def __init__(self, **values: Any) -> None:
        table = np.zeros(self._words, dtype=np.int64)
        self._ints, self._floats = table.data, table.view(np.float64).data
        self._owned: list[Any] = [table]
        self.address = table.ctypes.data
        for name, (word, kind) in self.layout.items():
            if kind in (int, float):
                setattr(self, name, values.pop(name, 0))
            else:
                value = values.pop(name)
                words = self._describe(name, value, kind)
                table[word : word + len(words)] = words
                self._owned.append(value)
                setattr(self, name, value)
        if values:
            raise TypeError(f"{type(self).__name__} has no fields {sorted(values)}")

    def __reduce__(self) -> Any:
        raise TypeError("compiled state holds addresses, and cannot be copied or pickled")

    @staticmethod
    def _number(word: int, kind: type) -> property:
        """The property through which Python reads and writes one number of the table."""

        def set_int(self: Record, value: int) -> None:
            self._ints[word] = value

        def set_float(self: Record, value: Any) -> None:
            self._floats[word] = value

        if kind is int:
            return property(lambda self: self._ints[word], set_int)
        return property(lambda self: self._floats[word], set_float)

    def _describe(self, name: str, value: Any, kind: Any) -> list[int]:
        """The words of the table for a field that is not a number, after checking its type."""
        if isinstance(kind, ArrayKind):
            if (value.dtype, value.ndim) == kind and value.flags.c_contiguous:
                return [value.ctypes.data, *value.shape]
        elif isinstance(kind, ListKind):
            if all(type(item) is kind.item for item in value):
                table = np.array([len(value), *(item.address for item in value)], dtype=np.int64)
                self._owned += [table, *value]
                return [table.ctypes.data]
        elif type(value) is kind:
            return [value.address]
        raise TypeError(f"{type(self).__name__}.{name} must be {kind}")


def zeros(*shape: int) -> Floats:
    """A float64 array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def resident(array: Floats) -> Floats:
    """Writes to each page of an array of zeros, and returns it. The system maps a large array only
    as it is written, which would otherwise stall a cycle for several milliseconds.
    """
    array.reshape(-1)[::512] = 0.0
    return array
