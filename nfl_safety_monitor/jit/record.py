"""Records of arrays that reach a kernel as one pointer.

Passing arrays one by one costs more than a small analysis takes, and numba's own records count
references on every access. A `Record` lays its fields out once in a table of 64-bit words: a
number is one word, an array is its address and its shape, and another record is its address.
The Python object owns the memory. Kernels may assign to numbers and to the elements of arrays.
"""

from __future__ import annotations

import math
import operator
from typing import Annotated, Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from nfl_safety_monitor.arrays import Floats, Ints

Vector = Annotated[Floats, types.Array(types.float64, 1, "C")]
Matrix = Annotated[Floats, types.Array(types.float64, 2, "C")]
Stack = Annotated[Floats, types.Array(types.float64, 3, "C")]
Indices = Annotated[Ints, types.Array(types.int64, 1, "C")]

_WORD = ir.IntType(64)


class _RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        super().__init__(name)


class _RecordListType(types.Type):
    """A table of a length, then that many addresses."""

    def __init__(self, item: _RecordType) -> None:
        self.item = item
        super().__init__(f"{item}List")


class _Number:
    """Python's view of a number in the table."""

    def __init__(self, word: int, view: str) -> None:
        self.word, self.view = word, view

    def __get__(self, record: Record, owner: type) -> Any:
        return getattr(record, self.view)[self.word]

    def __set__(self, record: Record, value: Any) -> None:
        getattr(record, self.view)[self.word] = value


class Record:
    """Subclasses annotate their fields: int, float, an array type, a record or a list of them.

    Numbers default to zero. Every other field is given once, and is never replaced.
    """

    _numba_type_: ClassVar[_RecordType]
    _words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields, cls._words = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name.startswith("_"):
                continue
            kind = _numba_type(hint)
            fields[name] = (cls._words, kind)
            if hint in (int, float):
                setattr(cls, name, _Number(cls._words, "_ints" if hint is int else "_floats"))
            cls._words += 1 + getattr(kind, "ndim", 0)
        # numba takes two types of one name to be the same type.
        module = cls.__module__.removeprefix("nfl_safety_monitor.")
        cls._numba_type_ = _RecordType(f"{module}.{cls.__qualname__}", fields)

    def __init__(self, **values: Any) -> None:
        table = np.zeros(self._words, dtype=np.int64)
        self._ints, self._floats = table.data, table.view(np.float64).data
        self._owned: list[Any] = [table]
        self.address = table.ctypes.data
        for name, (word, kind) in self._numba_type_.fields.items():
            if isinstance(kind, types.Number):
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

    def _describe(self, name: str, value: Any, kind: Any) -> list[int]:
        if isinstance(kind, types.Array):
            if (value.ndim, value.dtype.name, value.flags.c_contiguous) == (
                kind.ndim,
                kind.dtype.name,
                True,
            ):
                return [value.ctypes.data, *value.shape]
        elif isinstance(kind, _RecordListType):
            if all(item._numba_type_ == kind.item for item in value):
                table = np.array([len(value), *(item.address for item in value)], dtype=np.int64)
                self._owned += [table, *value]
                return [table.ctypes.data]
        elif value._numba_type_ == kind:
            return [value.address]
        raise TypeError(f"{type(self).__name__}.{name} must be {kind}")


def zeros(*shape: int) -> Floats:
    """A float64 array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def _numba_type(hint: Any) -> Any:
    if hint in (int, float):
        return types.int64 if hint is int else types.float64
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is list:
        return _RecordListType(get_args(hint)[0]._numba_type_)
    return hint._numba_type_


@register_model(_RecordType)
@register_model(_RecordListType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_RecordType)
def _unbox(kind: Any, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "address")
    table = c.builder.inttoptr(c.pyapi.long_as_longlong(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:  # type: ignore[override]
        return record.fields[name][1] if name in record.fields else None


def _fixed_word(builder: Any, table: Any, index: Any) -> Any:
    """A word that never changes, which the compiler may keep in a register across stores."""
    word = builder.load(builder.gep(table, [index]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _number_address(context: Any, builder: Any, table: Any, word: int, kind: Any) -> Any:
    address = builder.gep(table, [_WORD(word)])
    return builder.bitcast(address, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(_RecordType)
def _get_field(context: Any, builder: Any, record: Any, table: Any, name: str) -> Any:
    word, kind = record.fields[name]
    if isinstance(kind, types.Number):
        return builder.load(_number_address(context, builder, table, word, kind))
    address = _fixed_word(builder, table, _WORD(word))
    if not isinstance(kind, types.Array):
        return builder.inttoptr(address, _WORD.as_pointer())
    shape = [_fixed_word(builder, table, _WORD(word + 1 + axis)) for axis in range(kind.ndim)]
    strides = [_WORD(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    word, kind = signature.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"only numbers can be assigned to, and {name} is {kind}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _number_address(context, builder, args[0], word, kind))


@intrinsic
def _list_item(typing: Any, records: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _fixed_word(builder, args[0], builder.add(args[1], _WORD(1)))
        return builder.inttoptr(address, _WORD.as_pointer())

    return records.item(records, types.int64), generate


@intrinsic
def _list_length(typing: Any, records: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fixed_word(builder, args[0], _WORD(0))

    return types.int64(records), generate


@overload(operator.getitem)
def _getitem(records, index):  # type: ignore[no-untyped-def]  # numba compares it with the lambda
    """Indices run from 0; a negative one does not count from the end."""
    if isinstance(records, _RecordListType):
        return lambda records, index: _list_item(records, index)
    return None


@overload(len)
def _len(records):  # type: ignore[no-untyped-def]
    if isinstance(records, _RecordListType):
        return lambda records: _list_length(records)
    return None
